"""This module applies the supports out of the plane, and finds the rigid motions that they leave free there.

All arrays here have the three components (θx, θy, w): the two slopes, and the deflection. A hinge fixes w, a clamp all
three, and a plane of symmetry the slope across it. A rigid motion is w = c + g·x with the slopes θ = g.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from bimat_iga.analysis.body import pieces_of
from bimat_iga.analysis.conditions import Boundary, Place, nodes_at
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.plate.bending import DEFLECTION

_FIXED_COMPONENTS = {"clamped": (True, True, True), "hinged": (False, False, True), "free": (False, False, False)}
_STRAIGHT = 1e-4  # A drawn line is straight, or along an axis, to within about this share of its length.


def functions_at(mesh: SplineMesh, place: Place) -> Ints:
    """List the spline functions that do not vanish on some ranges of the outline, or at a hard point."""
    return mesh.connectivity.functions_on(nodes_at(mesh, place))


def _fixed_by_symmetry(boundary: Boundary, mesh: SplineMesh, number: int) -> Mask:
    fixed = np.zeros((len(mesh.control_points), 3), bool)
    for part in boundary.ranges_of("supports")[number]:
        curve = boundary.chart.outline.curves[part.edge]
        tangent = np.abs([curve.tangents[0].real, curve.tangents[0].imag])
        if not curve.straight or tangent.min() > _STRAIGHT:
            raise InputError(
                f'supports[{number}].out_of_plane is "symmetric", which needs a straight edge along x or y. '
                "Turn the part so, or model the whole of it."
            )
        fixed[functions_at(mesh, (part,)), tangent.argmin()] = True
    return fixed


def fixed_by_supports(problem: Problem, boundary: Boundary, mesh: SplineMesh) -> list[Mask]:
    """Mark the (functions, 3) unknowns that each support fixes."""
    masks = []
    for number, (support, place) in enumerate(zip(problem.supports, boundary.places_of("supports"), strict=True)):
        if support.across == "symmetric":
            masks.append(_fixed_by_symmetry(boundary, mesh, number))
            continue
        fixed = np.zeros((len(mesh.control_points), 3), bool)
        fixed[functions_at(mesh, place)] = _FIXED_COMPONENTS[support.across]
        masks.append(fixed)
    return masks


class FreePiece(NamedTuple):
    """This is a connected piece of solid that can move rigidly out of its plane."""

    number: int
    elements: Mask
    functions: Ints
    planes: Floats
    """Each motion is a deflection of the order of 1, with these (motions, 3) factors of 1, x and y."""

    def deflections(self, mesh: SplineMesh) -> Floats:
        """Return the (motions, functions of the piece) coefficients of the deflections."""
        return self.planes[:, :1] + self.planes[:, 1:] @ mesh.control_points[self.functions].T


def free_pieces(mesh: SplineMesh, fixed: Mask) -> list[FreePiece]:
    """List the pieces that are left some rigid motion when the marked (functions, 3) unknowns are fixed."""
    connectivity, found = mesh.connectivity, []
    pieces = pieces_of(mesh)
    for number in range(pieces.max() + 1):
        elements = pieces == number
        functions = connectivity.functions_on(connectivity.nodes[elements])
        points = mesh.control_points[functions]
        (x, y), size = points.mean(axis=0), np.ptp(points, axis=0).max()
        free = FreePiece(number, elements, functions, np.array([[-x, 1, 0], [-y, 0, 1], [size, 0, 0]]) / size)
        # The first two motions tilt the piece about its middle. Each has one slope, which counts times the size.
        of_slopes = np.eye(3)[:, np.nonzero(fixed[functions, :DEFLECTION])[1]]
        resisted = np.hstack([of_slopes, free.deflections(mesh)[:, fixed[functions, DEFLECTION]]])
        squares, combinations = np.linalg.eigh(resisted @ resisted.T)
        is_free = squares <= _STRAIGHT**2 * squares.max()
        if is_free.any():
            found.append(free._replace(planes=combinations.T[is_free] @ free.planes))
    return found


def without_free_motions(mesh: SplineMesh, fixed: Mask) -> Mask:
    """Fix one more deflection for each free rigid motion, at points that lie far apart."""
    fixed = fixed.copy()
    for piece in free_pieces(mesh, fixed):
        _, pivots = scipy.linalg.qr(piece.deflections(mesh), mode="r", pivoting=True)
        fixed[piece.functions[pivots[: len(piece.planes)]], DEFLECTION] = True
    return fixed

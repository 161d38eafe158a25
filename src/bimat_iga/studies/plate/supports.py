"""This module applies the supports out of the plane, and finds the rigid motions that they leave free there.

All arrays here have the three components (θx, θy, w): the two slopes, and the deflection. A hinge fixes w, a clamp all
three, and a plane of symmetry the slope across it. A rigid motion is w = c + g·x with the slopes θ = g.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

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


def free_motions(mesh: SplineMesh, fixed: Mask) -> Iterator[Floats]:
    """List the (motions, functions, 3) rigid motions of each connected piece that is free to make some.

    `fixed` marks the (functions, 3) unknowns that cannot move. A motion's deflections are of the order of 1.
    """
    connectivity = mesh.connectivity
    pieces = connectivity.components(np.ones(len(mesh.materials), bool))
    for piece in range(pieces.max() + 1):
        functions = connectivity.functions_on(connectivity.nodes[pieces == piece])
        points = mesh.control_points[functions]
        size = np.ptp(points, axis=0).max()
        rigid = np.zeros((3, *fixed.shape))
        rigid[2, functions, DEFLECTION] = 1
        for axis in (0, 1):
            rigid[axis, functions, axis] = 1 / size
            rigid[axis, functions, DEFLECTION] = (points[:, axis] - points[:, axis].mean()) / size
        resisted = (rigid * [size, size, 1])[:, fixed]
        squares, combinations = np.linalg.eigh(resisted @ resisted.T)
        is_free = squares <= _STRAIGHT**2 * squares.max()
        if is_free.any():
            yield np.tensordot(combinations.T[is_free], rigid, 1)


def without_free_motions(mesh: SplineMesh, fixed: Mask) -> Mask:
    """Fix one more deflection for each free rigid motion, at points that lie far apart."""
    fixed = fixed.copy()
    for motions in list(free_motions(mesh, fixed)):
        _, pivots = scipy.linalg.qr(motions[:, :, DEFLECTION], mode="r", pivoting=True)
        fixed[pivots[: len(motions)], DEFLECTION] = True
    return fixed

"""How supports enter the equation: by holding unknowns, as springs, or as edges that slide.

A rigid support along the axes holds the coefficients of the functions on its edge. An edge that slides on a slant or on
a curve is fixed weakly instead: the mesh only approximates an arc, so n·u = 0 at every control point would lock it.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.fem.equation import EdgeCondition
from bimat_iga.geometry.edges import EdgeRange
from bimat_iga.geometry.outline import Outline, place_text
from bimat_iga.meshing.boundary import Ranges, covered
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.supports import Support
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh

_ALONG_AXIS = 1e-12  # radians: only rounding tilts such an edge


@dataclass(frozen=True, eq=False)
class Restraint:
    """What one support takes hold of on a mesh."""

    fixed: Mask
    """(control points, 2) the components that it holds at given values."""
    sides: Ints
    """The sides on which it acts through the weak form, as a spring or by sliding."""
    nodes: Ints
    """(n,) Bézier nodes that it restrains, each once for every direction."""
    points: Floats
    """(n, 2) where they lie."""
    directions: Floats
    """(n, 2) of unit length."""


def _axes_held(outline: Outline, support: Support, part: EdgeRange) -> tuple[int, ...]:
    """The axes along which the support restrains this part of its edge; none if it does so along a slanted normal."""
    curve = outline.curves[part.edge]
    if support.axes or not curve.straight:
        return support.axes
    tangent = curve.tangents[0]
    return tuple(axis for axis, along in enumerate((tangent.real, tangent.imag)) if abs(along) < _ALONG_AXIS)


def restraint_of(support: Support, place: Ranges | int, outline: Outline, mesh: SplineMesh) -> Restraint:
    connectivity = mesh.connectivity
    slanted = np.zeros(len(connectivity.boundary), bool)
    along_axes: list[tuple[Ints, int]] = []
    if isinstance(place, int):
        pin = connectivity.hard_points[[place]]
        along_axes += [(pin[pin >= 0], axis) for axis in support.axes]
    for part in place if isinstance(place, tuple) else ():
        under, axes = covered(mesh, [part]), _axes_held(outline, support, part)
        along_axes += [(connectivity.curve_nodes(connectivity.boundary[under]).ravel(), axis) for axis in axes]
        slanted |= under & (not axes)

    # The outline's own normals tell exactly whether a sliding circle is left free to turn.
    points, tangents = np.empty((2, 0, 2))
    if slanted.any():
        points, tangents, _ = outline.at(connectivity.boundary_edges[slanted], mesh.boundary_places[slanted])
    restrained = [(connectivity.curve_nodes(connectivity.boundary[slanted])[:, 0], points, tangents[:, ::-1] * [1, -1])]
    fixed = np.zeros(mesh.control_points.shape, bool)
    for nodes, axis in along_axes:
        restrained.append((nodes, mesh.node_points[nodes], np.tile(np.eye(2)[axis], (len(nodes), 1))))
        fixed[connectivity.functions_on(nodes), axis] = not support.stiffness
    weak = covered(mesh, place) if support.stiffness and isinstance(place, tuple) else slanted
    return Restraint(fixed, connectivity.boundary[weak], *map(np.concatenate, zip(*restrained, strict=True)))


def restraints_of(problem: Problem, boundary: Boundary, mesh: SplineMesh) -> list[Restraint]:
    placed = zip(problem.supports, boundary.places_of("supports"), strict=True)
    return [restraint_of(support, place, boundary.chart.outline, mesh) for support, place in placed]


def refuse_tearing(problem: Problem, restraints: list[Restraint], mesh: SplineMesh) -> None:
    """Two supports that move one point differently would strain it without bound."""
    if not any(support.moves for support in problem.supports):
        return
    for (first, one), (second, other) in combinations(enumerate(problem.supports), 2):
        differ = np.any([np.not_equal(one.shift(case), other.shift(case)) for case in problem.cases], axis=0)
        functions, axes = np.nonzero(restraints[first].fixed & restraints[second].fixed & differ)
        if len(functions):
            place = place_text(complex(*mesh.control_points[functions[0]]), np.ptp(mesh.control_points, axis=0).max())
            raise InputError(
                f"supports[{first}] and supports[{second}] meet at {place}, and move it differently along "
                f"{'xy'[axes[0]]}. Leave a gap between them with range, or let only one of them fix {'xy'[axes[0]]}."
            )


def fixed_values(problem: Problem, restraints: list[Restraint], case: str) -> float | Floats:
    """(control points, 2) the displacements that are prescribed in a load case, or 0 if there are none."""
    values: float | Floats = 0.0
    for support, restraint in zip(problem.supports, restraints, strict=True):
        if any(support.shift(case)):
            values = np.where(restraint.fixed, support.shift(case), values)
    return values


def weak_support(problem: Problem, boundary: Boundary, number: int, sides: Ints, case: str) -> EdgeCondition:
    """The spring or the sliding edge of one support. A spring loses what holes take of its edge."""
    support, place = problem.supports[number], boundary.places_of("supports")[number]
    shift = dict(zip(("shift_x", "shift_y"), support.shift(case), strict=True))
    if not support.stiffness:
        return EdgeCondition("sliding", sides, shift)
    assert isinstance(place, tuple)
    per_area = support.stiffness / boundary.face_area(place)
    directions = ["xy"[axis] for axis in support.axes] or ["normal"]
    return EdgeCondition("spring", sides, shift | {f"spring_{name}": per_area for name in directions})

"""This module puts each support on a mesh: as Dirichlet conditions, as a spring, or as an edge that slides.

A rigid support along the axes fixes the coefficients of the spline functions on its edge. An edge that slides on a
slant or on a curve is fixed weakly instead, by Nitsche's method: the mesh only approximates an arc, so n·u = 0 at every
control point would lock it. Springs and such sliding edges are called weak supports. Pins are left to
`studies/contact/`.

However a support is enforced, its `Restraint` lists the nodes and the directions that it restrains. Checks that must
not depend on how the part lies to the axes read those.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from bimat_iga.analysis.conditions import Boundary, nodes_at, sides_under
from bimat_iga.analysis.revolution import ON_AXIS
from bimat_iga.fem.equation import EdgeCondition
from bimat_iga.forms.batch import Constants
from bimat_iga.geometry.edges import EdgeRange
from bimat_iga.geometry.outline import Outline, place_text
from bimat_iga.meshing.boundary import Ranges, covered
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.supports import Support
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.contact.seats import Pin, pins_of

_ALONG_AXIS = 1e-12  # Only rounding tilts an edge by so few radians.
_PARALLEL = 0.01  # Directions count as one while the singular values of their matrix have a smaller ratio.
_SAME_MOTION = 1e-3  # A displacement along a slanted edge is typed to about this share of its size.


@dataclass(frozen=True, eq=False)
class Restraint:
    """A restraint is what one support, or the axis of a revolved part, does to a mesh."""

    fixed: Mask
    """These (control points, 2) components have Dirichlet conditions."""
    weak_sides: Ints
    """On these sides it acts through the weak form, as a spring or by sliding."""
    nodes: Ints
    """It restrains these (n,) Bézier nodes. A node is listed at least once for each of its directions."""
    points: Floats
    """The nodes have these (n, 2) positions."""
    directions: Floats
    """The nodes are restrained along these (n, 2) unit vectors, which are zero if it acts only out of the plane."""


def _restraint(
    outline: Outline, mesh: SplineMesh, along_axes: Sequence[tuple[Ints, int]], sliding: Mask, weak: Mask | None = None
) -> Restraint:
    """Restrain some nodes along an axis each, and the `sliding` boundary sides along their normals.

    `weak` marks the boundary sides of a support that is weak all along, such as a spring. It then fixes no unknown.
    """
    connectivity = mesh.connectivity
    nodes, points, directions = [np.empty(0, int)], [np.empty((0, 2))], [np.empty((0, 2))]
    fixed = np.zeros(mesh.control_points.shape, bool)
    for own, axis in along_axes:
        nodes.append(own)
        points.append(mesh.node_points[own])
        directions.append(np.tile(np.eye(2)[axis], (len(own), 1)))
        if weak is None:
            fixed[connectivity.functions_on(own), axis] = True
    if sliding.any():
        # The outline's own normals tell exactly whether a sliding circle is left free to rotate.
        own = connectivity.curve_nodes(connectivity.boundary[sliding]).ravel()
        curves = np.repeat(connectivity.boundary_edges[sliding], 4)  # A cubic side has four nodes.
        feet = outline.foot(mesh.node_points[own], curves)  # These are the nearest points of the outline.
        nodes.append(own)
        points.append(feet.points)
        directions.append(feet.normals)
    weak_sides = connectivity.boundary[sliding if weak is None else weak]
    return Restraint(fixed, weak_sides, np.concatenate(nodes), np.concatenate(points), np.concatenate(directions))


def _restrained_axes(outline: Outline, support: Support, part: EdgeRange) -> tuple[int, ...]:
    """List the axes along which a support restrains a part of its edge. A slanted or curved sliding edge has none.

    A support that states no axes slides: it acts along the normal, which may happen to be an axis.
    """
    curve = outline.curves[part.edge]
    if support.axes or not curve.straight:
        return support.axes
    tangent = curve.tangents[0]  # The outline writes a vector as x + iy.
    return tuple(axis for axis, along in enumerate((tangent.real, tangent.imag)) if abs(along) < _ALONG_AXIS)


def _restraint_of_pins(pins: Sequence[Pin], mesh: SplineMesh) -> Restraint:
    """Restrain each pin's centre, as the pin does at best. It fixes no unknown, since contact is solved apart."""
    nodes, points, directions = [], [], []
    for pin in pins:
        rim = mesh.connectivity.curve_nodes(sides_under(mesh, pin.seat.ranges)).ravel()
        for direction in pin.held_along:
            nodes.append(rim)
            points.append(np.tile(pin.seat.center, (len(rim), 1)))
            directions.append(np.tile(direction, (len(rim), 1)))
    fixed = np.zeros(mesh.control_points.shape, bool)
    return Restraint(fixed, np.zeros(0, int), np.concatenate(nodes), np.concatenate(points), np.concatenate(directions))


def _acts_at_several_heights(problem: Problem, support: Support) -> bool:
    """Tell whether an edge support lets a plate with pockets on one side rotate about each material's mid-thickness.

    No single unknown is the displacement there, so that is fixed weakly.
    """
    return problem.domain.flush and problem.is_stepped and support.across != "clamped"


def _restraint_of(support: Support, place: Ranges | int, outline: Outline, mesh: SplineMesh, weak: bool) -> Restraint:
    connectivity = mesh.connectivity
    sliding = np.zeros(len(connectivity.boundary), bool)
    if not support.acts_in_plane:
        nodes = nodes_at(mesh, place)
        nothing = _restraint(outline, mesh, [], sliding)
        return replace(nothing, nodes=nodes, points=mesh.node_points[nodes], directions=np.zeros((len(nodes), 2)))
    if isinstance(place, int):  # The support acts at a point, where the mesher has put a vertex.
        node = nodes_at(mesh, place)
        return _restraint(outline, mesh, [(node, axis) for axis in support.axes], sliding)

    along_axes = []
    for part in place:
        under = covered(mesh, [part])
        axes = _restrained_axes(outline, support, part)
        nodes = connectivity.curve_nodes(connectivity.boundary[under]).ravel()
        along_axes += [(nodes, axis) for axis in axes]
        if not axes:
            sliding |= under
    return _restraint(outline, mesh, along_axes, sliding, weak=covered(mesh, place) if weak else None)


def restraints_of(problem: Problem, boundary: Boundary, mesh: SplineMesh) -> list[Restraint]:
    """Return the restraint of each support, in the problem's order."""
    pins, restraints = pins_of(problem, boundary), []
    for number, (support, place) in enumerate(zip(problem.supports, boundary.places_of("supports"), strict=True)):
        if support.pin:
            restraints.append(_restraint_of_pins([pin for pin in pins if pin.support == number], mesh))
        else:
            weak = bool(support.stiffness) or _acts_at_several_heights(problem, support)
            restraints.append(_restraint_of(support, place, boundary.chart.outline, mesh, weak))
    return restraints


def refuse_shared_seats(problem: Problem, boundary: Boundary, mesh: SplineMesh) -> None:
    """Refuse a pin whose rim has a second pin, or a rigid support. Nothing would tell how they share the force."""
    supports = problem.supports
    under = [covered(mesh, ranges) for ranges in boundary.ranges_of("supports")]
    for pinned, other in permutations(range(len(supports)), 2):
        if supports[pinned].pin and not supports[other].stiffness and (under[pinned] & under[other]).any():
            raise InputError(f"supports[{other}] acts on the rim of the pin of supports[{pinned}]. Keep one of them.")


def axis_restraint(outline: Outline, mesh: SplineMesh) -> Restraint:
    """Keep the points on the axis of a revolved part from leaving it. In a plane part this restrains nothing."""
    boundary = mesh.connectivity.boundary
    along_axes = []
    if mesh.measure.revolved:
        nodes = mesh.connectivity.curve_nodes(boundary)
        along_axes.append((nodes[mesh.node_points[nodes, 0] < ON_AXIS * outline.size], 0))
    return _restraint(outline, mesh, along_axes, sliding=np.zeros(len(boundary), bool))


def unrestrained_part(restraints: Sequence[Restraint], nodes: Ints, forces: Floats) -> Floats:
    """Remove from the (n, 2) forces at (n,) nodes what acts along the directions in which those are restrained.

    The forces on a plate are (n, 3). A restraint that fixes any deflection fixes that of all its nodes.
    """
    spans = np.zeros((len(nodes), 3, 3))
    for restraint in restraints:
        rows, entries = np.nonzero(nodes[:, None] == restraint.nodes)
        directions = restraint.directions[entries]
        np.add.at(spans[:, :2, :2], rows, directions[:, :, None] * directions[:, None, :])
        spans[rows, 2, 2] += restraint.fixed[:, 2:3].any()
    spans = spans[:, : forces.shape[1], : forces.shape[1]]
    projectors = spans @ np.linalg.pinv(spans, _PARALLEL**2)
    return forces - np.einsum("nij,nj->ni", projectors, forces)


def _is_torn(node: int, restraints: Sequence[Restraint], shifts: Floats) -> bool:
    """Tell whether no displacement of a node follows all its restraints, which move by these (restraints, 2) shifts."""
    relative = shifts - shifts[0]  # A motion that all share tears nothing, and must not widen the tolerance.
    directions = [restraint.directions[restraint.nodes == node] for restraint in restraints]
    prescribed = np.concatenate([own @ shift for own, shift in zip(directions, relative, strict=True)])
    matrix = np.concatenate(directions)
    misfit = prescribed - matrix @ np.linalg.lstsq(matrix, prescribed, rcond=_PARALLEL)[0]
    return bool(np.abs(misfit).max() > _SAME_MOTION * np.linalg.norm(relative, axis=1).max())


def refuse_tearing(problem: Problem, restraints: Sequence[Restraint], axis: Restraint, mesh: SplineMesh) -> None:
    """Refuse rigid supports that move one point in ways that contradict each other. Its strain would have no bound."""
    supports = problem.supports
    if not any(support.moves for support in supports):
        return
    rigid = {number: set(own.nodes.tolist()) for number, own in enumerate(restraints) if supports[number].is_glued}
    on_axis = set(axis.nodes.tolist())
    at_node = {node: [number for number in rigid if node in rigid[number]] for node in set().union(*rigid.values())}
    for node, numbers in sorted(at_node.items(), key=lambda item: item[1]):
        if len(numbers) == 1 and node not in on_axis:
            continue
        meeting = [restraints[number] for number in numbers]
        for case in problem.cases:
            shifts = np.array([supports[number].shift(case) for number in numbers])
            if _is_torn(node, meeting, shifts):
                names = " and ".join(f"supports[{number}]" for number in numbers)
                place = place_text(complex(*mesh.node_points[node]), np.ptp(mesh.control_points, axis=0).max())
                raise InputError(
                    f"{names} meet at {place}, and move it differently, which would tear it. "
                    "Leave a gap between them with range, or give them the same displacement."
                )
            if node in on_axis and _is_torn(node, [axis, *meeting], np.vstack([[0, 0], shifts])):
                raise InputError(
                    f"supports[{numbers[np.abs(shifts).sum(axis=1).argmax()]}].displacement moves a point of the axis "
                    "along x, which would tear it open. Keep the support off the axis with range."
                )


def fixed_values(problem: Problem, restraints: Sequence[Restraint], case: str) -> float | Floats:
    """Return the (control points, 2) Dirichlet values of a load case, or just 0 if no support moves in it."""
    values: float | Floats = 0.0
    for support, restraint in zip(problem.supports, restraints, strict=True):
        if any(support.shift(case)):
            values = np.where(restraint.fixed, support.shift(case), values)
    return values


def _nitsche(kind: str, loads: Sequence[EdgeCondition], sides: Ints, shift: Constants) -> Iterator[EdgeCondition]:
    """State a "sliding" or a "fixed" edge, and for each load on it the force by which it balances the normal part.

    A fixed coefficient simply ignores its load. Nitsche's method fixes none, so the load's normal part would push the
    edge into its support. This condition has the same load, and its form subtracts that part again.
    """
    yield EdgeCondition(kind, sides, shift)
    for load in loads:
        shared = np.isin(load.sides, sides)
        if shared.any():
            traction = {"traction": load.fields["traction"][shared]}
            constants = {**load.constants, **shift}
            yield EdgeCondition(f"taken_by_{kind}", load.sides[shared], constants, traction, load.follows)


def weak_support(
    problem: Problem, boundary: Boundary, number: int, sides: Ints, case: str, loads: Sequence[EdgeCondition]
) -> list[EdgeCondition]:
    """State a spring or a sliding edge under the loads of a case.

    A spring's stiffness is the total over its whole edge. It acts only where there is solid, so holes weaken it.
    """
    support = problem.supports[number]
    shift_x, shift_y = support.shift(case)
    constants = {"shift_x": shift_x, "shift_y": shift_y}
    if not support.stiffness and not support.axes:
        return list(_nitsche("sliding", loads, sides, constants))
    if not support.stiffness:
        along_axes = [constants | {f"along_{'xy'[axis]}": 1.0} for axis in support.axes]
        return [condition for along in along_axes for condition in _nitsche("fixed", loads, sides, along)]
    per_area = support.stiffness / boundary.face_area(boundary.ranges_of("supports")[number])
    directions = ["xy"[axis] for axis in support.axes] or ["normal"]
    constants |= {f"spring_{name}": per_area for name in directions}
    return [EdgeCondition("spring", sides, constants | boundary.even_thickness)]

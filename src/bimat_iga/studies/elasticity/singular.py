"""This module finds the singular points of elasticity, at which the exact stress has no bound or no single value.

The mesh decides what is computed at such a point. Every vertex of the solid's rim at which the angle, the support or a
load changes is the tip of a wedge, and `wedge.py` judges that from the conditions on its two faces. Points at which
unlike solids meet, and forces on a single point, are singular too.

A point is *imposed* if a support or a load makes it, and not the shape of the part. No design can remove an imposed
point, so a stress limit leaves out a disc around it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.geometry.segments import as_complex
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.shapes import Shape
from bimat_iga.responses.ignored import clearance
from bimat_iga.responses.singularities import Singularities, SingularPoint, singularities_at
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.studies.contact.solving import ContactField
from bimat_iga.studies.elasticity import wedge
from bimat_iga.studies.elasticity.materials import stiffness_of_square
from bimat_iga.studies.elasticity.responses.reactions import carries_point_force
from bimat_iga.studies.elasticity.responses.stress import MaxStress
from bimat_iga.studies.elasticity.rim import Rim, degrees_from
from bimat_iga.studies.elasticity.statics import displacement_of
from bimat_iga.studies.elasticity.wedge import FREE, NORMAL, TANGENTIAL
from bimat_iga.studies.plate.rim import BentRim

POINT_FORCE, POINT_SUPPORT = "a force on one point", "a support on one point"
_SUPPORT_END, _LOAD_END = "the end of a support", "the end of a load or a spring"
_SOFT_SPRING = 1e-3
"""A spring below this share of the solid's stiffness only steadies the part, and its ends show on no mesh."""


class _Found(NamedTuple):
    """These nodes of the mesh are singular for one cause."""

    cause: str
    nodes: Ints


class _Traction(NamedTuple):
    """A load or a spring acts on these ranges along these directions. With no direction, it acts along the normal."""

    ranges: Ranges
    directions: list[complex]


def _point_forces(solution: Solution) -> Iterator[_Found]:
    boundary, nodes = solution.model.boundary, solution.mesh.connectivity.hard_points
    yield _Found(POINT_FORCE, nodes[list(boundary.hard_points_of("loads").values())])
    for number, hard_point in boundary.hard_points_of("supports").items():
        if carries_point_force(solution, number):
            yield _Found(POINT_SUPPORT, nodes[[hard_point]])


def _untouched_ends_of_seats(rim: Rim) -> Mask:
    """Mark the vertices at which a pin does not press on its seat, and the solid has no inner corner."""
    static = displacement_of(rim.solution)
    if not isinstance(static, ContactField):
        return np.zeros(len(rim.sides), bool)
    is_pressed = np.any([static.pressure(case)[rim.vertices] for case in rim.solution.cases], axis=0)
    return np.isin(rim.vertices, static.rims.vertices) & ~is_pressed & (rim.angles < 180 + wedge.SLACK)


def _corners_and_support_ends(rim: Rim) -> Iterator[_Found]:
    problem = rim.solution.problem
    is_warmed = problem.heat or problem.domain.stress_free_temperature
    is_warmed = is_warmed or any(load.temperature_change for load in problem.loads)
    is_free = rim.faces[:, 0] == FREE

    # A designed wall that ends on a clamp counts at any angle, so that a run does not see the point come and go.
    is_singular = rim.wall_meets(~is_free & ~rim.is_mirror)
    for index in np.flatnonzero(~rim.keeps_condition & ~is_singular):
        tip = rim.wedge(index)
        is_singular[index] = wedge.has_singular_mode(tip) or (is_warmed and wedge.is_singular_when_warmed(tip))

    is_singular &= ~_untouched_ends_of_seats(rim)

    # The shape is to blame for a corner that has the same kind of face on both sides.
    kinds = np.where(rim.is_clamp, wedge.CLAMPED, rim.faces[:, 0])
    is_corner = (kinds == kinds[rim.previous]) & ~rim.is_smooth
    yield _Found(_SUPPORT_END, rim.vertices[is_singular & ~is_corner])
    yield _Found("a sharp corner", rim.vertices[is_singular & is_corner])


def _material_junctions(rim: Rim) -> Iterator[_Found]:
    """Find where two unlike solids meet the rim, and where three meet each other."""
    mesh, problem = rim.solution.mesh, rim.solution.problem
    paired = zip(problem.materials.listed, problem.thicknesses, strict=True)
    listed = [replace(material, thickness=thickness) for material, thickness in paired]
    kind_of_material = np.array([listed.index(material) for material in listed])  # Equal materials are of one kind.
    changes_kind = kind_of_material[rim.materials] != kind_of_material[rim.materials[rim.previous]]

    # An interface that meets a plane of symmetry squarely just goes on in its mirror image.
    inner_neighbours = mesh.connectivity.side_nodes(rim.sides)[:, 4]
    inward = as_complex(mesh.node_points[inner_neighbours] - mesh.node_points[rim.vertices])
    is_square = degrees_from(rim.tangents[:, 0], inward) == NORMAL
    is_mirrored = is_square & rim.keeps_condition & rim.is_mirror & rim.is_mirror[rim.previous]
    yield _Found("the end of an interface", rim.vertices[changes_kind & ~is_mirrored])

    kinds = kind_of_material[mesh.materials]
    vertices_by_kind = [np.unique(mesh.connectivity.corners[kinds == kind]) for kind in np.unique(kinds)]
    kinds_at_vertex = np.bincount(np.concatenate(vertices_by_kind))
    yield _Found("a junction of three materials", np.flatnonzero(kinds_at_vertex > 2))


def _tractions(solution: Solution) -> Iterator[_Traction]:
    """List the loads and the springs whose traction stops abruptly at their ends."""
    problem, boundary = solution.problem, solution.model.boundary
    for load, ranges in zip(problem.loads, boundary.ranges_of("loads"), strict=True):
        if ranges and load.torque:
            yield _Traction(ranges, [1, 1j])  # Its traction may have any direction at an end.
        # A bearing's pressure fades out at its ends. The stress under a travelling load counts wherever that stands.
        elif ranges and not load.bearing and not load.travel:
            vector = load.force or load.traction
            if isinstance(vector, tuple) and any(vector[:2]):
                yield _Traction(ranges, [complex(*vector[:2])])
            elif not load.along_z("force") or load.pressure or load.traction:  # A force along z leaves moments bounded.
                yield _Traction(ranges, [])
    softest = _SOFT_SPRING * stiffness_of_square(problem, solution.outline.size)
    for support, ranges in zip(problem.supports, boundary.ranges_of("supports"), strict=True):
        if ranges and support.stiffness and support.stiffness >= softest:
            yield _Traction(ranges, [1j**axis for axis in support.axes])


def _is_singular_end(rim: Rim, index: int, starts_here: bool, directions: list[complex]) -> bool:
    """Tell whether a traction that starts or stops at one vertex of the rim makes the stress singular there."""
    tip = rim.wedge(index)
    tangent = rim.tangents[index, 0] if starts_here else rim.tangents[rim.previous[index], 1]
    angles = degrees_from(tangent, np.array(directions or [1j * tangent]))
    shears, presses = (angles != NORMAL).any(), (angles != TANGENTIAL).any()
    if tip.first_face == tip.second_face == FREE and not rim.is_smooth[index]:
        presses = False  # At a free corner, a pressure leaves the stress bounded and of its own size.
    if shears and wedge.is_singular_under_traction(tip, starts_here, TANGENTIAL):
        return True
    return presses and wedge.is_singular_under_traction(tip, starts_here, NORMAL)


def _load_ends(rim: Rim) -> Iterator[_Found]:
    for ranges, directions in _tractions(rim.solution):
        loaded = rim.under(ranges)
        ends = np.flatnonzero(loaded != loaded[rim.previous])
        singular = [index for index in ends if _is_singular_end(rim, index, loaded[index], directions)]
        yield _Found(_LOAD_END, rim.vertices[singular])


def _within_conditions(rim: Rim) -> Mask:
    """Mark the vertices in the midst of a clamped or loaded edge."""
    has_condition = rim.is_clamp.copy()
    for traction in _tractions(rim.solution):
        has_condition |= rim.under(traction.ranges)
    return has_condition & has_condition[rim.previous] & rim.is_smooth


def _causes(solution: Solution) -> tuple[dict[int, str], set[int]]:
    """Return the first cause that applies at each singular node, and a set that holds those which are imposed."""
    rim = Rim(solution)
    causes: dict[int, str] = {}
    # An interface that ends on a clamped or loaded edge is singular by that edge's condition, whatever its angle.
    imposed = set(rim.vertices[_within_conditions(rim)].tolist())
    # Where a hole's wall meets a plane of symmetry at a slant, the whole part has a sharp corner, which is its own.
    mirrored_corners = set(rim.vertices[rim.wall_meets(rim.is_mirror)].tolist())

    searches = [_point_forces(solution), _corners_and_support_ends(rim), _material_junctions(rim), _load_ends(rim)]
    if solution.problem.domain.is_plate:
        bent = BentRim(solution)
        imposed |= set(bent.vertices[_within_conditions(bent)].tolist())
        mirrored_corners |= set(bent.vertices[bent.wall_meets(bent.is_mirror)].tolist())
        searches += [_corners_and_support_ends(bent), iter([_Found(_SUPPORT_END, bent.singular_on_hinges)])]
    for cause, nodes in chain(*searches):
        for node in nodes.tolist():
            causes.setdefault(node, cause)
            is_by_support = cause == _SUPPORT_END and node not in mirrored_corners
            is_by_load = causes[node] == _LOAD_END  # A load that ends in a sharp inner corner does not excuse that.
            if is_by_support or is_by_load or cause in (POINT_FORCE, POINT_SUPPORT):
                imposed.add(node)
    return causes, imposed


def elastic_singularities(solution: Solution) -> Singularities:
    """Find all singular points outside the shapes of `stress.ignore`, and those of concentrated forces anywhere."""
    mesh = solution.mesh
    causes, imposed = _causes(solution)
    corners = mesh.connectivity.corners
    corners = corners[np.isin(corners, list(causes)).any(axis=1)]
    points = []
    for node, cause in causes.items():
        at = mesh.node_points[node]
        is_ignored = clearance(solution.problem.stress.ignore, solution.outline.size, at) < 0
        if is_ignored and cause not in (POINT_FORCE, POINT_SUPPORT):
            continue
        around = corners[(corners == node).any(axis=1)]
        reach = np.linalg.norm(mesh.node_points[around] - at, axis=2).max()
        points.append(SingularPoint((float(at[0]), float(at[1])), cause, float(reach), node in imposed))
    return singularities_at(solution, points)


@dataclass(frozen=True)
class MaxStressAway(MaxStress):
    """This response is the true largest von Mises stress, away from the imposed singular points."""

    def left_out(self, solution: Solution) -> Sequence[Shape]:
        singular = solution.once(elastic_singularities)
        return *singular.ignored, *singular.discs(singular.imposed)

    def points_to_keep(self, solution: Solution) -> Floats:
        """Return the ends of rollers that lie in the solid. The disc that is left out at one would go with it."""
        rim = Rim(solution)
        is_end = (rim.is_mirror != rim.is_mirror[rim.previous]) & rim.is_smooth
        return solution.mesh.node_points[rim.vertices[is_end]]

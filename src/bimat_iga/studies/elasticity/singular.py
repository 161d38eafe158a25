"""Singular points: where the exact stress has no bound or no single value, so that the mesh decides what is computed.

In a wedge of solid the stress goes as r^(λ - 1), and λ falls below 1 once the wedge is wider than an angle that depends
on how its two faces are supported (Williams). Each vertex of the solid's rim is the tip of such a wedge:

    arriving side ──→──●──→── leaving side        The solid is on the left of both.
                     angle

Points at which materials meet, ends of loads and forces on a single point count too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from bimat_iga.analysis.conditions import hole_walls
from bimat_iga.analysis.solution import Solution
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.geometry.segments import as_complex
from bimat_iga.meshing.boundary import Ranges, covered
from bimat_iga.problem.shapes import Shape
from bimat_iga.problem.tables.supports import Support
from bimat_iga.responses.ignored import clearance
from bimat_iga.responses.singularities import Singularities, SingularPoint, singularities_at
from bimat_iga.runtime.arrays import Complexes, Floats, Ints, Mask
from bimat_iga.studies.elasticity.responses.stress import MaxStress
from bimat_iga.studies.elasticity.statics import displacement_of, statics_of

_FREE, _ROLLER, _CLAMP, _SKEWED = range(4)
"""How a side is fixed. A roller is skewed if fibres meet it at a slant, since it is then no plane of symmetry."""
_WIDEST_BOUNDED = np.radians([[180, 90, 45, 45], [90, 90, 90, 45], [45, 90, 180, 45], [45, 45, 45, 45]])
"""The widest wedge with bounded stress, by its two kinds of face. The 45° is rubber's, and rises to 60° at ν = 0.3."""
_SLACK = np.radians(2)  # the mesh follows a smooth curve with smaller kinks than this
_NO_FORCE = 1e-4  # of the loads: a point support that takes less only stops a rigid motion
_WEAK = 1e-3  # of the stiffness of a square of the solid: a softer spring only steadies the part

POINT_FORCE, POINT_SUPPORT = "a force on one point", "a support on one point"
_SUPPORT_END, _LOAD_END = "the end of a support", "the end of a load or a spring"


def _slanted(directions: Complexes) -> Mask:
    """Which lie along neither axis."""
    return abs((directions**2).imag) > 2 * _SLACK


@dataclass(frozen=True, eq=False)
class _Rim:
    """The sides that bound the solid: those on the outline, and then the walls of the holes."""

    solution: Solution

    @cached_property
    def sides(self) -> Ints:
        return np.concatenate([self.solution.mesh.connectivity.boundary, hole_walls(self.solution.mesh)])

    @property
    def is_wall(self) -> Mask:
        return np.arange(len(self.sides)) >= len(self.solution.mesh.connectivity.boundary)

    @cached_property
    def nodes(self) -> Ints:
        """(sides, 2) at which each starts and ends."""
        return self.solution.mesh.connectivity.end_nodes(self.sides)

    @cached_property
    def before(self) -> Ints:
        """(sides,) which of them arrives where each one leaves."""
        by_end = np.argsort(self.nodes[:, 1])
        return by_end[np.searchsorted(self.nodes[by_end, 1], self.nodes[:, 0])]

    @cached_property
    def tangents(self) -> Complexes:
        """(sides, 2) unit tangents at each one's start and end."""
        legs = np.diff(as_complex(self.solution.mesh.curves(self.sides)))[:, [0, -1]]
        return legs / abs(legs)

    @cached_property
    def angles(self) -> Floats:
        """(sides,) the solid's angle where each starts."""
        return np.pi - np.angle(self.tangents[:, 0] / self.tangents[self.before, 1])

    @property
    def smooth(self) -> Mask:
        return abs(self.angles - np.pi) < _SLACK

    def under(self, ranges: Ranges) -> Mask:
        on_outline = covered(self.solution.mesh, ranges)
        return np.pad(on_outline, (0, len(self.sides) - len(on_outline)))

    @cached_property
    def holds(self) -> Ints:
        """(sides,) how each is fixed. An edge that is fixed along an axis is a roller only if it lies along one."""
        problem, boundary = self.solution.problem, self.solution.model.boundary
        along_axes, sliding = np.zeros((len(self.sides), 2), bool), np.zeros(len(self.sides), bool)
        for support, place in zip(problem.supports, boundary.places_of("supports"), strict=True):
            if isinstance(place, tuple) and not support.stiffness:
                along_axes[self.under(place)] |= np.isin([0, 1], support.axes)
                sliding |= self.under(place) & (support.fix == "normal")
        if problem.domain.revolved:
            radii = self.solution.mesh.node_points[self.nodes, 0]
            sliding |= (radii < TOUCH * boundary.chart.outline.size).all(axis=1)
        clamped = along_axes.all(axis=1) | (along_axes.any(axis=1) & _slanted(self.tangents[:, 0]))
        rolling = sliding | along_axes.any(axis=1)
        return np.select([clamped, rolling & self._across_fibres, rolling], [_CLAMP, _SKEWED, _ROLLER], _FREE)

    @property
    def _across_fibres(self) -> Mask:
        """(sides,) which lie along neither axis of an orthotropic solid."""
        listed, materials = self.solution.problem.materials.listed, self.solution.mesh.materials[self.sides // 4]
        fibres = np.array([own.orthotropic * np.exp(1j * np.radians(own.angle or 0)) for own in listed])
        return _slanted(self.tangents[:, 0] * fibres[materials].conj())


def _wedges(rim: _Rim) -> Iterator[tuple[str, Ints]]:
    leaving, arriving = rim.holds, rim.holds[rim.before]
    too_wide = rim.angles > _WIDEST_BOUNDED[leaving, arriving] + _SLACK
    # A designed wall that ends on a clamp counts at any angle, so that a run does not see the point come and go.
    on_clamp = (rim.is_wall & (arriving == _CLAMP)) | (rim.is_wall[rim.before] & (leaving == _CLAMP))
    yield _SUPPORT_END, rim.nodes[(too_wide | on_clamp) & (leaving != arriving), 0]
    yield "a sharp corner", rim.nodes[too_wide & (leaving == arriving) & ~rim.smooth, 0]


def _junctions(rim: _Rim) -> Iterator[tuple[str, Ints]]:
    """Where unlike solids meet the rim, or three of them meet. An interface square on a roller is just mirrored."""
    mesh, listed = rim.solution.mesh, rim.solution.problem.materials.listed
    kinds = np.array([listed.index(material) for material in listed])[mesh.materials]
    inward = as_complex(mesh.node_points[mesh.connectivity.side_nodes(rim.sides)[:, [0, 4]]]) @ [-1, 1]
    square = abs(np.angle(inward / rim.tangents[:, 0]) - np.pi / 2) < _SLACK
    mirrored = square & rim.smooth & (rim.holds == _ROLLER) & (rim.holds[rim.before] == _ROLLER)
    of_sides = kinds[rim.sides // 4]
    yield "the end of an interface", rim.nodes[(of_sides != of_sides[rim.before]) & ~mirrored, 0]

    corners = [np.unique(mesh.connectivity.corners[kinds == kind]) for kind in np.unique(kinds)]
    yield "a junction of three materials", np.flatnonzero(np.bincount(np.concatenate(corners)) > 2)


def _is_weak(solution: Solution, spring: Support) -> bool:
    """Whether a spring is so much softer than the part that its ends show on no mesh."""
    domain, materials = solution.problem.domain, solution.problem.materials
    softest = min(min(materials.listed[number].moduli) for number in materials.solids)
    return (spring.stiffness or 0) < _WEAK * softest * (solution.outline.size if domain.revolved else domain.thickness)


def _tractions(solution: Solution) -> Iterator[tuple[Ranges, list[complex]]]:
    """Where each load and each spring acts, and the directions in which it does, besides the normal."""
    problem, boundary = solution.problem, solution.model.boundary
    for load, ranges in zip(problem.loads, boundary.ranges_of("loads"), strict=True):
        if ranges and not load.bearing:  # A pin's pressure fades out toward its ends.
            given = load.force or load.traction
            yield ranges, [complex(*given)] if isinstance(given, tuple) else []
    for support, place in zip(problem.supports, boundary.places_of("supports"), strict=True):
        if support.stiffness and isinstance(place, tuple) and not _is_weak(solution, support):
            yield place, [1j**axis for axis in support.axes]


def _load_ends(rim: _Rim) -> Iterator[tuple[str, Ints]]:
    """Where a traction jumps. At a corner only shear does harm, since the next edge has none to match it."""
    for ranges, directions in _tractions(rim.solution):
        loaded, along = rim.under(ranges), np.array(directions, complex)[:, None]
        sheared = loaded & (abs((along / rim.tangents[:, 0]).real) > _SLACK * abs(along)).any(axis=0)
        harmful = rim.smooth | sheared | sheared[rim.before]
        yield _LOAD_END, rim.nodes[(loaded != loaded[rim.before]) & harmful, 0]


def _point_forces(solution: Solution) -> Iterator[tuple[str, Ints]]:
    boundary, hard_points, state = (
        solution.model.boundary,
        solution.mesh.connectivity.hard_points,
        displacement_of(solution),
    )
    yield POINT_FORCE, hard_points[list(boundary.hard_points_of("loads").values())]
    forces = np.maximum(*(abs(vectors).sum(axis=(1, 2)) for vectors in (state.loads, state.reactions)))
    placed = list(zip(boundary.places_of("supports"), statics_of(solution).holding.fixed_by, strict=True))
    by_edges = np.any([fixed & isinstance(place, tuple) for place, fixed in placed], axis=0)
    for place, fixed in placed:
        carried = abs(state.reactions[:, fixed & ~by_edges]).max(axis=1, initial=0)
        if isinstance(place, int) and (carried > _NO_FORCE * forces).any():
            yield POINT_SUPPORT, hard_points[[place]]


def _causes(solution: Solution) -> dict[int, tuple[str, bool]]:
    """For each singular node, the first cause that applies, and whether a support or a load makes it."""
    rim, causes = _Rim(solution), dict[int, str]()
    # An interface that ends on a clamped or loaded edge is singular by that edge's condition, whatever its angle.
    in_use = np.any([rim.holds == _CLAMP, *(rim.under(ranges) for ranges, _ in _tractions(solution))], axis=0)
    imposed = set(rim.nodes[in_use & in_use[rim.before] & rim.smooth, 0].tolist())
    # A roller is a plane of symmetry. Where a hole's wall meets it at a slant, the whole part has a sharp corner.
    is_wall, is_roller = rim.is_wall, rim.holds == _ROLLER
    mirrored_corners = rim.nodes[(is_wall & is_roller[rim.before]) | (is_roller & is_wall[rim.before]), 0]
    for cause, nodes in chain(_point_forces(solution), _wedges(rim), _junctions(rim), _load_ends(rim)):
        for node in nodes.tolist():
            causes.setdefault(node, cause)
        if cause in (POINT_FORCE, POINT_SUPPORT):
            imposed.update(nodes.tolist())
        elif cause == _SUPPORT_END:
            imposed.update(np.setdiff1d(nodes, mirrored_corners).tolist())
    # A load that ends in a sharp inner corner does not excuse that corner.
    return {node: (cause, node in imposed or cause == _LOAD_END) for node, cause in causes.items()}


def elastic_singularities(solution: Solution) -> Singularities:
    """All singular points outside the shapes of `stress.ignore`, and those of concentrated forces anywhere."""
    mesh, chart = solution.mesh, solution.model.boundary.chart
    causes = _causes(solution)
    corners = mesh.connectivity.corners
    around = corners[np.isin(corners, list(causes)).any(axis=1)]
    points = []
    for node, (cause, imposed) in causes.items():
        at = mesh.node_points[node]
        ignored = clearance(solution.problem.stress.ignore, chart.outline.size, at) < 0
        if not ignored or cause in (POINT_FORCE, POINT_SUPPORT):
            reach = np.linalg.norm(mesh.node_points[around[(around == node).any(axis=1)]] - at, axis=2).max()
            points.append(SingularPoint((float(at[0]), float(at[1])), cause, float(reach), imposed))
    return singularities_at(solution, points)


@dataclass(frozen=True)
class MaxStressAway(MaxStress):
    """The true largest von Mises stress, away from the singular points that supports and loads make."""

    def left_out(self, solution: Solution) -> Sequence[Shape]:
        singular = solution.once(elastic_singularities)
        return *singular.ignored, *singular.discs(singular.imposed)

"""This module turns the loads on edges and at points into the data that the weak form reads.

A total force F becomes a traction that is linear in a vector c: c itself if it is distributed evenly, and (c·n) n in a
bearing. Its resultant on the mesh is G c, so c = G⁻¹F gives the total exactly, however well the mesh follows a curve.
A torque has a third component of c, for a traction that goes around the edge's centroid.

A traction along a side is stored as a net, which is the 16 Bézier coefficients of the side's element. The first four
lie on the side, and only they matter.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.analysis.conditions import Boundary, hole_walls, sides_under
from bimat_iga.fem.equation import EdgeCondition
from bimat_iga.forms.batch import ElementBatch, on_sides, uniform
from bimat_iga.forms.physics import Physics
from bimat_iga.forms.quadrature import LENGTH, integrate
from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import Point
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.problem.tables.loads import Case, Load
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import NODES, bernstein
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.elasticity.bearing import is_lopsided
from bimat_iga.studies.elasticity.materials import spin_in
from bimat_iga.studies.elasticity.travel import Footprint, footprint_at

_TO_SAMPLES = bernstein(NODES)  # This matrix takes a cubic's four Bézier coefficients to its values at four points.
_TO_COEFFICIENTS = np.linalg.inv(_TO_SAMPLES)
_DIFFERENCE_STEP = 1e-4  # With this share of a side as their step, central differences are good to about 1e-9.
_AXES = np.eye(2)
_QUARTER_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])  # It turns row vectors counter-clockwise.

MeanMotion = Callable[[ElementBatch, Floats], ElementBatch]
"""This function gives the batch of a load's sides, as its test function, the mean rigid motion of a (nodes, 2) one."""


class EdgeLoad(NamedTuple):
    """An edge load is one integral that a load adds to the weak form."""

    number: int
    """This is the load's index in the problem."""
    case: int
    condition: EdgeCondition
    mean_motion: MeanMotion | None = None
    """A total force or a torque has this function."""


def _evaluate(traction: Callable[..., Any], points: Floats) -> Floats:
    """Call the user's traction function at (..., 2) points."""
    values = np.array([traction(point) for point in points.reshape(-1, 2)], float)
    if values.size != points.size or not np.isfinite(values).all():
        raise InputError("loads: a traction function must take one point (x, y) and return two finite numbers.")
    return values.reshape(points.shape)


def _traction_pull_back(traction: Callable[..., Any], sides: ElementBatch, by_traction: Floats) -> Floats:
    """Turn an (n, 16, 2) gradient by the traction's net into one by the geometry's net.

    A traction function is sampled at points of the sides, so its net changes when those move.
    """
    points = _TO_SAMPLES @ sides.net("x")[:, :4]
    by_samples = _TO_COEFFICIENTS.T @ by_traction[:, :4]
    step = _DIFFERENCE_STEP * np.linalg.norm(points[:, 3] - points[:, 0], axis=1)[:, None, None]
    gradient = np.zeros_like(by_traction)
    for axis, unit in enumerate(np.eye(2)):
        slope = (_evaluate(traction, points + step * unit) - _evaluate(traction, points - step * unit)) / (2 * step)
        gradient[:, :4, axis] = (slope * by_samples).sum(axis=2) @ _TO_SAMPLES
    return gradient


def _distributed(traction: Any, pressure: float | None, mesh: SplineMesh, sides: Ints) -> EdgeCondition:
    """State a traction and a pressure on these sides. A traction function is interpolated by a cubic on each."""
    constants = {"pressure": pressure or 0.0}
    if not callable(traction):
        return EdgeCondition("load", sides, constants, {"traction": uniform(traction or 0.0, sides)})
    net = np.zeros((len(sides), 16, 2))
    net[:, :4] = _TO_COEFFICIENTS @ _evaluate(traction, _TO_SAMPLES @ mesh.curves(sides))
    pull_backs = {"traction": partial(_traction_pull_back, traction)}
    return EdgeCondition("load", sides, constants, {"traction": net}, pull_backs)


def _work(physics: Physics, kind: str, sides: ElementBatch, traction: Floats, test: Floats) -> float:
    """Return the work that a traction does on a test function."""
    return integrate(physics.edges[kind].linear, LENGTH, sides.with_fields(traction=traction, test=test))[0]


def _rotation_pull_back(angle: float, sides: ElementBatch, by_net: Floats) -> Floats:
    """Turn an (n, 16, 2) gradient by the net of a rotation through this small angle into one by the geometry's net."""
    return angle * by_net @ _QUARTER_TURN.T


def _total_force(
    physics: Physics, kind: str, sides: ElementBatch, force: Point, directions: Floats, shape: Floats | float = 1.0
) -> tuple[Floats, MeanMotion]:
    """Find the (2,) vector c for which the traction `shape` · c has this total along the (1 or 2, 2) directions."""
    motions = [uniform(direction, sides) for direction in directions]
    G = np.array([[_work(physics, kind, sides, shape * unit, motion) for unit in motions] for motion in motions])

    def mean_motion(batch: ElementBatch, test: Floats) -> ElementBatch:
        works = [_work(physics, kind, sides, shape * unit, test) for unit in motions]
        return batch.with_fields(test=uniform(np.linalg.solve(G.T, works) @ directions, batch))

    return np.linalg.solve(G, directions @ force) @ directions, mean_motion


def even_force(
    physics: Physics, mesh: SplineMesh, kind: str, ranges: Ranges, force: Point, directions: Floats = _AXES
) -> tuple[EdgeCondition, MeanMotion]:
    """State a total force whose vector c is the same all along these ranges."""
    sides = sides_under(mesh, ranges)
    c, mean_motion = _total_force(physics, kind, on_sides(mesh, sides), force, directions)
    return EdgeCondition(kind, sides, fields={"traction": uniform(c, sides)}), mean_motion


def _travelling_force(
    physics: Physics, mesh: SplineMesh, track: Ranges, footprint: Footprint, force: Point
) -> tuple[EdgeCondition, MeanMotion]:
    """State a total force that is distributed evenly over its footprint."""
    sides, shape = footprint.shape(mesh, track)
    c, mean_motion = _total_force(physics, "load", on_sides(mesh, sides), force, _AXES, shape)
    follows = {"traction": partial(footprint.pull_back, c)}
    return EdgeCondition("load", sides, fields={"traction": shape * c}, follows=follows), mean_motion


def _torque(physics: Physics, mesh: SplineMesh, ranges: Ranges, torque: float) -> tuple[EdgeCondition, MeanMotion]:
    """State a torque, as the traction in the shape of a rigid motion that has this moment and no net force."""
    sides = sides_under(mesh, ranges)
    on_edge = on_sides(mesh, sides)
    arms = on_edge.net("x") - on_edge.net("x").mean(axis=(0, 1))
    motions = np.array([*(uniform(axis, sides) for axis in _AXES), arms @ _QUARTER_TURN])
    G = np.array([[_work(physics, "load", on_edge, one, other) for one in motions] for other in motions])

    def mean_motion(batch: ElementBatch, test: Floats) -> ElementBatch:
        mean = np.linalg.solve(G, [_work(physics, "load", on_edge, motion, test) for motion in motions])
        batch = batch.with_fields(test=np.tensordot(mean, motions, 1))
        return batch.following(test=partial(_rotation_pull_back, mean[2]))

    c = np.linalg.solve(G, [0.0, 0.0, torque])
    traction, follows = {"traction": np.tensordot(c, motions, 1)}, {"traction": partial(_rotation_pull_back, c[2])}
    return EdgeCondition("load", sides, fields=traction, follows=follows), mean_motion


def _centrifugal_traction(per_radius: Floats, center: Floats, point: Floats) -> Floats:
    return per_radius * (point - center)


def placed_force(
    load: Load, force: Point, ranges: Ranges, case: Case, outline: Outline, physics: Physics, mesh: SplineMesh
) -> tuple[EdgeCondition, MeanMotion]:
    """State a total force where a load acts in this case: on all its ranges, or on its footprint if it travels."""
    if load.travel and case.position is not None:
        return _travelling_force(physics, mesh, ranges, footprint_at(outline, load, case.position), force)
    return even_force(physics, mesh, "load", ranges, force)


def _on_its_edge(
    load: Load, ranges: Ranges, case: Case, outline: Outline, physics: Physics, mesh: SplineMesh
) -> Iterator[tuple[EdgeCondition, MeanMotion | None]]:
    """List what a load puts on its own ranges of the outline."""
    if load.traction is not None or load.pressure is not None:
        yield _distributed(load.traction, load.pressure, mesh, sides_under(mesh, ranges)), None
    if load.force:
        yield placed_force(load, (load.force[0], load.force[1]), ranges, case, outline, physics, mesh)
    if load.bearing:
        # A bearing on only a part of its half hole also pushes sideways, so only its total along the force is set.
        directions = np.array([load.bearing]) if is_lopsided(outline, ranges, load.bearing) else _AXES
        yield even_force(physics, mesh, "bearing", ranges, load.bearing, directions)
    if load.torque:
        yield _torque(physics, mesh, ranges, load.torque)


def _on_masses(
    load: Load, problem: Problem, case: Case, boundary: Boundary, physics: Physics, mesh: SplineMesh
) -> Iterator[tuple[EdgeCondition, MeanMotion | None]]:
    """List the pull of a load's gravity and spin on the carried masses."""
    for carried, under in zip(problem.masses, boundary.ranges_of("masses"), strict=True):
        if load.gravity:
            weight = carried.mass * load.gravity[0], carried.mass * load.gravity[1]
            yield even_force(physics, mesh, "load", under, weight)
        if load.spin:
            # The spins of a case add before they are squared, so each load takes its share of that square.
            total_spin, center = spin_in(problem, case)
            outward = np.array([1.0, 0.0] if problem.domain.revolved else [1.0, 1.0])
            per_radius = outward * load.spin * total_spin * carried.mass / boundary.face_area(under)
            pull = _distributed(
                partial(_centrifugal_traction, per_radius, center), None, mesh, sides_under(mesh, under)
            )
            yield replace(pull, constants={**pull.constants, **boundary.even_thickness}), None


def edge_loads(problem: Problem, boundary: Boundary, physics: Physics, mesh: SplineMesh) -> Iterator[EdgeLoad]:
    """List what the loads put on the outline and on the walls of the holes, in each case in which they act."""
    cases = problem.cases
    for number, (load, ranges) in enumerate(zip(problem.loads, boundary.ranges_of("loads"), strict=True)):
        for index, case in enumerate(cases):
            if not load.acts_in(case):
                continue
            if load.edge == INTERFACE:
                yield EdgeLoad(number, index, _distributed(None, load.pressure, mesh, hole_walls(mesh)))
            parts = list(_on_its_edge(load, ranges, case, boundary.chart.outline, physics, mesh)) if ranges else []
            for condition, mean_motion in (*parts, *_on_masses(load, problem, case, boundary, physics, mesh)):
                yield EdgeLoad(number, index, condition, mean_motion)


def point_forces(problem: Problem, boundary: Boundary, mesh: SplineMesh, case: Case) -> Iterator[Floats]:
    """List the (control points, 3) load vector of each point force of a case: the functions' values times the force."""
    connectivity = mesh.connectivity
    for number, hard_point in boundary.hard_points_of("loads").items():
        load = problem.loads[number]
        assert load.force
        if load.acts_in(case):
            values = connectivity.to_nodes[connectivity.hard_points[[hard_point]]].toarray()[0]
            yield np.outer(values, [*load.force[:2], load.along_z("force")])

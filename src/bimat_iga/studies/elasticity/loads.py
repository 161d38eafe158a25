"""This module turns the loads on edges and at points into the data that the weak form reads.

A total force F becomes a traction that is linear in a vector c: c itself if it is distributed evenly, and (c·n) n in a
bearing. Its resultant on the mesh is G c, so c = G⁻¹F gives the total exactly, however well the mesh follows a curve.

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
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import Point
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import NODES, bernstein
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.elasticity.bearing import is_lopsided

_TO_SAMPLES = bernstein(NODES)  # This matrix takes a cubic's four Bézier coefficients to its values at four points.
_TO_COEFFICIENTS = np.linalg.inv(_TO_SAMPLES)
_DIFFERENCE_STEP = 1e-4  # With this share of a side as their step, central differences are good to about 1e-9.


class EdgeLoad(NamedTuple):
    """An edge load is one integral that a load adds to the weak form."""

    number: int
    """This is the load's index in the problem."""
    case: int
    condition: EdgeCondition
    traction_per_force: Floats | None = None
    """A total force has this (2, 2) matrix G⁻¹."""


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


def work_of_unit_tractions(physics: Physics, mesh: SplineMesh, condition: EdgeCondition, test: Floats) -> Floats:
    """Return the (2,) work that a total force's traction does on a test function, for c = (1, 0) and c = (0, 1)."""
    batch = on_sides(mesh, condition.sides).with_fields(test=test)
    work = physics.edges[condition.kind].linear
    return np.array([integrate(work, LENGTH, batch.with_fields(traction=uniform(c, batch)))[0] for c in np.eye(2)])


def _traction_per_force(physics: Physics, mesh: SplineMesh, condition: EdgeCondition, directions: Floats) -> Floats:
    """Return the (2, 2) matrix G⁻¹. Its c gives the total along the (1 or 2, 2) directions, and lies in their span."""
    resultants = [work_of_unit_tractions(physics, mesh, condition, uniform(e, condition.sides)) for e in directions]
    return directions.T @ np.linalg.solve(resultants @ directions.T, directions)


def _centrifugal_traction(per_radius: float, point: Floats) -> Point:
    return per_radius * point[0], 0.0


def edge_loads(problem: Problem, boundary: Boundary, physics: Physics, mesh: SplineMesh) -> Iterator[EdgeLoad]:
    """List what the loads put on the outline and on the walls of the holes. Gravity and spin pull on carried masses."""

    def total_force(kind: str, force: Point, ranges: Ranges) -> tuple[EdgeCondition, Floats]:
        condition = EdgeCondition(kind, sides_under(mesh, ranges))
        # A bearing on only a part of its half hole also pushes sideways, so only its total along the force is set.
        is_one_sided = kind == "bearing" and is_lopsided(boundary.chart.outline, ranges, force)
        per_force = _traction_per_force(physics, mesh, condition, np.array([force]) if is_one_sided else np.eye(2))
        traction = uniform(per_force @ force, condition.sides)
        return replace(condition, fields={"traction": traction}), per_force

    masses = list(zip(problem.masses, boundary.ranges_of("masses"), strict=True))
    for number, (load, ranges) in enumerate(zip(problem.loads, boundary.ranges_of("loads"), strict=True)):
        case = problem.cases.index(load.case)
        if load.edge == INTERFACE:
            yield EdgeLoad(number, case, _distributed(None, load.pressure, mesh, hole_walls(mesh)))
        if ranges and (load.traction is not None or load.pressure is not None):
            yield EdgeLoad(number, case, _distributed(load.traction, load.pressure, mesh, sides_under(mesh, ranges)))
        if ranges and load.force:
            yield EdgeLoad(number, case, *total_force("load", load.force, ranges))
        if ranges and load.bearing:
            yield EdgeLoad(number, case, *total_force("bearing", load.bearing, ranges))
        if load.gravity:
            for carried, under in masses:
                weight = carried.mass * load.gravity[0], carried.mass * load.gravity[1]
                yield EdgeLoad(number, case, *total_force("load", weight, under))
        if load.spin:
            # The spins of a case add before they are squared, so each load takes its share of that square.
            total_spin = sum(other.spin or 0.0 for other in problem.loads if other.case == load.case)
            for carried, under in masses:
                per_radius = load.spin * total_spin * carried.mass / boundary.face_area(under)
                traction = partial(_centrifugal_traction, per_radius)
                pull = _distributed(traction, None, mesh, sides_under(mesh, under))
                yield EdgeLoad(number, case, replace(pull, constants={**pull.constants, **boundary.even_thickness}))


def point_force(problem: Problem, boundary: Boundary, mesh: SplineMesh, number: int) -> Floats:
    """Return the (control points, 2) load vector of a point force: each function's value there, times the force."""
    connectivity = mesh.connectivity
    node = connectivity.hard_points[[boundary.hard_points_of("loads")[number]]]
    values = connectivity.to_nodes[node].toarray()[0]
    return np.outer(values, np.array(problem.loads[number].force))

"""The loads of each case, as the edge conditions that the forms read.

A total force F becomes a traction that is linear in two numbers c: c itself if it is spread evenly, and (c·n) n in a
bearing. Its resultant on the mesh is G c, so c = G⁻¹F gives the total exactly, however well the mesh follows a curve.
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

_AT_NODES = bernstein(NODES)
_INTERPOLATE = np.linalg.inv(_AT_NODES)
_DIFFERENCE = 1e-4  # of a side: central differences are then good to about 1e-9


class EdgeLoad(NamedTuple):
    number: int
    """Its place among the problem's loads."""
    case: int
    condition: EdgeCondition
    per_total: Floats | None = None
    """For a total force, the (2, 2) matrix G⁻¹."""


def _call(traction: Callable[..., Any], points: Floats) -> Floats:
    """The user's function at (..., 2) points."""
    values = np.array([traction(point) for point in points.reshape(-1, 2)], float)
    if values.size != points.size or not np.isfinite(values).all():
        raise InputError("loads: a traction function must take one point (x, y) and return two finite numbers.")
    return values.reshape(points.shape)


def _traction_pull_back(traction: Callable[..., Any], sides: ElementBatch, of_traction: Floats) -> Floats:
    """(n, 16, 2): what a gradient by the traction's net adds to that by the points, at which it is sampled."""
    gradient = np.zeros_like(of_traction)
    points, of_values = _AT_NODES @ sides.net("x")[:, :4], _INTERPOLATE.T @ of_traction[:, :4]
    step = _DIFFERENCE * np.linalg.norm(points[:, 3] - points[:, 0], axis=1)[:, None, None]
    for axis, unit in enumerate(np.eye(2)):
        rise = _call(traction, points + step * unit) - _call(traction, points - step * unit)
        gradient[:, :4, axis] = (rise / (2 * step) * of_values).sum(axis=2) @ _AT_NODES
    return gradient


def _distributed(traction: Any, pressure: float | None, mesh: SplineMesh, sides: Ints) -> EdgeCondition:
    """A traction and a pressure on these sides. A function is interpolated by a cubic on each."""
    constants = {"pressure": pressure or 0.0}
    if not callable(traction):
        return EdgeCondition("load", sides, constants, {"traction": uniform(traction or 0.0, sides)})
    net = np.zeros((len(sides), 16, 2))
    net[:, :4] = _INTERPOLATE @ _call(traction, _AT_NODES @ mesh.curves(sides))
    follows = {"traction": partial(_traction_pull_back, traction)}
    return EdgeCondition("load", sides, constants, {"traction": net}, follows)


def work_of_unit_tractions(physics: Physics, mesh: SplineMesh, condition: EdgeCondition, test: Floats) -> Floats:
    """(2,) the work on a test function of a total force's traction, for c = (1, 0) and for c = (0, 1)."""
    batch, work = on_sides(mesh, condition.sides).with_fields(test=test), physics.edges[condition.kind].linear
    return np.array([integrate(work, LENGTH, batch.with_fields(traction=uniform(c, batch)))[0] for c in np.eye(2)])


def _per_total(physics: Physics, mesh: SplineMesh, condition: EdgeCondition, directions: Floats) -> Floats:
    """(2, 2) G⁻¹, for a c that gives the total along the (n, 2) directions and lies in their span."""
    resultants = [work_of_unit_tractions(physics, mesh, condition, uniform(e, condition.sides)) for e in directions]
    return directions.T @ np.linalg.solve(resultants @ directions.T, directions)


def _outward(per_radius: float, point: Floats) -> Point:
    return per_radius * point[0], 0.0


def edge_loads(problem: Problem, boundary: Boundary, physics: Physics, mesh: SplineMesh) -> Iterator[EdgeLoad]:
    """What the loads put on the outline and on the walls of the holes."""

    def spread(kind: str, total: Point, ranges: Ranges) -> tuple[EdgeCondition, Floats]:
        condition = EdgeCondition(kind, sides_under(mesh, ranges))
        lopsided = kind == "bearing" and is_lopsided(boundary.chart.outline, ranges, total)
        per_total = _per_total(physics, mesh, condition, np.array([total]) if lopsided else np.eye(2))
        traction = uniform(per_total @ total, condition.sides)
        return replace(condition, fields={"traction": traction}), per_total

    for number, (load, ranges) in enumerate(zip(problem.loads, boundary.ranges_of("loads"), strict=True)):
        case = problem.cases.index(load.case)
        if load.edge == INTERFACE:
            yield EdgeLoad(number, case, _distributed(None, load.pressure, mesh, hole_walls(mesh)))
        if ranges and (load.traction is not None or load.pressure is not None):
            yield EdgeLoad(number, case, _distributed(load.traction, load.pressure, mesh, sides_under(mesh, ranges)))
        if ranges and load.force:
            yield EdgeLoad(number, case, *spread("load", load.force, ranges))
        if ranges and load.bearing:
            yield EdgeLoad(number, case, *spread("bearing", load.bearing, ranges))
        if load.gravity:
            for carried, under in zip(problem.masses, boundary.ranges_of("masses"), strict=True):
                weight = carried.mass * load.gravity[0], carried.mass * load.gravity[1]
                yield EdgeLoad(number, case, *spread("load", weight, under))
        if load.spin:
            # Spins add before they are squared, so each takes its share of the case's whole pull.
            squared = load.spin * sum(other.spin or 0.0 for other in problem.loads if other.case == load.case)
            for carried, under in zip(problem.masses, boundary.ranges_of("masses"), strict=True):
                outward = partial(_outward, squared * carried.mass / boundary.face_area(under))
                yield EdgeLoad(number, case, _distributed(outward, None, mesh, sides_under(mesh, under)))


def point_force(problem: Problem, boundary: Boundary, mesh: SplineMesh, number: int) -> Floats:
    """(control points, 2) the load vector of a force at a hard point: each function's value there, times the force."""
    connectivity = mesh.connectivity
    values = connectivity.to_nodes[connectivity.hard_points[[boundary.hard_points_of("loads")[number]]]].toarray()[0]
    return np.outer(values, np.array(problem.loads[number].force))

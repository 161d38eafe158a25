"""The loads of each case, as the constants and edge conditions that the forms read."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bimat_iga.fem.batch import ElementBatch
from bimat_iga.fem.equation import EdgeCondition
from bimat_iga.physics.elasticity import Solid, plane_solid
from bimat_iga.problem.loads import Load
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import NODES, bernstein
from bimat_iga.splines.mesh import SplineMesh

_AT_NODES = bernstein(NODES)
_INTERPOLATE = np.linalg.inv(_AT_NODES)
_DIFFERENCE = 1e-4  # of a side: central differences are then good to about 1e-9


def material_constants(problem: Problem, case: str) -> dict[str, Floats]:
    """By name, (materials,) values of the constants of elasticity in one load case."""
    loads = [load for load in problem.loads if load.case == case]
    warming = sum(load.temperature_change or 0.0 for load in loads)
    materials = problem.materials.matrix, problem.materials.inclusion
    solids = np.array([plane_solid(material, problem.domain.model, warming) for material in materials])
    body_x, body_y = np.sum([load.body_force or (0.0, 0.0) for load in loads], axis=0)
    constants = dict(zip(Solid._fields, solids.T, strict=True))
    return constants | {"body_x": np.full(len(solids), body_x), "body_y": np.full(len(solids), body_y)}


def _call(traction: Callable[..., Any], points: Floats) -> Floats:
    """The user's function at (..., 2) points."""
    values = np.array([traction(point) for point in points.reshape(-1, 2)], float)
    if values.size != points.size or not np.isfinite(values).all():
        raise InputError("loads: a traction function must take one point (x, y) and return two finite numbers.")
    return values.reshape(points.shape)


def edge_load(load: Load, mesh: SplineMesh, sides: Ints) -> EdgeCondition:
    """The load's pressure and traction on these sides. A function is interpolated by a cubic on each."""
    net = np.zeros((len(sides), 16, 2))
    if callable(load.traction):
        net[:, :4] = _INTERPOLATE @ _call(load.traction, _AT_NODES @ mesh.curves(sides))
    elif load.traction:
        net[:, :4] = load.traction
    return EdgeCondition("load", sides, {"pressure": load.pressure or 0.0}, {"traction": net})


def traction_pull_back(traction: Callable[..., Any], sides: ElementBatch, of_traction: Floats) -> Floats:
    """(n, 16, 2): what a gradient by the traction's net adds to that by the points, at which it is sampled."""
    gradient = np.zeros_like(of_traction)
    points, of_values = _AT_NODES @ sides.net("x")[:, :4], _INTERPOLATE.T @ of_traction[:, :4]
    step = _DIFFERENCE * np.linalg.norm(points[:, 3] - points[:, 0], axis=1)[:, None, None]
    for axis, unit in enumerate(np.eye(2)):
        rise = _call(traction, points + step * unit) - _call(traction, points - step * unit)
        gradient[:, :4, axis] = (rise / (2 * step) * of_values).sum(axis=2) @ _AT_NODES
    return gradient

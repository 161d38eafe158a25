"""The loads of each case, as the numbers and fields that the forms read."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bimat_iga.fem.forms import number_table
from bimat_iga.fem.quadrature import ElementBatch
from bimat_iga.physics.elasticity import plane_solid
from bimat_iga.problem.loads import Load
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import NODES, bernstein

_AT_NODES = bernstein(NODES)
_INTERPOLATE = np.linalg.inv(_AT_NODES)


def case_numbers(problem: Problem) -> Floats:
    """(cases, materials, numbers): the materials, the thermal strain and the body force."""
    tables = []
    for case in problem.cases:
        loads = [load for load in problem.loads if load.case == case]
        warming = sum(load.temperature_change or 0.0 for load in loads)
        materials = problem.materials.matrix, problem.materials.inclusion
        solids = [plane_solid(material, problem.domain.model, warming) for material in materials]
        tables.append(number_table(solids, np.sum([load.body_force or (0, 0) for load in loads], axis=0)))
    return np.array(tables)


def _call(traction: Callable[..., Any], points: Floats) -> Floats:
    """The user's function at (..., 2) points."""
    values = np.array([traction(point) for point in points.reshape(-1, 2)], float)
    if values.size != points.size or not np.isfinite(values).all():
        raise InputError("loads: a traction function must take one point (x, y) and return two finite numbers.")
    return values.reshape(points.shape)


def loaded(load: Load, sides: ElementBatch) -> ElementBatch:
    """The sides with the load's pressure and traction on them. A function is interpolated."""
    net = np.zeros((len(sides), 16, 2))
    if callable(load.traction):
        net[:, :4] = _INTERPOLATE @ _call(load.traction, _AT_NODES @ sides.net("x")[:, :4])
    elif load.traction:
        net[:, :4] = load.traction
    return sides.with_fields(traction=net).with_numbers(pressure=load.pressure or 0.0)


def traction_pull_back(load: Load, sides: ElementBatch, of_traction: Floats) -> Floats:
    """(n, 16, 2): what a gradient by the traction's net adds to that by the points, which it follows."""
    gradient = np.zeros_like(of_traction)
    if callable(load.traction):
        points, of_values = _AT_NODES @ sides.net("x")[:, :4], _INTERPOLATE.T @ of_traction[:, :4]
        step = 1e-4 * np.linalg.norm(points[:, 3] - points[:, 0], axis=1)[:, None, None]
        for axis, unit in enumerate(np.eye(2)):
            slope = (_call(load.traction, points + step * unit) - _call(load.traction, points - step * unit)) / (
                2 * step
            )
            gradient[:, :4, axis] = (slope * of_values).sum(axis=2) @ _AT_NODES
    return gradient

"""New inclusions, and new islands of matrix, where the topological derivative says that they pay."""

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.arrays import Floats
from bimat_iga.geometry.control import MATRIX
from bimat_iga.geometry.levelset import LevelSet
from bimat_iga.mechanics.solution import Solution
from bimat_iga.optimization.regions import Regions

# All in knot spans.
_ROOM, _APART, _WIDTH, _RADIUS = 1.0, 2.5, 0.9, 0.35
_MOST = 6


def seeded(solution: Solution, gain: Floats, regions: Regions) -> Floats | None:
    """The coefficients with small seeds at the elements of the largest (elements,) gain, if any pay."""
    levelset, chart = solution.meshing.placed.levelset, solution.model.site.chart
    candidates = np.argsort(-np.round(gain / max(np.abs(gain).max(), 1e-300), 9), kind="stable")
    candidates = candidates[gain[candidates] > max(gain.max() / 4, 0)]
    centers = chart.locate(solution.mesh.nets[candidates].mean(axis=1)) / levelset.span_size
    free = np.minimum(centers, levelset.spans - centers).min(axis=1) > _RADIUS + 0.1
    if len(solution.meshing.contour):
        free &= KDTree(solution.meshing.contour / levelset.span_size).query(centers)[0] > _ROOM
    places = levelset.greville_points / levelset.span_size
    rim = _RADIUS * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    coefficients, planted = levelset.coefficients, 0
    while free.any() and planted < _MOST:
        first = int(free.argmax())
        center, sign = centers[first], 1 if solution.mesh.materials[candidates[first]] == MATRIX else -1
        bump = sign * np.exp(-(((places - center) / _WIDTH) ** 2).sum(axis=2))
        points = (center + rim) * levelset.span_size
        depth = LevelSet(coefficients, levelset.size)(points).sum() / LevelSet(bump, levelset.size)(points).sum()
        trial = np.clip(coefficients - depth * bump, -1, 1)
        allowed = regions.slack(trial.ravel()).min(initial=0) > -1e-3
        if allowed:
            coefficients, planted = trial, planted + 1
        free &= np.hypot(*(centers - center).T) > (_APART if allowed else 0.25)
    return coefficients if planted else None

"""New inclusions, and new islands of matrix, where the topological derivative says that they pay."""

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.optimization.conditioning import symmetrize
from bimat_iga.optimization.regions import Regions
from bimat_iga.optimization.step import Proposal
from bimat_iga.responses.algebra import chain
from bimat_iga.runtime.arrays import Floats
from bimat_iga.sensitivity.topological import topological_derivative
from bimat_iga.splines.control import INCLUSION, MATRIX
from bimat_iga.splines.levelset import LevelSet

# All in knot spans.
_ROOM, _APART, _WIDTH, _RADIUS = 1.0, 2.5, 0.9, 0.35
_MOST = 6


def _gain(proposal: Proposal) -> Floats:
    """(elements,) the fall of the step's Lagrangian per area of a seed at each element's centre."""
    current = proposal.start
    solution, weights = current.solution, proposal.multipliers * current.scales * current.lifts
    lagrangian = chain(0.0, (1 / proposal.scale, current.objective), *zip(weights, current.parts, strict=True))
    through_equilibrium = topological_derivative(solution, lagrangian)
    # An area's term is the normal motion of a material's outline; its weight is that material's price.
    materials, prices = solution.mesh.materials, np.zeros(2)
    for term in lagrangian.terms:
        if term.by == "test":
            bounded = np.unique(materials[term.batch.elements])
            prices[bounded if len(bounded) else INCLUSION] += term.weight
    return prices[materials] - prices[1 - materials] - through_equilibrium - 0.05 * np.abs(through_equilibrium)


def seeded(proposal: Proposal, regions: Regions) -> Floats | None:
    """The coefficients with small seeds where the gain is largest, or None if none pays."""
    solution, gain = proposal.start.solution, _gain(proposal)
    levelset, chart = solution.meshing.fitted.levelset, solution.model.boundary.chart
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
    return symmetrize(coefficients, solution.problem.design.symmetry) if planted else None

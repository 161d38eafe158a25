"""This module warns of loads, supports and materials that may not mean what the user thinks."""

from collections.abc import Iterator

from bimat_iga.analysis.solution import Solution
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.stress import INTERFACE
from bimat_iga.studies.elasticity.bearing import is_lopsided
from bimat_iga.studies.elasticity.idle import idle_loads
from bimat_iga.studies.elasticity.responses.stress import MaxOnInterface
from bimat_iga.studies.elasticity.singular import MaxStressAway
from bimat_iga.studies.elasticity.statics import statics_of

_SAFE_CONTRAST = 1e9  # Up to this ratio of two moduli, the soft material keeps seven of the sixteen digits.
_NEAR_PEAK = 0.95  # An edge whose stress is above this share of the largest still has a say in that.


def _about_loads(solution: Solution) -> Iterator[str]:
    boundary = solution.model.boundary
    for number, (load, ranges) in enumerate(zip(solution.problem.loads, boundary.ranges_of("loads"), strict=True)):
        if number in boundary.hard_points_of("loads"):
            yield (
                f"loads[{number}] is a true point force, since its point is inside the domain. The exact stress and "
                "displacement are unbounded there, so they and the compliance grow with refinement. To spread it, "
                "load the rim of a cutout."
            )
        if load.bearing and ranges and is_lopsided(boundary.chart.outline, ranges, load.bearing):
            yield (
                f"loads[{number}].bearing finds only a part of the half hole that it pushes on. Its pressure has the "
                "stated total along the force, and also pushes sideways. That is right for half of a symmetric part."
            )


def _about_materials(problem: Problem) -> Iterator[str]:
    one, other, ratio = problem.materials.contrast  # These two solids differ most in their moduli.
    if not 1 / _SAFE_CONTRAST <= ratio <= _SAFE_CONTRAST:
        yield (
            f"The {one}'s modulus is {ratio:.3g} times the {other}'s, so rounding may spoil the stresses in a "
            "stiff part that only the soft material holds. 1e6 times is as good as rigid, and a hole is void = true."
        )
    for name, material in zip(problem.materials.names, problem.materials.listed, strict=True):
        has_two_moduli = isinstance(material.young, tuple)
        if has_two_moduli and not material.void:
            yield (
                f"materials.{name} is orthotropic, and the von Mises stress is no failure criterion for it. Judge the "
                "stresses along its axes, as by Tsai and Wu's criterion."
            )


def _about_reshaping(solution: Solution) -> Iterator[str]:
    """Warn if the largest stress is minimized by moving edges on which it does not lie."""
    problem = solution.problem
    if not problem.design.reshape or problem.objective.figure != "stress" or problem.stress.where == INTERFACE:
        return
    largest, on_edges = MaxStressAway().largest(solution), MaxOnInterface().largest(solution)
    if largest and on_edges and on_edges.value < _NEAR_PEAK * largest.value:
        yield (
            f"The largest stress, {largest.value:.4g} at ({largest.at[0]:.4g}, {largest.at[1]:.4g}), lies off the "
            'reshaped edges. Reshape that edge too, or set stress.where = "interface" to lower only their own stress.'
        )


def elastic_cautions(solution: Solution) -> Iterator[str]:
    """List all warnings of the elastic study, each as the text that the user reads."""
    yield from idle_loads(solution)
    yield from _about_loads(solution)
    yield from _about_reshaping(solution)
    yield from _about_materials(solution.problem)
    for number in statics_of(solution).supports.cut_off:
        yield f"supports[{number}] holds nothing, since holes cut it off from the part."

"""The conversion of checkpoints of formats 1 and 2 into the entries of the present format.

The designs, the scales and the history carry over. What those releases' optimizer had learned does not, so today's
starts afresh from the same design.
"""

from dataclasses import asdict
from math import inf
from typing import Any

from bimat_iga.optimization.progress import Scales, Strategy
from bimat_iga.problem.problem import Problem

Entries = dict[str, Any]


def _move_mass_limit(scales: list[float], problem: Problem) -> None:
    """Put the scale of `max_mass` in today's place, after the volumes. Those formats list it after the stresses."""
    stated = problem.constraints
    if stated.max_mass:
        volumes = len(stated.bounds("max_volume_fraction")) + len(stated.bounds("min_volume_fraction"))
        single = stated.max_compliance, stated.max_normal_traction, stated.max_shear_traction
        passed = len(stated.bounds("max_stress")) + sum(bound is not None for bound in single)
        scales.insert(volumes, scales.pop(volumes + passed))


def from_earlier_format(old: Entries, tables: Entries, problem: Problem) -> tuple[Entries, Entries]:
    """Convert an old checkpoint's entries of the progress and its tables of the problem, and return both."""
    if not problem.stress.measure_stated and tables["stress"].get("measure") == problem.stress.measure:
        del tables["stress"]["measure"]  # Those formats hold the default as if it had been stated.
    if not problem.objective.figure_stated and tables["objective"].get("minimize") == problem.objective.minimize:
        del tables["objective"]["minimize"]
    figure, stress, length, *limits = old["references"]
    _move_mass_limit(limits, problem)
    entries = old | {"scales": asdict(Scales(figure, stress, length, limits))}
    if "variables" in old:  # Only the first stage has this entry.
        renamed = {"asymptote_distances": old["spread"], "layout_history": old["history"]}
        return entries | renamed | {"stage": "layout", "budget": None, "history": [], "warnings": []}, tables

    entries |= asdict(Strategy.untrained(problem.stress.p, inf, len(limits), old["design"].size))
    entries |= {"stage": "exact", "layout_history": old.get("density_history", []), "failure": "", "removals": []}
    # The best design is ranked anew, since the objective of an extreme has become the extreme itself.
    entries |= {"coarse": old.get("coarse", False), "unranked": entries.pop("best")}
    return entries, tables

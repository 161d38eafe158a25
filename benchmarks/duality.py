"""Least volume and least stress are one problem, so the two ways to ask for it should agree.

Each problem is first asked for the least stress at a share of solid. It is then asked, from no start, for the least
volume at the stress that it reached.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from others import ROOT
from seeded import lightest_part

import bimat_iga as bi

SHARES = {"l-bracket": 0.33, "corbel": 0.24, "portal": 0.24, 0: 0.3, 1: 0.35, 5: 0.3}
"""The share of solid for each published problem, and for some seeded ones."""


def both_ways(name):
    if isinstance(name, int):
        problem = bi.Problem(**lightest_part(name)[0])
    else:
        problem = bi.load_problem(ROOT / f"benchmarks/published/{name}.toml")
    at_share = bi.Constraints(min_volume_fraction=1 - SHARES[name])
    strongest = bi.optimize(replace(problem, objective=bi.Objective("stress"), constraints=at_share))
    stress = strongest.summary["figure"]["value"]
    lightest = bi.optimize(
        replace(problem, objective=bi.Objective("volume"), constraints=bi.Constraints(max_stress=stress))
    )
    first, second = 1 - strongest.volume_fraction, 1 - lightest.volume_fraction
    verdict = "feasible" if lightest.feasible else "INFEASIBLE"
    return f"{name!s:<10} stress {stress:8.5g} at {first:.4f}; then {second:.4f}, {second / first - 1:+.1%}, {verdict}"


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for line in pool.map(both_ways, SHARES):
            print(line, flush=True)

"""How often a first try succeeds: seeded random problems without a start, each optimized with the default settings.

A seed draws the outline, the supports, the loads, the materials, the goal and the widths. Limits on compliance and on
stress are multiples of the filled part's own figures, so that each problem has a solution. The optimizer's settings
were tuned on seeds below 100; the reported ones begin there.

    python benchmarks/first_try.py [FIRST_SEED [COUNT [SPANS]]]
"""

import sys
import time
from pathlib import Path

import numpy as np

import bimat_iga as bi
from bimat_iga.geometry.build import outline_of

HEIGHT = 40.0
SPANS = 250
"""Knot spans in the domain. The default of 800 takes about four times as long."""
WIDTH_TOLERANCE = 0.02
GOALS = ("stiffest", "stiffest", "lightest for its compliance", "lightest for its stress", "least stress")


def random_domain(rng):
    """A part with straight edges on the left, the bottom and the right; its length; and its height on the right."""
    length, kind = round(HEIGHT * rng.uniform(1.2, 2.5)), rng.choice(["box", "taper", "step", "bore"])
    right = HEIGHT if kind in ("box", "bore") else round(HEIGHT * rng.uniform(0.45, 0.7))
    corners = [[0, 0], [length, 0], [length, right], [0, HEIGHT]]
    if kind == "step":
        corners[3:3] = [{"at": [0.45 * length, right], "fillet": 4}, [0.45 * length, HEIGHT]]
    domain = {"size": [length, HEIGHT]} if right == HEIGHT else {"outline": corners}
    if kind == "bore":
        center = [length * rng.uniform(0.3, 0.7), HEIGHT * rng.uniform(0.4, 0.6)]
        domain["cutouts"] = [{"kind": "circle", "center": center, "radius": rng.uniform(4, 8)}]
    return domain, length, right


def random_conditions(rng, length, right):
    """Supports and loads of a cantilever, a bracket on two pads, or a bridge, with one or two load cases."""
    kind = rng.choice(["cantilever", "pads", "bridge"])
    supports = {
        "cantilever": [{"edge": "left", "fix": "xy"}],
        "pads": [{"edge": "left", "range": ends, "fix": "xy"} for ends in ([0, 10], [HEIGHT - 10, HEIGHT])],
        "bridge": [
            {"edge": "bottom", "range": [0, 7], "fix": "xy"},
            {"edge": "bottom", "range": [length - 7, length], "fix": "y"},
        ],
    }[kind]
    loads = []
    for case in range(rng.choice([1, 1, 2])):
        on_bottom = kind == "bridge" or case
        start = length * rng.uniform(0.35, 0.6) if on_bottom else rng.uniform(0, right - 6)
        angle = rng.uniform(-0.6, 0.6)
        place = {"edge": "bottom" if on_bottom else "right", "range": [start, start + 6]}
        loads.append(place | {"force": [np.sin(angle), -np.cos(angle)], "case": f"case-{case}"})
    if rng.random() < 0.25:  # The filled part weighs about as much as the load.
        loads.append({"body_force": [0, -1 / (length * HEIGHT)], "case": "case-0"})
    return supports, loads


def random_problem(seed, spans=SPANS):
    """The problem, and a few words on it."""
    rng = np.random.default_rng(seed)
    domain, length, right = random_domain(rng)
    supports, loads = random_conditions(rng, length, right)
    holes = rng.random() < 0.7
    second = {"void": True} if holes else {"young": rng.uniform(0.05, 0.3), "poisson": 0.35}
    span = np.sqrt(outline_of(bi.Domain(**domain)).area / spans)
    tables = {
        "domain": domain,
        "materials": {"matrix": {"young": 1.0, "poisson": 0.3}, "inclusion": second},
        "supports": supports,
        "loads": loads,
        "design": {"spans": [round(length / span), round(HEIGHT / span)]},
    }
    filled = bi.analyze(bi.Problem(**tables))
    if with_widths := rng.random() < 0.5:
        tables["design"]["min_width"] = {name: span * rng.uniform(0.6, 1.3) for name in ("matrix", "inclusion")}

    goal = rng.choice(GOALS) if holes else rng.choice([GOALS[0], GOALS[0], GOALS[-1]])
    volume = {"min_volume_fraction": rng.uniform(0.4, 0.65)}
    typical = filled.value(bi.StressNorm("domain_mean", p=8))
    tables |= {
        "stiffest": {"constraints": volume},
        "lightest for its compliance": {
            "objective": {"minimize": "volume"},
            "constraints": {"max_compliance": filled.compliance * rng.uniform(1.5, 2.5)},
        },
        "lightest for its stress": {
            "objective": {"minimize": "volume"},
            "constraints": {"max_stress": typical * rng.uniform(1.2, 1.6), "max_compliance": 3 * filled.compliance},
        },
        "least stress": {
            "objective": {"stress_weight": 0.7},
            "stress": {"measure": "domain_mean"},
            "constraints": volume,
        },
    }[goal]
    return bi.Problem(**tables), f"{goal}, {'holes' if holes else 'two solids'}{', widths' * with_widths}"


def least_width_ratio(result):
    """The smallest of the measured widths over the stated ones."""
    measured, design = result.summary["min_width"], result.problem.design
    return min(
        (measured[name] / design.width_of(name) for name in measured if measured[name] and design.width_of(name)),
        default=np.inf,
    )


def first_try(folder, first=100, count=30, spans=SPANS):
    good, crashes, ratios = 0, 0, []
    for seed in range(first, first + count):
        problem, words = random_problem(seed, spans)
        began = time.process_time()
        try:
            result = bi.optimize(problem)
        except Exception as error:  # Any is a crash, since the problem is sound.
            crashes += 1
            print(f"{seed}: {words}: CRASH {type(error).__name__}: {error}", flush=True)
            continue
        good += result.converged and result.feasible
        ratios.append(least_width_ratio(result))
        outcome = "converged" if result.converged else result.stop_reason
        print(
            f"{seed}: {words}: {outcome}, {'feasible' if result.feasible else 'INFEASIBLE'}, {result.iterations} "
            f"iterations, width {ratios[-1]:.3f} of the stated, {time.process_time() - began:.0f} s",
            flush=True,
        )
        result.export(folder / f"first-try-{seed}.svg")
    missed = sum(ratio < 1 - WIDTH_TOLERANCE for ratio in ratios)
    print(f"{good} of {count} converged and feasible, {crashes} crashed")
    print(f"{missed} miss a width by more than {WIDTH_TOLERANCE:.0%}; the least is {min(ratios):.3f} of the stated")


if __name__ == "__main__":
    output = Path("results/benchmarks")
    output.mkdir(parents=True, exist_ok=True)
    first_try(output, *map(int, sys.argv[1:]))

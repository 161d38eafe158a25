"""Time and memory as the problem grows. Each measurement has a process of its own."""

import json
import subprocess
import sys
from itertools import pairwise
from statistics import median

from others import RELEASE, ROOT, importing_from, release_checkout

QUARTER_MILLION = {"mesh__cells": 41, "mesh__refine": 3, "repeats": 2}
MILLION = {"mesh__cells": 42, "mesh__refine": 4, "repeats": 2}
ON_EVERY_RANK = "mesh", "step", "judging and recording"


def measured(repeats=3, ranks=1, task="time", checkout=ROOT, **changes):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    settings = json.dumps({key.replace("__", "."): value for key, value in changes.items()})
    line = [*launcher, sys.executable, checkout / "benchmarks/iteration.py", task, str(repeats), settings]
    run = subprocess.run(line, stdout=subprocess.PIPE, text=True, check=True, env=importing_from(checkout))
    return json.loads(run.stdout.splitlines()[-1])


def describe(runs):
    """Print the median of each figure over the runs."""
    print(f"{runs[0]['elements']} elements, {runs[0]['unknowns']} unknowns")
    for part, digits in (("seconds", ".3g"), ("megabytes", ".0f")):
        figures = (f"{name} {median(run[part][name] for run in runs):{digits}}" for name in runs[0][part])
        print(f"  {part}: {', '.join(figures)}")


def in_turns(rounds, *settings):
    """Each setting's runs. They take turns, because a shared machine's speed drifts by more than some differ."""
    return list(zip(*([measured(**setting) for setting in settings] for _ in range(rounds)), strict=True))


def total(run):
    return run["seconds"]["total"]


def ratio(runs, others, figure=total):
    """The median and the range, over the rounds, of one setting's figure over another's."""
    ratios = [figure(run) / figure(other) for run, other in zip(runs, others, strict=True)]
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def elements(_):
    figures = {
        "elements": lambda run: run["elements"],
        "time outside the factorization": lambda run: total(run) - run["seconds"]["factorization"],
        "all time": total,
        "memory": lambda run: run["megabytes"]["all"],
        "memory beyond the start": lambda run: run["megabytes"]["all"] - run["megabytes"]["start"],
    }
    sizes = in_turns(5, *({"mesh__cells": c, "mesh__refine": r} for c, r in ((12, 1), (22, 2), (36, 3))))
    for runs in sizes:
        describe(runs)
    for name, figure in figures.items():
        print(f"{name}: times " + ", then ".join(ratio(large, small, figure) for small, large in pairwise(sizes)))


def variables(_):
    same_mesh = {"mesh__cells": 12, "radii": (2.2, 2.2), "repeats": 15}
    few, many = in_turns(11, *(same_mesh | {"design__spans": [n, n]} for n in (10, 97)))
    describe(few)
    describe(many)
    print(f"10,000 design variables take {ratio(many, few)} times as long as 169")


def memory(_):
    """Tiny steps hold the mesh steady. Under a stress limit it keeps changing; the free plate's grows."""
    runs = {
        "plate, tiny steps": {"example": "plate", "optimizer__move_limit": 1e-5},
        "stress-limit": {"example": "stress-limit"},
        "plate, refine 1": {"example": "plate", "mesh__refine": 1},
        "plate": {"example": "plate"},
    }
    for name, changes in runs.items():
        length = {"optimizer__max_iterations": 300, "optimizer__tolerance": 0}
        run = measured(task="memory", **length, **changes)
        (sizes, peaks), counts = zip(*run["megabytes"], strict=True), run["elements"]
        print(f"{name}: {counts[30]} elements after 30 iterations, {counts[300]} after 300")
        for label, values in (("resident", sizes), ("peak so far", peaks)):
            print(f"  {label}: {values[30]:.0f} and {values[300]:.0f} MiB, {values[300] / values[30] - 1:+.1%}")


def _factored_by(package):
    return {"petsc_options": {"pc_factor_mat_solver_type": package}}


def solvers(_):
    """CHOLMOD against PETSc's other solvers."""
    others = {"MUMPS": _factored_by("mumps"), "multigrid": {"method": "multigrid"}, "GAMG": {"method": "iterative"}}
    for cells, refine, repeats in ((7, 1, 21), (12, 2, 5), (30, 3, 1)):
        size = {"mesh__cells": cells, "mesh__refine": refine, "repeats": repeats}
        default, *rest = in_turns(
            3, *(size | {"solver": solver} for solver in ({"method": "direct"}, *others.values()))
        )
        describe(default)
        for name, runs in zip(others, rest, strict=True):
            print(f"  with {name}: {ratio(runs, default)} times that")


def _project(name, share):
    """Print what Amdahl's law makes of a serial share."""
    gains = (f"{1 / (share + (1 - share) / ranks):.1f} times on {ranks} ranks" for ranks in (8, 64))
    print(f"{name}: {share:.0%} of an iteration, which projects to {' and '.join(gains)}", flush=True)


def ranks(_):
    for size, rounds in (QUARTER_MILLION, 5), (MILLION, 3):
        one, two = in_turns(rounds, size, size | {"ranks": 2})
        describe(one)
        describe(two)
        print(f"two ranks are {ratio(one, two)} times as fast as one")
        repeated = median(sum(run["seconds"][stage] for stage in ON_EVERY_RANK) / total(run) for run in one)
        _project("the stages that every rank repeats", repeated)
        gain = median(total(alone) / total(shared) for alone, shared in zip(one, two, strict=True))
        _project("all that the second rank did not halve", 2 / gain - 1)


def million(folder):
    quarter, today, release = in_turns(1, QUARTER_MILLION, MILLION, MILLION | {"checkout": release_checkout(folder)})
    for runs in quarter, today, release:
        describe(runs)
    print(f"{ratio(today, quarter, lambda run: run['unknowns'])} times the unknowns")
    print(f"take {ratio(today, quarter)} times as long")
    print(f"release {RELEASE} takes {ratio(release, today)} times as long")

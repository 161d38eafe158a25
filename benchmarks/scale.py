"""Time and memory as the problem grows. Each measurement has a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import median


def measured(repeats=3, ranks=1, task="time", **changes):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    settings = json.dumps({key.replace("__", "."): value for key, value in changes.items()})
    line = [*launcher, sys.executable, Path(__file__).with_name("iteration.py"), task, str(repeats), settings]
    # os.environ lacks what this process's own MPI has set, which would stop mpirun.
    run = subprocess.run(line, stdout=subprocess.PIPE, text=True, check=True, env=os.environ)
    return json.loads(run.stdout.splitlines()[-1])


def describe(run):
    print(f"{run['elements']} elements, {run['unknowns']} unknowns")
    print("  seconds:   " + ", ".join(f"{name} {value:.3g}" for name, value in run["seconds"].items()))
    print("  peak MiB:  " + ", ".join(f"{name} {value:.0f}" for name, value in run["megabytes"].items()))
    return run


def elements(_):
    rows = []
    for cells, refine in ((12, 1), (22, 2), (36, 3)):
        run = describe(measured(mesh__cells=cells, mesh__refine=refine))
        seconds, memory = run["seconds"], run["megabytes"]
        rows.append((run["elements"], seconds["total"] - seconds["factorization"], seconds["total"], memory["MMA"]))
    for small, large in zip(rows, rows[1:], strict=False):
        ratios = (b / a for a, b in zip(small, large, strict=True))
        print(
            "ratios: elements {:.1f}, time outside the factorization {:.1f}, all time {:.1f}, memory {:.1f}".format(
                *ratios
            )
        )


def variables(_):
    few, many = (describe(measured(9, mesh__cells=12, design__spans=[n, n], radii=(2.2, 2.2))) for n in (10, 97))
    print(f"10,000 design variables in place of 169 add {many['seconds']['total'] / few['seconds']['total'] - 1:.1%}")


def memory(_):
    """The insert under a stress limit stays smooth. The plate's corners keep sharpening, and its mesh grows."""
    runs = {
        "stress-limit": {"example": "stress-limit"},
        "stress-limit, CHOLMOD": {"example": "stress-limit", "solver": _factored_by("cholmod")},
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
    """The default against PETSc's solvers of the whole matrix."""
    others = {"CHOLMOD": _factored_by("cholmod"), "MUMPS": _factored_by("mumps"), "multigrid": {"method": "iterative"}}
    for cells, refine, repeats in ((7, 1, 21), (12, 2, 9), (30, 3, 2)):
        size = {"mesh__cells": cells, "mesh__refine": refine, "repeats": repeats}
        default = describe(measured(**size))["seconds"]["total"]
        for name, solver in others.items():
            print(f"  with {name}: {measured(solver=solver, **size)['seconds']['total'] / default:.2f} times that")


def ranks(_):
    size = {"mesh__cells": 31, "mesh__refine": 3}
    for name, solver, rounds in (("default", {}, 7), ("MUMPS", _factored_by("mumps"), 1)):
        gains = []
        for _ in range(rounds):
            one, two = (describe(measured(ranks=n, solver=solver, **size))["seconds"]["total"] for n in (1, 2))
            gains.append(one / two)
        print(f"{name}: two ranks are {median(gains):.2f} times as fast as one ({min(gains):.2f} to {max(gains):.2f})")


def million(_):
    for method in ("direct", "iterative"):
        print(f"{method}: ", end="")
        describe(measured(1, mesh__cells=42, mesh__refine=4, solver__method=method))

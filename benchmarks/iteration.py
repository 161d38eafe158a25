"""One whole design iteration, timed stage by stage. As a script it prints one measurement as JSON."""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np

import bimat_iga as bi
from bimat_iga.analysis.solution import Model
from bimat_iga.domain.shapes import starting_design
from bimat_iga.optimization.goals import Goals, evaluate
from bimat_iga.optimization.progress import starting_progress
from bimat_iga.optimization.regions import find_regions
from bimat_iga.optimization.step import propose
from bimat_iga.runtime import parallel
from bimat_iga.runtime.backend import fenics

FACTORING = ("MatCholFctrSym", "MatCholFctrNum")


def ellipse_problem(radii=(3, 1.6), center=(5, 5), angle=0, young=1000, size=(10, 10), **changes):
    """The plate on rollers. Its objective holds the interface stress, so it needs an adjoint solve."""
    stated = {
        "domain.size": list(size),
        "supports": [{"edge": "left", "fix": "x"}, {"edge": "bottom", "fix": "y"}],
        "materials.inclusion.young": young,
        "design.shapes": [{"kind": "ellipse", "center": list(center), "radii": list(radii), "angle": angle}],
        "design.enclosed": False,
        "objective.stress_weight": 0.5,
    }
    return bi.example("plate", stated | changes)


def megabytes(which="VmHWM"):
    """The process's peak resident memory, or with "VmRSS" its present one."""
    return int(re.search(rf"{which}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def _petsc_factoring_seconds():
    log = fenics()[1].Log
    return sum(log.Event(name).getPerfInfo()["time"] for name in FACTORING)


def _stages(model, design, regions):
    """Yields the name of each stage when it is done."""
    meshing = model.boundary.mesher(design)
    yield "mesh"
    solution = model.on(meshing)
    yield "ordering"
    solution.displacements  # noqa: B018
    yield "assembly and solve"
    current = evaluate(Goals(model.problem), solution, (8, 8), [40, 15, 10, 0.15])
    current.gradients  # noqa: B018
    yield "gradients"
    propose(current, regions, starting_progress(design, [], []), 0.05)
    model.rest()
    yield "MMA"


def measure(problem, repeats=5, reuse=False):
    """Median seconds of each stage. Without `reuse` every iteration meets a new connectivity."""
    fenics()[1].Log.begin()
    bi.analyze(ellipse_problem(**{"mesh.cells": 4, "mesh.refine": 1})).gradient(bi.StressNorm() + bi.Compliance())
    model, rows, memory = Model(problem), [], {"start": megabytes()}
    design = starting_design(problem.design, model.boundary.chart)[0]
    regions = find_regions(problem, model.boundary, design)
    for _ in range(repeats + reuse):
        if not reuse:
            model.boundary.mesher._topologies, model._last = {}, None
        row, factored, clock = {}, _petsc_factoring_seconds(), time.perf_counter()
        for stage in _stages(model, design, regions):
            row[stage], clock = time.perf_counter() - clock, time.perf_counter()
            memory.setdefault(stage, megabytes())
        ours = getattr(model._last[1].system.solver, "factoring_seconds", 0)
        rows.append(row | {"total": sum(row.values()), "factorization": ours + _petsc_factoring_seconds() - factored})
    seconds = {name: float(np.median([row[name] for row in rows[reuse:]])) for name in rows[0]}
    mesh = model.boundary.mesher(design).fitted.mesh
    return {
        "elements": len(mesh.materials),
        "unknowns": mesh.control_points.size,
        "seconds": seconds,
        "megabytes": memory,
    }


def memory_over_a_run(problem):
    """Resident megabytes after each iteration, and their peak so far."""
    sizes = []
    history = bi.optimize(problem, lambda _: sizes.append((megabytes("VmRSS"), megabytes()))).history
    return {"megabytes": sizes, "elements": [row["elements"] for row in history]}


if __name__ == "__main__":
    task, repeats, changes = sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3])
    problem = bi.example(changes.pop("example"), changes) if "example" in changes else ellipse_problem(**changes)
    found = memory_over_a_run(problem) if task == "memory" else measure(problem, repeats)
    if parallel.rank() == 0:
        print(json.dumps(found))

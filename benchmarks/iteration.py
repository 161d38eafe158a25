"""One whole pass of the design loop, timed stage by stage. As a script it prints one measurement as JSON."""

import json
import re
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

import bimat_iga as bi
from bimat_iga.analysis.coarse import coarsened
from bimat_iga.analysis.solution import Model
from bimat_iga.design.starts.shapes import starting_design
from bimat_iga.meshing.mesher import Mesher
from bimat_iga.optimization import goals
from bimat_iga.optimization.exact import iterate, loop
from bimat_iga.optimization.progress import Log
from bimat_iga.optimization.run import prepare_run
from bimat_iga.runtime import backend, parallel
from bimat_iga.runtime.heap import keep_freed_memory
from bimat_iga.runtime.threads import one_thread
from bimat_iga.studies.registry import model_of

FACTORING = ("MatCholFctrSym", "MatCholFctrNum")
STAGES = {
    "mesh": (Mesher, "__call__"),
    "assembly and solve": (Model, "solve_on"),
    "gradients": (iterate, "design_gradient"),
    "step": (loop, "find_step"),
}
"""What is left of an iteration is the responses' values, judging the step, and recording it."""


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
    log = backend.petsc().Log
    return sum(log.Event(name).getPerfInfo()["time"] for name in FACTORING)


@contextmanager
def _timing(seconds, memory):
    """Add each stage's time to `seconds`, and note the peak memory at its end."""

    def timed(stage, function):
        def call(*arguments):
            start, others = time.perf_counter(), seconds.total()
            result = function(*arguments)
            seconds[stage] += time.perf_counter() - start - (seconds.total() - others)
            memory.setdefault(stage, megabytes())
            return result

        return call

    with ExitStack() as patches:
        for stage, (owner, name) in STAGES.items():
            patches.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        yield


def stepping_model(problem, coarse):
    """The problem's own mesh, or the coarse one on which a run takes most of its steps."""
    return coarsened(model_of(problem), goals.Goals(problem).may_read_peaks) if coarse else model_of(problem)


def measure(problem, repeats=5, reuse=False, coarse=False):
    """Median seconds of each stage. No step changes the mesh, but without `reuse` it counts as new."""
    backend.petsc().Log.begin()
    bi.analyze(ellipse_problem(**{"mesh.cells": 4, "mesh.refine": 1})).gradient(bi.StressNorm() + bi.Compliance())
    problem = replace(problem, optimizer=bi.Optimizer(move_limit=1e-7, tolerance=0))
    model, seconds, memory, rows = stepping_model(problem, coarse), Counter(), {"start": megabytes()}, []
    start = starting_design(problem.design, model.boundary.chart, problem.materials.names)[0]
    on_that_mesh = patch("bimat_iga.optimization.run.coarsened", lambda model, _: model)
    with _timing(seconds, memory), one_thread(), on_that_mesh:
        prepared = prepare_run(model, goals.Goals(problem), start)
        run = loop.iterate(prepared, loop.first_progress(prepared, start, Log(np.empty((0, *start.shape)))))
        design = next(run).design
        for _ in range(repeats):
            if not reuse:
                model.boundary.mesher._topologies = {}
            seconds.clear()
            factored, began = _petsc_factoring_seconds(), time.perf_counter()
            next(run)
            total = time.perf_counter() - began
            rest = {"judging and recording": total - seconds.total(), "total": total}
            rows.append({**seconds, **rest, "factorization": _petsc_factoring_seconds() - factored})
    mesh = model.mesh(design)
    return {
        "elements": len(mesh.materials),
        "unknowns": mesh.control_points.size,
        "seconds": {name: float(np.median([row[name] for row in rows])) for name in rows[0]},
        "megabytes": memory | {"all": megabytes()},
    }


def memory_over_a_run(problem):
    """Resident megabytes after each iteration, and their peak so far."""
    sizes = []
    history = bi.optimize(problem, lambda _: sizes.append((megabytes("VmRSS"), megabytes()))).history
    return {"megabytes": sizes, "elements": [row["elements"] for row in history]}


if __name__ == "__main__":
    keep_freed_memory()  # as the command line does
    task, repeats, changes = sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3])
    problem = bi.example(changes.pop("example"), changes) if "example" in changes else ellipse_problem(**changes)
    found = memory_over_a_run(problem) if task == "memory" else measure(problem, repeats)
    if parallel.rank() == 0:
        print(json.dumps(found))

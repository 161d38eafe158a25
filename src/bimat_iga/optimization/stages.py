"""A whole run, in two stages.

Where the problem leaves the layout open, the first stage finds one with densities. The exact stage then optimizes level
sets, on meshes that follow their interface.

A design is an array of the level sets' coefficients. Each stage keeps its state in one progress object, which its
generator changes in place: `descend` for the first stage, and `iterate` for the exact one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.design.starts.given import finds_layout
from bimat_iga.optimization.exact.loop import first_progress, iterate
from bimat_iga.optimization.layout.contours import fitted_design
from bimat_iga.optimization.layout.descent import descend, gray_start
from bimat_iga.optimization.layout.stage import Stage, prepare_stage
from bimat_iga.optimization.progress import LayoutProgress, Log, Progress
from bimat_iga.optimization.run import Run
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.registry import studies_of


def _has_first_stage(problem: Problem) -> bool:
    """Tell whether a run begins with densities. It cannot if all loads act on walls of holes, which densities lack."""
    if not finds_layout(problem):  # The user has drawn the start, and wants its layout kept.
        return False
    if any(study.drives_mixture(problem) for study in studies_of(problem)):  # Some load acts on the densities.
        return True
    materials, design = problem.materials, problem.design
    keeps_a_hole = any(materials.numbers(keep.material) == (materials.hole,) for keep in design.keep)
    if not design.starts and not keeps_a_hole:
        raise InputError(
            "design has no hole, and every load acts on the walls of holes. Draw one in design.shapes or design.keep."
        )
    return False


def first_layout(run: Run, start: Floats) -> Floats:
    """Run the first stage alone, and return its design. A problem without that stage keeps its start."""
    if not _has_first_stage(run.model.problem):
        return start
    stage = prepare_stage(run.model, run.goals)
    *_, densities = descend(stage, gray_start(stage, start))
    return fitted_design(run, stage, densities)


class Iteration(NamedTuple):
    """An iteration holds the state of a run after one iteration of either stage."""

    progress: LayoutProgress | Progress
    solve: Callable[[], Solution]
    """This function analyses the current design. In the first stage, that is the design fitted to the densities."""


def _fitted_solution(run: Run, stage: Stage, densities: LayoutProgress) -> Solution:
    """Fit level sets to the densities, and solve that design on the user's mesh."""
    design, _ = run.admissible(fitted_design(run, stage, densities))  # It gains the symmetry and the kept regions.
    return run.solve(design, run.model)


def _first_stage(
    run: Run, start: Floats, resumed: LayoutProgress | None, on_iteration: Callable[[Iteration], bool]
) -> tuple[Floats, Log, bool]:
    """Return the design that the first stage finds, its log, and whether `on_iteration` ended the run."""
    stage = prepare_stage(run.model, run.goals)
    densities = resumed or gray_start(stage, start)
    ended = False
    for _ in descend(stage, densities):
        snapshot = replace(densities)  # The callback may ask for its solution after the run has gone on.
        if ended := on_iteration(Iteration(densities, partial(_fitted_solution, run, stage, snapshot))):
            break
    return fitted_design(run, stage, densities), densities.log, ended


def run_stages(
    run: Run, start: Floats, resumed: LayoutProgress | Progress | None, on_iteration: Callable[[Iteration], bool]
) -> Progress:
    """Run from the beginning, or from a checkpoint's progress. `on_iteration` ends the run by returning True.

    A run that is ended in its first stage still fits an exact design to its densities, so that it has a result.
    """
    ended = False
    if isinstance(resumed, Progress):
        progress = resumed
    else:
        no_frames = np.empty((0, *start.shape), np.float32)  # The log keeps some designs, for the report's film.
        log = Log(no_frames)
        if _has_first_stage(run.model.problem):
            start, log, ended = _first_stage(run, start, resumed, on_iteration)
        progress = first_progress(run, start, log)

    # The first item is the given design, analysed. The callback has seen it already if the run is resumed.
    iterations = iterate(run, progress)
    if ended or progress is resumed:
        next(iterations)
    if not ended:
        for _ in iterations:
            model = run.coarse_model if progress.coarse else run.model
            if ended := on_iteration(Iteration(progress, partial(run.solve, progress.design, model))):
                break
    if ended:
        progress.stop = progress.stop or "callback"
    return progress

"""A whole run: the first stage where the problem leaves the layout open, and then the exact one."""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.solution import Model
from bimat_iga.domain.start import finds_layout
from bimat_iga.optimization.density.contours import fitted_design
from bimat_iga.optimization.density.descent import descend, first_progress
from bimat_iga.optimization.density.stage import prepare_stage
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.loop import iterate
from bimat_iga.optimization.progress import DensityProgress, Progress
from bimat_iga.optimization.run import Run
from bimat_iga.problem.domain import INTERFACE
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError


def _has_first_stage(problem: Problem) -> bool:
    """Densities have no walls. If a pressure on those is all the load, a run begins from the holes that it is given."""
    on_walls = [load.edge == INTERFACE for load in problem.loads]
    otherwise_driven = problem.heat or problem.natural_modes or any(support.moves for support in problem.supports)
    if not finds_layout(problem) or not all(on_walls) or otherwise_driven:
        return finds_layout(problem)
    materials, design = problem.materials, problem.design
    if not design.starts and all(materials.numbers(keep.material) != (materials.hole,) for keep in design.keep):
        raise InputError(
            "design has no hole, and every load acts on the walls of holes. Draw one in design.shapes or design.keep."
        )
    return False


def first_layout(model: Model, start: Floats) -> Floats:
    """The design that the first stage finds for the problem's own goals."""
    if not _has_first_stage(model.problem):
        return start
    stage = prepare_stage(model, Goals(model.problem))
    *_, densities = descend(stage, first_progress(stage, start))
    return fitted_design(model, stage, densities)


def run_stages(
    run: Run, start: Floats, resumed: DensityProgress | Progress | None
) -> Iterator[DensityProgress | Progress]:
    """The run's state after each iteration of either stage, from the beginning or from a checkpoint's progress."""
    if isinstance(resumed, Progress) or not _has_first_stage(run.model.problem):
        assert not isinstance(resumed, DensityProgress)
        yield from iterate(run, start, resumed)
        return

    stage = prepare_stage(run.model, run.goals)
    densities = resumed or first_progress(stage, start)
    yield from descend(stage, densities)
    layout = fitted_design(run.model, stage, densities)
    del stage  # Its factors would stay in memory beside those of the exact mesh.

    for progress in iterate(run, layout):
        if progress.iteration == 0:
            progress.density_history = densities.history
            progress.frames = np.concatenate([densities.frames, progress.frames])
            progress.frame_iterations = densities.frame_iterations + progress.frame_iterations
        yield progress

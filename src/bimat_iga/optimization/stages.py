"""A whole run: the first stage where the problem leaves the layout open, and then the exact one."""

from collections.abc import Iterator

import numpy as np

from bimat_iga.design.starts.given import finds_layout
from bimat_iga.optimization.layout.contours import fitted_design
from bimat_iga.optimization.layout.descent import descend, gray_start
from bimat_iga.optimization.layout.stage import prepare_stage
from bimat_iga.optimization.loop import first_progress, iterate
from bimat_iga.optimization.progress import LayoutProgress, Log, Progress
from bimat_iga.optimization.run import Run
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import INTERFACE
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


def first_layout(run: Run, start: Floats) -> Floats:
    """The design that the first stage finds."""
    if not _has_first_stage(run.model.problem):
        return start
    stage = prepare_stage(run.model, run.goals)
    *_, densities = descend(stage, gray_start(stage, start))
    return fitted_design(run, stage, densities)


def run_stages(
    run: Run, start: Floats, resumed: LayoutProgress | Progress | None
) -> Iterator[LayoutProgress | Progress]:
    """The run's state after each iteration of either stage, from the beginning or from a checkpoint's progress."""
    if isinstance(resumed, Progress):
        iterations = iterate(run, resumed)
        next(iterations)  # The checkpoint holds that state already.
        yield from iterations
        return

    log = Log(np.empty((0, *start.shape), np.float32))
    if _has_first_stage(run.model.problem):
        stage = prepare_stage(run.model, run.goals)
        densities = resumed or gray_start(stage, start)
        yield from descend(stage, densities)
        start, log = fitted_design(run, stage, densities), densities.log
        del stage  # Its factors would stay in memory beside those of the exact mesh.
    yield from iterate(run, first_progress(run, start, log))

"""The public functions, each of which prepares a problem and hands it to the layers below.

`analyze` solves one design, `optimize` improves it, `show` draws the problem, and `check` verifies its gradients.
"""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bimat_iga.accuracy.refinement import refine_to_tolerance
from bimat_iga.analysis.solution import Solution
from bimat_iga.optimization.checkpoint import read_checkpoint
from bimat_iga.optimization.exact.iterate import assess
from bimat_iga.optimization.exact.travelling import run_and_sign_off
from bimat_iga.optimization.goals import Goals, named_figures, smoothed
from bimat_iga.optimization.progress import LayoutProgress, Progress
from bimat_iga.optimization.run import prepare_run
from bimat_iga.optimization.stages import Iteration, first_layout
from bimat_iga.output import folder as files
from bimat_iga.output.limits import check_limits, missed_limits, own_figure
from bimat_iga.preparation import goals_of, prepare, with_design
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.algebra import Limit, Response
from bimat_iga.runtime import parallel
from bimat_iga.runtime.cache import font_lists
from bimat_iga.runtime.calls import computing
from bimat_iga.runtime.errors import InputError
from bimat_iga.runtime.threads import hosts_threads
from bimat_iga.sensitivity.gradient import design_gradient
from bimat_iga.sensitivity.verification import GradientCheck, check_gradients
from bimat_iga.splines.levelset import LevelSet
from bimat_iga.state import Result, RunningState, State
from bimat_iga.studies.equations.functional import as_response
from bimat_iga.studies.registry import standard_responses, studies_of


@computing()
def analyze(problem: Problem, design: ArrayLike | None = None) -> State:
    """Mesh and solve the problem's starting design, or the given coefficients."""
    if design is not None:
        problem = with_design(problem, design)
    model, start, notes = prepare(problem)
    solution, estimate, inexact = refine_to_tolerance(model.solve(start))
    return State(solution, notes + inexact, estimate=estimate)


@computing()
def show(problem: Problem, path: str | os.PathLike[str]) -> list[str]:
    """Draw the domain with its edges' names, the supports, the loads and the start, as a PNG, SVG or PDF file.

    Nothing is solved. Returns the warnings about the input.
    """
    model, start, notes = prepare(problem)
    with font_lists():
        from bimat_iga.output.preview import show_problem

        show_problem(model, start, Path(path))
    return [*problem.notes, *notes]


@dataclass
class _Observer:
    """The observer is called after each iteration. It writes the checkpoint, and calls the user's callback."""

    problem: Problem
    folder: Path | None
    callback: Callable[..., object] | None
    is_first: bool = True

    def __call__(self, iteration: Iteration) -> bool:
        """Return whether the run is to end."""
        if folder := self.folder:
            parallel.on_root(lambda: self._store(folder, iteration.progress))
        self.is_first = False
        if not self.callback:
            return False
        log = iteration.progress.log
        row = dict((log.history or log.layout_history)[-1])
        state = RunningState(self.problem, iteration.solve, row)
        with hosts_threads():  # The callback runs with the thread settings of the user's program.
            ends = _call_back(self.callback, row, state)
        return any(parallel.gather(ends))  # The run ends on all ranks if the callback ends it on one.

    def _store(self, folder: Path, progress: LayoutProgress | Progress) -> None:
        """Write the checkpoint. The first one of a run also replaces an earlier run's results and problem file."""
        if self.is_first:
            files.remove_results(folder, self.problem)
        files.write_progress(folder, self.problem, progress)
        if self.is_first:
            files.write_problem(folder, self.problem)


def _call_back(callback: Callable[..., object], row: dict[str, float], state: State) -> bool:
    """Give the callback the row, the state or both, as its parameters ask. Return whether it ends the run."""
    try:
        parameters = list(inspect.signature(callback).parameters.values())
    except ValueError:  # A built-in function, such as print, has no signature.
        parameters = []
    names = [parameter.name for parameter in parameters]
    try:
        if "state" not in names:
            callback(row)
        elif names[0] != "state":
            callback(row, state=state)
        elif parameters[0].kind is inspect.Parameter.KEYWORD_ONLY:
            callback(state=state)
        elif len(parameters) > 1 and parameters[1].default is inspect.Parameter.empty:
            callback(state, row)
        else:
            callback(state)
    except StopIteration:
        return True
    return False


def _resumed(folder: Path, problem: Problem, resume: bool, force: bool) -> LayoutProgress | Progress | None:
    """Take the folder for this run, and read its checkpoint if the run is to go on from one."""
    files.require_free(folder, problem, force, resume)
    checkpoint = folder / files.CHECKPOINT
    return read_checkpoint(checkpoint, problem) if resume and checkpoint.exists() else None


@computing()
def optimize(
    problem: Problem,
    callback: Callable[..., object] | None = None,
    *,
    objective: Response | None = None,
    constraints: Sequence[Limit] = (),
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
) -> Result:
    """Improve the design until it settles. Without a start, a first stage finds the layout.

    `objective` takes the place of objective.minimize, and `constraints`, such as `[response <= 3.0]`, add to the
    problem's. With a `folder`, every iteration writes a checkpoint there, and the result is saved at the end. `resume`
    continues from that checkpoint, and `force` replaces an earlier run in the folder.

    `callback` gets each row of the history; those of the first stage have negative iterations. If it has a parameter
    named `state`, that gets the current `State`. It may raise `StopIteration` to end the run with a result.
    """
    if resume and folder is None:
        raise InputError("resume needs the run's folder. Give folder.")
    model, start, notes = prepare(problem, optimizing=True)
    goals = goals_of(model.problem, objective, constraints)
    path = None if folder is None else Path(folder)
    resumed = parallel.on_root(partial(_resumed, path, model.problem, resume, force)) if path else None
    if resumed and resumed.log.frames.shape[1:] != start.shape:
        # The checkpoint was written with other default knot spans, and the run must go on with those.
        along, up = LevelSet(np.zeros(resumed.log.frames.shape[-2:]), model.boundary.chart.size).spans
        model, start, _ = prepare(replace(model.problem, design=replace(model.problem.design, spans=(along, up))))
        goals = replace(goals, problem=model.problem)
    if resumed and resumed.scales and len(resumed.scales.limits) != len(goals.limits):
        raise InputError(
            f"{path}: the checkpoint is of a run with other constraints. Pass the same ones, or start again with force."
        )
    resumed_from = resumed.iteration if resumed else None

    run, observer = prepare_run(model, goals, start), _Observer(model.problem, path, callback)
    progress, (best, estimate, inexact) = run_and_sign_off(run, start, resumed, observer)
    limits = check_limits(goals, best, progress.scales.limits, progress.multipliers)
    result = Result(
        best,
        [*notes, *progress.log.warnings, *missed_limits(limits, progress.stop), *inexact],
        resumed_from,
        progress=progress,
        estimate=estimate,
        limits=limits,
        objective=assess(run, best, progress.scales, goals.last_exponent).objective,
        figure=own_figure(goals, best),
        goals=goals,
    )
    if path:
        result.save(path, force=True)
    return result


def _checked_by_default(solution: Solution, method: str | None, layers: int | str | None) -> dict[str, Response]:
    """Name the problem's objective and limits, and those of its standard responses that the method can take."""
    problem, responses = solution.problem, {}
    for name, response in standard_responses(problem).items():
        try:
            design_gradient(solution, response.linearize(solution), method, layers)
        except InputError:
            continue
        responses[name] = response
    for study in studies_of(problem):
        responses |= study.checked_responses(problem)
    goals = Goals(problem)
    if problem.objective.figure in named_figures(problem):
        responses["objective"] = goals.objective(problem.stress.p, goals.scales(solution))
    unchecked = [limit for limit in goals.limits if limit.response not in responses.values()]
    return responses | {limit.name: smoothed(limit.response, problem.stress.p) for limit in unchecked}


@computing()
def check(
    problem: Problem,
    responses: Response | Mapping[str, Response] | None = None,
    method: str | None = None,
    layers: int | str | None = None,
) -> list[GradientCheck]:
    """Compare gradients at the starting design with central differences, and run a Taylor test.

    By default it checks the problem's objective, its limits, its standard figures such as the compliance, and the
    integral of the square of each unknown of yours. Without a start, it checks them at the first stage's layout.

    `method` is "discrete", "cea" or "reduced", and `layers` counts the rings of elements around the interface that the
    reduced gradient takes. Both default to the problem's [optimizer] table.
    """
    model, start, _ = prepare(problem, optimizing=True)
    if responses is not None and not isinstance(responses, Mapping):  # A lone response is named after its class.
        responses = {type(responses).__name__.strip("_"): responses}
    named = {name: as_response(response, "responses") for name, response in (responses or {}).items()}
    if not (problem.design.starts or problem.design.reshape):
        goals = Goals(model.problem)
        if problem.objective.figure not in named_figures(problem):  # The first response then serves as the objective.
            goals = replace(goals, own_objective=next(iter(named.values()), None))
        start = first_layout(prepare_run(model, goals, start), start)
    solution = model.solve(start)
    return check_gradients(solution, named or _checked_by_default(solution, method, layers), method, layers)

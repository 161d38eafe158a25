"""Analyse, optimize, check."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bimat_iga.accuracy.refinement import refine_to_tolerance
from bimat_iga.analysis.solution import Model
from bimat_iga.design.starts.given import fitting_spans, given_start
from bimat_iga.geometry.build import completed
from bimat_iga.geometry.chart import chart_of
from bimat_iga.optimization.checkpoint import read_checkpoint
from bimat_iga.optimization.goals import Goals, smoothed
from bimat_iga.optimization.iterate import assess
from bimat_iga.optimization.progress import LayoutProgress, Progress
from bimat_iga.optimization.run import prepare_run
from bimat_iga.optimization.sign_off import sign_off
from bimat_iga.optimization.stages import first_layout, run_stages
from bimat_iga.output import folder as files
from bimat_iga.output.limits import check_limits, missed_limits, own_figure
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.algebra import Limit, Response
from bimat_iga.responses.stress import standard_responses
from bimat_iga.runtime import optional, parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.cache import font_lists
from bimat_iga.runtime.calls import computing
from bimat_iga.runtime.errors import InputError
from bimat_iga.runtime.threads import hosts_threads
from bimat_iga.sensitivity.gradient import design_gradient
from bimat_iga.sensitivity.verification import GradientCheck, check_gradients
from bimat_iga.splines.levelset import LevelSet
from bimat_iga.state import Result, State


def _prepare(problem: Problem, optimizing: bool = False) -> tuple[Model, Floats, list[str]]:
    """The model, the starting coefficients, and the warnings about them."""
    if not isinstance(problem, Problem):
        raise InputError("problem is not a Problem. Read a file with load_problem, or build one.")
    if problem.solver.engine == "tigar":
        optional.require("tIGAr", 'solver.engine = "tigar"')
    domain, notes = completed(problem.domain)
    design = problem.design
    if design.picture or (optimizing and not design.starts and not problem.optimizer.nucleate):
        design = design.with_default_spans(fitting_spans(problem, chart_of(domain)))
    unchanged = domain is problem.domain and design is problem.design
    model = Model(problem if unchanged else replace(problem, domain=domain, design=design))
    start, warnings = given_start(model.problem, model.boundary.chart)
    return model, start, notes + warnings


@computing()
def analyze(problem: Problem, design: ArrayLike | None = None) -> State:
    """Mesh and solve the problem's starting design, or the given coefficients."""
    if design is not None:
        problem = replace(problem, design=replace(problem.design, shapes=(), picture=None, values=np.asarray(design)))
    model, start, notes = _prepare(problem)
    solution, estimate, inexact = refine_to_tolerance(model.solve(start))
    return State(solution, notes + inexact, estimate=estimate)


@computing()
def show(problem: Problem, path: str | os.PathLike[str]) -> list[str]:
    """Draw the domain with its edges' names, the supports, the loads and the start, as a PNG, SVG or PDF file.

    Nothing is solved. Returns the warnings about the input.
    """
    model, start, notes = _prepare(problem)
    with font_lists():
        from bimat_iga.output.preview import show_problem

        show_problem(model.problem, start, Path(path))
    return [*problem.notes, *notes]


@computing()
def optimize(
    problem: Problem,
    callback: Callable[[dict[str, float]], object] | None = None,
    *,
    objective: Response | None = None,
    constraints: Sequence[Limit] = (),
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
) -> Result:
    """Improve the design until it settles. `callback` gets each row of the history.

    Without a start, a first stage finds the layout. Its rows have negative iterations.

    `objective` takes the place of objective.minimize, and `constraints`, such as
    `[response <= 3.0]`, add to the problem's. With a `folder`, every iteration writes a checkpoint
    there, and the result is saved at the end; `resume` continues from that checkpoint.
    """
    if not all(isinstance(limit, Limit) for limit in constraints):
        raise InputError("constraints must compare a response with a number, as in [response <= 3.0].")
    if resume and folder is None:
        raise InputError("resume needs the run's folder. Give folder.")
    model, start, notes = _prepare(problem, optimizing=True)
    problem = model.problem
    goals, path, progress = Goals(problem, objective, constraints), None if folder is None else Path(folder), None
    if path:
        parallel.on_root(lambda: files.claim(path, problem, force, resume))
        checkpoint = path / files.CHECKPOINT
        progress = parallel.on_root(
            lambda: read_checkpoint(checkpoint, problem) if resume and checkpoint.exists() else None
        )
    if progress and progress.log.frames.shape[1:] != start.shape:
        along, up = LevelSet(np.zeros(progress.log.frames.shape[-2:]), model.boundary.chart.size).spans
        model, start, _ = _prepare(replace(problem, design=replace(problem.design, spans=(along, up))))
        problem, goals = model.problem, replace(goals, problem=model.problem)
    resumed_from = progress.iteration if progress else None
    if progress and progress.scales and len(progress.scales.limits) != len(goals.limits):
        raise InputError(
            f"{path}: the checkpoint is of a run with other constraints. Pass the same ones, or start again with force."
        )

    first = True

    def store(progress: LayoutProgress | Progress) -> None:
        assert path
        if first:
            files.remove_results(path, problem)
        files.write_progress(path, problem, progress)
        if first:
            files.write_problem(path, problem)

    def on_iteration(progress: LayoutProgress | Progress) -> None:
        nonlocal first
        if path:
            parallel.on_root(lambda: store(progress))
        first = False
        if callback:
            with hosts_threads():
                callback(dict((progress.log.history or progress.log.layout_history)[-1]))

    run = prepare_run(model, goals, start)
    for progress in run_stages(run, start, progress):  # noqa: B020
        on_iteration(progress)
    assert isinstance(progress, Progress)

    best, estimate, inexact = sign_off(run, progress, on_iteration)
    limits = check_limits(goals, best, progress.scales.limits, progress.multipliers)
    warnings = [*notes, *progress.log.warnings, *missed_limits(limits, progress.stop), *inexact]
    reached = assess(run, best, progress.scales, goals.last_exponent).objective
    figure = own_figure(goals, best)
    result = Result(
        best,
        warnings,
        resumed_from,
        progress=progress,
        estimate=estimate,
        limits=limits,
        objective=reached,
        figure=figure,
    )
    if path:
        result.save(path, force=True)
    return result


@computing()
def check(
    problem: Problem,
    responses: Response | Mapping[str, Response] | None = None,
    method: str | None = None,
    layers: int | str | None = None,
) -> list[GradientCheck]:
    """Compare gradients at the starting design with central differences, and run a Taylor test.

    By default it checks the problem's objective, its limits, and those of compliance, volume
    fraction and the stress measure that the method can differentiate. Without a start, it checks
    them at the first stage's layout.
    """
    model, start, _ = _prepare(problem, optimizing=True)
    if not problem.design.starts:
        start = first_layout(prepare_run(model, Goals(model.problem), start), start)
    solution = model.solve(start)
    if isinstance(responses, Response):
        responses = {type(responses).__name__.strip("_"): responses}
    if responses is None:
        goals, responses = Goals(problem), {}
        for name, response in standard_responses(problem).items():
            try:
                design_gradient(solution, response.linearize(solution), method, layers)
            except InputError:
                continue
            responses[name] = response
        responses["objective"] = goals.objective(problem.stress.p, goals.scales(solution))
        responses |= {
            limit.name: smoothed(limit.response, problem.stress.p)
            for limit in goals.limits
            if limit.response not in responses.values()
        }
    return check_gradients(solution, responses, method, layers)

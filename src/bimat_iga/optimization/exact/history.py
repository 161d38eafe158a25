"""The exact stage's record for the user: a row of history.csv for each iteration, and designs for the report's film."""

import numpy as np

from bimat_iga.optimization.exact.iterate import Iterate
from bimat_iga.optimization.progress import Progress, Row
from bimat_iga.studies.registry import standard_responses

_MOST_FRAMES = 60


def _limited_figures(current: Iterate) -> Row:
    """Name the figures that limits bound, except those that every row has. A width is NaN if nothing is nearly thin."""
    figures = {}
    for limit, measured in zip(current.run.goals.limits, current.limits, strict=True):
        if not limit.name.endswith(("fraction", "compliance")):
            figures[limit.name] = float(measured.value)
    for places in current.narrow_places:
        if places.width.stated:
            least = places.width.least * (1 - places.shortfall)
            figures[places.width.name] = least if np.isfinite(least) else np.nan
    return figures


def record(progress: Progress, current: Iterate, trial: Iterate | None) -> None:
    """Log an iteration, and make `current` the run's design. It is `trial` itself if the trial was accepted."""
    solution, log, iteration = current.solution, progress.log, progress.iteration
    named = standard_responses(solution.problem)
    log.history.append(
        {
            "iteration": iteration,
            "objective": current.objective,
            **{name: response.linearize(solution).value for name, response in named.items()},
            **_limited_figures(current),
            "violation": current.violation,
            "trial_objective": trial.objective if trial else np.nan,
            "accepted": int(trial is current),
            "step": float(np.abs(solution.coefficients - progress.design).max()),
            "p": current.p,
            "elements": len(solution.mesh.materials),
        }
    )
    progress.design = solution.coefficients
    # The stride between frames doubles whenever there would be too many, and every other earlier frame then goes.
    stride = 2 ** (iteration // _MOST_FRAMES).bit_length()
    if iteration % stride == 0:
        staying = [k for k, number in enumerate(log.frame_iterations) if number % stride == 0]
        log.frames = np.concatenate([log.frames[staying], progress.design[None].astype(np.float32)])
        log.frame_iterations = [*(log.frame_iterations[k] for k in staying), iteration]

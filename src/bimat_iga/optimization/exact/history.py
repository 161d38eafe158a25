"""What a run notes for its user: a row for each iteration, and frames for the report."""

import numpy as np

from bimat_iga.optimization.exact.iterate import Iterate
from bimat_iga.optimization.progress import Progress, Row
from bimat_iga.studies.registry import standard_responses

_MOST_FRAMES = 60


def _limited_figures(current: Iterate) -> Row:
    """What the limits bound. A run measures only the widths that one step could make too narrow, so NaN means ample."""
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
    """Go on from `current`, which is the trial if that was accepted."""
    solution, kept, iteration = current.solution, progress.log, progress.iteration
    named = standard_responses(solution.problem)
    kept.history.append(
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
    stride = 1 << (iteration // _MOST_FRAMES).bit_length()
    if iteration % stride == 0:
        staying = [k for k, number in enumerate(kept.frame_iterations) if number % stride == 0]
        kept.frames = np.concatenate([kept.frames[staying], progress.design[None].astype(np.float32)])
        kept.frame_iterations = [*(kept.frame_iterations[k] for k in staying), iteration]

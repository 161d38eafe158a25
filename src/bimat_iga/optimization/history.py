"""What a run remembers for its user: the best design, a row for each iteration, and frames for the report."""

import numpy as np

from bimat_iga.optimization.progress import Progress
from bimat_iga.optimization.run import Iterate
from bimat_iga.responses.stress import standard_responses

_MOST_FRAMES = 60


def keep_best(progress: Progress, candidate: Iterate) -> None:
    if not progress.best_rank or candidate.rank < progress.best_rank:
        progress.best, progress.best_rank = candidate.solution.coefficients, candidate.rank


def _widths(current: Iterate) -> dict[str, float]:
    """The least of each stated width. A run measures only what one step could make too narrow, so NaN means ample."""
    if not any(width.stated for width in current.run.widths):
        return {}
    stated = [narrows for narrows in current.narrows if narrows.width.stated]
    least = {f"min_width.{own.width.material}": own.width.least * (1 - own.shortfall) for own in stated}
    return {name: width if np.isfinite(width) else np.nan for name, width in least.items()}


def record(progress: Progress, current: Iterate, trial: Iterate | None) -> None:
    """Go on from `current`, which is the trial if that was accepted."""
    solution, evaluation = current.solution, current.evaluation
    named = standard_responses(solution.problem)
    progress.history.append(
        {
            "iteration": progress.iteration,
            "objective": current.objective,
            **{name: response.linearize(solution).value for name, response in named.items()},
            **{
                limit.name: float(value)
                for limit, value in zip(evaluation.limits, evaluation.measured, strict=True)
                if not limit.name.endswith(("fraction", "compliance"))
            },
            **_widths(current),
            "violation": current.violation,
            "trial_objective": trial.objective if trial else np.nan,
            "accepted": int(trial is current),
            "step": float(np.abs(solution.coefficients - progress.design).max()),
            "p": max(current.run.goals.exponents(progress.iteration)),
            "elements": len(solution.mesh.materials),
        }
    )
    progress.design = solution.coefficients
    stride = 1 << (progress.iteration // _MOST_FRAMES).bit_length()
    if progress.iteration % stride == 0:
        kept = [k for k, number in enumerate(progress.frame_iterations) if number % stride == 0]
        progress.frames = np.concatenate([progress.frames[kept], progress.design[None].astype(np.float32)])
        progress.frame_iterations = [*(progress.frame_iterations[k] for k in kept), progress.iteration]

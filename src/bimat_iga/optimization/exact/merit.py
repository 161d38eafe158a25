"""The merit function, which judges a trial: an augmented Lagrangian with the multipliers λ of the step,

    f + Σ λ c + ½ ρ max(c − c₀, 0)².

Here f is the objective, c is each limit's violation, and c₀ is the violation at the step's start, or zero if the limit
was met. Least widths and kept regions are corrected before the analysis, so they count as the step predicted them.
"""

import numpy as np

from bimat_iga.optimization.exact.iterate import Iterate
from bimat_iga.optimization.exact.step import LIMITS, Step
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.runtime.arrays import Floats


def merit_change(step: Step, changes: Floats) -> float:
    """Return the merit's change, given the (1 + limits,) changes of the objective and of each violation."""
    violations, multipliers = step.limits.constraints.values, step.multipliers[LIMITS]
    excesses = np.maximum(np.minimum(violations, 0) + changes[1:], 0)  # max(c − c₀, 0)
    penalties = SETTINGS.merit_penalty * np.maximum(multipliers, step.guess) + 1  # ρ, which is 1 if λ is zero
    return float(changes[0] + multipliers @ changes[1:] + penalties @ excesses**2 / 2)


def _decrease(step: Step, changes: Floats) -> float:
    """Return the merit's decrease, with the geometric constraints' terms λ c to first order."""
    return -merit_change(step, changes) - float(step.geometric_gradient @ step.variables)


def predicted_decrease(step: Step) -> float:
    """Predict the merit's decrease from the gradients at the step's start."""
    return _decrease(step, step.start.gradients @ step.change)


def actual_decrease(step: Step, trial: Iterate) -> float:
    """Return the merit's decrease from the step's start to the analysed trial."""
    return _decrease(step, trial.changes_from(step.start))


def gain_ratio(step: Step, trial: Iterate) -> float:
    """Divide the merit's actual decrease by the predicted one. A trial is accepted if this ratio is positive.

    Each trial is meshed anew, and the figures jump with the mesh, at a singular point by several per cent. So a trial
    that seems poor is judged again on the mesh of the step's start. The smoothed interface itself jumps with the mesh,
    which no gradient foresees. A trial across such a jump is accepted only if it is the better design outright.
    """
    predicted = predicted_decrease(step)
    if predicted <= 0:
        return 0.0
    ratio = actual_decrease(step, trial) / predicted
    if not trial.solution.model.boundary.mesher.exact and not trial.shares_mesh_with(step.start):
        return ratio if trial.rank < step.start.rank else 0.0
    if ratio < SETTINGS.poor_ratio and (on_one_mesh := trial.on_mesh_of(step.start)):
        return actual_decrease(step, on_one_mesh) / predicted
    return ratio

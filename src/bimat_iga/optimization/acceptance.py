"""Acceptance: whether the run goes on from a trial, or takes the step back.

Rule: a trial must not raise the merit, an augmented Lagrangian with the step's own multipliers. A new mesh makes every
response jump a little, so there the gradients at both ends of the step judge a small rise again. Trust in the move
limit grows with each good step, shrinks after one that overshot, and halves with each refusal.
"""

from typing import NamedTuple

import numpy as np

from bimat_iga.optimization.run import Iterate
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.step import Proposal
from bimat_iga.runtime.arrays import Floats

_ROUNDING = 1e-12


class Verdict(NamedTuple):
    accepted: bool
    change: float = 0.0
    """The relative change of the objective, or of the merit if that is less, without the jump of a new mesh."""
    overshot: bool = False


def _merit(proposal: Proposal, changes: Floats) -> float:
    """After these (1 + limits,) changes of the objective and of each violation."""
    excess = proposal.start.evaluation.violations + changes[1:] - proposal.tolerated
    penalty = SETTINGS.penalty * np.maximum(proposal.multipliers, SETTINGS.least_multiplier)
    active = np.maximum(proposal.multipliers + penalty * excess, 0)
    return float(changes[0] / proposal.scale + (active**2 / (2 * penalty)).sum())


def _increase(proposal: Proposal, changes: Floats) -> float:
    return _merit(proposal, changes) - _merit(proposal, 0 * changes)


def _measured_changes(proposal: Proposal, trial: Iterate) -> Floats:
    """Maxima are stood in for by their norms, as the step saw them."""
    before, after = proposal.start.evaluation, trial.evaluation
    pairs = zip((after.objective, *after.parts), (before.objective, *before.parts), strict=True)
    return np.r_[1.0, before.scales * before.lifts] * [new.value - old.value for new, old in pairs]


def merit_increase(proposal: Proposal, trial: Iterate) -> float:
    return _increase(proposal, _measured_changes(proposal, trial))


def _promised_increase(proposal: Proposal) -> float:
    """Of the merit, by the gradients at the step's start."""
    return _increase(proposal, proposal.start.gradients @ (proposal.x - proposal.start.x))


def _jumps_past_limit(trial: Iterate, jumps: Floats) -> bool:
    """Whether the (limits,) jumps of a new mesh alone break a limit, as the smoothed interface's volume does."""
    breach = np.minimum(jumps, trial.evaluation.violations)[~trial.peaks]
    return bool((breach > SETTINGS.limit_jump).any())


def judge(proposal: Proposal, trial: Iterate) -> Verdict:
    start, allowed = proposal.start, proposal.geometric_gain + _ROUNDING
    changes = _measured_changes(proposal, trial)
    increase, change = _increase(proposal, changes), changes[0] / proposal.scale
    promised, jumped = _promised_increase(proposal), False
    if not trial.solution.mesh.connectivity.matches(start.solution.mesh.connectivity):
        smooth = (start.gradients + trial.gradients) / 2 @ (trial.x - start.x)
        jumped = _jumps_past_limit(trial, changes[1:] - smooth[1:])
        if abs(increase - _increase(proposal, smooth)) <= SETTINGS.largest_jump:
            increase = min(increase, _increase(proposal, smooth))
            change = min(change, smooth[0] / proposal.scale, key=abs)
    if increase > allowed:
        return Verdict(False)
    change = min(change, increase, key=abs) * min(proposal.scale / SETTINGS.least_scale, 1)
    return Verdict(True, float(change), jumped or (promised < 0 and increase > SETTINGS.poor_gain * promised))


def next_trust(trust: float, verdict: Verdict) -> float:
    factor = SETTINGS.trust_gain ** (-1 if verdict.overshot else 1) if verdict.accepted else SETTINGS.trust_loss
    return min(max(trust * factor, SETTINGS.least_trust), 1.0)

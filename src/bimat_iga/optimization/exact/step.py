"""The step of sequential quadratic programming (Nocedal and Wright, chapter 18).

It minimizes a quadratic model of the Lagrangian, subject to the linearized limits, widths and kept regions. The model
is damped in the metric of `motion.py` by the inverse of the trust radius: where the objective's gradient acts
unopposed, the interface moves by that many knot spans. A box bounds each point's motion as well.

A limit may be broken at its penalty, as in Fletcher's Sℓ₁QP. A step from an infeasible design therefore weighs the
limit against the objective. Mending it at any cost would grow holes blindly until members break, or add lumps that
never go.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.design.widths import Width
from bimat_iga.optimization.exact.iterate import Iterate
from bimat_iga.optimization.exact.motion import Motion, contours_of, separation, steepness
from bimat_iga.optimization.progress import Strategy
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.solvers.bfgs import Quadratic, inverse_hessian
from bimat_iga.optimization.solvers.qp import Elastic, solve_qp
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.splines.bezier import TINY
from bimat_iga.studies.elasticity.responses.stress import MaxStress

LIMITS, BOX = "limits", "box"
"""The names of two blocks of constraints. All others are geometric."""


class Hessian(NamedTuple):
    """The model of the Lagrangian's Hessian, by the variables."""

    metric: sparse.csr_array
    known: Quadratic
    """The curvature of the largest stresses."""
    secants: Floats
    """(pairs, 2, variables) for the rest. The curvature of a largest stress changes faster than they could follow."""

    def inverse(self, radius: float) -> Callable[[Floats], Floats]:
        """Invert it with a trust radius's damping. The known curvature errs high, so a wide radius discounts it."""
        share = min(1.0, SETTINGS.wide_radius / radius) ** 0.5
        known = Quadratic(share * self.known.S, share**0.5 * self.known.U)
        return inverse_hessian(known, self.metric, 1 / radius, self.secants)


@dataclass(frozen=True, eq=False)
class Step:
    """The solution of one quadratic program. Changes of the objective are relative ones."""

    start: Iterate
    motion: Motion
    radius: float
    """The trust radius, in knot spans."""
    model: Hessian
    blocks: dict[str, Elastic]
    """The constraints on the variables, as they were posed."""
    guess: Floats
    """(limits,) the multipliers with which the model was built."""
    variables: Floats
    multipliers: dict[str, Floats]

    @property
    def reach(self) -> float:
        """The bound on each point's motion, in knot spans."""
        return min(self.radius, self.start.run.largest_motion)

    @property
    def limits(self) -> Elastic:
        return self.blocks[LIMITS]

    @property
    def lagrangian_weights(self) -> Floats:
        """(1 + limits,) the weights of the objective and of each limit in the Lagrangian."""
        return np.r_[1.0, self.multipliers[LIMITS]]

    @property
    def change(self) -> Floats:
        """(coefficients,) the step, to first order."""
        return self.motion.basis @ self.variables

    @cached_property
    def geometric_gradient(self) -> Floats:
        """(variables,) what the geometric constraints add to the gradient of the Lagrangian."""
        names = self.blocks.keys() - {LIMITS, BOX}
        return np.sum([self.multipliers[name] @ self.blocks[name].constraints.rows for name in sorted(names)], axis=0)

    @cached_property
    def optimality(self) -> float:
        """The share of the objective that a step could still gain.

        With the gradient r of the Lagrangian, that gain is ½ rᵀH⁻¹r + Σ λ|c|. The model's Hessian H has the damping
        of a wide trust radius, so that one which has collapsed does not pass for convergence. A gain that is
        smaller than the mesh's error in the largest stresses counts only in part.
        """
        weights = self.lagrangian_weights
        residual = weights @ self.start.gradients @ self.motion.basis + self.geometric_gradient
        inverse = self.model.inverse(max(self.radius, SETTINGS.wide_radius))
        gain = residual @ inverse(residual[:, None])[:, 0] / 2 + weights[1:] @ np.abs(self.limits.constraints.values)
        return float(gain**2 / (gain + self.stress_error + TINY))

    @property
    def stress_error(self) -> float:
        """About what the mesh's error in the largest stresses adds to the Lagrangian."""
        is_stress = self.start.run.goals.are_largest_stresses
        return SETTINGS.stress_error * float(self.lagrangian_weights @ is_stress)


def geometric(
    constraints: Inequalities, motion: Motion, reach: float, penalty: float = SETTINGS.firm_penalty
) -> Elastic:
    """Constraints on the coefficients as the program takes them. A violated one asks for a share of what a step can do.

    The penalty is on all that a step could change a constraint, relative to all that a step could gain.
    """
    rows = constraints.rows @ motion.basis
    attainable = reach / RAMP * abs(rows).sum(axis=1) + TINY**0.25
    values = np.minimum(constraints.values, SETTINGS.restoration_rate * attainable)
    return Elastic(Inequalities(values, rows), penalty * reach * motion.gain / attainable)


def of_width(width: Width, constraints: Inequalities, motion: Motion, reach: float) -> Elastic:
    """Pose a width's constraints, at a higher penalty if the user stated it."""
    return geometric(constraints, motion, reach, SETTINGS.stated_penalty if width.stated else SETTINGS.mild_penalty)


def box(motion: Motion, reach: float) -> Elastic:
    """No contour moves farther than the reach."""
    velocities = motion.contours.thinned().velocities
    both_ways = Inequalities(np.full(2 * velocities.shape[0], -reach), sparse.vstack([velocities, -velocities], "csr"))
    return geometric(both_ways, motion, reach)


def coefficient_bounds(current: Iterate) -> tuple[Floats, Floats]:
    """The lowest and the highest flat coefficients after a step."""
    move = current.run.options.move_limit or 2.0
    return np.maximum(current.x - move, -1), np.minimum(current.x + move, 1)


def within_bounds(current: Iterate, x: Floats) -> Inequalities:
    """A change of the flat design x keeps it within those bounds."""
    low, high = coefficient_bounds(current)
    unit = sparse.eye_array(len(x))
    return Inequalities(np.r_[x - high, low - x], sparse.vstack([unit, -unit], "csr"))


def _limits(current: Iterate, motion: Motion, strategy: Strategy) -> Elastic:
    rows = current.gradients[1:] @ motion.basis
    # A penalty must at least outweigh the objective's gradient.
    balances = np.abs(current.gradients[0] @ motion.basis).sum() / (np.abs(rows).sum(axis=1) + TINY**0.25)
    penalties = np.maximum(strategy.penalties, SETTINGS.least_penalty * np.clip(balances, 1, SETTINGS.firm_penalty))
    return Elastic(Inequalities(current.smooth_violations + strategy.offsets, sparse.csr_array(rows)), penalties)


def _stress_curvature(current: Iterate, motion: Motion, multipliers: Floats) -> Quadratic:
    """The Hessian of the largest stresses in the Lagrangian, by the variables."""
    run, ripples, vectors = current.run, np.zeros(len(motion.weights)), [np.empty((0, len(current.x)))]
    for response, weight in zip(run.goals.responses, np.r_[1.0, multipliers], strict=True):
        if weight and isinstance(response, MaxStress) and (curvature := current.curvature(response)):
            places = run.model.boundary.chart.locate(curvature.points)
            ripples += weight * motion.contours.gathered(places, curvature.ripple_stiffnesses)
            ripples += weight * SETTINGS.fairing / len(ripples)
            vectors.append(np.sqrt(weight) * curvature.vectors)
    return Quadratic(motion.bending(ripples), np.concatenate(vectors) @ motion.basis)


def find_step(current: Iterate, strategy: Strategy) -> Step | None:
    """The step from a design, or None if it has no interface to move."""
    run, x = current.run, current.x
    if not len(current.solution.mesh.connectivity.interface):
        return None
    motion = Motion(
        contours_of(run.levelsets(x)),
        run.ties,
        np.abs(current.gradients[0]),
        strategy.damping,
        float(strategy.multipliers.max(initial=1)),
    )
    reach = min(strategy.radius, run.largest_motion)
    blocks = {
        LIMITS: _limits(current, motion, strategy),
        BOX: box(motion, reach),
        "regions": geometric(run.regions.constraints(x, reach), motion, reach),
        "attachments": geometric(run.attachments(x), motion, reach, SETTINGS.stated_penalty),
        "bounds": geometric(within_bounds(current, x), motion, reach),
        "steepness": geometric(steepness(motion.contours), motion, reach, SETTINGS.mild_penalty),
        "separation": geometric(separation(motion.contours), motion, reach, SETTINGS.mild_penalty),
        **{
            places.width.name: of_width(places.width, places.constraints, motion, reach)
            for places in current.narrow_places
        },
    }
    steps, gradient_changes = strategy.secants.transpose(1, 0, 2)
    secants = np.stack([steps @ motion.basis / motion.basis.sum(axis=0), gradient_changes @ motion.basis], axis=1)

    # The Hessian needs the multipliers. Those of the last step serve, unless this step's turn out to be far from them.
    guess = strategy.multipliers
    for _ in ("guess", "correction"):
        curvature = _stress_curvature(current, motion, guess)
        model = Hessian(motion.metric, curvature, secants)
        variables, multipliers = solve_qp(model.inverse(strategy.radius), current.gradients[0] @ motion.basis, blocks)
        if np.allclose(guess, multipliers[LIMITS], rtol=SETTINGS.growth - 1, atol=0.01) or not run.goals.stresses:
            break
        guess = np.maximum(multipliers[LIMITS], guess / SETTINGS.growth)
    return Step(current, motion, strategy.radius, model, blocks, guess, variables, multipliers)

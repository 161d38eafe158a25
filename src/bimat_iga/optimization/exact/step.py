"""The step of sequential quadratic programming (Nocedal and Wright, chapter 18).

It minimizes a quadratic model of the Lagrangian, subject to the linearized limits, widths and kept regions. The model
is damped in the metric of `motion.py` by the inverse of the trust radius: where the objective's gradient acts
unopposed, the interface moves by that many knot spans. A box bounds each point's motion as well.

The variables are coefficients of the level sets. The "limits" are the problem's constraints on responses, such as the
volume or a stress. The "geometric" constraints need no analysis: least widths, kept regions, and bounds.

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
from bimat_iga.optimization.exact.edge_motion import EdgeMotion, EdgeSamples
from bimat_iga.optimization.exact.iterate import Iterate
from bimat_iga.optimization.exact.motion import Motion, contours_of, separation, steepness
from bimat_iga.optimization.progress import Strategy
from bimat_iga.optimization.run import EdgeRun
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.solvers.bfgs import Quadratic, inverse_hessian
from bimat_iga.optimization.solvers.qp import Elastic, solve_qp
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.splines.bezier import TINY
from bimat_iga.studies.elasticity.responses.stress import MaxStress

LIMITS, BOX = "limits", "box"
"""These name two blocks of constraints. All others are geometric."""


class Hessian(NamedTuple):
    """The model of the Lagrangian's Hessian is a computed part, a BFGS part, and the metric that damps both."""

    metric: sparse.csr_array
    known: Quadratic
    """The curvature of the largest stresses is computed, since it changes faster than BFGS could follow."""
    secants: Floats
    """These (pairs, 2, variables) steps and gradient changes give the BFGS part."""

    def inverse(self, radius: float) -> Callable[[Floats], Floats]:
        """Invert the model with a trust radius's damping. The known part errs high, so a wide radius discounts it."""
        discount = min(1.0, SETTINGS.wide_radius / radius) ** 0.5
        known = Quadratic(discount * self.known.S, discount**0.5 * self.known.U)
        return inverse_hessian(known, self.metric, 1 / radius, self.secants)


@dataclass(frozen=True, eq=False)
class Step:
    """A step is the solution of one quadratic program. Changes of the objective are fractions of its value."""

    start: Iterate
    motion: Motion
    radius: float
    """The trust radius is in knot spans."""
    model: Hessian
    blocks: dict[str, Elastic]
    """The program had these named blocks of constraints on the variables."""
    guess: Floats
    """The model of the Hessian was built with these (limits,) multipliers."""
    variables: Floats
    multipliers: dict[str, Floats]

    @property
    def reach(self) -> float:
        """Return the bound on each point's motion, in knot spans."""
        return min(self.radius, self.start.run.largest_motion)

    @property
    def limits(self) -> Elastic:
        return self.blocks[LIMITS]

    @property
    def lagrangian_weights(self) -> Floats:
        """The objective and each limit have these (1 + limits,) weights in the Lagrangian."""
        return np.r_[1.0, self.multipliers[LIMITS]]

    @property
    def change(self) -> Floats:
        """The step changes the flat coefficients by this much, to first order."""
        return self.motion.basis @ self.variables

    @cached_property
    def geometric_gradient(self) -> Floats:
        """The geometric constraints add this (variables,) vector Aᵀλ to the gradient of the Lagrangian."""
        names = self.blocks.keys() - {LIMITS, BOX}
        return np.sum([self.multipliers[name] @ self.blocks[name].constraints.rows for name in sorted(names)], axis=0)

    @cached_property
    def optimality(self) -> float:
        """Return the share of the objective that a step could still gain.

        With the gradient r of the Lagrangian, that gain is ½ rᵀH⁻¹r + Σ λ|c|. The model's Hessian H has the damping
        of a wide trust radius, so that one which has collapsed does not pass for convergence. A gain that is
        smaller than the mesh's error in the largest stresses counts only in part.
        """
        weights = self.lagrangian_weights
        residual = weights @ self.start.gradients @ self.motion.basis + self.geometric_gradient
        inverse = self.model.inverse(max(self.radius, SETTINGS.wide_radius))
        newton_gain = residual @ inverse(residual[:, None])[:, 0] / 2
        complementarity = weights[1:] @ np.abs(self.limits.constraints.values)
        gain = newton_gain + complementarity
        return float(gain**2 / (gain + self.stress_error + TINY))

    @property
    def stress_error(self) -> float:
        """Estimate what the mesh's error in the largest stresses adds to the Lagrangian."""
        is_stress = self.start.run.goals.are_largest_stresses
        return SETTINGS.stress_error * float(self.lagrangian_weights @ is_stress)


def geometric(
    constraints: Inequalities, motion: Motion, reach: float, penalty: float = SETTINGS.firm_penalty
) -> Elastic:
    """Pose constraints on the coefficients as elastic ones on the variables.

    A violated one asks only for a fraction of the change that a step can attain. `penalty` is the cost of a violation
    as large as that attainable change, relative to the most that a step can gain.
    """
    rows = constraints.rows @ motion.basis
    # A coefficient changes by about 1 / RAMP for each knot span that its contour moves.
    attainable = reach / RAMP * abs(rows).sum(axis=1) + TINY**0.25
    values = np.minimum(constraints.values, SETTINGS.restoration_rate * attainable)
    return Elastic(Inequalities(values, rows), penalty * reach * motion.gain / attainable)


def of_width(width: Width, constraints: Inequalities, motion: Motion, reach: float) -> Elastic:
    """Pose a width's constraints, at a higher penalty if the user stated it."""
    return geometric(constraints, motion, reach, SETTINGS.stated_penalty if width.stated else SETTINGS.mild_penalty)


def box(motion: Motion, reach: float) -> Elastic:
    """Constrain each contour to move no farther than `reach` knot spans, either way."""
    velocities = motion.contours.thinned().velocities
    both_ways = Inequalities(np.full(2 * velocities.shape[0], -reach), sparse.vstack([velocities, -velocities], "csr"))
    return geometric(both_ways, motion, reach)


def coefficient_bounds(current: Iterate) -> tuple[Floats, Floats]:
    """Return the lowest and the highest flat coefficients that a step may reach."""
    move = current.run.options.move_limit or 2.0  # 2 is the whole range, from −1 to 1.
    low, high = current.run.bounds
    return np.maximum(current.x - move, low), np.minimum(current.x + move, high)


def within_bounds(current: Iterate, x: Floats) -> Inequalities:
    """Constrain a change of the flat design x to keep it within `coefficient_bounds`."""
    low, high = coefficient_bounds(current)
    unit = sparse.eye_array(len(x))
    return Inequalities(np.r_[x - high, low - x], sparse.vstack([unit, -unit], "csr"))


def _limits(current: Iterate, motion: Motion, strategy: Strategy) -> Elastic:
    """Linearize the limits in the variables, and give each its penalty."""
    rows = current.gradients[1:] @ motion.basis
    # A penalty must at least outweigh the objective's gradient.
    balances = np.abs(current.gradients[0] @ motion.basis).sum() / (np.abs(rows).sum(axis=1) + TINY**0.25)
    penalties = np.maximum(strategy.penalties, SETTINGS.least_penalty * np.clip(balances, 1, SETTINGS.firm_penalty))
    return Elastic(Inequalities(current.smooth_violations + strategy.offsets, sparse.csr_array(rows)), penalties)


def _stress_curvature(current: Iterate, motion: Motion, multipliers: Floats) -> Quadratic:
    """Return the part of the Lagrangian's Hessian, by the variables, that comes from the largest stresses."""
    run, ripples, vectors = current.run, np.zeros(len(motion.weights)), [np.empty((0, len(current.x)))]
    for response, weight in zip(run.goals.responses, np.r_[1.0, multipliers], strict=True):
        if weight and isinstance(response, MaxStress) and (curvature := current.curvature(response)):
            places = run.model.boundary.chart.locate(curvature.points)
            ripples += weight * motion.contours.gathered(places, curvature.ripple_stiffnesses)
            ripples += weight * SETTINGS.fairing / len(ripples)
            vectors.append(np.sqrt(weight) * curvature.vectors)
    return Quadratic(motion.bending(ripples), np.concatenate(vectors) @ motion.basis)


def find_step(current: Iterate, strategy: Strategy) -> Step | None:
    """Solve the quadratic program at a design. Return None if the design has no interface to move."""
    run, x = current.run, current.x
    if not len(current.solution.mesh.connectivity.interface):
        return None
    largest_multiplier = float(strategy.multipliers.max(initial=1))
    sensitivity = np.abs(current.gradients[0])
    if isinstance(run, EdgeRun):
        samples = EdgeSamples(run.edges, run.model.boundary.chart, x)
        motion: Motion = EdgeMotion(samples, run.ties(x), sensitivity, strategy.damping, largest_multiplier)
    else:
        motion = Motion(contours_of(run.levelsets(x)), run.ties(x), sensitivity, strategy.damping, largest_multiplier)
    reach = min(strategy.radius, run.largest_motion)
    blocks = {
        LIMITS: _limits(current, motion, strategy),
        BOX: box(motion, reach),
        "regions": geometric(run.regions.constraints(x, reach), motion, reach),
    }
    bounds = geometric(within_bounds(current, x), motion, reach)
    if isinstance(run, EdgeRun):
        blocks["bounds"] = bounds
    else:
        blocks |= {
            "attachments": geometric(run.attachments(x), motion, reach, SETTINGS.stated_penalty),
            "kept points": geometric(current.kept_points, motion, reach, SETTINGS.stated_penalty),
            "bounds": bounds,
            "steepness": geometric(steepness(motion.contours), motion, reach, SETTINGS.mild_penalty),
            "separation": geometric(separation(motion.contours), motion, reach, SETTINGS.mild_penalty),
        }
    for places in current.narrow_places:
        blocks[places.width.name] = of_width(places.width, places.constraints, motion, reach)
    # A variable's step is the least-squares fit to its tied coefficients' steps, and its gradient is their sum.
    steps, gradient_changes = strategy.secants.transpose(1, 0, 2)
    fitted_steps = Quadratic.of(motion.basis.T @ motion.basis).solve((steps @ motion.basis).T).T
    secants = np.stack([fitted_steps, gradient_changes @ motion.basis], axis=1)

    # The Hessian needs the multipliers. Those of the last step serve, unless this step's turn out to be far from them.
    # The program is then solved once more.
    guess = strategy.multipliers
    for _ in range(2):
        curvature = _stress_curvature(current, motion, guess)
        model = Hessian(motion.metric, curvature, secants)
        variables, multipliers = solve_qp(model.inverse(strategy.radius), current.gradients[0] @ motion.basis, blocks)
        is_close = np.allclose(guess, multipliers[LIMITS], rtol=SETTINGS.growth - 1, atol=0.01)  # 0.01 is as good as 0.
        if is_close or not run.goals.stresses:
            break
        guess = np.maximum(multipliers[LIMITS], guess / SETTINGS.growth)
    return Step(current, motion, strategy.radius, model, blocks, guess, variables, multipliers)

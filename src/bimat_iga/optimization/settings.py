"""The numbers that tune the exact stage, each with its reason. `benchmarks/designs.py` is their measure.

Lengths are in knot spans. Changes of the objective are shares of its value, and violations are shares of their bounds.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # The motion of the contours
    smoothing_length: float = 0.7
    """The length ℓ of the Sobolev norm. It holds back the shortest waves that a level set can draw."""
    least_weight: float = 0.1
    """The floor under the norm's weight w, as a share of its mean. Without it, dead material would move at random."""
    idle_weight: float = 3.0
    """The cost of a change that moves no contour, relative to w."""
    least_slope: float = 0.25
    """The share of a distance function's slope that φ keeps beside its contours."""
    fidelities: tuple[float, float] = (30.0, 300.0)
    """The contours' weights when φ is fitted to them, and when it is reinitialized. A closer fit would flatten φ."""
    reinitialization: float = 0.5
    """The share of the way toward a signed distance that φ goes in a step of the largest motion."""

    # The step
    largest_motion: float = 0.3
    """Half of the thinnest member, which therefore survives a step."""
    wide_radius: float = 1.5
    """With this trust radius, the model's curvature holds a step back more than the damping does."""
    secants: int = 20
    """The memory of the BFGS matrix."""
    restoration_rate: float = 0.2
    """The share of a step that is asked for mending a violation. Asking for all of it grows lumps."""
    least_penalty: float = 1.2
    """A limit's first penalty, relative to the one that just balances the objective's gradient."""
    stated_penalty: float = 20.0
    """The penalty on one violated sample of a stated width or an attachment, relative to the most that a step gains."""
    mild_penalty: float = 3.0
    """That penalty is lower for a default width and for the slope of φ, which only steer."""
    firm_penalty: float = 100.0
    """The penalty on what must not be broken. It also bounds how far the other penalties and the damping rise."""
    corrections: int = 4
    """The most second-order corrections of one step. Most steps need one, and a long one among stated widths all."""

    # The regularization
    area_weight: float = 0.01
    """A share of the solid's area costs this share of the objective, which removes dead material."""
    length_weight: float = 0.002
    """The same for the interface's length, which removes specks."""

    # The aggregates of extremes
    last_exponent: float = 256.0
    """Unless stress.p_final says otherwise. Half of it costs about 1% of mass, and twice follows the mesh's noise."""
    continuation: float = 0.3
    """The exponent p doubles once a step gains less than this over p, times the multiplier."""
    optimism: float = 5.0
    """Until the last exponent p, an extreme may exceed its limit by up to this share over p."""
    margin: float = 5e-4
    """A step aims this far inside a limit on an extreme, since the next design's extreme lies a little elsewhere."""
    piece_lengths: tuple[float, float] = (0.35, 3.0)
    """The radius of a piece of border that gets an adjoint of its own, at the peak and far below it."""
    piece_threshold: float = 0.4
    """Stress below this share of the peak gets no piece."""
    foresight: float = 0.3
    """The weight of a piece below the peak falls off as this over the square of its depth, and not exponentially."""
    ripple: float = 0.2
    """The stiffness of waves that are shorter than a piece, as a share of its weight."""
    fairing: float = 3.0
    """The stiffness of waves anywhere on the contours. Without it, edges of low stress grow wavy."""

    # The merit and the trust radius
    merit_penalty: float = 10.0
    """The penalty ρ of the augmented Lagrangian, relative to the multiplier."""
    stress_error: float = 0.01
    """About the error of a largest stress on a mesh."""
    poor_ratio: float = 0.16
    """The trust radius shrinks if a step gains less than this share of its first-order prediction."""
    growth: float = 1.5
    """The factor by which the trust radius, the penalties and the local damping adapt."""
    least_radius: float = 1e-3
    """A run whose trust radius is smaller has stalled."""
    least_size: float = 0.01
    """The least size of a figure that may pass through zero, as a share of its natural scale."""

    # Topology change, and the change of mesh
    removal_interval: int = 4
    """The iterations from one removal to the next, in which the stubs of the last one recede."""
    removal_cost: float = 2e-3
    """What a design may lose by having one feature fewer."""
    idle_ratio: float = 1.6
    """A member is idle if thinning it gains this many times what it costs."""
    fine_iterations: int = 20
    """The iterations that are left for the user's mesh, if the run has not converged on the coarse one."""


SETTINGS = Settings()

"""The numbers that tune the exact stage, each with its reason. `benchmarks/designs.py` is their measure.

Lengths are in knot spans. Changes of the objective are shares of its value, and violations are shares of their bounds.
The stage is sequential quadratic programming on level sets φ. A step is measured by a Sobolev norm of the normal motion
V of their zero contours, ∫ w (V² + ℓ² V′² + ℓ⁴ V″²) ds. An aggregate is the p-norm that stands for an extreme.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # The motion of the contours
    smoothing_length: float = 0.7
    """This length ℓ of the Sobolev norm holds back the shortest waves that a level set can draw."""
    least_weight: float = 0.1
    """This share of its mean is added to the norm's weight w. Without it, dead material would move at random."""
    idle_weight: float = 3.0
    """A change that moves no contour has this cost, relative to w."""
    least_slope: float = 0.25
    """Beside its contours, φ keeps this share of a distance function's slope."""
    fidelities: tuple[float, float] = (30.0, 300.0)
    """The contours have these weights when φ is fitted to them and when it is reinitialized. More would flatten φ."""
    reinitialization: float = 0.5
    """In a step of the largest motion, φ goes this share of the way toward a signed distance."""

    # The step
    largest_motion: float = 0.3
    """A step moves the interface at most this far. It is half of the thinnest member, which therefore survives."""
    wide_radius: float = 1.5
    """With this trust radius, the model's curvature holds a step back more than the damping does."""
    secants: int = 20
    """The limited-memory BFGS matrix keeps this many pairs."""
    restoration_rate: float = 0.2
    """This share of a step is asked for mending a violation. Asking for all of it grows lumps."""
    least_penalty: float = 1.2
    """A limit's penalty is at least this multiple of the one that just balances the objective's gradient."""
    stated_penalty: float = 20.0
    """A violated sample of a stated width or an attachment has this penalty, relative to the most that a step gains."""
    mild_penalty: float = 3.0
    """The penalty is lower on a sample of a default width or of the slope of φ, which only steer."""
    firm_penalty: float = 100.0
    """This penalty is on what must not be broken. It also bounds how far the other penalties and the damping rise."""
    corrections: int = 4
    """A step gets at most this many second-order corrections. Most need one, but a long step may need them all."""

    # The regularization
    area_weight: float = 0.01
    """A share of the solid's area costs this share of the objective, which removes dead material."""
    length_weight: float = 0.002
    """A share of the interface's length costs this share of the objective, which removes specks."""

    # The aggregates of extremes
    last_exponent: float = 256.0
    """This is stress.p_final's default. Half of it costs about 1% of mass, and twice follows the mesh's noise."""
    continuation: float = 0.3
    """The exponent p doubles once a step gains less than this over p, times the multiplier."""
    optimism: float = 5.0
    """Until the last exponent p, an extreme may exceed its limit by up to this share over p."""
    margin: float = 5e-4
    """A step aims this far inside a limit on an extreme, since the next design's extreme lies a little elsewhere."""
    piece_radii: tuple[float, float] = (0.35, 3.0)
    """A piece of border with an adjoint of its own has these radii, at the peak and far below it."""
    piece_threshold: float = 0.4
    """Stress below this share of the peak gets no piece."""
    foresight: float = 0.3
    """A piece at the depth d = p log(peak / stress) has at least this weight over (1 + d)², as it may soon peak."""
    ripple: float = 0.2
    """Waves that are shorter than a piece have this stiffness, as a share of its weight."""
    fairing: float = 3.0
    """Waves anywhere on the contours have this stiffness. Without it, edges of low stress grow wavy."""

    # The merit and the trust radius
    merit_penalty: float = 10.0
    """The penalty ρ of the augmented Lagrangian is this multiple of the multiplier."""
    stress_error: float = 0.01
    """A largest stress on a mesh has about this relative error."""
    poor_ratio: float = 0.16
    """The trust radius shrinks if a step gains less than this share of its first-order prediction."""
    growth: float = 1.5
    """The trust radius, the penalties and the local damping adapt by this factor."""
    least_radius: float = 1e-3
    """A run whose trust radius is smaller has stalled."""
    least_size: float = 0.01
    """A figure that may pass through zero counts as at least this share of its natural scale."""

    # Topology change, and the change of mesh
    removal_interval: int = 4
    """This many iterations pass between removals of thin features, in which the stubs of the last one recede."""
    removal_cost: float = 2e-3
    """A design may lose this share of its objective by having one feature fewer."""
    idle_ratio: float = 1.6
    """A member is idle if thinning it gains this many times what it costs."""
    fine_iterations: int = 20
    """This many iterations are left for the user's mesh, if the run has not converged on the coarse one."""


SETTINGS = Settings()

"""Every number that steers the design loop, with its reason.

A well-scaled level set rises by 1 over three knot spans, so a change of 0.1 moves the interface by 0.3 spans.
Changes of the objective are shares of its value, and violations are shares of their bounds.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # The step
    early_move: float = 0.1
    """The move limit of Kosta and Amir's first iterations."""
    early_iterations: int = 10
    """How long they keep it."""
    late_move: float = 0.05
    """Their move limit from then on."""
    first_spread: float = 0.5
    """MMA's asymptotes start five moves away, so the move limit is what bounds the first steps."""
    spread_scale: float = 0.2
    """They stay between a thousandth of this and ten times this, the whole range of a coefficient."""
    secants: int = 20
    """Steps whose curvature is remembered. Older ones belong to another shape."""
    least_mass: float = 0.05
    """Of the largest mass, added to each. A coefficient that barely reaches the interface would else roughen φ."""
    conditioning: float = 0.5
    """The share of a move that may go to keeping φ near a distance function."""
    most_conditioning: float = 0.25
    """The share of the way to that function that one step goes. More would move the contour noticeably."""
    noise: float = 1e-9
    """A gradient's entries below this share of its largest are rounding, and must not steer a coefficient."""

    # Acceptance
    penalty: float = 10.0
    """Missing a limit by a tenth doubles its price in the merit."""
    least_multiplier: float = 0.1
    """A limit that does not bind yet is penalized as if it had this multiplier."""
    most_multiplier: float = 1000.0
    """A limit that the step cannot meet counts as this much dearer than the objective."""
    most_geometric_gain: float = 0.03
    """What a step may add to the merit for mending widths and regions. More is not a widening but an accident."""
    largest_jump: float = 0.02
    """A new mesh is believed to change the merit by up to this much. A stress measure's jumps reach a percent."""
    limit_jump: float = 0.01
    """A step has overshot if its new mesh jumps this far past a limit. Shorter ones keep the mesh, and can meet it."""
    trust_gain: float = 1.4
    """Two accepted steps undo one refusal."""
    trust_loss: float = 0.5
    poor_gain: float = 0.3
    """A step that gains less than this share of what its gradients promised has overshot, since the best gains half."""
    least_trust: float = 1e-6
    """Steps shorter than this share of the move limit change nothing but rounding."""

    # Restoring feasibility
    feasible: float = 1e-4
    """A limit counts as met within this share of its bound."""
    pace_iterations: tuple[int, int] = (20, 40)
    pace: tuple[float, float] = (0.15, 0.5)
    """Over those iterations, the share that a step must remove of what it could remove of a violation.
    Asking for all would spend every coefficient on that, and grow holes blindly until members break."""
    price_floor: float = 0.8
    """The share of its usual price that a limit on a maximum keeps. The step's own multiplier adds the rest."""
    price_memory: float = 0.3
    """The share by which that price follows each step's multiplier."""
    first_price: float = 1.0
    """The largest that a first step may set: a limit and the objective that trade share for share."""
    priced_violation: float = 0.1
    """A larger one costs no more, so that an infeasible start is still left at the pace."""
    peak_margin: float = 2e-4
    """A step aims this far inside a limit on a maximum, since its norm predicts that maximum only roughly."""

    # Widths
    width_tolerance: float = 0.01
    """A stated width counts as met within this share at the samples,"""
    measured_width_tolerance: float = 0.02
    """and the result's within this on the curves themselves, which leaves as much for between the samples."""
    own_start_width: float = 0.6
    """In knot spans, of every material in a run from its own start. Finer features are artefacts of the spline."""
    hair_widths: tuple[float, float] = (0.45, 0.25)
    """The same of the solids in any other run, with holes and without. A member then leaves by a trial, and not by
    fading to a hair. Without holes no load hangs on one, and Kosta and Amir's inclusions have sharp tips."""
    fragile: float = 1.25
    """In knot spans. In a feature this narrow, φ is nowhere larger than one move."""
    samples_per_width: tuple[int, int] = (12, 3)
    """For a stated width and for a default. Twelve find the peak of a corner's curvature within 1%."""
    sample_spacing: tuple[float, float] = (1 / 32, 1 / 4)
    """In knot spans, the bounds on the samples' distance: one limits the cost, and the other misses no feature."""
    samples_per_row: int = 3
    """The narrowest of this many neighbours stands for them all in a step."""
    junction_ramp: tuple[float, float] = (0.5, 0.95)
    """In widths from a junction: where a width starts to be asked, and where it is asked in full."""
    width_price: float = 3.0
    """Of one sample, in all that a step can gain. A limit costs a hundred, and a region more."""
    corrections: int = 3
    """Newton's steps that mend the stated widths after each step. Two usually do."""
    widening_pace: float = 0.3
    """The share that a step must mend of what it could at a narrow place, which leaves room for the neighbours."""

    # Topology change
    topology_interval: int = 4
    """A removal is tried this often, so that one falls into each window of the stopping rule."""
    most_doublings: int = 2
    """Each refusal in a row doubles that pause, this often. A truss of least width would else be tried forever."""
    idle_ratio: float = 1.6
    """A feature is worth a trial if thinning it gains this many times what it costs."""
    removal_cost: float = 2e-3
    """What a removal may add to the merit. The stubs that it leaves waste about as much, until later steps eat them."""
    most_widening_cost: float = 0.02
    """A feature that is too narrow is also credited with the cost of widening it, up to this much."""
    removal_depth: float = 0.03
    """How far φ is pushed past zero along a removed feature: a tenth of a span."""
    refusal_memory: int = 30
    """Iterations before a refused removal is tried again."""

    # The mesh
    agreement: float = 20.0
    """Tolerances. If the objective differs by less on the user's mesh, steps there gain too little for their cost."""
    coarse_error: float = 0.03
    """If the objective differs by more on the user's mesh, the design has to settle there anew."""
    fine_iterations: int = 20
    """Of max_iterations, these are left for the user's mesh,"""
    least_coarse_iterations: int = 130
    """but a short run stays coarse: it is the beginning of a default one, and can be resumed as such."""
    rough_cells: float = 0.55
    """The share of the lattice's cells that serves where no stress is asked for. Compliance then errs by about 1e-4."""
    rough_turn: float = 1.6
    """Radians that the contour may then turn through in a cell. With more, cells fold and are refined after all."""
    fine_trust: float = 0.1
    """The least trust after a change of mesh or of topology, since the optimum then lies a little elsewhere."""

    # Stopping
    window: int = 5
    """Steps that must all be small. Five refusals in a row have cut the move limit to a thirtieth."""
    trend: int = 8
    """Iterations whose median objective is compared with that of as many before them. It outlasts a peak's zigzag."""
    plateau: int = 20
    plateau_gain: float = 100.0
    """Tolerances to gain in that many iterations, or the design has levelled off: 1% by default."""
    long_run: int = 100
    long_share: float = 2 / 3
    """A run is long from that iteration and this share of max_iterations on. The rest serves the user's mesh."""
    least_scale: float = 0.01
    """Of the objective at the start. One that has fallen below this, or passes zero, changes by shares of this."""
    patience: int = 15
    """Iterations over which a violation must fall,"""
    least_restoration: float = 0.02
    """and the share by which it must, or else the limits count as out of reach."""


SETTINGS = Settings()

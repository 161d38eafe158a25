"""The numbers that tune the first stage, each with its reason. `benchmarks/designs.py` is their measure.

The first stage finds a layout with densities (SIMP), from a uniform gray start. Level sets are then fitted to it, and
the exact stage refines those. A run for the least volume or mass is turned round here: it lowers its tightest limit
within a budget of material. The budget shrinks while all limits are met, and grows while one is missed.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class LayoutSettings:
    elements_per_span: float = 1.6
    """With this many elements to a knot span, the thinnest member is about as thin as the level set can draw."""
    elements: tuple[int, int] = (1200, 8000)
    """The number of elements has these bounds. Fewer show no truss, and more take longer than the exact stage gains."""
    filter_radius: float = 2.0
    """The filter reaches this many elements, or a knot span or a stated width if longer. Less leaves staircases."""

    iterations: int = 70
    """Layouts have settled after this many iterations, and the exact stage does the rest better."""
    sharpening: tuple[float, float] = (0.35, 0.9)
    """The densities sharpen between these shares of the iterations. Before that, members appear and merge."""
    sharpness: tuple[float, float] = (2.0, 8.0)
    """The Heaviside projection's β rises between these. With 8 no gray member is left, and more gives staircases."""
    erosion: float = 0.05
    """The stiffness is projected at a threshold that ends this far above ½, and the volume at ½. So a faint member
    costs material and carries nothing, and it thickens or goes."""
    move_limit: float = 0.2
    """A density changes by at most this in a step. The limit falls as β rises, since β magnifies each step."""

    exponent: float = 12.0
    """The exponent of the p-norms is high enough to round an inner corner, and low enough for steps of this size."""
    stiffness_weight: float = 0.03
    """Compliance has this relative weight beside any other objective. It keeps every load joined to a support."""
    local_stiffness_weights: tuple[float, float] = (3.0, 0.3)
    """A stress or a buckling factor depends on one spot, and says little of a layout. Beside those, the compliance has
    the first weight at the start, and the second once sharpening begins."""
    idle_energy: float = 0.3
    """The added compliance would reward any solid, however idle. So solid also has a penalty, which cancels
    the reward where the strain energy is this share of the mean."""
    budget_step: float = 0.04
    """The budget of volume or mass changes by at most this share of itself in a step. No layout follows faster."""
    least_budget: float = 0.15
    """The budget stays above this share of the gray start's. Less gives members too faint for the filter to show."""

    relief: float = 0.6
    """Where stress counts, a hole of so many filter radii cuts away each sharp inner corner. More would be a notch."""
    thinnest: float = 0.7
    """A member thinner than this many knot spans is widened, or the level set would break it. Smaller pieces go."""
    lost_stiffness: float = 1.0
    """Several thresholds are tried on the densities. The first is taken whose layout's compliance exceeds theirs by
    less than this share, or failing that the stiffest."""


SETTINGS = LayoutSettings()

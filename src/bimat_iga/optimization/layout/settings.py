"""The numbers that tune the first stage, each with its reason. `benchmarks/designs.py` is their measure."""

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
    """The moduli's projection threshold ends this far above ½. Members that are nearly washed out thicken or go."""
    move_limit: float = 0.2
    """A density changes by at most this in a step. The limit falls as β rises, since β magnifies each step."""

    exponent: float = 12.0
    """The exponent of the p-norms is high enough to round an inner corner, and low enough for steps of this size."""
    stiffness_weight: float = 0.03
    """Compliance has this relative weight beside any other objective. It keeps every load joined to a support."""
    local_stiffness_weights: tuple[float, float] = (3.0, 0.3)
    """Compliance weighs more beside a stress or a buckling factor: this much at first, and once sharpening begins."""
    idle_energy: float = 0.3
    """The added compliance does not keep solid whose strain energy is below this share of the mean."""
    budget_step: float = 0.04
    """The budget of volume or mass moves by at most this share in one iteration. A layout cannot follow faster."""
    least_budget: float = 0.15
    """The budget stays above this share of the gray start's. Less gives members too faint for the filter to show."""

    relief: float = 0.6
    """The hole around a sharp inner corner has this radius, in filter radii. A deeper one would be a notch."""
    thinnest: float = 0.7
    """A member thinner than this many knot spans is widened, or the level set would break it. Smaller pieces go."""
    lost_stiffness: float = 1.0
    """A thresholded layout serves if its compliance exceeds the densities' by less than this share."""


SETTINGS = LayoutSettings()

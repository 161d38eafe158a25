"""The numbers that tune the first stage, each with its reason. `benchmarks/designs.py` is their measure."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LayoutSettings:
    elements_per_span: float = 1.6
    """The thinnest member of the layout is then about as thin as the level set can draw."""
    elements: tuple[int, int] = (1200, 8000)
    """The bounds on their number: fewer show no truss, and more take longer than the exact stage gains."""
    filter_radius: float = 2.0
    """In elements, unless a knot span or a stated width is longer. A smaller one would leave staircases."""

    iterations: int = 70
    """Layouts have settled by then, and the exact stage does the rest better."""
    sharpening: tuple[float, float] = (0.35, 0.9)
    """The shares of the iterations between which the densities sharpen. Before that, members appear and merge."""
    sharpness: tuple[float, float] = (2.0, 8.0)
    """Of the projection. With 8 no gray member is left, and more would bend the contours toward the elements'
    centres."""
    erosion: float = 0.05
    """The last rise of the moduli's threshold. Members that the filter has nearly washed out then thicken or go."""
    move_limit: float = 0.2
    """The usual one of density methods. It falls as the sharpness rises, which magnifies each step."""

    exponent: float = 12.0
    """Of the aggregates. It is high enough to round an inner corner, and low enough for steps of this size."""
    stiffness_weight: float = 0.03
    """Of compliance beside any other objective, both as relative changes. It keeps every load joined to a support."""
    local_stiffness_weights: tuple[float, float] = (3.0, 0.3)
    """The same beside a stress or a buckling factor, which see too little of the part: at first, and once it
    sharpens."""
    idle_energy: float = 0.3
    """That compliance does not keep solid whose strain energy is below this share of the mean."""
    budget_step: float = 0.04
    """The largest share by which the budget of volume or mass moves in one iteration. A layout cannot follow faster."""
    least_budget: float = 0.15
    """As a share of the gray start's. Less solid than this gives members that are fainter than the filter can show."""

    relief: float = 0.6
    """In filter radii, the hole around a sharp inner corner. A deeper one would be a notch."""
    thinnest: float = 0.7
    """In knot spans. A thinner member is widened, since the level set would break it, and a smaller piece is
    dropped."""
    lost_stiffness: float = 1.0
    """A cut serves if its compliance exceeds the mixture's by less than this share. As a rule it is the stiffer."""


SETTINGS = LayoutSettings()

"""Every number that steers the first stage, with its reason. A time is a share of its iterations."""

from dataclasses import dataclass

import numpy as np

from bimat_iga.optimization.density.mixture import Law


@dataclass(frozen=True)
class Settings:
    # The mesh and the filter
    elements_per_span: float = 1.6
    """Along a knot span. The thinnest member of the layout is then about as thin as the level set can draw."""
    elements: tuple[int, int] = (1200, 8000)
    """The bounds on their number: fewer show no truss, and more take longer than the exact stage gains."""
    radius: float = 2.0
    """Of the filter, in elements, unless a knot span or min_width is longer. Less would leave staircases."""
    skin: float = 0.6
    """Knot spans of solid under a load, unless min_width asks for more: one element."""

    # The schedule
    iterations: int = 70
    """Layouts have settled by then, and the exact stage does the rest better."""
    penalty_times: tuple[float, float] = (0.0, 0.5)
    penalties: tuple[float, float] = (1.0, 3.0)
    """With 1, least compliance is a convex problem. With 3, a mixture is no stiffer than a real one could be."""
    sharpness_times: tuple[float, float] = (0.35, 0.9)
    sharpness: tuple[float, float] = (2.0, 8.0)
    """With 8 no gray member is left. A sharper step would bend the contours toward the elements' centres."""
    erosion_times: tuple[float, float] = (0.5, 0.8)
    erosion: float = 0.1
    """Members that the filter has nearly washed out then thicken or go."""

    # The step
    moves: tuple[float, float] = (0.2, 0.08)
    """The usual move limit of density methods. It falls as the sharpness rises, which magnifies each step."""
    first_spread: float = 0.5
    """Svanberg's first asymptotes, for variables from 0 to 1."""
    start_weight: float = 0.5
    """With `nucleate`, the densities begin this far from gray toward the given start."""

    # The goals
    exponent: float = 12.0
    """Of the norms. High enough to round a re-entrant corner, and low enough for steps of this size."""
    stiffness_weight: float = 0.03
    """Of compliance beside any other objective, both as relative changes. It keeps every load joined to a support."""
    volume_stiffness_weight: float = 0.3
    """The same beside a volume or a mass. Members then run straight between the limits' hot spots."""
    local_times: tuple[float, float] = (0.1, 0.4)
    local_stiffness_weights: tuple[float, float] = (3.0, 1.0)
    """The same beside a stress or a buckling factor, which see too little of the part to lay it out from gray."""
    relief: float = 0.6
    """In filter radii, the hole around a sharp inner corner. A deeper one would be a notch."""
    singular_reach: float = 2.0
    """In filter radii around a singular point, where a measure on the interface is not expected to look."""

    # The contours
    thinnest: float = 0.7
    """Knot spans. A thinner member is widened, since the level set would break it."""
    least_piece: tuple[float, float] = (0.3, 1.5)
    """In knot spans, the depth and the area that a piece of any material needs. Less is an accident of the contour."""
    cuts: tuple[tuple[float, float], ...] = (
        (1, 1),
        (1.25, 1),
        (1.6, 1),
        (2.2, 1),
        (2.2, 2.2),
        (5, 5),
        (np.inf, np.inf),
    )
    """Tried in turn, as multiples of the solid's volume: where members are looked for, and what the cut keeps."""
    lost_stiffness: float = 0.3
    """A cut serves if its compliance exceeds the mixture's by less than this share. As a rule it is the stiffer."""

    def move(self, time: float) -> float:
        return float(np.interp(time, self.sharpness_times, self.moves))

    def law(self, time: float) -> Law:
        sharpness = np.exp(np.interp(time, self.sharpness_times, np.log(self.sharpness)))
        erosion = np.interp(time, self.erosion_times, (0, self.erosion))
        return Law(float(np.interp(time, self.penalty_times, self.penalties)), float(sharpness), float(erosion))


SETTINGS = Settings()

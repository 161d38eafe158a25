"""The chart of a domain is the rectangle that carries the level set, with its map to the plane of the part.

A whole NURBS patch is charted by its parameter square, scaled to the mean lengths of its parameter
lines, so that cells come out near square. Every other domain is charted by its bounding box.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy
from scipy.spatial import KDTree

from bimat_iga.geometry.build import outline_of
from bimat_iga.geometry.outline import Outline
from bimat_iga.problem.rules import Point
from bimat_iga.problem.tables.domain import Domain
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import gauss, square_grid

_INSIDE = 1e-6
"""From this share of the chart's size inside its rim, the two faces of a slit can be told apart."""
_GUESSES = 65  # The inverse map starts from the nearest image of a grid with this many points each way.
_NEWTON_STEPS = 20  # A few steps from there reach rounding, but a collapsed side of the patch slows them.
_AREA_PIECES = 16  # The patch's Jacobian is sampled by a Gauss rule on at least this many intervals each way.
_SPEED_SAMPLES = 32  # The mean lengths of the parameter lines come from this many samples each way.


def _quadrature(breaks: Floats, pieces: int) -> tuple[Floats, Floats]:
    """Return (n, 5) Gauss points and weights on n >= `pieces` intervals, equally many between any two breaks."""
    intervals = len(breaks) - 1
    count = intervals * math.ceil(pieces / intervals)
    cuts = np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(breaks)), breaks)
    points, weights = gauss(5)
    widths = np.diff(cuts)[:, None]
    return cuts[:-1, None] + widths * points, widths * weights


@dataclass(frozen=True, eq=False)
class Chart:
    """A chart is the rectangle from (0, 0) to `size`. It is mapped to the plane by a NURBS surface, or just shifted."""

    domain: Domain
    size: tuple[float, float]
    surface: "scipy.interpolate.NdBSpline | None" = None
    """A whole patch has this map from the chart to homogeneous coordinates (w x, w y, w)."""
    origin: tuple[float, float] = (0.0, 0.0)
    """Without a surface, the chart's lower left corner lies at this point of the plane."""

    @cached_property
    def outline(self) -> Outline:
        """The domain has this exact boundary, in the plane and not in the chart."""
        return outline_of(self.domain)

    @property
    def four_sided(self) -> bool:
        """This tells whether the domain fills the chart."""
        return self.domain.four_sided

    @cached_property
    def seam(self) -> int | None:
        """The chart closes into a ring along this axis, 0 or 1. An open chart has None."""
        return None if self.surface is None else self.domain.seam

    def map(self, points: Floats) -> tuple[Floats, Floats]:
        """Map (n, 2) chart points u to the plane. Return their images x, and the (n, 2, 2) Jacobians dx_i/du_j."""
        if self.surface is None:
            return points + self.origin, np.broadcast_to(np.eye(2), (len(points), 2, 2))
        value = self.surface(points)
        slopes = np.stack([self.surface(points, nu=orders) for orders in ((1, 0), (0, 1))], axis=2)
        weights, weight_slopes = value[:, 2:], slopes[:, 2:]
        images = value[:, :2] / weights
        jacobians = (slopes[:, :2] - images[:, :, None] * weight_slopes) / weights[:, :, None]  # the quotient rule
        return images, jacobians

    def locate(self, images: Floats) -> Floats:
        """Invert the map by Newton's method: find the (n, 2) chart points that map to the images, or come nearest."""
        if self.surface is None or not len(images):
            return np.clip(np.subtract(images, self.origin), 0, self.size)
        grid = square_grid(np.linspace(0, 1, _GUESSES)) * self.size
        _, nearest = KDTree(self.map(grid)[0]).query(images)
        points = grid[nearest]
        for _ in range(_NEWTON_STEPS):
            reached, jacobian = self.map(points)
            step = (np.linalg.pinv(jacobian) @ (images - reached)[:, :, None])[:, :, 0]
            points = np.clip(points + step, 0, self.size)
        return points

    def _breaks(self, axis: int) -> Floats:
        """Return the distinct knots along an axis, between which the map is smooth."""
        return np.array([0, self.size[axis]]) if self.surface is None else np.unique(self.surface.t[axis])

    @cached_property
    def area_elements(self) -> Floats:
        """These are a quadrature rule's weights times the Jacobian determinant. A folded patch has both signs."""
        u, u_weights = _quadrature(self._breaks(0), _AREA_PIECES)
        v, v_weights = _quadrature(self._breaks(1), _AREA_PIECES)
        grid = np.stack(np.meshgrid(u.ravel(), v.ravel()), axis=-1).reshape(-1, 2)
        return np.linalg.det(self.map(grid)[1]) * np.outer(v_weights, u_weights).ravel()

    @cached_property
    def area(self) -> float:
        """This is the area of the domain, and not that of the chart's rectangle."""
        return self.outline.area

    @property
    def left_handed(self) -> bool:
        return self.surface is not None and bool(self.area_elements.sum() < 0)

    def edge_points(self, edge: int, places: Floats) -> Floats:
        """Return the (n, 2) chart points at n coordinates along an edge: 0 is bottom, 1 right, 2 top and 3 left."""
        along = edge % 2
        points = np.full((len(places), 2), self.size[1 - along] if edge in (1, 2) else 0.0)
        points[:, along] = places
        return points

    @cached_property
    def corners(self) -> tuple[Floats, Ints]:
        """The chart's rim may have a kink at these (n, 2) points, and these (n,) curves of the outline follow them.

        The points run counter-clockwise. They are the four corners, and the knots at which a patch is only continuous.
        The two sides that a seam sews together are not in the outline, and get the two numbers after its curves.
        """
        found = []
        for edge in range(4):
            axis = edge % 2
            places = self._breaks(axis)
            if self.surface is not None:
                _, multiplicities = np.unique(self.surface.t[axis], return_counts=True)
                places = places[multiplicities >= self.surface.k[axis]]
            counter_clockwise = places if edge < 2 else places[::-1]
            found.append(self.edge_points(edge, counter_clockwise[:-1]))
        corners = np.concatenate(found)

        # Each stretch of the rim is identified by the curve that is nearest a point just inside its middle.
        to_next = np.roll(corners, -1, axis=0) - corners
        inward = np.sign(np.column_stack([-to_next[:, 1], to_next[:, 0]]))
        just_inside = corners + to_next / 2 + _INSIDE * min(self.size) * inward
        curves = self.outline.nearest(self.map(just_inside)[0]).curves
        if self.seam is not None:
            on_seam = to_next[:, self.seam] == 0
            curves[on_seam] = len(self.outline.curves) + np.where(corners[on_seam, self.seam] > 0, 1, 0)
        return corners, curves


def center_of(domain: Domain, stated: Point | None) -> Floats:
    """Return the (2,) centre of a rotation: the stated point, or else the middle of the domain's bounding box."""
    return np.array(stated) if stated else chart_of(domain).outline.bounds.mean(axis=0)


@lru_cache(maxsize=8)
def chart_of(domain: Domain) -> Chart:
    """Return the domain's chart: its bounding box, or for a whole patch its scaled parameter square."""
    if not domain.four_sided:
        (left, bottom), (right, top) = outline_of(domain).bounds.tolist()
        return Chart(domain, (right - left, top - bottom), origin=(left, bottom))
    if domain.patch is None:
        assert domain.size is not None
        return Chart(domain, domain.size)
    net = np.array(domain.patch.points, float)
    net[..., :2] *= net[..., 2:]
    u, v = ((np.array(knots) - knots[0]) / (knots[-1] - knots[0]) for knots in domain.patch.knots)
    unit_square = Chart(domain, (1.0, 1.0), scipy.interpolate.NdBSpline((u, v), net, domain.patch.degree))
    _, jacobians = unit_square.map(square_grid((np.arange(_SPEED_SAMPLES) + 0.5) / _SPEED_SAMPLES))
    width, height = np.linalg.norm(jacobians, axis=1).mean(axis=0).tolist()  # the mean lengths of the parameter lines
    surface = scipy.interpolate.NdBSpline((u * width, v * height), net, domain.patch.degree)
    return Chart(domain, (width, height), surface)

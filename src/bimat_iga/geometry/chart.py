"""The chart of a domain: a rectangle that carries the level set, and its map to the plane.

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
from bimat_iga.problem.tables.domain import Domain
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import gauss, square_grid

_INSIDE = 1e-6
"""Of the chart's size. From so far inside, the two faces of a slit can be told apart."""
_GUESSES = 65  # each way: the grid whose nearest image starts the search for a chart point
_NEWTON_STEPS = 20  # a few reach rounding from there, but a collapsed side slows them
_AREA_PIECES = 16  # each way, for the rule that samples the sign of the patch's Jacobian
_SPEED_SAMPLES = 32  # each way, for the mean lengths of the parameter lines


def _quadrature(breaks: Floats, pieces: int) -> tuple[Floats, Floats]:
    """(n, 5) Gauss points and weights, on at least this many pieces. Each interval between breaks gets as many."""
    intervals = len(breaks) - 1
    count = intervals * math.ceil(pieces / intervals)
    cuts = np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(breaks)), breaks)
    points, weights = gauss(5)
    widths = np.diff(cuts)[:, None]
    return cuts[:-1, None] + widths * points, widths * weights


@dataclass(frozen=True, eq=False)
class Chart:
    """The rectangle from (0, 0) to `size`."""

    domain: Domain
    size: tuple[float, float]
    surface: "scipy.interpolate.NdBSpline | None" = None
    """The patch in homogeneous coordinates (w x, w y, w), over the chart."""
    origin: tuple[float, float] = (0.0, 0.0)
    """Without a patch, where the chart's lower left corner lies in the domain."""

    @cached_property
    def outline(self) -> Outline:
        """The domain's exact boundary, in the domain's coordinates."""
        return outline_of(self.domain)

    @cached_property
    def seam(self) -> int | None:
        """The axis along which the chart closes to a ring, if it does."""
        return None if self.surface is None else self.domain.seam

    def map(self, points: Floats) -> tuple[Floats, Floats]:
        """The (n, 2) images of chart points, and the (n, 2, 2) derivatives dx_i/du_j there."""
        if self.surface is None:
            return points + self.origin, np.broadcast_to(np.eye(2), (len(points), 2, 2))
        value = self.surface(points)
        slopes = np.stack([self.surface(points, nu=nu) for nu in ((1, 0), (0, 1))], axis=2)
        images = value[:, :2] / value[:, 2:]
        return images, (slopes[:, :2] - images[:, :, None] * slopes[:, 2:]) / value[:, 2:, None]

    def locate(self, images: Floats) -> Floats:
        """The (n, 2) chart points that map to the images, or come nearest."""
        if self.surface is None or not len(images):
            return np.clip(np.subtract(images, self.origin), 0, self.size)
        grid = square_grid(np.linspace(0, 1, _GUESSES)) * self.size
        points = grid[KDTree(self.map(grid)[0]).query(images)[1]]
        for _ in range(_NEWTON_STEPS):
            reached, jacobian = self.map(points)
            step = (np.linalg.pinv(jacobian) @ (images - reached)[:, :, None])[:, :, 0]
            points = np.clip(points + step, 0, self.size)
        return points

    def _breaks(self, axis: int) -> Floats:
        return np.array([0, self.size[axis]]) if self.surface is None else np.unique(self.surface.t[axis])

    @cached_property
    def area_elements(self) -> Floats:
        """Signed areas of a quadrature rule's cells: negative on a left-handed patch."""
        (u, wu), (v, wv) = (_quadrature(self._breaks(k), _AREA_PIECES) for k in (0, 1))
        grid = np.stack(np.meshgrid(u.ravel(), v.ravel()), axis=-1).reshape(-1, 2)
        return np.linalg.det(self.map(grid)[1]) * np.outer(wv, wu).ravel()

    @cached_property
    def area(self) -> float:
        """Of the domain."""
        return self.outline.area

    @property
    def left_handed(self) -> bool:
        return self.surface is not None and bool(self.area_elements.sum() < 0)

    def edge_points(self, edge: int, places: Floats) -> Floats:
        """(n, 2) chart points at coordinates along edge 0 to 3: bottom, right, top, left."""
        along = edge % 2
        points = np.full((len(places), 2), self.size[1 - along] if edge in (1, 2) else 0.0)
        points[:, along] = places
        return points

    @cached_property
    def corners(self) -> tuple[Floats, Ints]:
        """The chart's corners and the places at which an edge of the patch may kink, as (n, 2) points that run
        counter-clockwise; and the (n,) curves of the outline that follow them. A seam's lips count as two more."""
        found = []
        for edge in range(4):
            places = self._breaks(edge % 2)
            if self.surface is not None:
                repeats = np.unique(self.surface.t[edge % 2], return_counts=True)[1]
                places = places[repeats >= self.surface.k[edge % 2]]
            found.append(self.edge_points(edge, places[:-1] if edge < 2 else places[:0:-1]))
        corners = np.concatenate(found)
        ahead = np.roll(corners, -1, axis=0) - corners
        just_inside = corners + ahead / 2 + _INSIDE * min(self.size) * np.sign(ahead[:, ::-1]) * [-1, 1]
        curves = self.outline.nearest(self.map(just_inside)[0]).curves
        if self.seam is not None:
            on_lips = ahead[:, self.seam] == 0
            curves[on_lips] = len(self.outline.curves) + (corners[on_lips, self.seam] > 0)
        return corners, curves


@lru_cache(maxsize=8)
def chart_of(domain: Domain) -> Chart:
    if not domain.four_sided:
        (left, bottom), (right, top) = outline_of(domain).bounds.tolist()
        return Chart(domain, (right - left, top - bottom), origin=(left, bottom))
    if domain.patch is None:
        assert domain.size is not None
        return Chart(domain, domain.size)
    points = np.array(domain.patch.points, float)
    points[..., :2] *= points[..., 2:]
    u, v = ((np.array(k) - k[0]) / (k[-1] - k[0]) for k in domain.patch.knots)
    unit = Chart(domain, (1.0, 1.0), scipy.interpolate.NdBSpline((u, v), points, domain.patch.degree))
    _, slopes = unit.map(square_grid((np.arange(_SPEED_SAMPLES) + 0.5) / _SPEED_SAMPLES))
    speeds = np.linalg.norm(slopes, axis=1).mean(axis=0)
    width, height = map(float, speeds)
    surface = scipy.interpolate.NdBSpline((u * width, v * height), points, domain.patch.degree)
    return Chart(domain, (width, height), surface)

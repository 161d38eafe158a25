"""The level set: a bicubic B-spline over a rectangle, φ(x, y) = Σ Nᵢ(x) Nⱼ(y) c[j, i].

It is positive in the matrix, zero on the interface, and negative inside the inclusions (Kosta and
Amir, section 2.1, equation 1). The coefficients c are the design variables, the paper's z_cp.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import NODES, TINY, bernstein, tensor_product

LIFT = 1e-12
"""A zero counts as matrix: the whole function is lifted by this share of its largest coefficient."""
_BEZIER_TO_POWERS = np.array([[1.0, 0, 0, 0], [-3, 3, 0, 0], [3, -6, 3, 0], [-1, 3, -3, 1]])
"""From a cubic's Bézier coefficients to those of 1, t, t² and t³."""
_LONGEST_STEP = 1 / 8
"""Limits a Newton step toward the contour, in knot spans, since it has no bound where φ is flat."""
_NEWTON_STEPS = 40
"""With the longest steps, these cover five spans."""
_DISTANCE_TOLERANCE = 1e-5
"""Newton's method stops at a step this short, in knot spans."""


def knot_vector(spans: int) -> Floats:
    """Open uniform cubic knots on [0, 1]."""
    return np.r_[np.zeros(3), np.linspace(0, 1, spans + 1), np.ones(3)]


@lru_cache(maxsize=8)
def greville(spans: int) -> Floats:
    """The (spans + 3,) places on [0, 1] that the coefficients stand for."""
    return np.convolve(knot_vector(spans)[1:-1], np.ones(3) / 3, "valid")


def basis(spans: int, t: Floats) -> Floats:
    """The B-splines at the (n,) parameters in [0, 1], as a dense (n, spans + 3) array, by Cox and de Boor's rule."""
    knots, t = knot_vector(spans), np.clip(t, 0, 1)[:, None]
    values = 1.0 * (np.arange(-3, spans + 3) == np.minimum(np.floor(t * spans), spans - 1))
    for degree in (1, 2, 3):
        widths = knots[degree:] - knots[:-degree]
        rise = np.clip((t - knots[:-degree]) / np.where(widths > 0, widths, np.inf), 0, 1)
        values = (rise * values)[:, :-1] + ((1 - rise) * values)[:, 1:]
    return values


def _supports(span: Ints) -> Ints:
    """(n, 4) the B-splines that do not vanish on each of the (n,) spans."""
    return span[:, None] + np.arange(4)


@lru_cache(maxsize=8)
def _extraction(spans: int) -> Floats:
    """(spans, 4, 4): from the four coefficients of each span to its Bézier coefficients."""
    span = np.arange(spans)
    nodes = (span[:, None] + NODES) / spans
    values = basis(spans, nodes.ravel()).reshape(spans, 4, -1)
    local = np.take_along_axis(values, _supports(span)[:, None, :], axis=2)
    # The entries are multiples of 1/12; rounding keeps a patch of zeros exactly zero.
    return np.round(np.linalg.solve(bernstein(NODES), local) * 12) / 12


@lru_cache(maxsize=8)
def collocation(spans: int) -> Floats:
    """(spans + 3, spans + 3): the B-splines at the Greville points."""
    return basis(spans, greville(spans))


def _cubic(c: Floats, t: Floats, order: int) -> list[Floats]:
    """A cubic with powers along the first axis of c, and its derivatives up to the order, by Horner's rule."""
    top = c[3] * t
    derivatives = [((top + c[2]) * t + c[1]) * t + c[0]]
    if order > 0:
        derivatives.append((3 * top + 2 * c[2]) * t + c[1])
    if order > 1:
        derivatives.append(6 * top + 2 * c[2])
    return derivatives


@dataclass(frozen=True, eq=False)
class LevelSet:
    """Coefficients of shape (spans in y + 3, spans in x + 3) over [0, size[0]] × [0, size[1]]."""

    coefficients: Floats
    size: tuple[float, float]

    @cached_property
    def spans(self) -> Ints:
        """(2,) knot spans along x and y."""
        return np.array(self.coefficients.shape[::-1]) - 3

    @cached_property
    def span_size(self) -> Floats:
        """(2,) width and height of one."""
        return np.array(self.size) / self.spans

    @property
    def greville_points(self) -> Floats:
        """(rows, columns, 2) the place that each coefficient stands for."""
        x, y = (greville(int(n)) for n in self.spans)
        return np.stack(np.meshgrid(x, y), axis=-1) * self.size

    @property
    def greville_values(self) -> Floats:
        """(rows, columns) φ at those places."""
        along, up = (collocation(int(n)) for n in self.spans)
        return up @ self.coefficients @ along.T

    @cached_property
    def pieces(self) -> Floats:
        """Bézier coefficients of every span, as (4 along y, 4 along x, spans row by row)."""
        lifted = self.coefficients + LIFT * (np.abs(self.coefficients).max() or 1.0)
        along, up = (_extraction(int(n)) for n in self.spans)
        # Extract along y, and then along x.
        rows = up @ lifted[_supports(np.arange(len(up)))]  # (spans in y, 4, coefficients in x)
        columns = rows.reshape(-1, lifted.shape[1]).T
        both = along @ columns[_supports(np.arange(len(along)))]  # (spans in x, 4, spans in y × 4)
        return both.reshape(len(along), 4, len(up), 4).transpose(3, 1, 2, 0).reshape(4, 4, -1)

    @cached_property
    def _powers(self) -> Floats:
        """(4 powers of y, 4 powers of x, spans), in each span's own unit square."""
        both = np.kron(_BEZIER_TO_POWERS, _BEZIER_TO_POWERS)
        return (both @ self.pieces.reshape(16, -1)).reshape(4, 4, -1)

    def _locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The span of each of (n, 2) points, and its place in that span's unit square, both (2, n)."""
        scaled = np.divide(points.T, self.span_size[:, None], order="C")
        span = np.minimum(np.maximum(scaled.astype(np.intp), 0), self.spans[:, None] - 1)
        return span, scaled - span

    def derivatives(self, points: Floats, order: int) -> list[Floats]:
        """φ at (n, 2) points, then φx, φy for order 1, then φxx, φxy, φyy for order 2."""
        (i, j), (s, t) = self._locate(points)
        powers = self._powers.take(j * self.spans[0] + i, axis=2)
        width, height = self.span_size
        # Each derivative by y is a cubic in x. local[dy][dx] is taken in the span's unit square.
        by_y = _cubic(powers, t, order)
        local = [_cubic(cubic, s, order - dy) for dy, cubic in enumerate(by_y)]
        wanted = [(total - dy, dy) for total in range(order + 1) for dy in range(total + 1)]
        return [local[dy][dx] / (width**dx * height**dy) for dx, dy in wanted]

    def __call__(self, points: Floats) -> Floats:
        """φ at (n, 2) points."""
        return self.derivatives(points, 0)[0]

    def stencils(self, points: Floats) -> tuple[Ints, Floats]:
        """The (n, 16) flat coefficient indices and weights that give φ at (n, 2) points."""
        (i, j), (s, t) = self._locate(points)
        extract_x, extract_y = (_extraction(int(n)) for n in self.spans)
        along = (bernstein(s)[:, None, :] @ extract_x[i])[:, 0]
        up = (bernstein(t)[:, None, :] @ extract_y[j])[:, 0]
        rows, columns = _supports(j), _supports(i)
        indices = rows[:, :, None] * self.coefficients.shape[1] + columns[:, None, :]
        return indices.reshape(-1, 16), tensor_product(along, up)

    def pull_back(self, stencils: tuple[Ints, Floats], weights: Floats) -> Floats:
        """Gradient of Σ weights · φ at the points with these stencils, shaped like the coefficients."""
        return _scattered(stencils, weights, self.coefficients.shape)

    def distances(self, points: Floats) -> Floats:
        """Distance of (n, 2) points near the zero contour from it, by Newton's method."""
        span = self.span_size.min()
        foot = points.copy()
        for _ in range(_NEWTON_STEPS):
            value, *slope = self.derivatives(foot, 1)
            gradient = np.stack(slope, axis=1)
            steepness = np.maximum(np.hypot(*slope), TINY)
            step = np.clip(value / steepness, -_LONGEST_STEP * span, _LONGEST_STEP * span)
            foot -= gradient * (step / steepness)[:, None]
            if np.abs(step).max(initial=0) < _DISTANCE_TOLERANCE * span:
                break
        return np.hypot(*(foot - points).T)


@dataclass(frozen=True, eq=False)
class LevelSets:
    """A whole design. Level set k holds material k + 1 where it is negative, and covers the materials before that.

    The coefficients are (level sets, rows, columns), or (rows, columns) for the one level set of two materials.
    """

    coefficients: Floats
    size: tuple[float, float]

    @cached_property
    def each(self) -> tuple[LevelSet, ...]:
        return tuple(LevelSet(one, self.size) for one in self.coefficients.reshape(-1, *self.coefficients.shape[-2:]))

    def materials(self, points: Floats) -> Ints:
        """(n,) the number of the material at each of (n, 2) points."""
        found = np.zeros(len(points), int)
        for material, levelset in enumerate(self.each, 1):
            found[levelset(points) < 0] = material
        return found

    def groups(self, numbers: Ints) -> Iterator[tuple[LevelSet, Mask]]:
        """Each level set that occurs among the (n,) numbers, and where it does."""
        for number, levelset in enumerate(self.each):
            if (chosen := numbers == number).any():
                yield levelset, chosen

    def slopes(self, numbers: Ints, points: Floats) -> tuple[Floats, Floats]:
        """(n,) values and (n, 2) gradients at (n, 2) points, each of the level set with its number."""
        found = np.empty((3, len(points)))
        for levelset, chosen in self.groups(numbers):
            own = slice(None) if chosen.all() else chosen
            found[:, own] = levelset.derivatives(points[own], 1)
        return found[0], found[1:].T

    def stencils(self, numbers: Ints, points: Floats) -> tuple[Ints, Floats]:
        """The (n, 16) flat coefficient indices and weights that give those values."""
        first = self.each[0]
        indices, weights = first.stencils(points)
        return indices + first.coefficients.size * numbers[:, None], weights

    def pull_back(self, stencils: tuple[Ints, Floats], weights: Floats) -> Floats:
        """Gradient of Σ weights · φ at the points with these stencils, shaped like the coefficients."""
        return _scattered(stencils, weights, self.coefficients.shape)


def _scattered(stencils: tuple[Ints, Floats], weights: Floats, shape: tuple[int, ...]) -> Floats:
    indices, values = stencils
    flat = np.bincount(indices.ravel(), (values * weights[:, None]).ravel(), np.prod(shape))
    return flat.reshape(shape).astype(float)

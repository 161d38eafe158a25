"""This module evaluates the level set, a bicubic B-spline over a rectangle: φ(x, y) = Σ Nᵢ(x) Nⱼ(y) c[j, i].

φ is positive in the matrix material and negative inside the inclusions, and its zero contour is the interface (Kosta
and Amir, section 2.1, equation 1). The coefficients c are the design variables, the paper's z_cp.

A span is one knot interval, or the rectangle of two. On each span φ is one polynomial, which is kept in Bézier form and
in powers of x and y. The stencil of a point is the 16 coefficients that φ depends on there, with their weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import NODES, TINY, bernstein, tensor_product

_ZERO_OFFSET = 1e-12  # This fraction of the largest coefficient is added to φ, so that a zero counts as matrix.
_BEZIER_TO_POWERS = np.array([[1.0, 0, 0, 0], [-3, 3, 0, 0], [3, -6, 3, 0], [-1, 3, -3, 1]])
"""This matrix takes a cubic's Bézier coefficients to those of 1, t, t² and t³."""
_LONGEST_STEP = 1 / 8  # A Newton step is limited to this many spans, since it has no bound where φ is flat.
_NEWTON_STEPS = 40  # This many of the longest steps cover five spans.
_DISTANCE_TOLERANCE = 1e-5  # Newton's method stops at a step this short, in spans.

Stencils = tuple[Ints, Floats]
"""The stencils of n points are (n, 16) indices into the flattened coefficients, and their (n, 16) weights."""


def knot_vector(spans: int) -> Floats:
    """Return the open uniform knot vector of a cubic B-spline on [0, 1]."""
    return np.r_[np.zeros(3), np.linspace(0, 1, spans + 1), np.ones(3)]


@lru_cache(maxsize=8)
def greville(spans: int) -> Floats:
    """Return the (spans + 3,) Greville abscissae on [0, 1], each of which is the mean of three successive knots."""
    return np.convolve(knot_vector(spans)[1:-1], np.ones(3) / 3, "valid")


def basis(spans: int, t: Floats) -> Floats:
    """Evaluate the B-splines at the (n,) parameters in [0, 1], as (n, spans + 3), by Cox and de Boor's recursion."""
    knots = knot_vector(spans)
    t = np.clip(t, 0, 1)[:, None]
    span_of_t = np.minimum(np.floor(t * spans), spans - 1)
    # A B-spline of degree 0 is 1 on its own interval. The repeated knots add three empty intervals at each end.
    values = (np.arange(-3, spans + 3) == span_of_t).astype(float)
    for degree in (1, 2, 3):
        widths = knots[degree:] - knots[:-degree]
        rise = np.clip((t - knots[:-degree]) / np.where(widths > 0, widths, np.inf), 0, 1)
        values = (rise * values)[:, :-1] + ((1 - rise) * values)[:, 1:]
    return values


def _splines_on(span: Ints) -> Ints:
    """Return the (n, 4) indices of the B-splines that do not vanish on each of the (n,) spans."""
    return span[:, None] + np.arange(4)


@lru_cache(maxsize=8)
def _extraction(spans: int) -> Floats:
    """Return the (spans, 4, 4) operators from the four B-spline coefficients of a span to its Bézier coefficients."""
    span = np.arange(spans)
    nodes = (span[:, None] + NODES) / spans
    values = basis(spans, nodes.ravel()).reshape(spans, 4, -1)
    local = np.take_along_axis(values, _splines_on(span)[:, None, :], axis=2)
    # The entries are multiples of 1/12; rounding keeps a patch of zeros exactly zero.
    return np.round(np.linalg.solve(bernstein(NODES), local) * 12) / 12


@lru_cache(maxsize=8)
def collocation(spans: int) -> Floats:
    """Return the (spans + 3, spans + 3) values of the B-splines at the Greville abscissae."""
    return basis(spans, greville(spans))


def _horner(c: Floats, t: Floats, order: int) -> list[Floats]:
    """Evaluate the cubic Σ c[k] tᵏ, and its derivatives up to the given order, by Horner's rule."""
    top = c[3] * t
    derivatives = [((top + c[2]) * t + c[1]) * t + c[0]]
    if order > 0:
        derivatives.append((3 * top + 2 * c[2]) * t + c[1])
    if order > 1:
        derivatives.append(6 * top + 2 * c[2])
    return derivatives


@dataclass(frozen=True, eq=False)
class LevelSet:
    """A level set has (spans in y + 3, spans in x + 3) coefficients, and covers [0, size[0]] × [0, size[1]]."""

    coefficients: Floats
    size: tuple[float, float]

    @cached_property
    def spans(self) -> Ints:
        """Return the (2,) numbers of spans along x and y."""
        return np.array(self.coefficients.shape[::-1]) - 3

    @cached_property
    def span_size(self) -> Floats:
        """Return the (2,) width and height of one span."""
        return np.array(self.size) / self.spans

    @property
    def span(self) -> float:
        """Return the shorter side of a knot span."""
        return float(self.span_size.min())

    @property
    def greville_points(self) -> Floats:
        """Return the (rows, columns, 2) Greville points, one for each coefficient."""
        x, y = (greville(int(n)) for n in self.spans)
        return np.stack(np.meshgrid(x, y), axis=-1) * self.size

    @property
    def greville_values(self) -> Floats:
        """Return the (rows, columns) values of φ at the Greville points."""
        along, up = (collocation(int(n)) for n in self.spans)
        return up @ self.coefficients @ along.T

    @cached_property
    def pieces(self) -> Floats:
        """Return the Bézier coefficients of every span, as (4 along y, 4 along x, spans row by row)."""
        shifted = self.coefficients + _ZERO_OFFSET * (np.abs(self.coefficients).max() or 1.0)
        along, up = (_extraction(int(n)) for n in self.spans)
        # Extract along y, and then along x.
        rows = up @ shifted[_splines_on(np.arange(len(up)))]  # (spans in y, 4, coefficients in x)
        columns = rows.reshape(-1, shifted.shape[1]).T
        both = along @ columns[_splines_on(np.arange(len(along)))]  # (spans in x, 4, spans in y × 4)
        return both.reshape(len(along), 4, len(up), 4).transpose(3, 1, 2, 0).reshape(4, 4, -1)

    @cached_property
    def _powers(self) -> Floats:
        """Return φ's coefficients in each span's own unit square, as (4 powers of y, 4 powers of x, spans)."""
        both = np.kron(_BEZIER_TO_POWERS, _BEZIER_TO_POWERS)
        return (both @ self.pieces.reshape(16, -1)).reshape(4, 4, -1)

    def _locate(self, points: Floats) -> tuple[Ints, Floats]:
        """Return the span of each of the (n, 2) points, and its coordinates in that span's unit square, both (2, n)."""
        scaled = np.divide(points.T, self.span_size[:, None], order="C")
        span = np.minimum(np.maximum(scaled.astype(np.intp), 0), self.spans[:, None] - 1)
        return span, scaled - span

    def derivatives(self, points: Floats, order: int) -> list[Floats]:
        """Evaluate [φ] at (n, 2) points, followed by φx and φy from order 1 on, and by φxx, φxy and φyy for order 2."""
        (i, j), (s, t) = self._locate(points)
        powers = self._powers.take(j * self.spans[0] + i, axis=2)
        width, height = self.span_size
        # Each derivative by y is a cubic in x. local[dy][dx] is taken in the span's unit square.
        by_y = _horner(powers, t, order)
        local = [_horner(cubic, s, order - dy) for dy, cubic in enumerate(by_y)]
        derivatives = []
        for total_order in range(order + 1):
            for dy in range(total_order + 1):
                dx = total_order - dy
                derivatives.append(local[dy][dx] / (width**dx * height**dy))
        return derivatives

    def __call__(self, points: Floats) -> Floats:
        """Evaluate φ at (n, 2) points."""
        return self.derivatives(points, 0)[0]

    def stencils(self, points: Floats) -> Stencils:
        """Return the stencils of (n, 2) points."""
        (i, j), (s, t) = self._locate(points)
        extract_x, extract_y = (_extraction(int(n)) for n in self.spans)
        along = (bernstein(s)[:, None, :] @ extract_x[i])[:, 0]
        up = (bernstein(t)[:, None, :] @ extract_y[j])[:, 0]
        rows, columns = _splines_on(j), _splines_on(i)
        indices = rows[:, :, None] * self.coefficients.shape[1] + columns[:, None, :]
        return indices.reshape(-1, 16), tensor_product(along, up)

    def pull_back(self, stencils: Stencils, weights: Floats) -> Floats:
        """Differentiate Σ weights[k] φ(point k) by the coefficients, given the points' stencils."""
        return _add_up_stencils(stencils, weights, self.coefficients.shape)

    def distances(self, points: Floats) -> Floats:
        """Return the (n,) distances of (n, 2) nearby points from the zero contour, by Newton's method along ∇φ."""
        span = self.span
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
    """A design is a stack of level sets. Material k + 1 lies where level set k is negative and no later one is.

    The coefficients are (level sets, rows, columns), or (rows, columns) for the one level set of two materials.
    """

    coefficients: Floats
    size: tuple[float, float]

    @cached_property
    def each(self) -> tuple[LevelSet, ...]:
        """Return the single level sets, in their order."""
        stack = self.coefficients.reshape(-1, *self.coefficients.shape[-2:])
        return tuple(LevelSet(coefficients, self.size) for coefficients in stack)

    @property
    def span(self) -> float:
        """Return the shorter side of a knot span."""
        return self.each[0].span

    def materials(self, points: Floats) -> Ints:
        """Return the (n,) index of the material at each of the (n, 2) points."""
        found = np.zeros(len(points), int)
        for material, levelset in enumerate(self.each, 1):
            found[levelset(points) < 0] = material
        return found

    def groups(self, numbers: Ints) -> Iterator[tuple[LevelSet, Mask]]:
        """Yield each level set whose number occurs among the (n,) numbers, with the mask of where it does."""
        for number, levelset in enumerate(self.each):
            chosen = numbers == number
            if chosen.any():
                yield levelset, chosen

    def slopes(self, numbers: Ints, points: Floats) -> tuple[Floats, Floats]:
        """Return the (n,) values and (n, 2) gradients at (n, 2) points, where point k reads level set numbers[k]."""
        found = np.empty((3, len(points)))
        for levelset, chosen in self.groups(numbers):
            own = slice(None) if chosen.all() else chosen  # A slice copies nothing.
            found[:, own] = levelset.derivatives(points[own], 1)
        return found[0], found[1:].T

    def stencils(self, numbers: Ints, points: Floats) -> Stencils:
        """Return the stencils of (n, 2) points, where point k reads the level set numbers[k]."""
        first = self.each[0]
        indices, weights = first.stencils(points)
        return indices + first.coefficients.size * numbers[:, None], weights

    def pull_back(self, stencils: Stencils, weights: Floats) -> Floats:
        """Differentiate Σ weights[k] φ(point k) by the coefficients, given the points' stencils."""
        return _add_up_stencils(stencils, weights, self.coefficients.shape)


def _add_up_stencils(stencils: Stencils, weights: Floats, shape: tuple[int, ...]) -> Floats:
    """Sum the stencils, each times its weight, into an array of the coefficients' shape."""
    indices, values = stencils
    flat = np.bincount(indices.ravel(), (values * weights[:, None]).ravel(), np.prod(shape))
    return flat.reshape(shape).astype(float)

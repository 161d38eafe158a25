"""The p-norm that steers for a largest stress: (∫ σᵖ ds + ∫ σᵖ dA / h)^(1/p), per length of the outline.

The stress has its peaks on the border of the region in which it counts, so the norm is taken along that: the interface,
the outline, and the rims of the places that are left out. The integral over the area, in which h is a knot span, finds
the few peaks that lie within. Toward a rim the other integrals fade out, so that no sample's passing makes the norm
jump.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import CLOSED_LENGTH, COARSE_AREA, inside, sample
from bimat_iga.forms.symbols import POSITION, constant, field
from bimat_iga.problem.shapes import Shape
from bimat_iga.responses import moving_discs
from bimat_iga.responses.algebra import Linearization, Term, chain
from bimat_iga.responses.ignored import clearance, clearance_slope, with_clearance
from bimat_iga.responses.peaks import Peak, neighbours, with_position
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import NODES

_NEGLIGIBLE = 1e-7
"""An element that adds less than this share of the mean needs no derivative. At a high exponent that is most of
them."""
_LEAST_LENGTH = 0.02
"""The largest value counts for at least this many knot spans. The integrals would miss one in a narrow gap."""
_GRID = inside(NODES)
_INTERPOLATION = np.linalg.inv(_GRID.tables[0])
"""From values on that grid to Bézier coefficients."""
_PAIRS = neighbours(_GRID)


@cache
def _power(square: Expr, fading: bool) -> Expr:
    # The cap keeps the power finite in the places that are left out.
    power = ufl.min_value(square / constant("stress_scale") ** 2, 2) ** (constant("p") / 2)
    return ufl.min_value(ufl.max_value(field("clearance"), 0), 1) ** 2 * power if fading else power


@cache
def _weighted(square: Expr) -> Expr:
    return field("by_square") * square + ufl.dot(field("by_position", 2), POSITION)


@dataclass(frozen=True, eq=False)
class Rims:
    """The points at which the rims of the places that are left out pass between two samples of an element."""

    batch: ElementBatch
    rows: Ints
    """(n,) each point's element in the batch."""
    pairs: Ints
    """(n, 2) the samples on either side,"""
    squares: Floats
    """(n, 2) the field's square at those,"""
    positions: Floats
    """(n, 2, 2) their places in the domain,"""
    clearances: Floats
    """(n, 2) and their clearances, which have opposite signs."""

    @cached_property
    def shares(self) -> Floats:
        """(n, 2) the weights that interpolate between the two samples."""
        return self.clearances[:, ::-1] * [1, -1] / np.diff(self.clearances)

    def between(self, values: Floats) -> Floats:
        """The (n, 2, ...) values of the samples, interpolated to the rim."""
        return np.einsum("nk,nk...->n...", self.shares, values)

    @property
    def places(self) -> Floats:
        """(n, 2) in the reference square."""
        return self.between(_GRID.points[self.pairs])

    @property
    def lengths(self) -> Floats:
        """(n,) about the length of rim for which each stands."""
        return np.linalg.norm(self.positions[:, 1] - self.positions[:, 0], axis=1)


def find_rims(solution: Solution, square: Expr, solid: ElementBatch, left_out: Sequence[Shape]) -> Rims:
    """The rims within these elements."""
    clearances = clearance(left_out, solution.outline.size, _GRID.tables[0] @ solid.net("x"))
    cut = (clearances.min(axis=1) < 0) & (clearances.max(axis=1) >= 0)
    batch, clearances = solid[cut], clearances[cut]
    rows, crossed = np.nonzero(np.diff(clearances[:, _PAIRS] >= 0, axis=2)[..., 0])
    ends = rows[:, None], _PAIRS[crossed]
    squares, x, y = sample(with_position(square), _GRID, batch)
    return Rims(batch, rows, _PAIRS[crossed], squares[ends], np.stack([x[ends], y[ends]], axis=-1), clearances[ends])


def _along_rims(
    solution: Solution, square: Expr, rims: Rims, case: int, left_out: Sequence[Shape], peak: float, p: float
) -> Linearization:
    """The integral of (σ / peak)ᵖ. Its term holds the derivatives by each sample's square and position as fields."""
    on_rim = np.maximum(rims.between(rims.squares), (_NEGLIGIBLE * peak) ** 2)
    powers = rims.lengths * (on_rim / peak**2) ** (p / 2)
    by_square = (p / 2 * powers / on_rim)[:, None] * rims.shares
    # As a sample moves toward the rim, the point on the rim takes more after it.
    rise = np.diff(rims.squares) / np.diff(rims.clearances)
    by_clearance = -by_square * rise
    by_position = by_clearance[..., None] * clearance_slope(left_out, solution.outline.size, rims.positions)
    chord = np.diff(rims.positions, axis=1) * (powers / rims.lengths**2)[:, None, None]
    by_position += chord * [[-1], [1]]

    on_grid = np.zeros((len(rims.batch), 16, 3))
    np.add.at(on_grid, (rims.rows[:, None], rims.pairs), np.concatenate([by_square[..., None], by_position], axis=2))
    nets = _INTERPOLATION @ on_grid
    batch = rims.batch.with_fields(by_square=nets[..., :1], by_position=nets[..., 1:])
    of_discs = moving_discs.through_points(solution, left_out, rims.positions.reshape(-1, 2), by_clearance.ravel())
    return Linearization(powers.sum(), (Term(_weighted(square), _GRID, batch, case), *of_discs.terms))


def _integral(
    solution: Solution, square: Expr, batch: ElementBatch, case: int, left_out: Sequence[Shape], peak: float, p: float
) -> Linearization:
    """The integral of (σ / peak)ᵖ over these sides or elements, in the plane."""
    rule, power = CLOSED_LENGTH if batch.on_sides else COARSE_AREA, _power(square, bool(left_out))
    batch = batch.unweighted().with_constants(stress_scale=peak, p=p)
    if left_out:
        batch = with_clearance(solution, batch, left_out)
    shares = sample(power, rule, batch)[0] @ rule.weights
    term = Term(power, rule, batch[shares * len(shares) > _NEGLIGIBLE * shares.sum()], case)
    of_discs = moving_discs.through_term(solution, left_out, term).terms if left_out else ()
    return Linearization(shares.sum(), (term, *of_discs))


def aggregate(
    solution: Solution, square: Expr, sides: Ints, elements: Ints, left_out: Sequence[Shape], largest: Peak, p: float
) -> Linearization:
    """The norm of the root of `square` along these sides and in these elements."""
    span = float(solution.meshing.fitted.levelsets.each[0].span_size.min())
    peak = largest.value
    parts = []
    for case in solution.cases:
        solid = solution.elements(elements, case)
        parts.append((1.0, _integral(solution, square, solution.sides(sides, case), case, left_out, peak, p)))
        if len(elements):
            parts.append((1 / span, _integral(solution, square, solid, case, left_out, peak, p)))
        if len(elements) and left_out:
            rims = find_rims(solution, square, solid, left_out)
            parts.append((1.0, _along_rims(solution, square, rims, case, left_out, peak, p)))
    total = sum(weight * part.value for weight, part in parts)
    if total < _LEAST_LENGTH * span:
        total = _LEAST_LENGTH * span
        parts = [(total * p / peak, largest.linearization)]
    value = peak * (total / solution.outline.lengths.sum()) ** (1 / p)
    return chain(value, *((weight * value / (p * total), part) for weight, part in parts))

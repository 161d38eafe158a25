"""The smooth p-norm by which the optimizer approximates a largest stress σ:

    norm = ((∫ σᵖ ds + ∫ σᵖ dA / h) / L)^(1/p),

where h is a knot span of the level set, and L is the length of the outline. Some shapes may be left out, such as discs
around singular points. The stress has its peaks on the border of the region that remains, so ds runs along that: the
interface, the outline, and the rims of those shapes. The area integral finds the few peaks that lie within. Toward a
rim the other integrals fade out, so that the norm does not jump when a sample point crosses it.

The argument `square` is the UFL expression of σ². A point's clearance is its signed distance from the shapes that are
left out, and is negative inside them. All powers are taken of σ / peak, so that they cannot overflow.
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
from bimat_iga.responses.peaks import Peak, rim_crossings, with_position
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import NODES

_NEGLIGIBLE = 1e-7
"""An element that adds less than this fraction of the mean is not differentiated. At a high p, most are not."""
_LEAST_LENGTH = 0.02
"""The peak counts over at least this length, in knot spans. The integrals would miss a peak in a narrow gap."""
_GRID = inside(NODES)
_INTERPOLATION = np.linalg.inv(_GRID.tables[0])
"""This matrix takes values on that 4 × 4 grid to the Bézier coefficients that interpolate them."""


@cache
def _power(square: Expr, fading: bool) -> Expr:
    """Return the integrand (σ / peak)ᵖ. With `fading`, it falls to zero as the clearance goes from 1 to 0."""
    # The cap keeps the power finite in the places that are left out.
    power = ufl.min_value(square / constant("stress_scale") ** 2, 2) ** (constant("p") / 2)
    if not fading:
        return power
    fade = ufl.min_value(ufl.max_value(field("clearance"), 0), 1) ** 2
    return fade * power


@cache
def _weighted(square: Expr) -> Expr:
    """Return an integrand whose derivatives by σ² and by the position are the two given fields."""
    return field("by_square") * square + ufl.dot(field("by_position", 2), POSITION)


@dataclass(frozen=True, eq=False)
class Rims:
    """The n points at which the rim of a shape that is left out passes between two neighbouring samples."""

    batch: ElementBatch
    rows: Ints
    """The (n,) index in the batch of each point's element."""
    pairs: Ints
    """The (n, 2) numbers of the samples on either side of each point."""
    squares: Floats
    """The (n, 2) values of σ² at those samples."""
    positions: Floats
    """The (n, 2, 2) coordinates of those samples in the domain."""
    clearances: Floats
    """The (n, 2) clearances of those samples, which have opposite signs."""

    @cached_property
    def shares(self) -> Floats:
        """The (n, 2) weights that interpolate linearly between the two samples, to where the clearance is zero."""
        return self.clearances[:, ::-1] * [1, -1] / np.diff(self.clearances)

    def between(self, values: Floats) -> Floats:
        """Interpolate (n, 2, ...) values from the samples to the rim."""
        return np.einsum("nk,nk...->n...", self.shares, values)

    @property
    def places(self) -> Floats:
        """The (n, 2) coordinates of the points in the reference square."""
        return self.between(_GRID.points[self.pairs])

    @property
    def lengths(self) -> Floats:
        """The (n,) lengths of rim that the points represent, estimated as the distance between their samples."""
        return np.linalg.norm(self.positions[:, 1] - self.positions[:, 0], axis=1)


def find_rims(solution: Solution, square: Expr, solid: ElementBatch, left_out: Sequence[Shape]) -> Rims:
    """Find where the rims of the shapes cross the grid of samples in the elements of `solid`."""
    clearances = clearance(left_out, solution.outline.size, _GRID.tables[0] @ solid.net("x"))
    cut = (clearances.min(axis=1) < 0) & (clearances.max(axis=1) >= 0)
    batch, clearances = solid[cut], clearances[cut]
    rows, pairs = rim_crossings(clearances, _GRID)
    ends = rows[:, None], pairs
    squares, x, y = sample(with_position(square), _GRID, batch)
    return Rims(batch, rows, pairs, squares[ends], np.stack([x[ends], y[ends]], axis=-1), clearances[ends])


def _along_rims(
    solution: Solution, square: Expr, rims: Rims, case: int, left_out: Sequence[Shape], peak: float, p: float
) -> Linearization:
    """Integrate (σ / peak)ᵖ along the rims, and differentiate that by each sample's σ² and position."""
    on_rim = np.maximum(rims.between(rims.squares), (_NEGLIGIBLE * peak) ** 2)
    powers = rims.lengths * (on_rim / peak**2) ** (p / 2)
    by_square = (p / 2 * powers / on_rim)[:, None] * rims.shares
    # Moving a sample changes its clearance, and so the weights of the interpolation.
    rise = np.diff(rims.squares) / np.diff(rims.clearances)
    by_clearance = -by_square * rise
    by_position = by_clearance[..., None] * clearance_slope(left_out, solution.outline.size, rims.positions)
    # It also changes the length that the point represents.
    chord = np.diff(rims.positions, axis=1) * (powers / rims.lengths**2)[:, None, None]
    by_position += chord * [[-1], [1]]

    # The derivatives become fields on the elements, so that an ordinary term carries them to the adjoint.
    on_grid = np.zeros((len(rims.batch), 16, 3))
    np.add.at(on_grid, (rims.rows[:, None], rims.pairs), np.concatenate([by_square[..., None], by_position], axis=2))
    nets = _INTERPOLATION @ on_grid
    batch = rims.batch.with_fields(by_square=nets[..., :1], by_position=nets[..., 1:])
    of_discs = moving_discs.through_points(solution, left_out, rims.positions.reshape(-1, 2), by_clearance.ravel())
    return Linearization(powers.sum(), (Term(_weighted(square), _GRID, batch, case), *of_discs.terms))


def _integral(
    solution: Solution, square: Expr, batch: ElementBatch, case: int, left_out: Sequence[Shape], peak: float, p: float
) -> Linearization:
    """Integrate (σ / peak)ᵖ over the sides or elements of a batch, without the thickness."""
    rule = CLOSED_LENGTH if batch.on_sides else COARSE_AREA
    power = _power(square, fading=bool(left_out))
    batch = batch.unweighted().with_constants(stress_scale=peak, p=p)
    if left_out:
        batch = with_clearance(solution, batch, left_out)
    integrals = sample(power, rule, batch)[0] @ rule.weights
    significant = integrals * len(integrals) > _NEGLIGIBLE * integrals.sum()
    term = Term(power, rule, batch[significant], case)
    of_discs = moving_discs.through_term(solution, left_out, term).terms if left_out else ()
    return Linearization(integrals.sum(), (term, *of_discs))


def aggregate(
    solution: Solution, square: Expr, sides: Ints, elements: Ints, left_out: Sequence[Shape], largest: Peak, p: float
) -> Linearization:
    """Return the p-norm of σ along these sides and in these elements, over all load cases. `largest` is σ's peak."""
    span = solution.meshing.fitted.span
    peak = largest.value
    parts = []  # Each is a weight and an integral.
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

"""The Hessian of the p-norm that stands for a largest stress, in Gauss and Newton's approximation.

The p-norm is taken along the border of the solid: its interfaces, and its part of the outline. With sᵢ the logarithm of
the stress on a piece of that border, and wᵢ that piece's share in the sum of σᵖ, the logarithm of the p-norm has the
gradient ā = Σ wᵢ ∇sᵢ and the Hessian

    p Σ wᵢ (∇sᵢ − ā)(∇sᵢ − ā)ᵀ + terms that do not grow with p.

That Hessian has a large eigenvalue for each piece, far more than BFGS updates can learn. It also has small ones, such
as for the shift of a whole member, along which steps must stay long. So the border is cut into short pieces, and each
gets an adjoint of its own for ∇sᵢ.

A piece's mean stress does not see ripples that are shorter than the piece. They are modelled as on a half plane, where
a normal motion V of wavenumber k changes the stress by the fraction 2 k V. Only short waves should be charged, so the
square (k V)² is replaced by (k² V r)² = V″² r², with the piece's radius r. The two agree for waves of the piece's size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import on_side, sample
from bimat_iga.forms.symbols import NORMAL, POSITION
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.responses.aggregate import find_rims
from bimat_iga.responses.ignored import clearance
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.sensitivity.pointwise import PointValues, pointwise_gradients
from bimat_iga.splines.bezier import gauss
from bimat_iga.studies.elasticity.responses.stress import SQUARES, StressAggregate

_RULE = on_side(*gauss(2))
_ON_SIDES = {quantity: ufl.as_vector([square, *POSITION, *NORMAL, 1.0]) for quantity, square in SQUARES.items()}
"""For each kind of stress, this vector samples the rows of `_StressSamples.table`."""


@dataclass(frozen=True, eq=False)
class Curvature:
    """The Hessian of an aggregate's logarithm has a low-rank part from the pieces, and a part from the ripples."""

    vectors: Floats
    """The Hessian holds the outer product of each of these (pieces, coefficients) rows with itself."""
    points: Floats
    """The stress was sampled at these (n, 2) points of the domain."""
    ripple_stiffnesses: Floats
    """The Hessian holds V″² times these (n,) factors at those points, with lengths in knot spans."""


def _clusters(places: Floats, order: Ints, radii: Floats) -> Ints:
    """Number the cluster of each of the (n, k) places. Centres are picked in `order`, outside earlier ones' radii."""
    tree, covered, centers = KDTree(places), np.zeros(len(places), bool), []
    for number in order:
        if not covered[number]:
            centers.append(number)
            covered[tree.query_ball_point(places[number], radii[number])] = True
    return KDTree(places[centers]).query(places)[1]


class _StressSamples(NamedTuple):
    """Points at which the stress is watched, each in an element of the batch."""

    batch: ElementBatch
    case: int
    places: Floats
    """The points have these (n, 2) coordinates in their elements' reference squares."""
    table: Floats
    """The (6, n) rows are σ², x, y, the normal's two components, and the length for which each point stands."""


def _samples(solution: Solution, aggregate: StressAggregate) -> Iterator[_StressSamples]:
    """Sample the stress where it is near its peak: along the border, and around the regions in which it is ignored."""
    quantity, left_out = aggregate.maximum.place.quantity, aggregate.maximum.left_out(solution)
    least = (SETTINGS.piece_threshold * (aggregate.peak(solution) or 0)) ** 2
    for case in solution.cases:
        sides = solution.sides(aggregate.border(solution), case)
        table = sample(_ON_SIDES[quantity], _RULE, sides.unweighted())
        table[:-1] /= table[-1]  # Each row came multiplied by the length element, which is the last row.
        table[-1] *= _RULE.weights
        is_watched = clearance(left_out, solution.outline.size, np.moveaxis(table[1:3], 0, -1)) > 0
        rows, columns = np.nonzero(is_watched & (table[0] > least))
        yield _StressSamples(sides[rows], case, _RULE.points[columns], table[:, rows, columns])
        if left_out:  # The stress may also peak on the rim of an ignored region, between the points that are sampled.
            elements = solution.elements(aggregate.elements(solution), case)
            rims = find_rims(solution, SQUARES[quantity], elements, left_out)
            no_normals = np.zeros((len(rims.rows), 2))
            table = np.c_[rims.between(rims.squares), rims.between(rims.positions), no_normals, rims.lengths].T
            high = table[0] > least
            yield _StressSamples(rims.batch[rims.rows[high]], case, rims.places[high], table[:, high])


def stress_curvature(solution: Solution, aggregate: StressAggregate, span: float) -> Curvature | None:
    """Return the Hessian of the aggregate's logarithm, or None without stress. All ranks call this together.

    `span` is the length of a knot span of the design's level sets.
    """
    quantity, p = aggregate.maximum.place.quantity, aggregate.p
    sources = [samples for samples in _samples(solution, aggregate) if len(samples.batch)]
    if not sources:
        return None
    squares, x, y, nx, ny, arc_lengths = np.hstack([samples.table for samples in sources])
    source_of = np.repeat(np.arange(len(sources)), [len(samples.batch) for samples in sources])
    points, largest = np.c_[x, y], squares.max()
    depths = -p / 2 * np.log(squares / largest)  # A sample's depth below the peak is p log(largest σ / σ).
    powers = np.exp(-depths)  # (σ / largest σ)ᵖ
    total = arc_lengths @ powers
    # A piece below the peak has no weight yet, but gains it fast. So its weight falls off more slowly than its share.
    weights = arc_lengths * np.maximum(powers, SETTINGS.foresight / (1 + depths) ** 2) / total

    # A piece's radius is one knot span where a span holds 1% of the weight, and falls with the weight's cube root.
    radii = np.clip((100 * span * weights / arc_lengths) ** -0.33, *SETTINGS.piece_radii)
    # Samples join one piece if they are near in place and in normal, which keeps the walls of a thin member apart.
    # Samples of different load cases, or of a rim and the border, lie farther apart than any piece is wide.
    largest_radius = max(SETTINGS.piece_radii)
    coordinates = np.c_[points / span, largest_radius / 2 * np.c_[nx, ny], 4 * largest_radius * source_of]
    highest_first = np.argsort(depths.astype(np.float32), kind="stable")  # Single precision hides rounding in ties.
    pieces = _clusters(coordinates, highest_first, radii)
    of_pieces = np.bincount(pieces, weights)
    # A piece's ∇s is the weighted mean over its samples of ∇ log σ = ∇σ² / (2 σ²).
    means = sparse.csr_array((weights / of_pieces[pieces] / (2 * squares), (pieces, np.arange(len(pieces)))))
    parts = [
        PointValues(SQUARES[quantity], batch, places, case, means[:, source_of == number])
        for number, (batch, case, places, _) in enumerate(sources)
    ]
    gradients = pointwise_gradients(solution, parts)
    mean = np.bincount(pieces, arc_lengths * powers) @ gradients / total
    vectors = np.sqrt(p * of_pieces)[:, None] * (gradients - mean)
    ripple_stiffnesses = p * weights * SETTINGS.ripple * radii**2
    return Curvature(vectors, points, ripple_stiffnesses)

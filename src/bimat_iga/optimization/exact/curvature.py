"""The curvature of a stress aggregate, after Gauss and Newton.

With sᵢ the logarithm of the stress on a piece of the border, and wᵢ that piece's share in the sum of σᵖ, the logarithm
of the p-norm has the gradient ā = Σ wᵢ ∇sᵢ and the Hessian

    p Σ wᵢ (∇sᵢ − ā)(∇sᵢ − ā)ᵀ + terms that do not grow with p.

That Hessian has a stiff mode for each piece, far more than secants can learn. It also leaves soft ones, such as the
shift of a whole member, in which the design has far to go. So each piece gets an adjoint of its own. Ripples that are
shorter than a piece are modelled as on a half plane, where a wave V of wavenumber k changes the stress by the share 2 k
V.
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


@dataclass(frozen=True, eq=False)
class Curvature:
    vectors: Floats
    """(pieces, coefficients). The Hessian holds the sum of each row's outer product with itself."""
    points: Floats
    """(n, 2) the points of the domain at which the stress was sampled."""
    ripple_stiffnesses: Floats
    """(n,) the multiple of V″² that the Hessian holds at each point, with lengths in knot spans."""


def _clusters(places: Floats, order: Ints, radii: Floats) -> Ints:
    """(n,) a piece for each of the (n, k) places. Centres are picked in this order, outside the earlier ones' radii."""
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
    """(n, 2) in the reference square."""
    table: Floats
    """(6, n) the stress's square, the position, the normal, and the length for which each point stands."""


def _samples(solution: Solution, aggregate: StressAggregate) -> Iterator[_StressSamples]:
    """Along the border and the rims of the places that are left out, wherever the stress is not far below its peak."""
    quantity, left_out = aggregate.maximum.place.quantity, aggregate.maximum.left_out(solution)
    least = (SETTINGS.piece_threshold * (aggregate.peak(solution) or 0)) ** 2
    for case in solution.cases:
        sides = solution.sides(aggregate.border(solution), case)
        table = sample(_ON_SIDES[quantity], _RULE, sides.unweighted())
        table[:-1] /= table[-1]
        table[-1] *= _RULE.weights
        counts = clearance(left_out, solution.outline.size, np.moveaxis(table[1:3], 0, -1)) > 0
        rows, columns = np.nonzero(counts & (table[0] > least))
        yield _StressSamples(sides[rows], case, _RULE.points[columns], table[:, rows, columns])
        if left_out:
            rims = find_rims(
                solution, SQUARES[quantity], solution.elements(aggregate.elements(solution), case), left_out
            )
            no_normals = np.zeros((len(rims.rows), 2))
            table = np.c_[rims.between(rims.squares), rims.between(rims.positions), no_normals, rims.lengths].T
            high = table[0] > least
            yield _StressSamples(rims.batch[rims.rows[high]], case, rims.places[high], table[:, high])


def stress_curvature(solution: Solution, aggregate: StressAggregate, span: float) -> Curvature | None:
    """The Hessian of the aggregate's logarithm, or None if there is no stress. All ranks call this together."""
    quantity, p = aggregate.maximum.place.quantity, aggregate.p
    sources = [samples for samples in _samples(solution, aggregate) if len(samples.batch)]
    if not sources:
        return None
    squares, x, y, nx, ny, sizes = np.hstack([samples.table for samples in sources])
    source_of = np.repeat(np.arange(len(sources)), [len(samples.batch) for samples in sources])
    points, largest = np.c_[x, y], squares.max()
    depths = -p / 2 * np.log(squares / largest)
    # A piece below the peak has no weight yet, but gains it fast. So its weight falls off more slowly than its share.
    powers = np.exp(-depths)
    total = sizes @ powers
    weights = sizes * np.maximum(powers, SETTINGS.foresight / (1 + depths) ** 2) / total

    # The two walls of a thin member are different pieces, and so are the load cases.
    lengths = np.clip((100 * span * weights / sizes) ** -0.33, *SETTINGS.piece_lengths)
    places = np.c_[points / span, max(SETTINGS.piece_lengths) / 2 * np.c_[nx, ny], 10 * source_of]
    pieces = _clusters(places, np.argsort(depths.astype(np.float32), kind="stable"), lengths)
    of_pieces = np.bincount(pieces, weights)
    means = sparse.csr_array((weights / of_pieces[pieces] / (2 * squares), (pieces, np.arange(len(pieces)))))
    parts = [
        PointValues(SQUARES[quantity], batch, places, case, means[:, source_of == number])
        for number, (batch, case, places, _) in enumerate(sources)
    ]
    gradients = pointwise_gradients(solution, parts)
    mean = np.bincount(pieces, sizes * powers) @ gradients / total
    vectors = np.sqrt(p * of_pieces)[:, None] * (gradients - mean)
    return Curvature(vectors, points, p * weights * SETTINGS.ripple * lengths**2)

"""The true maximum of a field such as the stress: its value, its place and its derivative.

The field is given as the UFL expression of its square, which is smooth at zero. It is sampled on a dense grid in each
element, and the largest sample is the peak. The peak's derivative is that of the field at this one sample.

Samples inside ignored shapes do not count. A sample's clearance is its signed distance from those shapes, negative
inside. Where the clearance changes sign between two neighbouring samples, the value that is interpolated to the rim
counts too. So the maximum does not jump when a sample crosses the rim.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import Rule, sample
from bimat_iga.forms.symbols import POSITION, constant_vector
from bimat_iga.problem.shapes import Shape
from bimat_iga.responses import moving_discs
from bimat_iga.responses.algebra import Linearization, Term, chain
from bimat_iga.responses.ignored import clearance, clearance_slope
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints


class Samples(NamedTuple):
    """The points of a rule, which form a row or a square grid, on each element of a batch."""

    rule: Rule
    batch: ElementBatch
    case: int


@dataclass(frozen=True)
class Peak:
    linearization: Linearization
    at: tuple[float, float]

    @property
    def value(self) -> float:
        return self.linearization.value


class _Candidate(NamedTuple):
    """A candidate for the peak is a sample, or the point between two where the rim of an ignored shape passes."""

    square: float
    samples: int
    """The index of the `Samples` that hold it."""
    row: int
    """The index of its element in their batch."""
    points: tuple[int, ...]
    """The indices of its one or two points in their rule."""


def at_point(place: Floats, on_side: bool = False) -> Rule:
    """Make the rule that samples one (2,) point of the reference square."""
    return Rule(place[None], np.ones(1), "points", on_side)


@lru_cache(maxsize=32)
def with_position(square: Expr) -> Expr:
    """Stack a scalar with x and y, so that one pass samples all three."""
    return ufl.as_vector([square, *POSITION])


@lru_cache(maxsize=32)
def _with_motion(square: Expr) -> Expr:
    """Add a term whose only purpose is its derivative by the position, which is the constant "by_motion"."""
    return square + ufl.dot(constant_vector("by_motion"), POSITION)


def rim_crossings(clearances: Floats, rule: Rule) -> tuple[Ints, Ints]:
    """Find the neighbours along ξ or η between which the (elements, points) clearances change their sign.

    Return the (n,) rows of their elements, and the (n, 2) indices of both neighbours among the rule's points.
    """
    grid = np.arange(len(rule.points)).reshape(len(np.unique(rule.points[:, 1])), -1)
    pairs = np.concatenate([np.stack([way[:-1].ravel(), way[1:].ravel()], axis=1) for way in (grid, grid.T)])
    outside = clearances[:, pairs] >= 0
    rows, crossed = np.nonzero(outside[..., 0] != outside[..., 1])
    return rows, pairs[crossed]


def _best(squares: Floats, clearances: Floats | None, rule: Rule) -> Iterator[tuple[float, int, tuple[int, ...]]]:
    """Yield the largest (n, points) sample that counts, and the largest value on a rim, as (value, row, points)."""
    counted = squares if clearances is None else np.where(clearances >= 0, squares, -1.0)
    row, point = np.unravel_index(counted.argmax(), counted.shape)
    if counted[row, point] >= 0:
        yield float(counted[row, point]), int(row), (int(point),)
    if clearances is None:
        return
    rows, pairs = rim_crossings(clearances, rule)
    if len(rows):
        ends, gaps = (values[rows[:, None], pairs] for values in (squares, clearances))
        on_rim = (ends[:, 0] * gaps[:, 1] - ends[:, 1] * gaps[:, 0]) / (gaps[:, 1] - gaps[:, 0])
        best = on_rim.argmax()
        yield float(on_rim[best]), int(rows[best]), tuple(pairs[best].tolist())


def _peak_at(
    solution: Solution, square: Expr, samples: Samples, points: tuple[int, ...], ignore: Sequence[Shape]
) -> Peak:
    """Linearize the peak at one sample of a single element, or on the rim between two of its samples."""
    rule, batch, case = samples
    size = solution.outline.size
    terms: list[Term] = []
    squares, *coordinates = sample(with_position(square), rule, batch)[:, 0, list(points)]
    places = np.transpose(coordinates)
    shares, by_motion = np.ones(1), np.zeros((1, 2))
    if len(points) == 2:
        # The shares interpolate to the rim. They depend on the clearances, and so change as the samples move.
        gaps = clearance(ignore, size, places)
        shares = gaps[::-1] * [1, -1] / (gaps[1] - gaps[0])
        by_clearance = -(squares[1] - squares[0]) / (gaps[1] - gaps[0])
        by_motion = by_clearance * clearance_slope(ignore, size, places)
        terms += moving_discs.through_points(solution, ignore, places, by_clearance * shares).terms
    for point, share, (x, y) in zip(points, shares, by_motion, strict=True):
        moved = batch.with_constants(by_motion_x=x, by_motion_y=y)
        terms.append(Term(_with_motion(square), at_point(rule.points[point], rule.on_side), moved, case, share))
    root = float(np.sqrt(shares @ squares))
    x, y = (shares @ places).tolist()
    slope_of_root = 0.5 / root if root else 0.0
    return Peak(chain(root, (slope_of_root, Linearization(root**2, tuple(terms)))), (x, y))


def find_peak(
    solution: Solution, square: Expr, samples: Iterable[Samples], ignore: Sequence[Shape] = ()
) -> Peak | None:
    """Find the largest root of `square` outside the ignored shapes, or return None if no sample lies there.

    Each MPI rank searches its own elements, so all ranks call this together.
    """
    samples, size = list(samples), solution.outline.size
    candidates: list[_Candidate] = []
    for number, (rule, batch, _) in enumerate(samples):
        own = solution.own_rows(batch)
        if len(own):
            shared = solution.share(batch)
            squares, *coordinates = sample(with_position(square) if ignore else square, rule, shared)
            clearances = clearance(ignore, size, np.stack(coordinates, axis=-1)) if ignore else None
            for value, row, points in _best(squares, clearances, rule):
                candidates.append(_Candidate(value, number, int(own[row]), points))
    candidates = [candidate for part in parallel.gather(candidates) for candidate in part]
    if not candidates:
        return None
    _, number, row, points = max(candidates)
    found = samples[number]
    return _peak_at(solution, square, found._replace(batch=found.batch[row : row + 1]), points, ignore)

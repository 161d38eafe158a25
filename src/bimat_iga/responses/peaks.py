"""True maxima: the largest of dense samples, where it lies, and how it changes."""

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
    """A sample, or the place between two where the rim of an ignored shape passes."""

    square: float
    samples: int
    row: int
    """In that batch."""
    points: tuple[int, ...]
    """One or two of the rule's."""


def at_point(place: Floats, on_side: bool = False) -> Rule:
    """The rule that samples one (2,) point of the square."""
    return Rule(place[None], np.ones(1), "points", on_side)


@lru_cache(maxsize=32)
def with_position(square: Expr) -> Expr:
    return ufl.as_vector([square, *POSITION])


@lru_cache(maxsize=32)
def _with_motion(square: Expr) -> Expr:
    return square + ufl.dot(constant_vector("by_motion"), POSITION)


def neighbours(rule: Rule) -> Ints:
    """(pairs, 2) the rule's points that lie next to each other."""
    grid = np.arange(len(rule.points)).reshape(len(np.unique(rule.points[:, 1])), -1)
    return np.concatenate([np.stack([way[:-1].ravel(), way[1:].ravel()], axis=1) for way in (grid, grid.T)])


def _best(squares: Floats, clearances: Floats | None, rule: Rule) -> Iterator[tuple[float, int, tuple[int, ...]]]:
    """Of (n, points) samples, the largest that counts, and the largest on a rim: each with its row and its points."""
    counted = squares if clearances is None else np.where(clearances >= 0, squares, -1.0)
    row, point = np.unravel_index(counted.argmax(), counted.shape)
    if counted[row, point] >= 0:
        yield float(counted[row, point]), int(row), (int(point),)
    if clearances is None:
        return
    pairs = neighbours(rule)
    rows, crossed = np.nonzero(np.diff(clearances[:, pairs] >= 0, axis=2)[..., 0])
    if len(rows):
        ends, gaps = (values[rows[:, None], pairs[crossed]] for values in (squares, clearances))
        on_rim = (ends[:, 0] * gaps[:, 1] - ends[:, 1] * gaps[:, 0]) / (gaps[:, 1] - gaps[:, 0])
        best = on_rim.argmax()
        yield float(on_rim[best]), int(rows[best]), tuple(pairs[crossed[best]].tolist())


def _peak_at(
    solution: Solution, square: Expr, samples: Samples, points: tuple[int, ...], ignore: Sequence[Shape]
) -> Peak:
    """At one sample of one element, or interpolated to where the clearance is zero between two."""
    rule, batch, case = samples
    size, terms = solution.outline.size, list[Term]()
    squares, *coordinates = sample(with_position(square), rule, batch)[:, 0, list(points)]
    places, shares, by_motion = np.transpose(coordinates), np.ones(1), np.zeros((1, 2))
    if len(points) == 2:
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
    return Peak(chain(root, (0.5 / root if root else 0.0, Linearization(root**2, tuple(terms)))), (x, y))


def find_peak(
    solution: Solution, square: Expr, samples: Iterable[Samples], ignore: Sequence[Shape] = ()
) -> Peak | None:
    """The root of the largest sample of a square, outside the ignored shapes; None if there is no such sample.

    Between a sample that counts and one that does not, the value on the shape's rim counts too. So the maximum does not
    jump when the mesh moves.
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

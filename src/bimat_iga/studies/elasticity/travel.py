"""This module puts a travelling load on the outline, at any one of its positions.

The track is all that the load can cover, and the footprint is what it covers at one position. The mesh has no vertices
at a footprint's ends, so that one mesh serves every position. On a side that an end divides, the step from 0 to 1 is
replaced by its L² projection onto the cubics. Those do the same work on any test function, which is a cubic too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from bimat_iga.analysis.conditions import NO_GRADING, Placing, sides_under
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.geometry.edges import EdgeRange, around, measured_legs, select_place, total_length
from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.meshing.boundary import Ranges, covered, range_ends
from bimat_iga.problem.tables.loads import Load
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import bernstein, gauss
from bimat_iga.splines.mesh import SplineMesh

_POINTS, _WEIGHTS = gauss(4)
_INVERSE_MASS = np.linalg.inv(bernstein(_POINTS).T @ (_WEIGHTS[:, None] * bernstein(_POINTS)))
"""This matrix takes a function's integrals against the four Bernstein cubics to the coefficients of its projection."""
_PROJECTIONS = 12  # A side is nearly straight, so each Gauss-Newton step toward a point on it gains about a digit.
_ON_SIDE = 0.05  # An end lies on a side if it is within this share of that side's length.


def _stretch(outline: Outline, load: Load, first: float, last: float) -> Ranges:
    """Return what the load covers while its middle goes between two lengths along its edge.

    It runs on across the origin of a closed rim, and stops where it would overhang the end of any other edge.
    """
    assert load.width
    legs, half = measured_legs(outline, load), load.width / 2
    length, tolerance = legs[-1].offset + legs[-1].length, TOUCH * outline.size
    if last > length + tolerance:
        raise InputError(f"travel runs off its edge. Keep it between 0 and {length:.10g}.")
    if load.width > length + tolerance:
        raise InputError(f"width is {load.width:g}, but the edge is only {length:.10g} long. Give less.")
    whole = select_place(outline, load)
    if not len(range_ends(outline, whole)) and len({outline.loop_of[part.edge] for part in whole}) == 1:
        middle = (first + last) / 2
        leg = [leg for leg in legs if leg.offset <= middle][-1]
        place = leg.start + np.sign(leg.end - leg.start) * min(middle - leg.offset, leg.length)
        x, y = outline.at(leg.curve, place).points[0]
        return around(outline, (x, y), min(last - first + load.width, length))
    low, high = np.clip([first, last], half, max(length - half, half))
    ranges = select_place(outline, replace(load, travel=None, width=None, range=(low - half, high + half)))
    if len(range_ends(outline, ranges)) != 2 or total_length(ranges) < high - low + load.width - 10 * tolerance:
        raise InputError("travel crosses a gap in its edge. Give each stretch a load with a case of its own.")
    return ranges


def _tiles(track: Ranges, longest: float) -> Iterator[Ranges]:
    """Divide a track into pieces of at most this length."""
    for part in track:
        cuts = np.linspace(part.start, part.end, int(np.ceil((part.end - part.start) / longest)) + 1)
        yield from ((EdgeRange(part.edge, start, end),) for start, end in pairwise(cuts))


def place_track(placing: Placing, load: Load) -> Ranges:
    """Place a travelling load on its whole track. The cells along that are made no longer than the load is wide."""
    assert load.travel and load.width
    track = _stretch(placing.chart.outline, load, *load.travel)
    if load.width < placing.cell:
        placing.graded += [(tile, NO_GRADING) for tile in _tiles(track, load.width)]
    return placing.on_area(track, NO_GRADING, "travel")


@dataclass(frozen=True, eq=False)
class Footprint:
    """A footprint is the stretch of the outline under a travelling load. `curves` are (n, 4, 2) Bézier sides."""

    outline: Outline
    ranges: Ranges

    @cached_property
    def _ends(self) -> list[tuple[Floats, Floats]]:
        """List the (2,) point of each end, with the direction in which the footprint goes on from there."""
        free, ends = range_ends(self.outline, self.ranges), []
        for part in self.ranges:
            points, tangents, _ = self.outline.at(part.edge, [part.start, part.end])
            for point, inward in zip(points, tangents * [[1], [-1]], strict=True):
                if (np.linalg.norm(free - point, axis=1) < TOUCH * self.outline.size).any():
                    ends.append((point, inward))
        return ends

    def _cuts(self, curves: Floats) -> Iterator[tuple[Ints, Floats, Floats, Floats]]:
        """Yield, for each end, the k sides that it divides, and there its (k,) parameters and (k, 2) velocities.

        The last array is +1 where the footprint begins at the end, and −1 where it stops.
        """
        lengths = np.linalg.norm(curves[:, 3] - curves[:, 0], axis=1)
        for point, inward in self._ends:
            near = np.flatnonzero(np.linalg.norm(curves.mean(axis=1) - point, axis=1) < lengths)
            t = np.full(len(near), 0.5)
            for _ in range(_PROJECTIONS):
                misses = point - np.einsum("nk,nkd->nd", bernstein(t), curves[near])
                quadratics = np.c_[(1 - t) ** 2, 2 * t * (1 - t), t**2]
                velocities = 3 * np.einsum("nk,nkd->nd", quadratics, np.diff(curves[near], axis=1))
                t = np.clip(t + (misses * velocities).sum(axis=1) / (velocities**2).sum(axis=1), 0, 1)
            divided = (abs(t - 0.5) < 0.5 - TOUCH) & (np.linalg.norm(misses, axis=1) < _ON_SIDE * lengths[near])
            yield near[divided], t[divided], velocities[divided], np.sign(velocities[divided] @ inward)

    def shape(self, mesh: SplineMesh, track: Ranges) -> tuple[Ints, Floats]:
        """Return the n sides under the footprint, and the (n, 16, 1) net of the step that is 1 on it."""
        sides = sides_under(mesh, track)
        is_under = covered(mesh, self.ranges)[covered(mesh, track)]
        first, last = np.zeros(len(sides)), np.ones(len(sides))
        for divided, t, _, begins in self._cuts(mesh.curves(sides)):
            is_under[divided] = True
            first[divided[begins > 0]], last[divided[begins < 0]] = t[begins > 0], t[begins < 0]
        first, lengths = first[is_under, None], (last - first)[is_under, None]
        cubics = bernstein((first + lengths * _POINTS).ravel()).reshape(-1, len(_POINTS), 4)
        net = np.zeros((len(first), 16, 1))
        net[:, :4, 0] = lengths * (_WEIGHTS @ cubics) @ _INVERSE_MASS
        return sides[is_under], net

    def pull_back(self, traction: Floats, sides: ElementBatch, by_net: Floats) -> Floats:
        """Turn an (n, 16, 2) gradient by the net of a (2,) traction on the footprint into one by the geometry's net.

        An end stays in its place while the side slides under it, so its parameter changes.
        """
        gradient = np.zeros_like(by_net)
        for divided, t, velocities, begins in self._cuts(sides.net("x")[:, :4]):
            by_parameter = -begins * ((by_net[divided, :4] @ traction) @ _INVERSE_MASS * bernstein(t)).sum(axis=1)
            by_point = -velocities * (by_parameter / (velocities**2).sum(axis=1))[:, None]
            gradient[divided, :4] += bernstein(t)[:, :, None] * by_point[:, None]
        return gradient


def footprint_at(outline: Outline, load: Load, position: float) -> Footprint:
    """Return the footprint of a travelling load whose middle is at this length along its edge."""
    return Footprint(outline, _stretch(outline, load, position, position))

"""Find the half of a round hole on which a pin pushes. A bearing load puts a cosine pressure on that half.

A range is a piece of one curve of the outline, between two arc lengths. The outline's normals point into the solid, and
its curvature is negative in a hole. So the pin presses where the normal has a positive component along the force.
"""

from itertools import pairwise

import numpy as np
import scipy

from bimat_iga.geometry.edges import EdgeRange, total_length
from bimat_iga.geometry.outline import TOUCH, Outline, OutlinePoints
from bimat_iga.geometry.roundness import circle_along
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.rules import Point
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.contact.seats import SHORTEST_ARC

_SAMPLES = 17  # With so many samples on a curve, a full circle turns by an eighth of π between two.
_PIECES = 4 * _SAMPLES  # A sum along a range divides it into so many pieces.
_GRAZING = 1e-6  # A wall whose normal has less than this along the force is not pushed.
_STEADY = 0.05  # A curve is an arc if its curvature varies by less than this share.
_SIDEWAYS = 1e-3  # Rounding in the ends of a drawn half circle may leave this share of the force sideways.


def _midpoint_rule(outline: Outline, ranges: Ranges) -> tuple[OutlinePoints, Floats]:
    """Divide the ranges into n short pieces, and return their middles and their (n,) lengths."""
    shares = (np.arange(_PIECES) + 0.5) / _PIECES
    places = np.concatenate([part.start + (part.end - part.start) * shares for part in ranges])
    lengths = np.repeat([(part.end - part.start) / _PIECES for part in ranges], _PIECES)
    return outline.at(np.repeat([part.edge for part in ranges], _PIECES), places), lengths


def _facing(outline: Outline, part: EdgeRange, direction: Floats) -> list[EdgeRange]:
    """Return the pieces of a range whose solid lies ahead in this direction, so that a pin pushes on them."""

    def cosine(places: float | Floats) -> Floats:
        return outline.at(part.edge, places).normals @ direction

    places = np.linspace(part.start, part.end, _SAMPLES)
    cosines = cosine(places)
    cosines[abs(cosines) <= _GRAZING] = 0
    if not cosines.any():
        return []
    cuts = [part.start, part.end, *places[cosines == 0]]
    for k in np.flatnonzero(cosines[:-1] * cosines[1:] < 0):
        cuts.append(scipy.optimize.brentq(lambda s: cosine(s)[0], places[k], places[k + 1], xtol=1e-14 * part.end))
    shortest = TOUCH * outline.size  # Two points that are closer than this count as one.
    return [
        EdgeRange(part.edge, float(start), float(end))
        for start, end in pairwise(np.unique(cuts))
        if end - start > shortest and cosine((start + end) / 2)[0] > _GRAZING
    ]


def _is_concave_arc(outline: Outline, part: EdgeRange) -> bool:
    curvatures = _midpoint_rule(outline, (part,))[0].curvatures
    return bool(curvatures.max() < 0 and np.ptp(curvatures) <= _STEADY * abs(curvatures).mean())


def _is_round_seat(outline: Outline, ranges: Ranges) -> bool:
    """Tell whether ranges of one loop are concave arcs, or together lie near a circle that has the solid outside it."""
    if all(_is_concave_arc(outline, part) for part in ranges):
        return True
    circle = circle_along(outline, ranges)
    if circle is None or total_length(ranges) < SHORTEST_ARC * circle.radius:
        return False
    middles, _ = _midpoint_rule(outline, ranges)
    return bool(((middles.points - circle.center) * middles.normals).sum() > 0)


def pushed_half(outline: Outline, ranges: Ranges, force: Point) -> Ranges:
    """Return the parts of the ranges that a pin with this force presses on. They must belong to round holes."""
    direction = np.array(force) / np.hypot(*force)
    pushed = tuple(piece for part in ranges for piece in _facing(outline, part, direction))
    if not pushed:
        raise InputError("bearing pulls away from all of its edge. Name the whole hole, or turn the force.")
    for loop in {outline.loop_of[part.edge] for part in pushed}:
        of_one_hole = tuple(part for part in pushed if outline.loop_of[part.edge] == loop)
        if not _is_round_seat(outline, of_one_hole):
            raise InputError("bearing needs a round hole, and its edge is not one. Name such a hole, or use force.")
    return pushed


def is_lopsided(outline: Outline, pushed: Ranges, force: Point) -> bool:
    """Tell whether a cosine pressure on these ranges also pushes sideways, as in a model of half a lug.

    Such a load is scaled to its total along the force alone, and the user is warned.
    """
    middles, lengths = _midpoint_rule(outline, pushed)
    pressures = middles.normals @ force
    resultant = (lengths * pressures) @ middles.normals
    sideways = resultant[0] * force[1] - resultant[1] * force[0]
    return bool(abs(sideways) > _SIDEWAYS * (resultant @ force))

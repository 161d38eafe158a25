"""The half of a round hole on which a pin pushes."""

import numpy as np
import scipy

from bimat_iga.geometry.edges import EdgeRange
from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.rules import Point
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

_SAMPLES = 17  # on each curve: a full circle turns by an eighth of π between two
_PIECES = 4 * _SAMPLES  # of each range, in a sum along it
_GRAZING = 1e-6  # A wall whose normal has less than this along the force is not pushed.
_ROUND = 0.05  # of the curvature: a spline drawn for a circle varies by less
_SIDEWAYS = 1e-3  # of the force: what the rounded ends of a drawn half circle may leave


def _samples(outline: Outline, ranges: Ranges) -> tuple[Floats, Floats, Floats]:
    """The (n, 2) outward normals, (n,) curvatures and (n,) lengths of short pieces that fill the ranges."""
    middles = (np.arange(_PIECES) + 0.5) / _PIECES
    places = np.concatenate([part.start + (part.end - part.start) * middles for part in ranges])
    lengths = np.repeat([(part.end - part.start) / len(middles) for part in ranges], len(middles))
    _, tangents, curvatures = outline.at(np.repeat([part.edge for part in ranges], len(middles)), places)
    return tangents[:, ::-1] * [1, -1], curvatures, lengths


def _facing(outline: Outline, part: EdgeRange, direction: Floats) -> list[EdgeRange]:
    """The pieces of a range whose solid lies ahead in this direction."""

    def push(places: float | Floats) -> Floats:
        tangents = outline.at(part.edge, places).tangents
        return tangents[:, 0] * direction[1] - tangents[:, 1] * direction[0]

    places = np.linspace(part.start, part.end, _SAMPLES)
    pushes = np.where(abs(push(places)) > _GRAZING, push(places), 0.0)
    if not pushes.any():
        return []
    crossed = np.flatnonzero(pushes[:-1] * pushes[1:] < 0)
    roots = [scipy.optimize.brentq(lambda s: push(s)[0], *places[k : k + 2], xtol=1e-14 * part.end) for k in crossed]
    cuts = np.unique([part.start, part.end, *roots, *places[pushes == 0]])
    return [
        EdgeRange(part.edge, float(start), float(end))
        for start, end in zip(cuts[:-1], cuts[1:], strict=True)
        if end - start > TOUCH * outline.size and push((start + end) / 2)[0] > _GRAZING
    ]


def pushed_half(outline: Outline, ranges: Ranges, force: Point) -> Ranges:
    """The parts of a hole's rim that a pin with this force presses on. Several holes share it by their radii."""
    direction = np.array(force) / np.hypot(*force)
    pushed = tuple(piece for part in ranges for piece in _facing(outline, part, direction))
    if not pushed:
        raise InputError("bearing pulls away from all of its edge. Name the whole hole, or turn the force.")
    for part in pushed:
        _, curvatures, _ = _samples(outline, (part,))
        if curvatures.max() >= 0 or np.ptp(curvatures) > _ROUND * abs(curvatures).mean():
            raise InputError("bearing needs a round hole, and its edge is none. Name such a hole, or use force.")
    return pushed


def is_lopsided(outline: Outline, pushed: Ranges, force: Point) -> bool:
    """Whether a cosine pressure on these ranges also pushes sideways, as in a model of half a lug."""
    normals, _, lengths = _samples(outline, pushed)
    total = (lengths * (normals @ force)) @ normals
    return bool(abs(total[0] * force[1] - total[1] * force[0]) > _SIDEWAYS * (total @ force))

"""A section as closed surfaces of triangles, one for each material.

Each edge becomes a polyline once, so the bodies on its two sides have the same vertices and meet without a gap.
"""

from typing import NamedTuple

import numpy as np
import shapely

from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.output.cad.section import Section
from bimat_iga.runtime.arrays import Complexes, Floats, Ints
from bimat_iga.runtime.errors import ComputationError

_FACETS = 240  # to a full turn: the polygon's area is then 1.1e-4 short of the circle's
_SAG = 2e-5  # of the part's size: how far a chord may stray from a gentle curve
_SAMPLES = 8  # on each piece of a curve, at which its turning is measured
_FINENESSES = (1, 2, 4, 8)  # tried in turn, while the chords on the two sides of a sliver cross


class Body(NamedTuple):
    vertices: Floats
    """(vertices, 3)"""
    triangles: Ints
    """(triangles, 3) counter-clockwise as seen from outside."""


def _polylines(section: Section, fineness: int) -> list[Complexes]:
    """For each edge, points from its start to its end. They are in single precision, as printers read them."""
    curves, size = CurveSet([edge.curve for edge in section.edges]), section.outline.size
    polylines = []
    for number, curve in enumerate(curves.curves):
        places = np.linspace(0, curves.lengths[number], _SAMPLES * len(curve.pieces) + 1)
        tangents = curves.at(np.full(len(places), number), places).tangents
        turns = abs(np.angle(tangents[1:] / tangents[:-1]))
        # A chord of length s that turns by θ strays by s θ / 8.
        needed = np.maximum(turns * _FACETS / (2 * np.pi), np.sqrt(turns * np.diff(places) / (8 * _SAG * size)))
        chords = np.r_[0, np.cumsum(fineness * needed)]
        inner = np.interp(np.linspace(0, chords[-1], int(np.ceil(chords[-1])) + 1)[1:-1], chords, places)
        points = np.r_[curve.start, curves.at(np.full(len(inner), number), inner).points, curve.end]
        if section.revolved:
            points.real[points.real < TOUCH * size] = 0
        polylines.append(points.astype(np.complex64).astype(complex))
    return polylines


def _polygons(section: Section) -> list[shapely.Polygon]:
    """For each face, a polygon with the material on the left of its rings."""
    for fineness in _FINENESSES:
        polylines, polygons = _polylines(section, fineness), []
        for face in section.faces:
            paths = ([polylines[edge][:: 1 if forward else -1] for edge, forward in loop] for loop in face.loops)
            shell, *holes = (as_pairs(np.concatenate(path)) for path in paths)
            polygons.append(shapely.remove_repeated_points(shapely.Polygon(shell, holes)))
        if shapely.is_valid(polygons).all():
            return polygons
    reason = next(text for text in shapely.is_valid_reason(polygons) if "[" in text)
    raise ComputationError(
        f"The design is too thin for triangles in single precision, at {reason[reason.index('[') :]}. "
        "Export it as STEP, or move the part nearer to (0, 0)."
    )


def _rings(polygon: shapely.Polygon) -> tuple[Floats, Ints]:
    """(points, 2) the polygon's corners, and (sides, 2) the corners at which each side starts and ends."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(polygon), return_index=True)
    points, numbers = np.unique(as_complex(corners), return_inverse=True)
    return as_pairs(points), np.column_stack([numbers[:-1], numbers[1:]])[ring[:-1] == ring[1:]]


def _walls(lower: Ints, upper: Ints) -> Ints:
    """(2 sides, 3) triangles between two copies of (sides, 2) sides."""
    return np.concatenate([np.column_stack([lower, upper[:, 1]]), np.column_stack([lower[:, 0], upper[:, ::-1]])])


def _extruded(polygon: shapely.Polygon, thickness: float) -> Body:
    points, sides = _rings(polygon)
    triangles = shapely.orient_polygons(shapely.constrained_delaunay_triangles(polygon))
    corners = as_complex(shapely.get_coordinates(triangles)).reshape(-1, 4)[:, :3]
    lid, count = np.searchsorted(as_complex(points), corners), len(points)
    vertices = np.concatenate([np.column_stack([points, np.full(count, height)]) for height in (0, thickness)])
    return Body(vertices, np.concatenate([lid[:, ::-1], lid + count, _walls(sides, sides + count)]))


def _revolved(polygon: shapely.Polygon) -> Body:
    points, sides = _rings(polygon)
    radius, height = points.T
    angles = 2 * np.pi * np.arange(_FACETS)[:, None] / _FACETS
    vertices = np.stack(np.broadcast_arrays(radius * np.cos(angles), height, radius * np.sin(angles)), axis=2)
    # (facets, points) vertex numbers. A point on the axis is one vertex, and its triangles without area go.
    numbers = np.arange(len(points)) + len(points) * np.arange(_FACETS)[:, None] * (radius > 0)
    walls = _walls(numbers[:, sides].reshape(-1, 2), np.roll(numbers, -1, axis=0)[:, sides].reshape(-1, 2))
    walls = walls[(walls != np.roll(walls, 1, axis=1)).all(axis=1)]
    used, triangles = np.unique(walls, return_inverse=True)
    return Body(vertices.reshape(-1, 3)[used], triangles.reshape(-1, 3))


def _joined(pieces: list[Body]) -> Body:
    firsts = np.cumsum([0, *(len(piece.vertices) for piece in pieces[:-1])])
    triangles = [piece.triangles + first for piece, first in zip(pieces, firsts, strict=True)]
    return Body(np.concatenate([piece.vertices for piece in pieces]), np.concatenate(triangles))


def bodies_of(section: Section) -> dict[str, Body]:
    """By name, each material that the design holds."""
    pieces: dict[str, list[Body]] = {}
    for face, polygon in zip(section.faces, _polygons(section), strict=True):
        piece = _revolved(polygon) if section.revolved else _extruded(polygon, section.problem.domain.thickness)
        pieces.setdefault(face.material, []).append(piece)
    return {name: _joined(own) for name, own in pieces.items()}

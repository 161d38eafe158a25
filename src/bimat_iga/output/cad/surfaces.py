"""A design's body as closed surfaces of triangles, one for each material.

Each face of the design becomes a polygon, which is then extruded along z or revolved about the y-axis. Each edge
becomes a polyline only once, so the materials on its two sides have the same vertices and meet without a gap.
"""

from typing import NamedTuple

import numpy as np
import shapely

from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.output.cad.bodies import bodies_of, heights
from bimat_iga.output.cad.face_graph import Face, FaceGraph
from bimat_iga.runtime.arrays import Complexes, Floats, Ints
from bimat_iga.runtime.errors import ComputationError

_CHORDS_PER_CIRCLE = 240  # The polygon's area is then 1.1e-4 short of the circle's.
_MOST_SAG = 2e-5  # A chord may stray from a gentle curve by this share of the part's size.
_SAMPLES_PER_PIECE = 8  # The direction of each Bézier piece is measured at so many points.
_REFINEMENTS = (1, 2, 4, 8)  # These factors on the chords' number are tried while the sides of a sliver cross.


class TriangleSurface(NamedTuple):
    vertices: Floats
    """The (vertices, 3) coordinates."""
    triangles: Ints
    """The (triangles, 3) vertex numbers, counter-clockwise as seen from outside."""


def _polylines(graph: FaceGraph, refinement: int) -> list[Complexes]:
    """Sample each edge from its start to its end, as points x + iy in the single precision that slicers read."""
    curves, size = CurveSet([edge.curve for edge in graph.edges]), graph.outline.size
    polylines = []
    for number, curve in enumerate(curves.curves):
        arc_lengths = np.linspace(0, curves.lengths[number], _SAMPLES_PER_PIECE * len(curve.pieces) + 1)
        tangents = curves.at(np.full(len(arc_lengths), number), arc_lengths).tangents
        angles = abs(np.angle(tangents[1:] / tangents[:-1]))
        # Count the chords that each interval needs. Over an arc of length s and angle θ, a chord sags by s θ / 8.
        for_angle = angles * _CHORDS_PER_CIRCLE / (2 * np.pi)
        for_sag = np.sqrt(angles * np.diff(arc_lengths) / (8 * _MOST_SAG * size))
        chords_so_far = np.r_[0, np.cumsum(refinement * np.maximum(for_angle, for_sag))]
        # Place the vertices at equal steps of that count.
        steps = np.linspace(0, chords_so_far[-1], int(np.ceil(chords_so_far[-1])) + 1)
        inner = np.interp(steps[1:-1], chords_so_far, arc_lengths)
        points = np.r_[curve.start, curves.at(np.full(len(inner), number), inner).points, curve.end]
        if graph.problem.domain.revolved:
            points.real[points.real < TOUCH * size] = 0  # What nearly touches the axis lies on it.
        polylines.append(points.astype(np.complex64).astype(complex))
    return polylines


def _polygon(face: Face, polylines: list[Complexes]) -> shapely.Polygon:
    """Join the edges' polylines into a face's polygon, which has the material on the left of its rings."""
    rings = []
    for loop in face.loops:
        paths = [polylines[edge] if forward else polylines[edge][::-1] for edge, forward in loop]
        rings.append(as_pairs(np.concatenate(paths)))
    return shapely.remove_repeated_points(shapely.Polygon(rings[0], holes=rings[1:]))


def _valid_polygons(graph: FaceGraph) -> list[shapely.Polygon]:
    """Approximate each face by a polygon, with chords so short that none cross."""
    for refinement in _REFINEMENTS:
        polylines = _polylines(graph, refinement)
        polygons = [_polygon(face, polylines) for face in graph.faces]
        if shapely.is_valid(polygons).all():
            return polygons
    # Shapely's reason ends in the place, as in "Self-intersection[1 2]".
    reason = next(text for text in shapely.is_valid_reason(polygons) if "[" in text)
    raise ComputationError(
        f"The design is too thin for triangles in single precision, at {reason[reason.index('[') :]}. "
        "Export it as STEP, or move the part nearer to (0, 0)."
    )


def _corners_and_sides(polygon: shapely.Polygon) -> tuple[Floats, Ints]:
    """Return the polygon's sorted (corners, 2) points, and the (sides, 2) corners where each side starts and ends."""
    along_rings, ring = shapely.get_coordinates(shapely.get_rings(polygon), return_index=True)
    corners, numbers = np.unique(as_complex(along_rings), return_inverse=True)
    successive = np.column_stack([numbers[:-1], numbers[1:]])
    return as_pairs(corners), successive[ring[:-1] == ring[1:]]


def _wall_triangles(lower: Ints, upper: Ints) -> Ints:
    """Span two triangles between each of the (sides, 2) lower sides and its upper copy."""
    first = np.column_stack([lower[:, 0], lower[:, 1], upper[:, 1]])
    second = np.column_stack([lower[:, 0], upper[:, 1], upper[:, 0]])
    return np.concatenate([first, second])


def _extruded(polygons: list[shapely.Polygon], spans: Ints, levels: Floats) -> TriangleSurface:
    """Extrude touching polygons into one body. Each reaches between two of the `levels` of z, by its row of `spans`."""
    corners = np.unique(as_complex(shapely.get_coordinates(polygons)))
    count = len(corners)  # Corner c on level k is the vertex k · count + c.
    triangles = []
    layers: list[set[tuple[int, int]]] = [set() for _ in levels[1:]]  # Each holds the sides of the polygons within it.
    for polygon, (bottom, top) in zip(polygons, spans.tolist(), strict=True):
        triangulation = shapely.orient_polygons(shapely.constrained_delaunay_triangles(polygon))
        closed_rings = as_complex(shapely.get_coordinates(triangulation)).reshape(-1, 4)
        flat = np.searchsorted(corners, closed_rings[:, :3])
        triangles += [flat[:, ::-1] + bottom * count, flat + top * count]
        own_corners, sides = _corners_and_sides(polygon)
        for layer in layers[bottom:top]:
            layer.update(map(tuple, np.searchsorted(corners, as_complex(own_corners))[sides].tolist()))
    for level, layer in enumerate(layers):
        # A side that two polygons share lies within the body.
        walls = np.array([side for side in sorted(layer) if side[::-1] not in layer], int).reshape(-1, 2)
        triangles.append(_wall_triangles(walls + level * count, walls + (level + 1) * count))
    vertices = np.concatenate([np.column_stack([as_pairs(corners), np.full(count, z)]) for z in levels])
    return _without_unused(vertices, np.concatenate(triangles))


def _without_unused(vertices: Floats, triangles: Ints) -> TriangleSurface:
    used, renumbered = np.unique(triangles, return_inverse=True)
    return TriangleSurface(vertices[used], renumbered.reshape(-1, 3))


def _revolved(polygon: shapely.Polygon) -> TriangleSurface:
    """Revolve the polygon about the y-axis, with a copy of its corners at each of the circle's steps."""
    corners, sides = _corners_and_sides(polygon)
    radius, height = corners.T
    steps = np.arange(_CHORDS_PER_CIRCLE)[:, None]
    angles = 2 * np.pi * steps / _CHORDS_PER_CIRCLE
    vertices = np.stack(np.broadcast_arrays(radius * np.cos(angles), height, radius * np.sin(angles)), axis=2)
    # These are the (steps, corners) vertex numbers. A corner on the axis is the same vertex at every step.
    numbers = np.arange(len(corners)) + np.where(radius > 0, len(corners) * steps, 0)
    at_next_step = np.roll(numbers, -1, axis=0)
    triangles = _wall_triangles(numbers[:, sides].reshape(-1, 2), at_next_step[:, sides].reshape(-1, 2))
    has_area = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return _without_unused(vertices.reshape(-1, 3), triangles[has_area])


def joined(surfaces: list[TriangleSurface]) -> TriangleSurface:
    """List the surfaces' vertices and triangles one after another. They share no vertex."""
    offsets = np.cumsum([0, *(len(surface.vertices) for surface in surfaces[:-1])])
    triangles = [surface.triangles + offset for surface, offset in zip(surfaces, offsets, strict=True)]
    return TriangleSurface(np.concatenate([surface.vertices for surface in surfaces]), np.concatenate(triangles))


def material_surfaces(graph: FaceGraph) -> dict[str, TriangleSurface]:
    """Return the surface of each material that the design holds, by its name. A stepped body counts as one."""
    polygons = _valid_polygons(graph)
    ends = [heights(graph.problem, face.material) for face in graph.faces]
    levels = np.unique(ends)
    pieces: dict[str, list[TriangleSurface]] = {}
    for material, faces in bodies_of(graph):
        own = [polygons[number] for number in faces]
        if graph.problem.domain.revolved:
            piece = _revolved(own[0])
        else:
            piece = _extruded(own, np.searchsorted(levels, ends)[faces], levels)
        pieces.setdefault(material, []).append(piece)
    return {name: joined(own) for name, own in pieces.items()}

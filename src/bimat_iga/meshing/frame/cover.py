"""The cover: coarse quads, and a few triangles, that fill an outline. It is made once for a problem.

    divide the outline → scatter a graded grid inside → Delaunay's triangles → pair them → relax

Away from the outline the pairs are the squares of that grid, where the splines are smoothest and
cheapest. This goes beyond Kosta and Amir, whose domain is a rectangle.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from bimat_iga.geometry.outline import Outline
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.meshing.frame.spacing import Division, SizeField, divide, face_narrows, size_field
from bimat_iga.meshing.place.smooth import jacobi_sweep
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import MATRIX, ControlMesh, connect, runs

_OVERSIZE = 1.3
"""A square of the grid may be this much larger than the local size, as its halves are then as much too small."""
_ROOM = 0.55
"""In local sizes: how far an inner vertex keeps from the outline, and from the vertices placed before it."""
_SECTOR = np.radians(80)
"""The widest angle of a cell at a re-entrant corner. Subdivision spreads such cells, and wide ones would fold."""
_RE_ENTRANT = np.radians(200)
"""A flatter corner is meshed like a smooth edge."""
_WIDEST_CORNER = np.radians(140)
_MOST_SKEW = np.radians(50)
"""Two triangles make a quad if its angles are all within this of a right one."""
_RELAXATIONS = 4
_FAIR_SINE = 0.6
"""Relaxing may spoil no corner beyond this."""
_SQUARE = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


@dataclass(frozen=True, eq=False)
class Cover:
    mesh: ControlMesh
    points: Floats
    """(vertices, 2) those of the division, then the inner hard_points, and then the others."""
    division: Division


def cover_of(pieces: Division, inner_pins: Floats, cell_size: Floats, turn: float) -> Cover:
    """Cells of about the (2,) size, with vertices where the outline's pieces begin and at the (n, 2) inner hard_points.

    The outline's bounding box begins at the origin. A segment on it turns by about `turn` radians at most.
    """
    size = size_field(pieces, inner_pins, float(cell_size.max()), turn)
    division = face_narrows(divide(pieces, size), inner_pins)
    size = size.with_demands(division.middles, division.lengths)
    region = _polygon(division)

    points = np.concatenate([division.points, inner_pins])
    fixed = len(points)
    for candidates in (_fans(division), _graded_grid(pieces.outline, cell_size, size)):
        points = _with_room(points, candidates, _ROOM * size(candidates), division, region)
    mesh = _triangulated(points, division, region, fixed)

    # A cell with two sides on the outline may have too flat a corner between them. A vertex before it cures that.
    angles = _angles(mesh, points, division)
    flat = np.flatnonzero((angles > _WIDEST_CORNER) & (mesh.origin < len(division.curves)))
    if len(flat):
        candidates, reach = _before_corners(mesh, points, flat)
        points = _with_room(points, candidates, reach / 2, division, region)
        mesh = _triangulated(points, division, region, fixed)

    mesh = _paired(mesh, _angles(mesh, points, division), _re_entrant(division, len(points)))
    return Cover(mesh, _relaxed(mesh, points), division)


def _polygon(division: Division) -> shapely.Polygon:
    shell, *holes = shapely.linearrings(division.points, indices=division.outline.loop_of[division.curves])
    region = shapely.Polygon(shell, holes)
    shapely.prepare(region)
    return region


def _re_entrant(division: Division, count: int) -> Mask:
    """(count,) the vertices at re-entrant corners."""
    found = np.zeros(count, bool)
    found[np.flatnonzero(division.places == 0)] = division.outline.angles > _RE_ENTRANT
    return found


def _fans(division: Division) -> Floats:
    """(n, 2) points around each re-entrant corner, which part its angle into equal sectors."""
    corners = np.flatnonzero(_re_entrant(division, len(division.curves)))
    behind = np.argsort(division.next)[corners]
    angles = division.outline.angles[division.curves[corners]]
    radii = np.sqrt(division.lengths[corners] * division.lengths[behind])
    leaving = as_complex(division.outline.at(division.curves[corners], 0).tangents)

    sectors = np.ceil(angles / _SECTOR).astype(int)
    fan = np.repeat(np.arange(len(corners)), sectors - 1)
    turns = runs(np.ones_like(sectors), sectors - 1) * (angles / sectors)[fan]
    return division.points[corners[fan]] + as_pairs((radii * leaving)[fan] * np.exp(1j * turns))


def _graded_grid(outline: Outline, cell_size: Floats, size: SizeField) -> Floats:
    """(n, 2) corners of a quadtree's cells over the bounding box, the coarser ones first."""
    counts = np.round(outline.bounds[1] / cell_size).astype(int)
    cells = np.indices(counts).reshape(2, -1).T
    found = [np.indices(counts + 1).reshape(2, -1).T * cell_size]
    while len(cells):
        split = cells[cell_size.max() > _OVERSIZE * size((cells + 0.5) * cell_size)]
        cells, cell_size = (2 * split[:, None] + _SQUARE).reshape(-1, 2), cell_size / 2
        corners = np.unique((cells[:, None] + _SQUARE).reshape(-1, 2), axis=0)
        found.append(corners[(corners % 2).any(axis=1)] * cell_size)
    return np.concatenate(found)


def _with_room(points: Floats, candidates: Floats, room: Floats, division: Division, region: shapely.Polygon) -> Floats:
    """The points, and those of the (n, 2) candidates that have this (n,) much room in the region."""
    fits = shapely.contains_xy(region, candidates) & (KDTree(points).query(candidates)[0] > room)
    candidates, room = candidates[fits], room[fits]
    if not len(candidates):
        return points
    fits = np.ones(len(candidates), bool)
    fits[shapely.STRtree(division.chords).query(shapely.points(candidates), "dwithin", room)[0]] = False
    _, viewers, angles = division.views(candidates)
    fits[viewers[angles > 0]] = False
    # Of two candidates that crowd each other, the earlier stays.
    candidates, room = candidates[fits], room[fits]
    distances, nearest = KDTree(candidates).query(candidates, k=[2])
    crowded = (distances[:, 0] < room / 2) & (nearest[:, 0] < np.arange(len(candidates)))
    return np.concatenate([points, candidates[~crowded]])


def _before_corners(mesh: ControlMesh, points: Floats, half_edges: Ints) -> tuple[Floats, Floats]:
    """(n, 2) points on the bisectors of the corners at these half-edges' origins, and their (n,) distances."""
    z = as_complex(points)
    corner = z[mesh.origin[half_edges]]
    ahead, behind = z[mesh.target[half_edges]] - corner, z[mesh.origin[mesh.previous[half_edges]]] - corner
    reach = _ROOM * np.minimum(abs(ahead), abs(behind))
    bisectors = ahead / abs(ahead) * np.exp(0.5j * np.angle(behind / ahead))
    return as_pairs(corner + reach * bisectors), reach


def _triangulated(points: Floats, division: Division, region: shapely.Polygon, fixed: int) -> ControlMesh:
    """Delaunay's triangles in the region, with every chord of the division as an edge.

    The edges that cross a chord are left out, and the polygons that this opens are triangulated on their own.
    """
    far = (3 * _SQUARE - 1) * division.outline.size  # They keep straight edges off the convex hull.
    triangles = Delaunay(np.concatenate([points, far])).simplices
    edges = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)
    chords = np.stack([np.arange(len(division.next)), division.next], axis=1)
    edges = np.unique(np.sort(np.concatenate([edges, chords]), axis=1), axis=0)
    edges = edges[edges[:, 1] < len(points)]

    lines = shapely.linestrings(points[edges])
    _, crossing = shapely.STRtree(lines).query(division.chords, "crosses")
    faces = shapely.get_parts(shapely.polygonize(np.delete(lines, crossing)))
    faces = faces[shapely.contains(region, shapely.point_on_surface(faces))]
    pieces = shapely.orient_polygons(shapely.get_parts(shapely.constrained_delaunay_triangles(faces)))
    corners = KDTree(points).query(shapely.get_coordinates(pieces))[1].reshape(-1, 4)[:, :3]
    return _connected(corners.ravel(), np.full(len(corners), 3), np.arange(len(points)) < fixed)


def _connected(origin: Ints, sizes: Ints, pinned: Mask) -> ControlMesh:
    none = np.empty(0, int)
    return connect(origin, sizes, np.full(len(sizes), MATRIX), pinned, loose=none, hubs=none)


def _angles(mesh: ControlMesh, points: Floats, division: Division) -> Floats:
    """(half-edges,) the angle of each polygon at the half-edge's origin, with the outline's own tangents."""
    leaving = as_complex(points[mesh.target] - points[mesh.origin])
    arriving, segments = leaving.copy(), mesh.origin[mesh.boundary]
    for directions, places in ((leaving, division.places), (arriving, division.ends)):
        directions[mesh.boundary] = as_complex(division.outline.at(division.curves, places).tangents)[segments]
    return np.abs(np.angle(-arriving[mesh.previous] / leaving))


def _paired(mesh: ControlMesh, angles: Floats, re_entrant: Mask) -> ControlMesh:
    """The triangles joined into quads, the squarest first. The sectors at re-entrant corners stay apart."""
    one = mesh.leading[mesh.twin[mesh.leading] >= 0]
    one = one[~re_entrant[mesh.origin[one]] & ~re_entrant[mesh.target[one]]]
    other, ahead, behind = mesh.twin[one], mesh.next, mesh.previous
    quads = np.stack([ahead[other], behind[other], ahead[one], behind[one]], axis=1)
    corners = angles[quads]
    corners[:, 0] += angles[one]
    corners[:, 2] += angles[other]
    skew = np.abs(corners - np.pi / 2).max(axis=1).round(6)  # so that rounding does not choose among equals

    single, chosen = np.ones(len(mesh.sizes), bool), []
    order = np.argsort(skew, kind="stable")[: np.count_nonzero(skew < _MOST_SKEW)]
    for pair, left, right in zip(order, mesh.face[one[order]], mesh.face[other[order]], strict=True):
        if single[left] and single[right]:
            single[left] = single[right] = False
            chosen.append(pair)
    origin = np.concatenate([mesh.origin[quads[chosen]].ravel(), mesh.origin[single[mesh.face]]])
    return _connected(origin, np.repeat([4, 3], [len(chosen), single.sum()]), mesh.pinned)


def _relaxed(mesh: ControlMesh, points: Floats) -> Floats:
    """The points after damped Laplacian smoothing of those beside the outline or a triangle, where it does no harm."""
    movable = mesh.vertices_of(mesh.faces_at(mesh.pinned) | (mesh.sizes == 3)) & ~mesh.pinned
    sweep = jacobi_sweep(mesh, held=~movable)
    for _ in range(_RELAXATIONS):
        least = np.minimum(mesh.corner_quality(points, forgiving=False), _FAIR_SINE)
        moved = (points + sweep @ points) / 2
        while (spoilt := mesh.corner_quality(moved, forgiving=False) < least).any():
            back = mesh.vertices_of(np.bincount(mesh.face, spoilt) > 0)
            moved[back] = points[back]
        points = moved
    return points

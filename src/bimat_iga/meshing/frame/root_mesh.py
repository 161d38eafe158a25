"""This module fills an outline with a coarse quad-dominant mesh, whose cells become the roots of quadtrees.

    divide the outline → scatter a graded grid inside → triangulate (Delaunay) → pair the triangles → smooth

Away from the outline the pairs are the squares of that grid, where the splines are smoothest and cheapest. The mesh is
made once for a problem. A division is the outline split into segments, and a hard point is a point that must be a
vertex. This goes beyond Kosta and Amir, whose domain is a rectangle.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from bimat_iga.geometry.outline import Outline
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.meshing.frame.spacing import Division, SizeField, divide, size_field, split_encroached
from bimat_iga.meshing.place.smooth import jacobi_sweep
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import MATRIX, ControlMesh, connect
from bimat_iga.splines.indexing import numbered_parts

_OVERSIZE = 1.3  # A square of the grid may be this much too large, since its halves would be as much too small.
_CLEARANCE = 0.55  # An inner vertex keeps this many local sizes from the outline, and from earlier vertices.
_SECTOR = np.radians(80)  # No cell is wider at a re-entrant corner. Subdivision opens such cells, and wider ones fold.
_RE_ENTRANT = np.radians(200)  # A corner with a smaller inner angle is meshed like a smooth edge.
_WIDEST_CORNER = np.radians(140)  # A triangle with a wider angle on the outline is broken up by a new vertex.
_MOST_SKEW = np.radians(50)  # Two triangles make a quad if its angles are all within this of a right one.
_SMOOTHING_SWEEPS = 4
_GOOD_SINE = 0.6  # Smoothing may worsen a corner only while its sine stays above this.
_SQUARE = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


@dataclass(frozen=True, eq=False)
class RootMesh:
    """The vertices of this mesh are first those of the division, then the inner hard points, and then the others."""

    mesh: ControlMesh
    points: Floats  # The vertices have these (vertices, 2) positions.
    division: Division


def fill_outline(pieces: Division, inner_points: Floats, cell_size: Floats, turning_angle: float) -> RootMesh:
    """Mesh an outline with cells of about the (2,) size, through the pieces' ends and the (n, 2) inner hard points.

    The outline's bounding box must begin at the origin. Its tangent rotates by about `turning_angle` along a segment.
    """
    size = size_field(pieces, inner_points, float(cell_size.max()), turning_angle)
    division = split_encroached(divide(pieces, size), inner_points)
    size = size.with_sources(division.middles, division.lengths)
    region = _polygon(division)

    points = np.concatenate([division.points, inner_points])
    fixed_count = len(points)
    for candidates in (_fan_points(division), _graded_grid(pieces.outline, cell_size, size)):
        points = _add_where_clear(points, candidates, _CLEARANCE * size(candidates), division, region)
    mesh = _triangulate(points, division, region, fixed_count)

    # A cell with two sides on the outline may have too flat a corner between them. A vertex before it cures that.
    on_outline = mesh.origin < len(division.curves)
    too_flat = np.flatnonzero((_corner_angles(mesh, points, division) > _WIDEST_CORNER) & on_outline)
    if len(too_flat):
        candidates, distances = _points_on_bisectors(mesh, points, too_flat)
        points = _add_where_clear(points, candidates, distances / 2, division, region)
        mesh = _triangulate(points, division, region, fixed_count)

    mesh = _pair_triangles(mesh, _corner_angles(mesh, points, division), _re_entrant(division, len(points)))
    return RootMesh(mesh, _smooth(mesh, points), division)


def _polygon(division: Division) -> shapely.Polygon:
    """Return the polygon, with its holes, that the division's chords bound."""
    shell, *holes = shapely.linearrings(division.points, indices=division.outline.loop_of[division.curves])
    region = shapely.Polygon(shell, holes)
    shapely.prepare(region)
    return region


def _re_entrant(division: Division, vertex_count: int) -> Mask:
    """Mark the vertices that lie at re-entrant corners of the outline."""
    found = np.zeros(vertex_count, bool)
    joints = np.flatnonzero(division.starts == 0)
    found[joints] = division.outline.angles > _RE_ENTRANT
    return found


def _fan_points(division: Division) -> Floats:
    """Return (n, 2) points around the re-entrant corners, which divide each corner's angle into equal sectors."""
    corners = np.flatnonzero(_re_entrant(division, len(division.curves)))
    previous = np.argsort(division.next)[corners]
    angles = division.outline.angles[division.curves[corners]]
    radii = np.sqrt(division.lengths[corners] * division.lengths[previous])
    leaving_tangents = as_complex(division.outline.at(division.curves[corners], 0).tangents)

    # A corner with n sectors gets points at 1/n to (n - 1)/n of its angle, counted from the curve that leaves it.
    sectors = np.ceil(angles / _SECTOR).astype(int)
    fan, rank = numbered_parts(sectors - 1)
    rotations = (rank + 1) * (angles / sectors)[fan]
    offsets = (radii * leaving_tangents)[fan] * np.exp(1j * rotations)
    return division.points[corners[fan]] + as_pairs(offsets)


def _graded_grid(outline: Outline, cell_size: Floats, size: SizeField) -> Floats:
    """Return the (n, 2) vertices of a quadtree over the bounding box that follows the size field, coarse ones first."""
    counts = np.round(outline.bounds[1] / cell_size).astype(int)
    cells = np.indices(counts).reshape(2, -1).T  # A cell is its column and its row on the current level.
    found = [np.indices(counts + 1).reshape(2, -1).T * cell_size]
    while len(cells):
        too_large = cell_size.max() > _OVERSIZE * size((cells + 0.5) * cell_size)
        cells = (2 * cells[too_large][:, None] + _SQUARE).reshape(-1, 2)
        cell_size = cell_size / 2
        corners = np.unique((cells[:, None] + _SQUARE).reshape(-1, 2), axis=0)
        is_new = (corners % 2).any(axis=1)
        found.append(corners[is_new] * cell_size)
    return np.concatenate(found)


def _add_where_clear(
    points: Floats, candidates: Floats, clearance: Floats, division: Division, region: shapely.Polygon
) -> Floats:
    """Append to the points those (n, 2) candidates in the region that have their (n,) clearance all around."""
    to_points, _ = KDTree(points).query(candidates)
    clear = shapely.contains_xy(region, candidates) & (to_points > clearance)
    candidates, clearance = candidates[clear], clearance[clear]
    if not len(candidates):
        return points

    # A candidate must also keep clear of the outline's chords, and out of their diametral circles.
    near_chord, _ = shapely.STRtree(division.chords).query(shapely.points(candidates), "dwithin", clearance)
    _, in_circle, angles = division.view_angles(candidates)
    clear = np.ones(len(candidates), bool)
    clear[near_chord] = False
    clear[in_circle[angles > 0]] = False
    candidates, clearance = candidates[clear], clearance[clear]

    # Of two candidates that crowd each other, the earlier stays. The nearest candidate to each is itself.
    distances, nearest = KDTree(candidates).query(candidates, k=[2])
    crowded = (distances[:, 0] < clearance / 2) & (nearest[:, 0] < np.arange(len(candidates)))
    return np.concatenate([points, candidates[~crowded]])


def _points_on_bisectors(mesh: ControlMesh, points: Floats, half_edges: Ints) -> tuple[Floats, Floats]:
    """Return (n, 2) points on the bisectors of the corners at these half-edges' origins, and their distances."""
    z = as_complex(points)
    corner = z[mesh.origin[half_edges]]
    ahead = z[mesh.target[half_edges]] - corner
    behind = z[mesh.origin[mesh.previous[half_edges]]] - corner
    distances = _CLEARANCE * np.minimum(abs(ahead), abs(behind))
    bisectors = ahead / abs(ahead) * np.exp(0.5j * np.angle(behind / ahead))
    return as_pairs(corner + distances * bisectors), distances


def _triangulate(points: Floats, division: Division, region: shapely.Polygon, fixed_count: int) -> ControlMesh:
    """Build a Delaunay triangulation of the region that is constrained to have the division's chords as edges."""
    # Four far points keep the outline's straight edges off the convex hull. Their own edges are dropped again.
    far = (3 * _SQUARE - 1) * division.outline.size
    delaunay = Delaunay(np.concatenate([points, far])).simplices
    edges = np.stack([delaunay, np.roll(delaunay, -1, axis=1)], axis=2).reshape(-1, 2)
    chords = np.stack([np.arange(len(division.next)), division.next], axis=1)
    edges = np.unique(np.sort(np.concatenate([edges, chords]), axis=1), axis=0)
    edges = edges[edges[:, 1] < len(points)]

    # The edges that cross a chord are removed, and the polygons that this opens are triangulated on their own.
    lines = shapely.linestrings(points[edges])
    _, crossing = shapely.STRtree(lines).query(division.chords, "crosses")
    faces = shapely.get_parts(shapely.polygonize(np.delete(lines, crossing)))
    faces = faces[shapely.contains(region, shapely.point_on_surface(faces))]
    triangles = shapely.orient_polygons(shapely.get_parts(shapely.constrained_delaunay_triangles(faces)))

    _, vertices = KDTree(points).query(shapely.get_coordinates(triangles))
    corners = vertices.reshape(-1, 4)[:, :3]  # Shapely repeats a polygon's first point at its end.
    return _mesh_of(corners.ravel(), np.full(len(corners), 3), fixed=np.arange(len(points)) < fixed_count)


def _mesh_of(origin: Ints, sizes: Ints, fixed: Mask) -> ControlMesh:
    none = np.empty(0, int)
    return connect(origin, sizes, np.full(len(sizes), MATRIX), fixed, floating=none, fan_centers=none)


def _corner_angles(mesh: ControlMesh, points: Floats, division: Division) -> Floats:
    """Return the polygon's angle at each half-edge's origin. On the outline it is measured to the exact tangents."""
    at_start = as_complex(points[mesh.target] - points[mesh.origin])
    at_end = at_start.copy()
    segments = mesh.origin[mesh.boundary]
    at_start[mesh.boundary] = as_complex(division.outline.at(division.curves, division.starts).tangents)[segments]
    at_end[mesh.boundary] = as_complex(division.outline.at(division.curves, division.ends).tangents)[segments]
    return np.abs(np.angle(-at_end[mesh.previous] / at_start))


def _pair_triangles(mesh: ControlMesh, angles: Floats, re_entrant: Mask) -> ControlMesh:
    """Join triangles greedily into quads, the squarest first. The sectors at re-entrant corners stay apart."""
    # Every inner edge could be the diagonal of a quad, whose sides are the other four half-edges of its two triangles.
    diagonal = mesh.one_per_edge[mesh.twin[mesh.one_per_edge] >= 0]
    diagonal = diagonal[~re_entrant[mesh.origin[diagonal]] & ~re_entrant[mesh.target[diagonal]]]
    twin = mesh.twin[diagonal]
    quads = np.stack([mesh.next[twin], mesh.previous[twin], mesh.next[diagonal], mesh.previous[diagonal]], axis=1)
    quad_angles = angles[quads]
    quad_angles[:, 0] += angles[diagonal]
    quad_angles[:, 2] += angles[twin]
    skew = np.abs(quad_angles - np.pi / 2).max(axis=1).round(6)  # Rounding errors must not choose among equals.

    unpaired, chosen = np.ones(len(mesh.sizes), bool), []
    best_first = np.argsort(skew, kind="stable")[: np.count_nonzero(skew < _MOST_SKEW)]
    for quad, left, right in zip(best_first, mesh.face[diagonal[best_first]], mesh.face[twin[best_first]], strict=True):
        if unpaired[left] and unpaired[right]:
            unpaired[left] = unpaired[right] = False
            chosen.append(quad)
    origin = np.concatenate([mesh.origin[quads[chosen]].ravel(), mesh.origin[unpaired[mesh.face]]])
    return _mesh_of(origin, np.repeat([4, 3], [len(chosen), unpaired.sum()]), mesh.fixed)


def _smooth(mesh: ControlMesh, points: Floats) -> Floats:
    """Apply damped Laplacian smoothing beside the outline, the hard points and triangles, where it spoils no corner."""
    irregular_faces = mesh.faces_at(mesh.fixed) | (mesh.sizes == 3)
    movable = mesh.vertices_of(irregular_faces) & ~mesh.fixed
    sweep = jacobi_sweep(mesh, fixed=~movable)
    for _ in range(_SMOOTHING_SWEEPS):
        least_sines = np.minimum(mesh.corner_quality(points, allow_straight=False), _GOOD_SINE)
        moved = (points + sweep @ points) / 2
        while (spoilt := mesh.corner_quality(moved, allow_straight=False) < least_sines).any():
            spoilt_faces = np.bincount(mesh.face, spoilt) > 0
            undone = mesh.vertices_of(spoilt_faces)
            moved[undone] = points[undone]
        points = moved
    return points

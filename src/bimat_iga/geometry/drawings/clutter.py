"""Find the curves of a drawing that are no part of the outline, where their shape alone tells so safely.

Most functions read the drawing's plane graph, an `Arrangement`. A fragment is the piece of one curve between two
vertices, and fragments are numbered along each curve in turn. Fragments that were drawn over each other are one link:
`graph.link` gives each fragment's link, and `graph.links` lists the links. A vertex's degree counts the links at it.
"""

import numpy as np
import shapely

from bimat_iga.geometry.arrangement import Arrangement
from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.geometry.segments import as_pairs
from bimat_iga.runtime.arrays import Complexes, Ints, Mask
from bimat_iga.splines.indexing import component_labels

_OVERSHOOT = 0.02  # A line that passes a corner by more than this share of the drawing's size does so on purpose.
_LARGEST_CELL = 0.1  # A table's cell covers at most this share of the sheet.
_FEWEST_CELLS = 3  # A table has so many cells with text. Two might be a sheet-metal part's labelled flanges.
_SMALLEST_FRAME = 0.5  # A frame encloses at least this share of the sheet.
_SHARES = np.linspace(0, 1, 33)  # A link's polyline has its points at these shares, which include the middle.
_POLYLINE_ERROR = 0.01  # This share of its size is twice as far as such a polyline strays from a full circle.


def _faces(lines: shapely.Geometry, grid: float) -> np.ndarray:
    """Return the polygons that lines enclose, each with its holes filled. Coordinates are snapped to the grid."""
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines, grid_size=grid)]))
    return shapely.polygons(shapely.get_exterior_ring(faces)) if len(faces) else faces


def sheet_furniture(source: CurveSet, texts: Complexes) -> Mask:
    """Mark the curves that belong to a title block, or to the frame around it. The drawing has writing at `texts`.

    A title block is a table: small upright cells that hold text and share their sides, as holes never do.
    """
    slack = 100 * TOUCH * source.size  # Frames are drawn with less care than parts.
    ends = as_pairs(source.ends)
    straight = np.array([curve.straight for curve in source.curves])
    along_axis = straight & (np.ptp(ends, axis=1).min(axis=1) <= slack)
    no_curve = np.zeros(len(ends), bool)
    if len(texts) < _FEWEST_CELLS or not along_axis.any():
        return no_curve

    # Each line is made a little longer, so that it crosses those that it was meant to meet.
    lines = ends[along_axis]
    outward = np.sign(np.round((lines - lines[:, ::-1]) / (4 * slack)))
    faces = _faces(shapely.linestrings(lines + 3 * slack * outward), slack)
    sheet_area = max(np.ptp(source.bounds, axis=0).prod(), slack**2)
    shares = shapely.area(faces) / sheet_area
    cells = faces[shares < _LARGEST_CELL]
    _, holding_text = shapely.STRtree(cells).query(shapely.points(as_pairs(texts)), "within")
    groups = shapely.get_parts(shapely.union_all(cells))
    group_of_text_cell, _ = shapely.STRtree(cells[np.unique(holding_text)]).query(groups, "covers")
    tables = groups[np.bincount(group_of_text_cell, minlength=len(groups)) >= _FEWEST_CELLS]
    if not len(tables):
        return no_curve

    middles = as_pairs(source.at(np.arange(len(ends)), source.lengths / 2).points)
    furniture = shapely.contains_xy(shapely.union_all(shapely.buffer(tables, 5 * slack)), middles)
    large = faces[shares > _SMALLEST_FRAME]
    frames = large[shapely.dwithin(large, shapely.union_all(tables), slack)]
    if len(frames):
        innermost = frames[np.argmin(shapely.area(frames))]
        furniture |= ~shapely.contains_xy(innermost.buffer(-5 * slack), middles)
    return furniture


def trimmed_links(graph: Arrangement) -> Ints:
    """Return the graph's links, without the short loose ends by which curves overshoot others."""
    links = graph.links
    end_degrees = graph.degrees(links)[graph.ends[links]]
    dangles_from_crossing = (end_degrees.min(axis=1) == 1) & (end_degrees.max(axis=1) > 2)
    short = np.diff(graph.places[links]).ravel() <= _OVERSHOOT * graph.source.size
    part_of_longer_curve = np.bincount(graph.curve)[graph.curve[links]] > 1
    return links[~(dangles_from_crossing & short & part_of_longer_curve)]


def _enclosed_region(graph: Arrangement, links: Ints) -> shapely.Geometry:
    """Return the union of all that the links enclose, as polygons without holes."""
    places = graph.places[links, :1] + np.diff(graph.places[links]) * _SHARES
    points = graph.source.at(np.repeat(graph.curve[links], len(_SHARES)), places.ravel()).points.reshape(places.shape)
    points[:, [0, -1]] = graph.vertices[graph.ends[links]]
    grid = TOUCH * graph.source.size
    return shapely.union_all(_faces(shapely.simplify(shapely.linestrings(as_pairs(points)), grid / 10), grid))


def curves_of_view(graph: Arrangement, point: shapely.Point) -> Ints:
    """Return the curves in or attached to the outermost closed figure around a point, or all if there is none."""
    views = [view for view in shapely.get_parts(_enclosed_region(graph, graph.links)) if view.intersects(point)]
    if not views:
        return np.arange(len(graph.source.curves))
    size = np.ptp(np.reshape(views[0].bounds, (2, 2)), axis=0).max()
    in_view = shapely.dwithin(views[0], shapely.points(as_pairs(graph.middles)), _POLYLINE_ERROR * size)
    components = component_labels(graph.ends, len(graph.vertices))[graph.ends[:, 0]]
    return np.unique(graph.curve[np.isin(components, components[in_view])])


def _outermost_links(graph: Arrangement, links: Ints) -> Ints:
    """Return the links that have the open plane on one side and an enclosed face on the other."""
    region = _enclosed_region(graph, links)
    if region.is_empty:
        return links[:0]
    rim = region.boundary
    shapely.prepare(rim)
    return links[shapely.dwithin(rim, shapely.points(as_pairs(graph.middles[links])), 3 * TOUCH * graph.source.size)]


def stray_lines(graph: Arrangement, links: Ints) -> Ints:
    """Return the numbers of the curves that are straight, bound nothing, and continue no other curve.

    They end in the open, as centre lines do, or run across the part from rim to rim, as bend lines do.
    """
    fragments = np.flatnonzero(np.isin(graph.link, links))
    curves, first, counts = np.unique(graph.curve[fragments], return_index=True, return_counts=True)
    last = first + counts - 1
    end_vertices = np.column_stack([graph.ends[fragments[first], 0], graph.ends[fragments[last], 1]])
    outermost = _outermost_links(graph, links)

    straight = np.array([graph.source.curves[curve].straight for curve in curves], bool)
    continues_another = (graph.degrees(links)[end_vertices] == 2).any(axis=1)
    bounds_the_part = np.isin(curves, graph.curve[np.isin(graph.link, outermost)])
    has_loose_end = (graph.degrees(graph.links)[graph.ends] == 1).any(axis=1)
    ends_in_the_open = np.isin(curves, graph.curve[has_loose_end])
    from_rim_to_rim = (graph.degrees(outermost)[end_vertices] > 0).all(axis=1)
    return curves[straight & ~continues_another & ~bounds_the_part & (ends_in_the_open | from_rim_to_rim)]

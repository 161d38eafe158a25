"""The lines of a drawing that are no part of the outline, where their shape alone tells so safely."""

import numpy as np
import shapely

from bimat_iga.geometry.arrangement import Arrangement
from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.geometry.segments import as_pairs
from bimat_iga.runtime.arrays import Complexes, Ints, Mask

_OVERSHOOT = 0.02  # of the drawing's longer side: a line that runs further past a corner was meant to
_LARGEST_CELL = 0.1  # of the sheet's area
_FEWEST_CELLS = 3  # with text, side by side: two might be a sheet-metal part's labelled flanges
_SMALLEST_FRAME = 0.5  # of the sheet's area
_SHARES = np.linspace(0, 1, 33)  # along a link, for a polyline that tells its faces; one is its middle


def _faces(lines: shapely.Geometry, grid: float) -> np.ndarray:
    """The polygons that lines enclose, each with its holes filled."""
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines, grid_size=grid)]))
    return shapely.polygons(shapely.get_exterior_ring(faces)) if len(faces) else faces


def sheet_furniture(source: CurveSet, texts: Complexes) -> Mask:
    """(curves,) which belong to a title block, or to the frame around it.

    A title block is a table: small upright cells that hold text and share their sides, as holes never do.
    """
    slack = 100 * TOUCH * source.size  # frames are drawn with less care than parts
    ends = as_pairs(source.ends)
    upright = np.array([curve.straight for curve in source.curves]) & (np.ptp(ends, axis=1).min(axis=1) <= slack)
    none = np.zeros(len(ends), bool)
    if len(texts) < _FEWEST_CELLS or not upright.any():
        return none
    # Each line is made a little longer, so that it crosses those that it was meant to meet.
    lines = ends[upright] + 3 * slack * np.sign(np.round((ends - ends[:, ::-1])[upright] / (4 * slack)))
    faces = _faces(shapely.linestrings(lines), slack)
    shares = shapely.area(faces) / max(np.ptp(source.bounds, axis=0).prod(), slack**2)
    cells = faces[shares < _LARGEST_CELL]
    written = cells[np.unique(shapely.STRtree(cells).query(shapely.points(as_pairs(texts)), "within")[1])]
    groups = shapely.get_parts(shapely.union_all(cells))
    counts = np.bincount(shapely.STRtree(written).query(groups, "covers")[0], minlength=len(groups))
    tables = groups[counts >= _FEWEST_CELLS]
    if not len(tables):
        return none

    middles = as_pairs(source.at(np.arange(len(ends)), source.lengths / 2).points)
    furniture = shapely.contains_xy(shapely.union_all(shapely.buffer(tables, 5 * slack)), middles)
    large = faces[shares > _SMALLEST_FRAME]
    frames = large[shapely.dwithin(large, shapely.union_all(tables), slack)]
    if len(frames):
        furniture |= ~shapely.contains_xy(frames[np.argmin(shapely.area(frames))].buffer(-5 * slack), middles)
    return furniture


def trimmed_links(graph: Arrangement) -> Ints:
    """The links, without the short loose ends by which curves overshoot others."""
    degrees = graph.degrees(graph.links)[graph.ends[graph.links]]
    short = np.diff(graph.places[graph.links]).ravel() <= _OVERSHOOT * graph.source.size
    cut = np.bincount(graph.curve)[graph.curve[graph.links]] > 1
    return graph.links[~(short & cut & (degrees.min(axis=1) == 1) & (degrees.max(axis=1) > 2))]


def _outermost(graph: Arrangement, links: Ints) -> Mask:
    """(links,) which have the open plane on one side and an enclosed face on the other."""
    places = graph.places[links, :1] + np.diff(graph.places[links]) * _SHARES
    points = graph.source.at(np.repeat(graph.curve[links], len(_SHARES)), places.ravel()).points.reshape(places.shape)
    points[:, [0, -1]] = graph.vertices[graph.ends[links]]
    grid = TOUCH * graph.source.size
    faces = _faces(shapely.simplify(shapely.linestrings(as_pairs(points)), grid / 10), grid)
    if not len(faces):
        return np.zeros(len(links), bool)
    rim = shapely.union_all(faces).boundary
    shapely.prepare(rim)
    return shapely.dwithin(rim, shapely.points(as_pairs(graph.middles[links])), 3 * grid)


def stray_lines(graph: Arrangement, links: Ints) -> Ints:
    """The curves that are straight, bound nothing, and continue no other curve.

    They end in the open, as centre lines do, or run across the part from rim to rim, as bend lines do.
    """
    degrees, outermost = graph.degrees(links), links[_outermost(graph, links)]
    on_rim = graph.degrees(outermost) > 0
    fragments = np.flatnonzero(np.isin(graph.link, links))
    curves, first, counts = np.unique(graph.curve[fragments], return_index=True, return_counts=True)
    ends = np.column_stack([graph.ends[fragments[first], 0], graph.ends[fragments[first + counts - 1], 1]])
    free = np.array([graph.source.curves[curve].straight for curve in curves], bool)
    free &= (degrees[ends] != 2).all(axis=1) & ~np.isin(curves, graph.curve[np.isin(graph.link, outermost)])
    in_the_open = np.isin(curves, graph.curve[(graph.degrees(graph.links)[graph.ends] == 1).any(axis=1)])
    return curves[free & (in_the_open | on_rim[ends].all(axis=1))]

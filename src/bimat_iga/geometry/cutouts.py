"""Subtract the cutouts from an outline.

All curves are cut where they meet, into the links of a plane graph. A link bounds the result if there is solid on just
one side of it. Solid is what lies inside the outline, and inside no cutout.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import shapely

from bimat_iga.geometry.arrangement import Arrangement, arrange, require_simple
from bimat_iga.geometry.corners import loop_of_corners
from bimat_iga.geometry.curves import Curve, arc, ellipse, line
from bimat_iga.geometry.outline import TOUCH, Outline, facing_solid, loop_areas, place_text, standard_outline
from bimat_iga.geometry.segments import as_pairs, control_points
from bimat_iga.problem.rules import under
from bimat_iga.problem.tables.domain import Corner, Cutout
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError

_SMALLEST = 10  # tolerances across a cutout: the sides of a narrower one would count as touching
_LARGEST = 1e6  # sizes of the part: beyond this a cutout's curves lose the digits that cut it


def _rims(cutout: Cutout, outline: Outline) -> Iterator[Sequence[Curve]]:
    """Yield the cutout's rim as a counter-clockwise loop. A grid has one for each circle, over the bounding box."""
    center, rotation = complex(*cutout.center or (0, 0)), cmath.rect(1, math.radians(cutout.angle))
    if cutout.points:
        sizes: Sequence[float] = [np.ptp(np.array(cutout.points), axis=0).max()]
    else:
        sizes = cutout.radii or cutout.size or [cutout.radius or 0]
    if min(sizes) < _SMALLEST * TOUCH * outline.size or max(sizes) > _LARGEST * outline.size:
        raise InputError(f" is out of scale with the domain, which is {outline.size:g} across. Give both in one unit.")
    if cutout.count and cutout.radius:
        low, high = outline.bounds
        for cell in np.ndindex(*cutout.count):
            yield [arc(low + (np.array(cell) + 0.5) * (high - low) / cutout.count, cutout.radius, name=cutout.edge)]
    elif cutout.radius:
        yield [arc(center, cutout.radius, name=cutout.edge)]
    elif cutout.radii:
        yield [ellipse(center, rotation * cutout.radii[0], 1j * rotation * cutout.radii[1], name=cutout.edge)]
    elif cutout.size:
        width, height = cutout.size
        quadrants = (-1, -1), (1, -1), (1, 1), (-1, 1)
        corners = [center + rotation * complex(x * width, y * height) / 2 for x, y in quadrants]
        yield [line(corners[k - 1], corners[k], cutout.edge) for k in range(4)]
    else:
        loop = loop_of_corners([Corner(point, cutout.edge) for point in cutout.points or ()])
        require_simple([loop], TOUCH * outline.size)
        yield facing_solid([loop])[0]


def _box_around(region: Outline) -> shapely.Polygon:
    """Return a box around the region's control points, and so around the region."""
    points = as_pairs(np.concatenate([control_points(curve.pieces).ravel() for curve in region.loops[0]]))
    return shapely.box(*points.min(axis=0), *points.max(axis=0))


def _solid_sides(graph: Arrangement, regions: Sequence[Outline], region_of: Ints) -> Mask:
    """Return a (links, 2) mask of whether there is solid on the left and on the right of each link.

    Region 0 is the outline, and the others are cutouts. `region_of` gives the region that each fragment bounds.
    """
    row_of = np.searchsorted(graph.links, graph.link)
    in_outline, in_cutout = np.zeros((2, len(graph.links), 2), bool)
    middles = as_pairs(graph.middles[graph.links])
    tree = shapely.STRtree(shapely.points(middles))
    for number, region in enumerate(regions):
        inside = in_outline if number == 0 else in_cutout
        # A region lies on the left of its own fragments, which is the right of a link that runs against them.
        own = region_of == number
        inside[row_of[own], np.where(graph.agrees[own], 0, 1)] = True
        # Any other link is wholly inside the region or wholly outside, so its middle decides.
        others = np.setdiff1d(tree.query(_box_around(region)), row_of[own])
        others = others[~in_cutout[others].all(axis=1)]
        if len(others):
            inside[others[region.nearest(middles[others]).distances > 0]] = True
    return in_outline & ~in_cutout


def _require_one_piece(loops: Sequence[Sequence[Curve]], areas: Floats, size: float) -> None:
    """Refuse loops of which more than one runs counter-clockwise, and so surrounds a piece of solid."""
    pieces = np.flatnonzero(areas > 0)
    if len(pieces) > 1:
        smallest = Outline((tuple(loops[pieces[np.argmin(areas[pieces])]]),))
        inside = smallest.polygon(TOUCH * size).representative_point()
        place = place_text(complex(inside.x, inside.y), size)
        raise InputError(
            f" cut the part into {len(pieces)} pieces, the smallest at {place}. "
            "Leave solid between them, or cut the loose pieces out too."
        )


def without(outline: Outline, cutouts: Sequence[Cutout]) -> tuple[Outline, list[str]]:
    """Return the outline less the cutouts, and any warnings. The caller puts the key `cutouts` before each message."""
    regions, cutout_of_region = [outline], [-1]
    for index, cutout in enumerate(cutouts):
        with under(f"[{index}]"):
            rims = [Outline((tuple(rim),)) for rim in _rims(cutout, outline)]
        regions += rims
        cutout_of_region += [index] * len(rims)
    graph = arrange((curve for region in regions for curve in region.curves), TOUCH * outline.size)
    region_of_curve = np.repeat(np.arange(len(regions)), [len(region.curves) for region in regions])
    region_of_fragment = region_of_curve[graph.curve]
    cutout_of_fragment = np.array(cutout_of_region)[region_of_fragment]

    solid_left, solid_right = _solid_sides(graph, regions, region_of_fragment).T
    bounds_solid = solid_left != solid_right
    links = graph.links[bounds_solid]
    if not len(links):
        raise InputError(" remove the whole domain. Make them smaller.")
    pinches = np.flatnonzero(~np.isin(graph.degrees(links), (0, 2)))
    if len(pinches):
        meeting_there = (graph.ends == pinches[0]).any(axis=1)
        raise InputError(
            f"[{cutout_of_fragment[meeting_there].max()}] pinches the part to a point at {graph.place(pinches[0])}. "
            "Move it, to leave solid there or to cut right through."
        )
    loops = graph.loops(links, forward=solid_left[bounds_solid])
    areas = loop_areas(loops)
    _require_one_piece(loops, areas, outline.size)

    effective = cutout_of_fragment[np.isin(graph.link, links)]
    idle = np.setdiff1d(np.arange(len(cutouts)), effective)
    notes = [f"[{index}] removes nothing: it lies outside the domain, or within other cutouts." for index in idle]
    outer = loops.pop(int(np.argmax(areas)))
    return replace(standard_outline(outer, loops), uncut=outline), notes

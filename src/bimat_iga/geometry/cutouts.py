"""An outline less its cutouts.

All curves are cut where they meet. A link of that graph bounds the result if there is solid on just one side of it:
inside the outline, and inside no cutout.
"""

import cmath
import math
from collections.abc import Iterator, Sequence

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
    """Counter-clockwise loops: one, or one for each circle of a grid, which covers the bounding box."""
    center, turn = complex(*cutout.center or (0, 0)), cmath.rect(1, math.radians(cutout.angle))
    sizes = cutout.radii or cutout.size or (cutout.radius or np.ptp(np.array(cutout.points), axis=0).max(),)
    if not _SMALLEST * TOUCH <= min(sizes) / outline.size <= max(sizes) / outline.size <= _LARGEST:
        raise InputError(f" is out of scale with the domain, which is {outline.size:g} across. Give both in one unit.")
    if cutout.count and cutout.radius:
        low, high = outline.bounds
        for cell in np.ndindex(*cutout.count):
            yield [arc(low + (np.array(cell) + 0.5) * (high - low) / cutout.count, cutout.radius, name=cutout.edge)]
    elif cutout.radius:
        yield [arc(center, cutout.radius, name=cutout.edge)]
    elif cutout.radii:
        yield [ellipse(center, turn * cutout.radii[0], 1j * turn * cutout.radii[1], name=cutout.edge)]
    elif cutout.size:
        width, height = cutout.size
        points = [center + turn * complex(x * width, y * height) / 2 for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
        yield [line(points[k - 1], points[k], cutout.edge) for k in range(4)]
    else:
        loop = loop_of_corners([Corner(point, cutout.edge) for point in cutout.points or ()])
        require_simple([loop], TOUCH * outline.size)
        yield facing_solid([loop])[0]


def _box(region: Outline) -> Floats:
    """A box around the control points, and so around the region, as (x, y, x, y)."""
    points = as_pairs(np.concatenate([control_points(curve.pieces).ravel() for curve in region.loops[0]]))
    return np.r_[points.min(axis=0), points.max(axis=0)]


def _solid_sides(graph: Arrangement, regions: Sequence[Outline], owner: Ints) -> Mask:
    """(links, 2) whether there is solid on the left and on the right. Region 0 is the outline; the rest are cut out."""
    row = np.searchsorted(graph.links, graph.link)
    within, removed = np.zeros((2, len(graph.links), 2), bool)
    # A region lies on the left of its own fragments.
    side = np.where(graph.agrees, 0, 1)
    within[row[owner == 0], side[owner == 0]] = True
    removed[row[owner > 0], side[owner > 0]] = True
    # Any other link is wholly inside it or wholly outside.
    middles = as_pairs(graph.middles[graph.links])
    tree = shapely.STRtree(shapely.points(middles))
    for number, region in enumerate(regions):
        rows = np.setdiff1d(tree.query(shapely.box(*_box(region))), row[owner == number])
        rows = rows[~removed[rows].all(axis=1)]
        if len(rows):
            (removed if number else within)[rows[region.nearest(middles[rows]).distances > 0]] = True
    return within & ~removed


def without(outline: Outline, cutouts: Sequence[Cutout]) -> tuple[Outline, list[str]]:
    """What remains of the outline, and warnings. Messages go on from the key `cutouts`."""
    regions, entry_of = [outline], [-1]
    for index, cutout in enumerate(cutouts):
        with under(f"[{index}]"):
            rims = [Outline((tuple(rim),)) for rim in _rims(cutout, outline)]
        regions += rims
        entry_of += [index] * len(rims)
    graph = arrange((curve for region in regions for curve in region.curves), TOUCH * outline.size)
    owner = np.repeat(np.arange(len(regions)), [len(region.curves) for region in regions])[graph.curve]
    entry = np.array(entry_of)[owner]

    left, right = _solid_sides(graph, regions, owner).T
    links, forward = graph.links[left != right], left[left != right]
    if not len(links):
        raise InputError(" remove the whole domain. Make them smaller.")
    if len(pinched := np.flatnonzero(~np.isin(graph.degrees(links), (0, 2)))):
        culprit = entry[(graph.ends == pinched[0]).any(axis=1)].max()
        raise InputError(
            f"[{culprit}] pinches the part to a point at {graph.place(pinched[0])}. "
            "Move it, to leave solid there or to cut right through."
        )
    loops = graph.loops(links, forward)
    areas = loop_areas(loops)
    if (pieces := (areas > 0).sum()) > 1:
        smallest = Outline((tuple(loops[np.argmin(np.where(areas > 0, areas, np.inf))]),))
        inside = smallest.polygon(TOUCH * outline.size).representative_point()
        place = place_text(complex(inside.x, inside.y), outline.size)
        raise InputError(
            f" cut the part into {pieces} pieces, the smallest at {place}. "
            "Leave solid between them, or cut the loose pieces out too."
        )
    idle = np.setdiff1d(np.arange(len(cutouts)), entry[np.isin(graph.link, links)])
    notes = [f"[{index}] removes nothing: it lies outside the domain, or within other cutouts." for index in idle]
    outer = loops.pop(int(np.argmax(areas)))
    return standard_outline(outer, loops), notes

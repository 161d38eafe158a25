"""From the loose curves of a drawing, in any order and direction, to the outline of one part."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from bimat_iga.geometry.arrangement import Arrangement, arrange, require_few, require_no_curl
from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.drawings.clutter import sheet_furniture, stray_lines, trimmed_links
from bimat_iga.geometry.drawings.mending import UNSEEN, gaps_closed, unhooked
from bimat_iga.geometry.outline import TOUCH, Outline, facing_solid, place_text, standard_outline
from bimat_iga.geometry.segments import as_pairs, control_points
from bimat_iga.problem.rules import ORDINARY
from bimat_iga.runtime.arrays import Ints
from bimat_iga.runtime.errors import InputError

_ROUNDS = 5  # of leaving out stray lines, each of which may leave others loose
_NO_OUTLINE = " holds no closed outline. Draw the part's edges as lines, arcs, polylines or splines."
_LAYER_CURE = "Delete what is not the part's outline, or put it on a layer that is turned off."


class Drawn(NamedTuple):
    """What a file holds, in its own unit."""

    outline: Outline
    notes: Sequence[str] = ()
    """Warnings, which go on from the file's name."""
    metres: float | None = None
    """The length of the file's unit, if it states one."""
    thickness: float | None = None


def _require_loops(graph: Arrangement, links: Ints) -> None:
    degrees = graph.degrees(links)
    loose, crowded = np.flatnonzero(degrees == 1), np.flatnonzero(degrees > 2)
    if len(loose):
        # Of all loose ends, the two that are nearest each other most likely mark the gap.
        spots = shapely.points(as_pairs(graph.vertices[loose]))
        pairs, widths = shapely.STRtree(spots).query_nearest(spots, return_distance=True, exclusive=True)
        where = f"at {graph.place(loose[0])}"
        if len(widths):
            one, other = loose[pairs[:, np.argmin(widths)]]
            where = f"between {graph.place(one)} and {graph.place(other)}"
        raise InputError(f" is open {where}. Join the curves there, or delete those that are not the part's outline.")
    if len(crowded):
        raise InputError(f" has curves that cross or branch at {graph.place(crowded[0])}. Trim them. {_LAYER_CURE}")
    if not len(links):
        raise InputError(_NO_OUTLINE)


def _one_part(loops: Sequence[Sequence[Curve]], size: float) -> Outline:
    """The outline, if one of the loops holds all others, and none of those holds another."""
    outer, holes = facing_solid(loops)
    if holes:
        starts = np.array([hole[0].start for hole in holes])
        outside = Outline((tuple(outer),)).nearest(as_pairs(starts)).distances < 0
        if outside.any():
            raise InputError(
                f" holds more than one part or view: one at {place_text(outer[0].start, size)}, and another at "
                f"{place_text(starts[outside][0], size)}. {_LAYER_CURE}"
            )
        rims = Outline((tuple(outer), *map(tuple, holes))).polygon(TOUCH * size).interiors
        inner, around = shapely.STRtree(shapely.polygons(list(rims))).query(shapely.points(as_pairs(starts)), "within")
        if (inner != around).any():
            raise InputError(
                f" has a closed curve inside a hole, at {place_text(starts[inner[inner != around][0]], size)}, as a "
                f"counterbore, lettering or a frame around the part would make. {_LAYER_CURE}"
            )
    return standard_outline(outer, holes)


def _require_not_fenced(outline: Outline, strays: Sequence[Curve]) -> None:
    """Lines on three sides of what was taken for the part are more likely the part, with wide gaps."""
    ends = as_pairs([(curve.start, curve.end) for curve in strays])
    beyond = np.column_stack([(ends < outline.bounds[0]).all(axis=1), (ends > outline.bounds[1]).all(axis=1)])
    if beyond.any(axis=0).sum() >= 3 and len(outline.loops) == 1:
        place = place_text(strays[int(np.argmax(beyond.any(axis=1)))].start, outline.size)
        raise InputError(f" is open at {place}. Join the lines there, or delete those that are not the part's outline.")


def _of_some_length(curves: Sequence[Curve]) -> CurveSet:
    if curves:
        points = [control_points(curve.pieces).ravel() for curve in curves]
        ends = as_pairs(np.concatenate(points))
        if not abs(ends).max() < ORDINARY[1]:
            raise InputError(" holds a coordinate that is no ordinary number. Export it again.")
        least = TOUCH * np.ptp(ends, axis=0).max()
        curves = [curve for curve, own in zip(curves, points, strict=True) if abs(own - own[0]).max() > least]
    if not curves:
        raise InputError(_NO_OUTLINE)
    return CurveSet(curves)


def trace(curves: Sequence[Curve], texts: Sequence[complex] = ()) -> Drawn:
    """The one part that the curves bound. `texts` are the points at which the drawing has writing."""
    require_few(len(curves))
    source, notes = _of_some_length(curves), []
    if (furniture := sheet_furniture(source, np.array(texts))).any():
        source = _of_some_length([source.curves[k] for k in np.flatnonzero(~furniture)])
        notes.append(" has a title block, which is left out with its frame.")
    source = CurveSet([run for curve in source.curves for run in unhooked(curve, source.size)])

    strays: list[Curve] = []
    for rounds_left in reversed(range(_ROUNDS)):
        tolerance = TOUCH * source.size
        graph = arrange(source.curves, tolerance)
        mended, gaps, widths = gaps_closed(graph)
        if widths.any():
            graph = arrange(mended, tolerance)
        links = trimmed_links(graph)
        if np.isin(graph.degrees(links), (0, 2)).all() or not rounds_left:
            break
        found = set(stray_lines(graph, links).tolist())
        if not found or len(found) == len(mended):
            break
        strays += [source.curves[k] for k in sorted(found)]
        source = CurveSet([curve for k, curve in enumerate(source.curves) if k not in found])
    _require_loops(graph, links)
    require_no_curl(graph.source, tolerance)
    outline = _one_part(graph.loops(links), source.size)

    if strays:
        _require_not_fenced(outline, strays)
        first = " to ".join(place_text(point, source.size) for point in (strays[0].start, strays[0].end))
        notes.append(f" has lines that bound nothing, and are left out: {len(strays)} in all, the first from {first}.")
    if widths.max(initial=0) > UNSEEN * source.size:
        place = place_text(gaps[np.argmax(widths)], source.size)
        notes.append(f" has ends that miss each other, by up to {widths.max():.2g} at {place}. They are joined.")
    return Drawn(outline, notes)

"""Trace the outline of one part from the loose curves of a drawing, which come in any order and direction.

The steps are: leave out a title block and other views, close tiny gaps, leave out stray lines, join the rest into
loops, pick the part, and make its nearly round holes round. Every message continues the name of the file.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from bimat_iga.geometry.arrangement import Arrangement, arrange, require_few, require_no_curl
from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.drawings.clutter import curves_of_view, sheet_furniture, stray_lines, trimmed_links
from bimat_iga.geometry.drawings.mending import UNSEEN, gaps_closed, unhooked
from bimat_iga.geometry.drawings.parts import LAYER_CURE, ReadOptions, one_part
from bimat_iga.geometry.outline import TOUCH, Outline, place_text
from bimat_iga.geometry.roundness import with_round_holes
from bimat_iga.geometry.segments import as_pairs, control_points
from bimat_iga.problem.rules import ORDINARY
from bimat_iga.runtime.arrays import Ints
from bimat_iga.runtime.errors import InputError

_ROUNDS = 5  # of leaving out stray lines, each of which may leave others loose
_NO_OUTLINE = " holds no closed outline. Draw the part's edges as lines, arcs, polylines or splines."


class Drawn(NamedTuple):
    """This is the part that a file holds, with all lengths in one unit."""

    outline: Outline
    notes: Sequence[str] = ()
    """These are the warnings from reading it."""
    metres: float | None = None
    """The unit is this many metres long, if it is known."""
    thickness: float | None = None


def _require_loops(graph: Arrangement, links: Ints) -> None:
    """Refuse links that do not form closed loops, in which exactly two meet at each vertex."""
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
        raise InputError(f" has curves that cross or branch at {graph.place(crowded[0])}. Trim them. {LAYER_CURE}")
    if not len(links):
        raise InputError(_NO_OUTLINE)


def _require_not_fenced(outline: Outline, strays: Sequence[Curve]) -> None:
    """Refuse a lone loop with stray lines on three sides. It is more likely a hole in an outline that has wide gaps."""
    ends = as_pairs([(curve.start, curve.end) for curve in strays])
    low, high = outline.bounds
    beyond_sides = np.column_stack([(ends < low).all(axis=1), (ends > high).all(axis=1)])  # (strays, 4 sides)
    if beyond_sides.any(axis=0).sum() >= 3 and len(outline.loops) == 1:
        first_outside = strays[int(np.argmax(beyond_sides.any(axis=1)))]
        place = place_text(first_outside.start, outline.size)
        raise InputError(f" is open at {place}. Join the lines there, or delete those that are not the part's outline.")


def _without_specks(curves: Sequence[Curve]) -> CurveSet:
    """Leave out the curves that have no length at the drawing's size, and refuse coordinates such as NaN."""
    if curves:
        polygons = [control_points(curve.pieces).ravel() for curve in curves]
        all_points = as_pairs(np.concatenate(polygons))
        if not abs(all_points).max() < ORDINARY[1]:
            raise InputError(" holds a coordinate that is no ordinary number. Export it again.")
        speck = TOUCH * np.ptp(all_points, axis=0).max()
        curves = [curve for curve, own in zip(curves, polygons, strict=True) if abs(own - own[0]).max() > speck]
    if not curves:
        raise InputError(_NO_OUTLINE)
    return CurveSet(curves)


def _mended_graph(source: CurveSet) -> tuple[Arrangement, list[str]]:
    """Return the plane graph of the curves with their tiny gaps closed, and a warning if a gap was visible."""
    graph = arrange(source.curves, TOUCH * source.size)
    mended, gaps, widths = gaps_closed(graph)
    if widths.any():
        graph = arrange(mended, TOUCH * source.size)
    if widths.max(initial=0) <= UNSEEN * source.size:
        return graph, []
    place = place_text(gaps[np.argmax(widths)], source.size)
    return graph, [f" has ends that miss each other, by up to {widths.max():.2g} at {place}. They are joined."]


def trace(curves: Sequence[Curve], options: ReadOptions, texts: Sequence[complex] = ()) -> Drawn:
    """Trace the part that the curves bound, in the file's unit. The drawing has writing at the points `texts`."""
    require_few(len(curves))
    source, notes = _without_specks(curves), []
    furniture = sheet_furniture(source, np.array(texts))
    if furniture.any():
        source = _without_specks([source.curves[k] for k in np.flatnonzero(~furniture)])
        notes.append(" has a title block, which is left out with its frame.")
    if options.point:  # The flaws of other parts and views then do not matter.
        graph, _ = _mended_graph(source)
        source = CurveSet([source.curves[k] for k in curves_of_view(graph, options.point)])
    source = CurveSet([run for curve in source.curves for run in unhooked(curve, source.size)])

    strays: list[Curve] = []
    for rounds_left in reversed(range(_ROUNDS)):
        graph, gap_notes = _mended_graph(source)
        links = trimmed_links(graph)
        forms_loops = np.isin(graph.degrees(links), (0, 2)).all()
        if forms_loops or not rounds_left:
            break
        found = set(stray_lines(graph, links).tolist())
        if not found or len(found) == len(source.curves):
            break
        strays += [source.curves[k] for k in sorted(found)]
        source = CurveSet([curve for k, curve in enumerate(source.curves) if k not in found])
    _require_loops(graph, links)
    require_no_curl(graph.source, TOUCH * source.size)
    outline, part_notes = one_part(graph.loops(links), source.size, options)

    if strays:
        _require_not_fenced(outline, strays)
        first = " to ".join(place_text(point, source.size) for point in (strays[0].start, strays[0].end))
        notes.append(f" has lines that bound nothing, and are left out: {len(strays)} in all, the first from {first}.")
    return Drawn(with_round_holes(outline), notes + gap_notes + part_notes, options.metres)

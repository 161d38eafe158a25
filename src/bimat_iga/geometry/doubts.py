"""Warnings about places and names that are valid, but may well not mean what the user thinks."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
import shapely

from bimat_iga.geometry.edges import curves_before_cutouts, measured_legs, select_place, total_length
from bimat_iga.geometry.naming import edge_names, smooth_edge
from bimat_iga.geometry.outline import TOUCH, Outline, coordinates_text
from bimat_iga.problem.consistency import placed_entries
from bimat_iga.problem.places import OnEdge, on_outline
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import edge_key
from bimat_iga.problem.tables.loads import DEFAULT_CASE
from bimat_iga.runtime.errors import InputError

_CORNER = np.radians(30)  # An edge that turns by less than this in all is still one side of the part.
_NEW_CURVE = 0.1  # of the larger curvature: a smaller jump at a joint is a drawing's rounding
_STRAIGHT = 1e-3  # radians: a spline is straight where, at its curvature, all of it would turn by less than this
_OFF_CENTRE = 1e-3  # of the part's size: a centroid that is nearer the middle than this lies in it
_SHARES = (np.arange(64) + 0.5) / 64  # of a curve's length, at which its curvature is sampled


def _twins(names: Iterable[str]) -> list[str]:
    """Find the names that differ only in letter case, spaces or dashes, and word each group as "'A' and 'a'"."""
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(edge_key(name), []).append(repr(name))
    return [" and ".join(group) for group in spellings.values() if len(group) > 1]


def _name_doubts(problem: Problem, outline: Outline) -> Iterator[str]:
    alike = "differ only in letter case or spacing"
    for cases in _twins(problem.stated_cases):
        yield f"The load cases {cases} {alike}, but are solved apart. If their loads act together, spell them alike."
    for edges in _twins(curve.name for curve in outline.curves if curve.name):
        yield f"The edges or layers {edges} {alike}, so they act as one edge. Spell them alike, or rename one."


def _load_doubts(problem: Problem, outline: Outline) -> Iterator[str]:
    """Warn of a weight or a spin that is left out of the named cases."""
    unnamed = {index: load for index, load in enumerate(problem.loads) if load.case == DEFAULT_CASE and not load.always}
    has_edge_load = any(on_outline(load) or load.edge or load.point for load in unnamed.values())
    if len(problem.stated_cases) > 1 and not has_edge_load:
        for index, load in unnamed.items():
            for name in ("gravity", "body_force", "spin"):
                if getattr(load, name):
                    yield (
                        f"loads[{index}].{name} forms a load case of its own, so the named cases do not feel it. "
                        "Add always = true to make it act in every case, or name its case."
                    )


def _center_doubts(problem: Problem, outline: Outline) -> Iterator[str]:
    """Warn of a rotation about the middle of the bounding box, if that is not the middle of the part."""
    keys = [f"loads[{index}].spin" for index, load in enumerate(problem.loads) if load.spin and not load.center]
    if problem.design.sectors > 1:
        keys.append("design.symmetry")
    if keys and not problem.domain.revolved and not problem.design.center and not _is_centred(outline):
        middle = coordinates_text(outline.bounds.mean(axis=0), outline.size)
        for key in keys:
            yield f"{key} is about {middle}, the middle of the bounding box but not of the part. Give center beside it."


def _is_centred(outline: Outline) -> bool:
    """Tell whether the area within the outer loop has its centroid in the middle of the bounding box."""
    within = shapely.Polygon(outline.polygon(_OFF_CENTRE / 10 * outline.size).exterior)
    return within.centroid.dwithin(shapely.Point(outline.bounds.mean(axis=0)), _OFF_CENTRE * outline.size)


def _has_rounded_corner(outline: Outline, run: list[int]) -> bool:
    """Tell whether a smooth run of curves is several sides of the part, and not one line, circle or steady curve."""
    lengths = outline.lengths[run]
    samples = outline.at(np.repeat(run, len(_SHARES)), np.outer(lengths, _SHARES).ravel())
    curvatures = samples.curvatures.reshape(len(run), -1)
    turning = abs(curvatures) * lengths[:, None]
    if turning.mean(axis=1).sum() < _CORNER:
        return False
    arriving, leaving = curvatures[:-1, -1], curvatures[1:, 0]
    changes_curve = (abs(leaving - arriving) > _NEW_CURVE * np.maximum(abs(leaving), abs(arriving))).any()
    # Illustration programs save sides and fillets as one spline. An inflection has no two straight samples in a row.
    straight = turning < _STRAIGHT
    return bool(changes_curve or (straight[:, :-1] & straight[:, 1:]).any())


def _near_doubts(outline: Outline, entry: OnEdge) -> Iterator[str]:
    if entry.near is None:
        return
    run, ranges = smooth_edge(outline, entry.near), select_place(outline, entry)
    (nearest,) = outline.nearest(entry.near).curves
    stays_on_nearest = entry.range is not None and all(part.edge == nearest for part in ranges)
    if stays_on_nearest or not _has_rounded_corner(outline, run):
        return
    cure = "Add a range to take a part of it."
    if len(run) > 1:
        cure = f"For the one line, arc or spline there, write segment = {list(entry.near)} instead."
    same_edge = [name for name, curves in edge_names(outline).items() if set(curves) == set(run)]
    if same_edge:
        cure += f' If all of it is meant, write edge = "{same_edge[0]}".'
    is_closed = outline.following[run[-1]] == run[0]
    extent = "the whole rim" if is_closed else "an edge"
    yield f"near runs on around rounded corners, and picks {extent} of length {outline.lengths[run].sum():.6g}. {cure}"


def _range_doubts(outline: Outline, entry: OnEdge) -> Iterator[str]:
    if entry.range is None:
        return
    low, high = entry.range
    tolerance = 10 * TOUCH * outline.size
    cure = "To count along one curve from its own end, pick that curve with segment."
    legs = measured_legs(outline, entry)

    covered = total_length(select_place(outline, entry))
    if covered < high - low - tolerance:
        yield f"range reaches into a gap of its edge, so only {covered:.6g} of its length lies on solid. {cure}"
    for before, after in pairwise(legs):
        gap_start, gap_end = before.ends(outline)[1], after.ends(outline)[0]
        apart = np.linalg.norm(gap_end - gap_start) > tolerance
        on_one_loop = outline.loop_of[before.curve] == outline.loop_of[after.curve]
        uncounted = after.offset - before.offset - before.length <= tolerance
        if apart and on_one_loop and uncounted and high > after.offset + tolerance:
            ends = " to ".join(coordinates_text(point, outline.size) for point in (gap_start, gap_end))
            yield f"range skips from {ends}, between two stretches of its edge, without counting a length. {cure}"
            break
    if outline.uncut and entry.segment is None and curves_before_cutouts(outline, entry):
        origin = legs[0].ends(outline)[0]
        uncut_origin = measured_legs(outline.uncut, entry)[0].ends(outline.uncut)[0]
        if np.linalg.norm(origin - uncut_origin) > tolerance:
            now, before_cut = (coordinates_text(point, outline.size) for point in (origin, uncut_origin))
            yield f"range counts from {now}, where a cutout ends its edge, and not from {before_cut}. {cure}"


def doubts(problem: Problem, outline: Outline) -> list[str]:
    """Return the warnings about twin names, doubtful loads, and places that may not be the ones that were meant."""
    warnings = [*_name_doubts(problem, outline), *_load_doubts(problem, outline), *_center_doubts(problem, outline)]
    kept = [(f"design.keep[{index}]", keep) for index, keep in enumerate(problem.design.keep)]
    for key, entry in (*placed_entries(problem), *kept):
        # A faulty place of a kept region is refused only by the optimizer, which alone uses it.
        with suppress(InputError):
            warnings += [f"{key}.{doubt}" for doubt in (*_near_doubts(outline, entry), *_range_doubts(outline, entry))]
    return warnings

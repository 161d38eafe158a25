"""Read a part from a DXF drawing: decide which entities hold its outline, and warn of all that is guessed.

Every message continues the name of the file.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import groupby

import numpy as np
import shapely
from ezdxf.math import Matrix44, Vec3
from ezdxf.path import from_hatch, make_path

from bimat_iga.geometry.arrangement import require_few
from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.drawings.dxf_curves import clipped, curves_of, in_plane, is_curve
from bimat_iga.geometry.drawings.dxf_document import error_text, read_document
from bimat_iga.geometry.drawings.dxf_entities import TEXTS, Shown, visible_entities
from bimat_iga.geometry.drawings.mending import GAP, UNSEEN
from bimat_iga.geometry.drawings.parts import PartNotPicked, ReadOptions
from bimat_iga.geometry.drawings.tracing import Drawn, trace
from bimat_iga.geometry.naming import names_text
from bimat_iga.geometry.outline import TOUCH, Outline, coordinates_text
from bimat_iga.geometry.segments import as_pairs, control_points
from bimat_iga.problem.files.textfile import decode
from bimat_iga.problem.tables.domain import INTERFACE, edge_key
from bimat_iga.runtime.errors import InputError

_INCH, _SURVEY_INCH = 0.0254, 1 / 39.37
_METRES = {
    **{1: _INCH, 2: 12 * _INCH, 3: 63_360 * _INCH, 8: 1e-6 * _INCH, 9: 1e-3 * _INCH, 10: 36 * _INCH},
    **{4: 1e-3, 5: 1e-2, 6: 1.0, 7: 1e3, 11: 1e-10, 12: 1e-9, 13: 1e-6, 14: 0.1, 15: 10.0, 16: 100.0, 17: 1e9},
    **{18: 1.495978707e11, 19: 9.4607304725808e15, 20: 3.0856775814914e16},
    **{21: 12 * _SURVEY_INCH, 22: _SURVEY_INCH, 23: 36 * _SURVEY_INCH, 24: 63_360 * _SURVEY_INCH},
}
"""This maps each code of the header's $INSUNITS to its unit in metres: imperial, metric, astronomical and US survey."""
_VIEWS = [Matrix44(np.eye(4)[:, order].ravel()) for order in ([0, 1, 2, 3], [0, 2, 1, 3], [1, 2, 0, 3])]
"""These matrices look from above, and then from the front and the side, for a sketch that lies in another plane."""
_FILLS = ("HATCH", "MPOLYGON", "SOLID", "TRACE")
_UNNAMED = re.compile(rf"(layer ?)?\d*|default|standard|{INTERFACE}")
"""A layer with such a name was named by the program, so it names no edge."""
_MARKING = re.compile(
    r"mark|engrav|gravur|(?<!sk)(?<!str)etch|scrib|\bscor|raster|\blogo|\blabel|letter|\btext|schrift"
)
"""A layer with one of these in its name may well hold what is drawn on the part, and not cut through it."""
_LAYERS_CURE = "To choose for yourself, name the outline's layers in domain.layers."


@contextmanager
def _parsing() -> Iterator[None]:
    """Silence ezdxf's remarks on a file's bookkeeping, and turn its failures into an InputError."""
    logger = logging.getLogger("ezdxf")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in ezdxf's parser, its entities or its splines, each in its way.
        raise InputError(f" cannot be read as DXF ({error_text(error)}). Export it again.") from error
    finally:
        logger.setLevel(level)


def _curves_in_view(entities: Sequence[Shown], view: Matrix44) -> list[Curve]:
    """Convert the entities to curves that are named after their layers, without what their clips hide."""
    curves: list[Curve] = []
    for clips, group in groupby(entities, key=lambda shown: shown.clips):
        own: list[Curve] = []
        for shown in group:
            name = None if _UNNAMED.fullmatch(edge_key(shown.layer)) else shown.layer
            own += [replace(curve, name=name) for curve in curves_of(shown.entity, shown.matrix @ view)]
            require_few(len(curves) + len(own))
        for clip in clips:
            own = clipped(own, [in_plane(view.transform(corner)) for corner in clip.corners], clip.inverted)
        curves += own
    return curves


def _traced(entities: Sequence[Shown], texts: Sequence[Shown], options: ReadOptions) -> Drawn:
    """Trace the part that these entities bound, in the first of the views that does not see them edge-on."""
    with _parsing():
        for view in _VIEWS:
            curves = _curves_in_view(entities, view)
            if not curves:
                break
            points = np.concatenate([control_points(curve.pieces).ravel() for curve in curves])
            extents = np.ptp(as_pairs(points), axis=0)
            if extents.min() > TOUCH * extents.max():
                break
        anchors = [(text.matrix @ view).transform(text.entity.dxf.get("insert", Vec3())) for text in texts]
    return trace(curves, options, [in_plane(anchor) for anchor in anchors])


def _may_enclose(entities: Sequence[Shown]) -> bool:
    """Tell whether the entities could be meant as an outline or a hole. Lines that form no polygon could not."""
    if any(shown.kind != "LINE" for shown in entities):
        return True
    ends = [list(shown.matrix.transform_vertices([shown.entity.dxf.start, shown.entity.dxf.end])) for shown in entities]
    lines = shapely.linestrings(np.array(ends))
    size = np.ptp(np.array(ends), axis=(0, 1)).max()
    return not shapely.polygonize(shapely.set_precision(lines, UNSEEN * size)).is_empty


def _part_among(curves: Sequence[Shown], texts: Sequence[Shown], options: ReadOptions) -> tuple[Drawn, list[str]]:
    """Trace the part without annotation. If that fails, try without marking layers too, and then with all curves."""
    reasons = sorted({shown.annotation for shown in curves if shown.annotation})
    doubtful = [reason for reason in reasons if _may_enclose([shown for shown in curves if shown.annotation == reason])]
    plain = [shown for shown in curves if not shown.annotation]
    markings = sorted({shown.layer for shown in plain if _MARKING.search(edge_key(shown.layer)) and not options.layers})

    def left_out(reasons: list[str]) -> list[str]:
        return [f" has curves that are left out as annotation: {', '.join(reasons)}. {_LAYERS_CURE}"] if reasons else []

    try:
        part = _traced(plain, texts, options)
    except InputError:
        if markings:
            with suppress(InputError):
                part = _traced([shown for shown in plain if shown.layer not in markings], texts, options)
                return part, left_out(doubtful + [f"layer {name}" for name in markings])
        if reasons:  # The user may have named an edge "frame", or drawn it dashed.
            with suppress(InputError):
                note = f" has no outline without curves that look like annotation, so they count: {', '.join(reasons)}."
                return _traced(curves, texts, options), [note]
        raise
    notes = left_out(doubtful)
    if taken := sorted({curve.name for curve in part.outline.curves if curve.name in markings}):
        notes.append(f" has layers that look like marking, but are taken as cuts: {', '.join(taken)}. {_LAYERS_CURE}")
    return part, notes


def _fill_notes(fills: Sequence[Shown], outline: Outline) -> list[str]:
    """Warn of a hatch or a filled area in the midst of the solid, which may stand for a hole that has no curve."""
    for shown in fills:
        paths = []
        with suppress(Exception), _parsing():  # A damaged hatch is no reason to refuse the part.
            paths = [make_path(shown.entity)] if shown.kind in ("SOLID", "TRACE") else list(from_hatch(shown.entity))
        for path in filter(len, paths):
            points = np.array(list(shown.matrix.transform_vertices(path.approximate(2))))[:, :2]
            if np.isfinite(points).all() and outline.nearest(points).distances.min() > GAP * outline.size:
                place = coordinates_text(points[0], outline.size)
                return [f" has a {shown.kind} at {place}, which is left out. If it is a hole, draw its rim as a curve."]
    return []


def _on_layers(entities: Sequence[Shown], layers: Sequence[str]) -> list[Shown]:
    """Keep the entities on the layers of `domain.layers`, and refuse the name of a layer that shows nothing."""
    present = {edge_key(shown.layer): shown.layer for shown in entities}
    for name in layers:
        if edge_key(name) not in present:
            cure = f"Use one of: {names_text(sorted(present.values()))}."
            raise InputError(f" has no curves on the layer {name!r}, which domain.layers names. {cure}")
    chosen = {edge_key(name) for name in layers}
    return [shown for shown in entities if edge_key(shown.layer) in chosen]


def read_dxf(content: bytes, options: ReadOptions) -> Drawn:
    """Read the part in a DXF file, in the file's own unit."""
    with _parsing():
        document, repairs = read_document(content)
        visible = visible_entities(document, options.layers or ())
        # ezdxf makes up a header, with a unit, for a file that has none.
        if "$INSUNITS" in decode(content)[0] or b"$INSUNITS" in content:
            options = options._replace(file_metres=_METRES.get(document.header.get("$INSUNITS")))
    texts = [shown for shown in visible if shown.kind in TEXTS]
    geometry = [shown for shown in visible if shown.kind not in TEXTS]
    if options.layers and geometry:
        geometry = _on_layers(geometry, options.layers)
    curves = [shown for shown in geometry if is_curve(shown.entity)]
    others = [shown for shown in geometry if not is_curve(shown.entity) and not shown.annotation]
    unread = names_text(
        sorted({f"{shown.kind} on layer {shown.layer}" for shown in others if shown.kind not in _FILLS})
    )
    explode = "Explode regions, solids and meshes into curves, or export the part as STEP."
    if not curves:
        cure = f"It holds: {unread}. {explode}" if unread else "Draw the part there, on a layer that is on."
        raise InputError(f" shows no curves in its model space. {cure}")

    unread_notes = (
        [f" has entities that are not read as curves, and are left out: {unread}. {explode}"] if unread else []
    )
    try:
        part, guesses = _part_among(curves, texts, options)
    except PartNotPicked:
        raise
    except InputError as error:
        layers = sorted({shown.layer for shown in curves})
        hints = [f" Its curves lie on the layers {names_text(layers)}. {_LAYERS_CURE}"] if len(layers) > 1 else []
        hints += [f" It also{note}" for note in repairs + unread_notes]
        raise InputError(str(error) + "".join(hints)) from error.__cause__
    fills = [shown for shown in others if shown.kind in _FILLS]
    return part._replace(notes=[*repairs, *part.notes, *guesses, *unread_notes, *_fill_notes(fills, part.outline)])

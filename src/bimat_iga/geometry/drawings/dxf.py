"""A part from a DXF drawing: the curves that its model space shows, through all blocks, seen from above."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import shapely
from ezdxf.lldxf.encoding import decode_dxf_unicode
from ezdxf.math import Matrix44, Vec3

from bimat_iga.geometry.arrangement import require_few
from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.drawings.dxf_curves import curves_of, in_plane
from bimat_iga.geometry.drawings.dxf_entities import BODIES, CURVES, TEXTS, Shown, read_document, visible_entities
from bimat_iga.geometry.drawings.tracing import Drawn, trace
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.geometry.segments import as_pairs, control_points
from bimat_iga.problem.files.textfile import decode
from bimat_iga.problem.tables.domain import INTERFACE, edge_key
from bimat_iga.runtime.errors import InputError

_METRES = {1: 0.0254, 2: 0.3048, 4: 1e-3, 5: 1e-2, 6: 1.0, 7: 1e3, 8: 2.54e-8, 9: 2.54e-5, 10: 0.9144}
_METRES |= {12: 1e-9, 13: 1e-6, 14: 0.1}
"""By the code in $INSUNITS."""
_VIEWS = [Matrix44(np.eye(4)[:, order].ravel()) for order in ([0, 1, 2, 3], [0, 2, 1, 3], [1, 2, 0, 3])]
"""From above; and from the front and the side, for a sketch that was exported in another plane."""

_UNNAMED = re.compile(rf"(layer ?)?\d*|default|standard|{INTERFACE}")
"""The name of a layer that the program gave, not the user."""


@contextmanager
def _quiet() -> Iterator[None]:
    """ezdxf logs remarks on a file's bookkeeping, which say nothing about the part."""
    logger = logging.getLogger("ezdxf")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _named_curves(entities: Iterable[Shown], view: Matrix44) -> list[Curve]:
    curves: list[Curve] = []
    for shown in entities:
        name = decode_dxf_unicode(shown.layer).strip()
        own = curves_of(shown.entity, shown.matrix @ view)
        curves += own if _UNNAMED.fullmatch(edge_key(name)) else [replace(curve, name=name) for curve in own]
        require_few(len(curves))
    return curves


def _figure(entities: list[Shown], texts: list[Shown]) -> tuple[list[Curve], list[complex]]:
    """The curves and the points of the texts, in the first view that does not see the drawing edge-on."""
    for view in _VIEWS:
        curves = _named_curves(entities, view)
        points = as_pairs(np.concatenate([[], *(control_points(curve.pieces).ravel() for curve in curves)]))
        if not curves or np.ptp(points, axis=0).min() > TOUCH * np.ptp(points, axis=0).max():
            break
    return curves, [in_plane((text.matrix @ view).transform(text.entity.dxf.get("insert", Vec3()))) for text in texts]


def _may_enclose(entities: list[Shown]) -> bool:
    """Whether they could have been meant for an outline or a hole. Lines that form no polygon could not."""
    if any(shown.entity.dxftype() != "LINE" for shown in entities):
        return True
    ends = [
        [shown.matrix.transform(getattr(shown.entity.dxf, end)).xyz for end in ("start", "end")] for shown in entities
    ]
    return not shapely.polygonize(shapely.linestrings(ends)).is_empty


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        with _quiet(), np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in ezdxf's parser, its entities or its splines, each in its way.
        reason = str(error).strip().rstrip(".") or type(error).__name__
        raise InputError(f" cannot be read as DXF ({reason}). Export it again.") from error


def read_dxf(content: bytes) -> Drawn:
    with _parsing():
        document = read_document(content)
        visible = visible_entities(document)
        # ezdxf makes up a header, with a unit, for a file that has none.
        stated = "$INSUNITS" in decode(content)[0] or b"$INSUNITS" in content
        metres = _METRES.get(document.header.get("$INSUNITS")) if stated else None
    texts = [shown for shown in visible if shown.entity.dxftype() in TEXTS]
    drawn = [shown for shown in visible if shown.entity.dxftype() in CURVES]
    if not drawn:
        cure = "Draw the part there, on a layer that is on."
        if any(shown.entity.dxftype() in BODIES for shown in visible):
            cure = "Explode its regions and solids into curves, or export it as STEP."
        raise InputError(f" shows no curves in its model space. {cure}")

    def traced(entities: list[Shown]) -> Drawn:
        with _parsing():
            figure = _figure(entities, texts)
        return trace(*figure)._replace(metres=metres)

    reasons = sorted({shown.aside for shown in drawn if shown.aside})
    try:
        part = traced([shown for shown in drawn if not shown.aside])
    except InputError as error:
        # The user may have named an edge "frame", or drawn it dashed. If the part needs those curves, they count.
        if not reasons:
            raise
        try:
            part = traced(drawn)
        except InputError:
            raise error from None
        note = f" has no outline without curves that look like annotation, so they count: {', '.join(reasons)}."
        return part._replace(notes=[*part.notes, note])
    doubtful = [reason for reason in reasons if _may_enclose([shown for shown in drawn if shown.aside == reason])]
    note = f" has curves that are left out as annotation: {', '.join(doubtful)}."
    return part._replace(notes=[*part.notes, note]) if doubtful else part

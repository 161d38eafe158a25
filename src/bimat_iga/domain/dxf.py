"""A part from a DXF drawing: the curves that its model space shows, through all blocks, seen from above."""

import io
import logging
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import Any

import ezdxf
import numpy as np
import shapely
from ezdxf.document import Drawing
from ezdxf.filemanagement import dxf_stream_info
from ezdxf.lldxf.encoding import decode_dxf_unicode
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.math import Matrix44, Vec3
from scipy.interpolate import make_interp_spline

from bimat_iga.domain.arrangement import MOST_CURVES, require_few
from bimat_iga.domain.curves import Curve, arc, bulged, ellipse, line, nurbs
from bimat_iga.domain.outline import TOUCH
from bimat_iga.domain.segments import as_pairs, control_points
from bimat_iga.domain.tracing import Drawn, trace
from bimat_iga.problem.domain import INTERFACE, edge_key
from bimat_iga.problem.drawing_file import BINARY_DXF
from bimat_iga.problem.textfile import decode
from bimat_iga.runtime.errors import InputError

_MOST_ENTITIES = 5 * MOST_CURVES  # with text, dimensions and hidden layers; so many take some ten seconds to parse
_DEEPEST = 32  # blocks within blocks; beyond it a block most likely holds itself
_HIGHEST_DEGREE = 11  # of a spline: the most that AutoCAD writes
_CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE")
_TEXTS = ("TEXT", "MTEXT", "ATTDEF", "ATTRIB")
_BODIES = ("REGION", "3DSOLID", "BODY", "3DFACE", "MESH")
_SUBCLASSES = {"LWPOLYLINE": "AcDbPolyline", "SPLINE": "AcDbSpline", "ELLIPSE": "AcDbEllipse"}
_METRES = {1: 0.0254, 2: 0.3048, 4: 1e-3, 5: 1e-2, 6: 1.0, 7: 1e3, 8: 2.54e-8, 9: 2.54e-5, 10: 0.9144}
_METRES |= {12: 1e-9, 13: 1e-6, 14: 0.1}
"""By the code in $INSUNITS."""
_VIEWS = [Matrix44(np.eye(4)[:, order].ravel()) for order in ([0, 1, 2, 3], [0, 2, 1, 3], [1, 2, 0, 3])]
"""From above; and from the front and the side, for a sketch that was exported in another plane."""

_ANNOTATION = re.compile(
    r"(\d+ )?(defpoints|dim(ension)?|cent(er|re) ?(line|mark)?|constr(uction)?|guide|aux(iliary)?|hidden|hatch(ing)?"
    r"|text|note|annotation|bend|etch(ing)?|engrav(e|ing)|(drawing |sheet )?(frame|border)|title ?(block)?)"
    r"s?( ?lines?)?( \(\w+\))?"
)
"""The whole name, in the spelling of `edge_key`, of a layer or a block that by custom holds no outline."""
_UNNAMED = re.compile(rf"(layer ?)?\d*|default|standard|{INTERFACE}")
"""The name of a layer that the program gave, not the user."""
_BROKEN_LINE = re.compile("cent(er|re)|dash|dot|hidden|phantom|divide|chain")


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


def _require_few_entities(count: int) -> None:
    if count > _MOST_ENTITIES:
        raise InputError(f" has more than {_MOST_ENTITIES:,} entities, which is the limit. Export the part alone.")


def _with_markers(record: list[str]) -> list[str]:
    """An entity's codes and values. Simple programs write newer entities without the markers of their subclasses.

    ezdxf looks for some values before the markers and for others after them, so they are given in both places.
    """
    if len(record) < 2 or record[1] not in _SUBCLASSES or "100" in record[::2]:
        return record
    return [*record, "100", "AcDbEntity", "100", _SUBCLASSES[record[1]], *record[2:]]


def _document(content: bytes) -> Drawing:
    """Read strictly: ezdxf's recovery would guess at damaged numbers, and so at the part."""
    if content.startswith(BINARY_DXF):
        _require_few_entities(sum(content.count(f"\0{kind}\0".encode()) for kind in (*_CURVES, "VERTEX")))
        return Drawing.load(binary_tags_loader(content))
    text, guessed = decode(content)
    text = text.lstrip()
    if guessed:  # not Unicode, so the header names the code page
        text = content.decode(dxf_stream_info(io.StringIO(text)).encoding, "replace")
        text = re.sub(r"\r\n?", "\n", text).lstrip()
    lines = [row.strip() for row in text.split("\n")]
    codes, values = lines[::2], lines[1::2]
    _require_few_entities(codes.count("0"))
    records: list[list[str]] = [[]]
    for code, value in zip(codes, values, strict=False):
        if code == "0":
            value = value.upper()
            records.append([])
        elif len(code) > 1 and code.isdecimal() and (int(code) < 60 or 210 <= int(code) < 240):
            value = value.replace(",", ".")  # a coordinate, from a program that wrote it in the user's locale
        if not code or (code, value) == ("0", "EOF"):
            break
        records[-1] += code, value
    return ezdxf.read(io.StringIO("\n".join([*chain.from_iterable(map(_with_markers, records)), "0", "EOF", ""])))


@dataclass(frozen=True)
class _Shown:
    """An entity as the drawing shows it, within the blocks that hold it."""

    entity: Any
    matrix: Matrix44
    """From its block's coordinates to the model space's."""
    layer: str = "0"
    linetype: str = "continuous"
    aside: str | None = None
    """Why it is taken for annotation, if it is."""


def _sheet(document: Drawing) -> Any:
    """The model space. If that is empty, the one sheet that is not: some programs export a part onto a sheet."""
    used = [layout for layout in document.layouts if any(entity.dxftype() != "VIEWPORT" for entity in layout)]
    return used[0] if len(used) == 1 else document.modelspace()


def _visible(document: Drawing) -> list[_Shown]:
    """The entities of the model space and of the blocks inserted there, but for those that are turned off."""
    layers = {layer.dxf.name.casefold(): layer for layer in document.layers}

    @cache
    def broken(linetype: str) -> bool:
        if linetype not in document.linetypes:
            return bool(_BROKEN_LINE.search(linetype))
        return len(document.linetypes.get(linetype).simplified_line_pattern()) > 1

    found: list[_Shown] = []
    visited = 0

    def visit(entities: Iterable[Any], holder: _Shown, depth: int) -> None:
        nonlocal visited
        if depth > _DEEPEST:
            raise InputError(f" has blocks within blocks over {_DEEPEST} deep. Explode them.")
        for entity in entities:
            _require_few_entities(visited := visited + 1)
            kind = entity.dxftype()
            if kind not in (*_CURVES, *_TEXTS, *_BODIES, "INSERT") or entity.dxf.invisible:
                continue
            # Within a block, layer 0 and the linetype BYBLOCK stand for those of the insertion.
            name = holder.layer if entity.dxf.layer == "0" else entity.dxf.layer
            layer = layers.get(name.casefold())
            if layer and (layer.is_frozen() or (layer.is_off() and kind != "INSERT")):
                continue
            inherited = {
                "bylayer": layer.dxf.linetype.casefold() if layer else "continuous",
                "byblock": holder.linetype,
            }
            linetype = inherited.get(entity.dxf.linetype.casefold(), entity.dxf.linetype.casefold())
            shown = replace(holder, entity=entity, layer=name, linetype=linetype)
            if kind != "INSERT":
                aside = f"layer {name}" if _ANNOTATION.fullmatch(edge_key(name)) else holder.aside
                found.append(replace(shown, aside=f"linetype {linetype.upper()}" if broken(linetype) else aside))
                continue
            block = entity.block()
            if block is None or block.block_record.is_xref:
                raise InputError(f" inserts the block {entity.dxf.name}, but does not hold it. Bind it, or explode it.")
            if _ANNOTATION.fullmatch(edge_key(block.name)):
                shown = replace(shown, aside=f"block {block.name}")
            _require_few_entities(visited := visited + entity.mcount)
            visit(entity.attribs, shown, depth)
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                visit(block, replace(shown, matrix=copy.matrix44() @ holder.matrix), depth + 1)

    visit(_sheet(document), _Shown(None, Matrix44()), 0)
    return found


def _flat(point: Vec3) -> complex:
    return complex(point[0], point[1])


def _polyline(points: list[complex], bulges: list[float], closed: bool) -> list[Curve]:
    """A bulge is the tangent of a quarter of its arc's sweep."""
    require_few(len(points))
    sides = zip(points, points[1:] + points[:1] * closed, bulges, strict=False)
    return [bulged(start, end, 4 * math.atan(bulge)) for start, end, bulge in sides if start != end]


def _sweep(start: float, end: float) -> float:
    """Counter-clockwise, in radians. Angles that differ by a whole turn, to a drawing's digits, close the curve."""
    return math.tau if abs(abs(end - start) - math.tau) < 10 * TOUCH else (end - start) % math.tau


def _spline(entity: Any, matrix: Matrix44) -> list[Curve]:
    def flat(points: Iterable[Any]) -> np.ndarray:
        return np.array(list(matrix.transform_vertices(Vec3.generate(points))))[:, :2]

    def meet(points: Any) -> bool:
        points = np.array(points)
        return bool(np.linalg.norm(points[0] - points[-1]) <= 100 * TOUCH * np.ptp(points, axis=0).max())

    require_few(max(len(entity.control_points), len(entity.fit_points)))
    if entity.dxf.degree > _HIGHEST_DEGREE:
        raise InputError(
            f" has a spline of degree {entity.dxf.degree}. Convert it to one of {_HIGHEST_DEGREE} or less."
        )
    if entity.closed and not len(entity.control_points):
        fit = np.array(entity.fit_points)
        fit = np.vstack([fit[:-1] if meet(fit) else fit, fit[:1]])
        chords = np.linalg.norm(np.diff(fit, axis=0), axis=1)
        periodic = make_interp_spline(np.r_[0, np.cumsum(chords)], fit, 3, bc_type="periodic")
        return nurbs(3, periodic.t, flat(periodic.c))
    spline = entity.construction_tool()
    degree, points, weights = spline.degree, flat(spline.control_points), np.array(spline.weights() or [1.0])
    weights = np.broadcast_to(weights, len(points))
    if weights.min() <= 0:
        raise InputError(" has a spline with a weight that is not above 0. Draw it again.")
    first, last = spline.knots()[degree], spline.knots()[-degree - 1]
    if entity.closed and not meet([spline.point(t) for t in np.linspace(first, last, 9)]):
        # Some programs leave it to the reader to wrap a closed spline's control points around.
        wrapped = np.arange(len(points) + degree) % len(points)
        return nurbs(degree, np.arange(len(wrapped) + degree + 1), points[wrapped], weights[wrapped])
    return nurbs(degree, spline.knots(), points, weights)


def _curves(entity: Any, matrix: Matrix44) -> list[Curve]:
    """An entity's curves, after the matrix, in the x-y plane."""
    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return [line(_flat(matrix.transform(dxf.start)), _flat(matrix.transform(dxf.end)))]
    if kind == "SPLINE":
        return _spline(entity, matrix)
    if kind == "ELLIPSE":
        first, second = (_flat(matrix.transform_direction(axis)) for axis in (dxf.major_axis, entity.minor_axis))
        sweep = _sweep(dxf.start_param, dxf.end_param) or math.tau
        return [ellipse(_flat(matrix.transform(dxf.center)), first, second, dxf.start_param, sweep)]
    if kind == "POLYLINE":
        vertices = [
            vertex.dxf for vertex in entity.vertices if not vertex.dxf.flags & vertex.SPLINE_FRAME_CONTROL_POINT
        ]
        if not entity.is_2d_polyline:
            points = [_flat(matrix.transform(vertex.location)) for vertex in vertices] * entity.is_3d_polyline
            return _polyline(points, [0.0] * len(points), entity.is_closed)
        curves = _polyline([_flat(v.location) for v in vertices], [v.bulge for v in vertices], entity.is_closed)
        height = Vec3(dxf.elevation).z
    elif kind == "LWPOLYLINE":
        rows = entity.get_points("xyb")
        curves = _polyline([_flat(row) for row in rows], [row[2] for row in rows], entity.closed)
        height = dxf.elevation
    else:
        angles = np.radians([dxf.start_angle, dxf.end_angle]) if kind == "ARC" else (0, math.tau)
        sweep, height = _sweep(*angles), dxf.center.z
        curves = [arc(_flat(dxf.center), abs(dxf.radius), angles[0], sweep)] if sweep and dxf.radius else []
    # These lie in a plane of their own, which is seen from behind if its extrusion is flipped.
    plane = entity.ocs()
    along, up = (_flat(matrix.transform_direction(axis)) for axis in (plane.ux, plane.uy))
    origin = _flat(matrix.transform(plane.uz * height))
    return [curve.mapped(origin, along, up) for curve in curves]


def _named_curves(entities: Iterable[_Shown], view: Matrix44) -> list[Curve]:
    curves: list[Curve] = []
    for shown in entities:
        name = decode_dxf_unicode(shown.layer).strip()
        own = _curves(shown.entity, shown.matrix @ view)
        curves += own if _UNNAMED.fullmatch(edge_key(name)) else [replace(curve, name=name) for curve in own]
        require_few(len(curves))
    return curves


def _figure(entities: list[_Shown], texts: list[_Shown]) -> tuple[list[Curve], list[complex]]:
    """The curves and the points of the texts, in the first view that does not see the drawing edge-on."""
    for view in _VIEWS:
        curves = _named_curves(entities, view)
        points = as_pairs(np.concatenate([[], *(control_points(curve.pieces).ravel() for curve in curves)]))
        if not curves or np.ptp(points, axis=0).min() > TOUCH * np.ptp(points, axis=0).max():
            break
    return curves, [_flat((text.matrix @ view).transform(text.entity.dxf.get("insert", Vec3()))) for text in texts]


def _may_enclose(entities: list[_Shown]) -> bool:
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
        document = _document(content)
        visible = _visible(document)
        # ezdxf makes up a header, with a unit, for a file that has none.
        stated = "$INSUNITS" in decode(content)[0] or b"$INSUNITS" in content
        metres = _METRES.get(document.header.get("$INSUNITS")) if stated else None
    texts = [shown for shown in visible if shown.entity.dxftype() in _TEXTS]
    drawn = [shown for shown in visible if shown.entity.dxftype() in _CURVES]
    if not drawn:
        bodies = any(shown.entity.dxftype() in _BODIES for shown in visible)
        cure = "Explode its regions and solids into curves, or export it as STEP." * bodies
        raise InputError(
            f" shows no curves in its model space. {cure or 'Draw the part there, on a layer that is on.'}"
        )

    def traced(entities: list[_Shown]) -> Drawn:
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

"""The entities that a DXF drawing shows, through all its blocks, and which of them look like annotation."""

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import Any

import ezdxf
from ezdxf.document import Drawing
from ezdxf.filemanagement import dxf_stream_info
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.math import Matrix44

from bimat_iga.geometry.arrangement import MOST_CURVES
from bimat_iga.problem.files.drawing_file import BINARY_DXF
from bimat_iga.problem.files.textfile import decode
from bimat_iga.problem.tables.domain import edge_key
from bimat_iga.runtime.errors import InputError

_MOST_ENTITIES = 5 * MOST_CURVES  # with text, dimensions and hidden layers; so many take some ten seconds to parse
_DEEPEST = 32  # blocks within blocks; beyond it a block most likely holds itself
CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE")
TEXTS = ("TEXT", "MTEXT", "ATTDEF", "ATTRIB")
BODIES = ("REGION", "3DSOLID", "BODY", "3DFACE", "MESH")
_SUBCLASSES = {"LWPOLYLINE": "AcDbPolyline", "SPLINE": "AcDbSpline", "ELLIPSE": "AcDbEllipse"}

_ANNOTATION = re.compile(
    r"(\d+ )?(defpoints|dim(ension)?|cent(er|re) ?(line|mark)?|constr(uction)?|guide|aux(iliary)?|hidden|hatch(ing)?"
    r"|text|note|annotation|bend|etch(ing)?|engrav(e|ing)|(drawing |sheet )?(frame|border)|title ?(block)?)"
    r"s?( ?lines?)?( \(\w+\))?"
)
"""The whole name, in the spelling of `edge_key`, of a layer or a block that by custom holds no outline."""
_BROKEN_LINE = re.compile("cent(er|re)|dash|dot|hidden|phantom|divide|chain")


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


def _holds_real(code: str) -> bool:
    """Whether a group code is that of a coordinate, a length or an angle (10 to 59), or of an extrusion's direction."""
    return len(code) > 1 and code.isdecimal() and (int(code) < 60 or 210 <= int(code) < 240)


def read_document(content: bytes) -> Drawing:
    """Read strictly: ezdxf's recovery would guess at damaged numbers, and so at the part."""
    if content.startswith(BINARY_DXF):
        _require_few_entities(sum(content.count(f"\0{kind}\0".encode()) for kind in (*CURVES, "VERTEX")))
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
        elif _holds_real(code):
            value = value.replace(",", ".")  # a coordinate, from a program that wrote it in the user's locale
        if not code or (code, value) == ("0", "EOF"):
            break
        records[-1] += code, value
    return ezdxf.read(io.StringIO("\n".join([*chain.from_iterable(map(_with_markers, records)), "0", "EOF", ""])))


@dataclass(frozen=True)
class Shown:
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


def visible_entities(document: Drawing) -> list[Shown]:
    """The entities of the model space and of the blocks inserted there, but for those that are turned off."""
    layers = {layer.dxf.name.casefold(): layer for layer in document.layers}

    @cache
    def broken(linetype: str) -> bool:
        if linetype not in document.linetypes:
            return bool(_BROKEN_LINE.search(linetype))
        return len(document.linetypes.get(linetype).simplified_line_pattern()) > 1

    found: list[Shown] = []
    visited = 0

    def visit(entities: Iterable[Any], holder: Shown, depth: int) -> None:
        nonlocal visited
        if depth > _DEEPEST:
            raise InputError(f" has blocks within blocks over {_DEEPEST} deep. Explode them.")
        for entity in entities:
            _require_few_entities(visited := visited + 1)
            kind = entity.dxftype()
            if kind not in (*CURVES, *TEXTS, *BODIES, "INSERT") or entity.dxf.invisible:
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

    visit(_sheet(document), Shown(None, Matrix44()), 0)
    return found

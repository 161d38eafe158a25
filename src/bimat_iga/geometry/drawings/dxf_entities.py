"""List the entities that a DXF drawing shows, through all its blocks, and tell which of them look like annotation."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

from ezdxf.document import Drawing as Document
from ezdxf.entities.dxfentity import DXFTagStorage
from ezdxf.lldxf.encoding import decode_dxf_unicode
from ezdxf.math import Matrix44, Vec3
from ezdxf.xclip import XClip

from bimat_iga.geometry.drawings.dxf_document import require_few_entities
from bimat_iga.problem.tables.domain import edge_key
from bimat_iga.runtime.errors import InputError

_DEEPEST = 32  # blocks within blocks; beyond it a block most likely holds itself
_NEVER_GEOMETRY = re.compile(
    r"\w*(DIMENSION|LEADER|UNDERLAY|REFERENCE|TEXT|TABLE)|TOLERANCE|POINT|XLINE|RAY|VIEWPORT|IMAGE|WIPEOUT|OLE2?FRAME"
    r"|LIGHT|SUN|SHAPE|SEQEND"
)
"""Entities of these kinds cannot be meant as a part of the outline."""
TEXTS = ("TEXT", "MTEXT", "ATTDEF", "ATTRIB")
_ANNOTATION = re.compile(
    r"(\d+ )?(defpoints|dim(ension)?|cent(er|re) ?(line|mark)?|constr(uction)?|guide|aux(iliary)?|hidden|hatch(ing)?"
    r"|text|note|annotation|bend|etch(ing)?|engrav(e|ing)|mark(ing)?|scrib(e|ing)|scor(e|ing)"
    r"|(drawing |sheet )?(frame|border)|title ?(block)?)s?( ?lines?)?( \(\w+\))?"
)
"""By custom, a layer or a block holds no outline if its whole name, as `edge_key` spells it, matches this."""
_BROKEN_LINE = re.compile("cent(er|re)|dash|dot|hidden|phantom|divide|chain")


class Clip(NamedTuple):
    """A clip shows a block only inside a polygon in model space, or if it is inverted only outside."""

    corners: tuple[Vec3, ...]
    inverted: bool


@dataclass(frozen=True)
class Shown:
    """This is an entity as the drawing shows it, with all that it inherits from the blocks that hold it."""

    entity: Any
    matrix: Matrix44
    """The matrix maps the coordinates of the entity's block to those of the model space."""
    layer: str = "0"
    linetype: str = "continuous"
    annotation: str | None = None
    """The entity looks like annotation for this reason, such as "layer Hidden", or else this is None."""
    clips: tuple[Clip, ...] = ()

    @property
    def kind(self) -> str:
        return str(self.entity.dxftype())


def _sheet(document: Document) -> Any:
    """Return the model space, or the only layout that is not empty: some programs export a part onto a sheet."""
    used = [layout for layout in document.layouts if any(entity.dxftype() != "VIEWPORT" for entity in layout)]
    return used[0] if len(used) == 1 else document.modelspace()


def _attribute(entity: Any, name: str, default: Any) -> Any:
    """Read a graphical attribute, also of an entity whose kind ezdxf does not know."""
    if isinstance(entity, DXFTagStorage):
        return entity.graphic_properties().get(name, default)
    return entity.dxf.get(name, default) if entity.dxf.is_supported(name) else default


def _clips_of(insert: Any, matrix: Matrix44) -> tuple[Clip, ...]:
    """Return the clip of a block's insertion, if it has one. The matrix leads from that block to the model space."""
    clip = XClip(insert)
    if not clip.is_clipping_enabled:
        return ()
    path = clip.get_block_clipping_path()
    return (Clip(tuple(matrix.transform_vertices(path.inner_polygon())), path.is_inverted_clip),)


def visible_entities(document: Document, chosen_layers: Sequence[str]) -> list[Shown]:
    """List the texts and all that could be geometry, in the model space and in the blocks that are inserted there.

    Layers that are off or frozen are left out. The `chosen_layers` are always on, and never count as annotation.
    """
    layers = {decode_dxf_unicode(layer.dxf.name).casefold(): layer for layer in document.layers}
    chosen = {edge_key(name) for name in chosen_layers}
    found: list[Shown] = []
    visited = 0

    @cache
    def is_dashed(linetype: str) -> bool:
        if linetype not in document.linetypes:
            return bool(_BROKEN_LINE.search(linetype))
        return len(document.linetypes.get(linetype).simplified_line_pattern()) > 1

    def as_shown(entity: Any, holder: Shown) -> Shown | None:
        """Apply the entity's layer and linetype, or return None if they hide it."""
        name = decode_dxf_unicode(_attribute(entity, "layer", "0")).strip()
        if name == "0":  # Within a block, layer 0 stands for the layer of the insertion.
            name = holder.layer
        layer, is_chosen = layers.get(name.casefold()), edge_key(name) in chosen
        # An insertion on a layer that is merely off still shows what its block has on other layers.
        hidden = layer and (layer.is_frozen() or (layer.is_off() and entity.dxftype() != "INSERT"))
        if _attribute(entity, "invisible", 0) or (hidden and not is_chosen):
            return None
        layer_linetype = layer.dxf.linetype.casefold() if layer else "continuous"
        linetype = _attribute(entity, "linetype", "bylayer").casefold()
        linetype = {"bylayer": layer_linetype, "byblock": holder.linetype}.get(linetype, linetype)

        if entity.dxftype() == "INSERT":
            is_annotation_block = _ANNOTATION.fullmatch(edge_key(entity.dxf.name))
            annotation = f"block {entity.dxf.name}" if is_annotation_block else holder.annotation
        elif is_dashed(linetype) and not (is_chosen and linetype == layer_linetype):
            annotation = f"linetype {linetype.upper()}"
        elif _ANNOTATION.fullmatch(edge_key(name)) and not is_chosen:
            annotation = f"layer {name}"
        else:
            annotation = holder.annotation
        return replace(holder, entity=entity, layer=name, linetype=linetype, annotation=annotation)

    def visit(entities: Iterable[Any], holder: Shown, depth: int) -> None:
        nonlocal visited
        if depth > _DEEPEST:
            raise InputError(f" has blocks within blocks over {_DEEPEST} deep. Explode them.")
        for entity in entities:
            visited += 1
            require_few_entities(visited)
            if entity.dxftype() not in TEXTS and _NEVER_GEOMETRY.fullmatch(entity.dxftype()):
                continue
            shown = as_shown(entity, holder)
            if shown is None:
                continue
            if shown.kind != "INSERT":
                found.append(shown)
                continue
            block = entity.block()
            if block is None or block.block_record.is_xref:
                raise InputError(f" inserts the block {entity.dxf.name}, but does not hold it. Bind it, or explode it.")
            visited += entity.mcount
            require_few_entities(visited)
            visit(entity.attribs, shown, depth)
            clips = holder.clips + _clips_of(entity, entity.matrix44() @ holder.matrix)
            copies = entity.multi_insert() if entity.mcount > 1 else [entity]
            for copy in copies:
                visit(block, replace(shown, matrix=copy.matrix44() @ holder.matrix, clips=clips), depth + 1)

    visit(_sheet(document), Shown(None, Matrix44()), 0)
    return found

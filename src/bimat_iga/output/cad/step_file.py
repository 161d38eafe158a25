"""STEP (AP214), through OpenCASCADE: one product, whose faces or solids carry their materials' names and colours.

OpenCASCADE's writer spoils some names. It takes a backslash for the start of a directive, and breaks a long line even
within a character. It therefore gets a numbered placeholder for each name, which is replaced in the text it writes.
"""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from OCP.IFSelect import IFSelect_ReturnStatus
from OCP.Interface import Interface_Static
from OCP.Quantity import Quantity_Color
from OCP.STEPCAFControl import STEPCAFControl_Controller, STEPCAFControl_Writer
from OCP.TCollection import TCollection_ExtendedString
from OCP.TDataStd import TDataStd_Name
from OCP.TDocStd import TDocStd_Document
from OCP.XCAFDoc import XCAFDoc_ColorType, XCAFDoc_DocumentTool

from bimat_iga.geometry.drawings.step import quiet
from bimat_iga.output.cad.bodies import bodies_of
from bimat_iga.output.cad.face_graph import FaceGraph
from bimat_iga.output.cad.shapes import shapes_of
from bimat_iga.output.cad.units import file_unit
from bimat_iga.output.colors import material_colors
from bimat_iga.problem.wording import plain
from bimat_iga.runtime.errors import ComputationError

_LONGEST_TITLE = 60  # CAD programs make a part's name, and so a file's name, of these characters.


def _materials(graph: FaceGraph, solid: bool) -> list[str]:
    """Name the material of each solid, or of each face."""
    return [body.material for body in bodies_of(graph)] if solid else [face.material for face in graph.faces]


def _document(graph: FaceGraph, solid: bool, metres: float) -> TDocStd_Document:
    """Build the product. Its name is "name 0", and its faces or solids are "name 1", "name 2" and so on."""
    scale = 10.0 ** (2 - round(math.log10(graph.outline.size)))  # OpenCASCADE works best on a part about 100 long.
    whole, regions = shapes_of(graph, scale, solid)
    document = TDocStd_Document(TCollection_ExtendedString("XmlXCAF"))
    XCAFDoc_DocumentTool.SetLengthUnit_s(document, metres / scale)
    shape_tool = XCAFDoc_DocumentTool.ShapeTool_s(document.Main())
    color_tool = XCAFDoc_DocumentTool.ColorTool_s(document.Main())
    product = shape_tool.AddShape(whole, False)
    TDataStd_Name.Set_s(product, TCollection_ExtendedString("name 0"))
    colors = material_colors(graph.problem.materials.names)
    for number, (material, region) in enumerate(zip(_materials(graph, solid), regions, strict=True), start=1):
        label, color = shape_tool.AddSubShape(product, region), Quantity_Color()
        TDataStd_Name.Set_s(label, TCollection_ExtendedString(f"name {number}"))
        Quantity_Color.ColorFromHex_s(colors[material], color)
        color_tool.SetColor(label, color, XCAFDoc_ColorType.XCAFDoc_ColorSurf)
    return document


def _with_names(text: str, graph: FaceGraph, solid: bool) -> str:
    """Replace the placeholders by the title and the materials' names. STEP doubles backslashes and apostrophes."""
    title = plain(graph.problem.title)[:_LONGEST_TITLE].strip() or "design"
    names = [title, *_materials(graph, solid)]
    escaped = [name.replace("\\", "\\\\").replace("'", "''") for name in names]
    return re.sub(r"'name (\d+)'", lambda placeholder: f"'{escaped[int(placeholder[1])]}'", text)


@contextmanager
def _writer_settings(unit: str) -> Iterator[None]:
    """Set the writer's options for the block. They are global, so the calling program gets its own back afterwards."""
    STEPCAFControl_Controller.Init_s()
    ours = {
        "write.step.unit": unit,
        "write.step.schema": "AP214IS",
        "write.step.assembly": "Off",
        "write.stepcaf.subshapes.name": "On",
        "write.surfacecurve.mode": "Off",
    }
    before = {name: Interface_Static.CVal_s(name) for name in ours}
    try:
        for name, value in ours.items():
            Interface_Static.SetCVal_s(name, value)
        yield
    finally:
        for name, value in before.items():
            Interface_Static.SetCVal_s(name, value)


def write_step(path: Path, graph: FaceGraph, solid: bool, metres: float | None) -> None:
    """Write the design as solids or as flat faces. `metres` is the length of the problem's unit, if that is known."""
    unit, _ = file_unit(metres)  # The writer itself converts from the document's unit to this one.
    content = io.BytesIO()
    try:
        with quiet(), _writer_settings(unit.in_step):
            writer = STEPCAFControl_Writer()
            transferred = writer.Transfer(_document(graph, solid, metres or unit.metres))
            written = transferred and writer.WriteStream(content) == IFSelect_ReturnStatus.IFSelect_RetDone
        reason = "it gives no reason"
    except ComputationError:
        raise
    except Exception as error:  # OpenCASCADE's failures share no base class in Python.
        written, reason = False, type(error).__name__
    if not written:
        raise ComputationError(f"OpenCASCADE cannot write this design as STEP ({reason}). Export it as DXF.")
    path.write_bytes(_with_names(content.getvalue().decode(), graph, solid).encode())

"""STEP (AP214), through OpenCASCADE: one product, whose faces or solids carry their materials' names and colours."""

import io
import math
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
from bimat_iga.output.cad.section import Section
from bimat_iga.output.cad.shapes import shapes_of
from bimat_iga.output.drawings import material_colors
from bimat_iga.problem.tables.domain import METRES
from bimat_iga.problem.wording import plain
from bimat_iga.runtime.errors import ComputationError

_UNITS = {"um": "UM", "mm": "MM", "cm": "CM", "m": "M", "in": "INCH"}
_LONGEST_NAME = 60  # characters; the writer breaks a longer text across lines, which not every reader mends


def _name(text: str) -> TCollection_ExtendedString:
    return TCollection_ExtendedString(text, True)


def _document(section: Section, solid: bool) -> TDocStd_Document:
    scale = 10.0 ** (2 - round(math.log10(section.outline.size)))
    whole, regions = shapes_of(section, scale, solid)
    document = TDocStd_Document(_name("XmlXCAF"))
    XCAFDoc_DocumentTool.SetLengthUnit_s(document, METRES[section.units] / scale)
    shapes, paints = (
        XCAFDoc_DocumentTool.ShapeTool_s(document.Main()),
        XCAFDoc_DocumentTool.ColorTool_s(document.Main()),
    )
    product = shapes.AddShape(whole, False)
    TDataStd_Name.Set_s(product, _name(plain(section.problem.title)[:_LONGEST_NAME].strip() or "design"))
    colors = material_colors(section.problem.materials.names)
    for face, region in zip(section.faces, regions, strict=True):
        label = shapes.AddSubShape(product, region)
        TDataStd_Name.Set_s(label, _name(face.material))
        Quantity_Color.ColorFromHex_s(colors[face.material], color := Quantity_Color())
        paints.SetColor(label, color, XCAFDoc_ColorType.XCAFDoc_ColorSurf)
    return document


@contextmanager
def _settings(units: str) -> Iterator[None]:
    """OpenCASCADE's settings are global, so the host gets its own back afterwards."""
    STEPCAFControl_Controller.Init_s()
    ours = {
        "write.step.unit": _UNITS[units],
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


def write_step(path: Path, section: Section, solid: bool) -> None:
    content = io.BytesIO()
    try:
        with quiet(), _settings(section.units):
            writer = STEPCAFControl_Writer()
            done = writer.Transfer(_document(section, solid))
            done = done and writer.WriteStream(content) == IFSelect_ReturnStatus.IFSelect_RetDone
        reason = "it gives no reason"
    except Exception as error:  # OpenCASCADE's failures share no base class in Python.
        done, reason = False, type(error).__name__
    if not done:
        raise ComputationError(f"OpenCASCADE cannot write this design as STEP ({reason}). Export it as DXF.")
    path.write_bytes(content.getvalue())

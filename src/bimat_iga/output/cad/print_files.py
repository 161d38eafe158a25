"""3MF and STL, which slicers read. 3MF holds all materials and the unit; an STL file holds one surface and no unit.

A 3MF file is a zip archive of XML files. PrusaSlicer makes an object of each mesh in it, and arranges those apart.
All materials therefore go into one mesh. Each triangle names its material, as the standard provides, and a file of
PrusaSlicer's own tells which triangles form each part of the object.
"""

import zipfile
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import meshio
import numpy as np

from bimat_iga.output.cad.face_graph import FaceGraph
from bimat_iga.output.cad.surfaces import TriangleSurface, joined, material_surfaces
from bimat_iga.output.cad.units import file_unit
from bimat_iga.output.colors import material_colors
from bimat_iga.problem.wording import plain

_MATERIALS_ID, _OBJECT_ID = 1, 2
_MODEL_FILE = "3D/3dmodel.model"
_PARTS_FILE = "Metadata/Slic3r_PE_model.config"
_PACKAGE_FILES = {
    "[Content_Types].xml": (
        '<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="model" ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/>'
        '<Default Extension="config" ContentType="application/xml"/>'
        "</Types>"
    ),
    "_rels/.rels": (
        '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
        f'<Relationship Id="model" Target="/{_MODEL_FILE}" '
        'Type="http://schemas.microsoft.com/3dmanufacturing/2013/01/3dmodel"/>'
        "</Relationships>"
    ),
}
"""The files that the Open Packaging Conventions ask for beside the model."""


def _mesh_xml(surfaces: list[TriangleSurface], scale: float) -> str:
    """Write the materials' surfaces as one mesh. It is moved into the positive octant, where a printer's bed lies."""
    vertices, triangles = joined(surfaces)
    vertices = scale * (vertices - np.minimum(vertices.min(axis=0), 0))
    materials = np.repeat(np.arange(len(surfaces)), [len(surface.triangles) for surface in surfaces])
    lines = ["<mesh><vertices>"]
    for x, y, z in vertices.tolist():  # Nine digits bring a single-precision number back unchanged.
        lines.append(f'<vertex x="{x:.9g}" y="{y:.9g}" z="{z:.9g}"/>')
    lines.append("</vertices><triangles>")
    for (a, b, c), material in zip(triangles.tolist(), materials.tolist(), strict=True):
        lines.append(f'<triangle v1="{a}" v2="{b}" v3="{c}" pid="{_MATERIALS_ID}" p1="{material}"/>')
    lines.append("</triangles></mesh>")
    return "\n".join(lines)


def _model_xml(title: str, surfaces: dict[str, TriangleSurface], colors: dict[str, str], metres: float | None) -> str:
    unit, scale = file_unit(metres)
    lines = [
        f'<model unit="{unit.in_3mf}" xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02">',
        f'<metadata name="Title">{escape(title)}</metadata>',
        f'<resources><basematerials id="{_MATERIALS_ID}">',
        *(f'<base name={quoteattr(name)} displaycolor="{colors[name].upper()}"/>' for name in surfaces),
        "</basematerials>",
        f'<object id="{_OBJECT_ID}" name={quoteattr(title)} type="model" pid="{_MATERIALS_ID}" pindex="0">',
        _mesh_xml(list(surfaces.values()), scale),
        "</object></resources>",
        f'<build><item objectid="{_OBJECT_ID}"/></build></model>',
    ]
    return "\n".join(lines)


def _parts_xml(title: str, surfaces: dict[str, TriangleSurface]) -> str:
    """List each material's range of triangles as a part, which PrusaSlicer calls a volume, with its own extruder."""
    lines = [f'<config><object id="{_OBJECT_ID}">', f'<metadata type="object" key="name" value={quoteattr(title)}/>']
    first = 0
    for extruder, (name, surface) in enumerate(surfaces.items(), start=1):
        last = first + len(surface.triangles) - 1
        lines.append(f'<volume firstid="{first}" lastid="{last}">')
        lines.append(f'<metadata type="volume" key="name" value={quoteattr(name)}/>')
        lines.append(f'<metadata type="volume" key="extruder" value="{extruder}"/></volume>')
        first = last + 1
    return "\n".join([*lines, "</object></config>"])


def write_3mf(path: Path, graph: FaceGraph, metres: float | None) -> None:
    """Write the design as one object. `metres` is the length of the problem's unit, if that is known."""
    title = plain(graph.problem.title) or "design"
    surfaces, colors = material_surfaces(graph), material_colors(graph.problem.materials.names)
    files = {_MODEL_FILE: _model_xml(title, surfaces, colors, metres), _PARTS_FILE: _parts_xml(title, surfaces)}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in (_PACKAGE_FILES | files).items():
            archive.writestr(name, '<?xml version="1.0" encoding="UTF-8"?>\n' + text)


def write_stl(path: Path, surface: TriangleSurface) -> None:
    meshio.write_points_cells(path, surface.vertices, [("triangle", surface.triangles)], file_format="stl", binary=True)

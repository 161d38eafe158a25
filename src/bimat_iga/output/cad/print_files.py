"""3MF and STL, which slicers read. 3MF holds all materials and the unit; an STL file holds one body and no unit."""

import zipfile
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import meshio

from bimat_iga.output.cad.bodies import Body, bodies_of
from bimat_iga.output.cad.section import Section
from bimat_iga.output.drawings import material_colors
from bimat_iga.problem.wording import plain

_UNITS = {"um": "micron", "mm": "millimeter", "cm": "centimeter", "m": "meter", "in": "inch"}
_MODEL = "3D/3dmodel.model"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_PACKAGE = {
    "[Content_Types].xml": (
        '<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="model" ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/>'
        "</Types>"
    ),
    "_rels/.rels": (
        '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
        f'<Relationship Id="model" Target="/{_MODEL}" '
        'Type="http://schemas.microsoft.com/3dmanufacturing/2013/01/3dmodel"/>'
        "</Relationships>"
    ),
}
"""What the Open Packaging Conventions ask for beside the model."""


def _mesh(body: Body) -> str:
    # Nine digits bring a single-precision number back unchanged.
    vertices = "".join(f'<vertex x="{x:.9g}" y="{y:.9g}" z="{z:.9g}"/>\n' for x, y, z in body.vertices.tolist())
    triangles = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>\n' for a, b, c in body.triangles.tolist())
    return f"<mesh><vertices>\n{vertices}</vertices><triangles>\n{triangles}</triangles></mesh>"


def _model(section: Section) -> str:
    """The bodies are components of one object, so that a slicer moves them together.

    Resource 1 is the list of materials, the bodies follow from 2, and the whole part comes last.
    """
    bodies, colors = bodies_of(section), material_colors(section.problem.materials.names)
    title, whole = plain(section.problem.title) or "design", len(bodies) + 2
    lines = [
        f'<model unit="{_UNITS[section.units]}" xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02">',
        f'<metadata name="Title">{escape(title)}</metadata>',
        '<resources><basematerials id="1">',
        *(f'<base name={quoteattr(name)} displaycolor="{colors[name].upper()}"/>' for name in bodies),
        "</basematerials>",
        *(
            f'<object id="{index + 2}" name={quoteattr(name)} type="model" pid="1" pindex="{index}">'
            f"{_mesh(body)}</object>"
            for index, (name, body) in enumerate(bodies.items())
        ),
        f'<object id="{whole}" name={quoteattr(title)} type="model"><components>',
        *(f'<component objectid="{number}"/>' for number in range(2, whole)),
        "</components></object></resources>",
        f'<build><item objectid="{whole}"/></build></model>',
    ]
    return "\n".join(lines)


def write_3mf(path: Path, section: Section) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as package:
        for name, text in {**_PACKAGE, _MODEL: _model(section)}.items():
            package.writestr(name, _DECLARATION + text)


def write_stl(path: Path, body: Body) -> None:
    meshio.write_points_cells(path, body.vertices, [("triangle", body.triangles)], file_format="stl", binary=True)

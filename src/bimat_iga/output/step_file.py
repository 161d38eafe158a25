"""STEP (AP214): each region of each material as a plane face with spline edges, in millimetres."""

from pathlib import Path
from typing import Any

import numpy as np
from steputils import p21

from bimat_iga.output.drawings import plain
from bimat_iga.output.outlines import Curve, regions
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.mesh import SplineMesh

# OpenCASCADE integrates each edge with one Gauss rule, which loses digits across many knots.
_PIECES_PER_EDGE = 4
_TRUE, _FALSE, _UNSPECIFIED = (p21.enum(f".{name}.") for name in ("T", "F", "UNSPECIFIED"))
_DERIVED = p21.unset_parameter("*")


class _Real(float):
    """STEP wants a point in every real number, which Python leaves out of 1e-07."""

    def __str__(self) -> str:
        return f"{self:.16E}"


def _with_points(value: Any) -> Any:
    return (
        tuple(map(_with_points, value))
        if isinstance(value, tuple)
        else _Real(value)
        if isinstance(value, float)
        else value
    )


class _Entities:
    """Numbers the entities as they are added."""

    def __init__(self) -> None:
        self.file = p21.new_step_file()
        self.data, self.count = self.file.new_data_section(), 0

    def _reference(self) -> str:
        self.count += 1
        return f"#{self.count}"

    def add(self, name: str, *parameters: Any) -> Any:
        self.data.add(instance := p21.simple_instance(self._reference(), name, _with_points(parameters)))
        return instance.ref

    def combine(self, **parts: tuple[Any, ...]) -> Any:
        self.data.add(
            instance := p21.complex_entity_instance(self._reference(), [p21.entity(*part) for part in parts.items()])
        )
        return instance.ref

    def point(self, xy: Floats) -> Any:
        return self.add("CARTESIAN_POINT", "", (float(xy[0]), float(xy[1]), 0.0))

    def curve(self, curve: Curve) -> Any:
        points = curve.control_points
        if curve.straight:
            heading = (points[-1] - points[0]) / np.hypot(*(points[-1] - points[0]))
            return self.add(
                "LINE",
                "",
                self.point(points[0]),
                self.add("VECTOR", "", self.add("DIRECTION", "", (*heading.tolist(), 0.0)), 1.0),
            )
        knots, repeats = (tuple(array.tolist()) for array in np.unique(curve.knots, return_counts=True))
        net = tuple(map(self.point, points))
        return self.add(
            "B_SPLINE_CURVE_WITH_KNOTS", "", 3, net, _UNSPECIFIED, _FALSE, _FALSE, repeats, knots, _UNSPECIFIED
        )

    def loop(self, curves: list[Curve]) -> Any:
        edges = [
            Curve(curve.pieces[start : start + _PIECES_PER_EDGE], curve.straight)
            for curve in curves
            for start in range(0, len(curve.pieces), _PIECES_PER_EDGE)
        ]
        vertices = [self.add("VERTEX_POINT", "", self.point(edge.pieces[0, 0])) for edge in edges]
        ends = zip(vertices, vertices[1:] + vertices[:1], edges, strict=True)
        paths = [self.add("EDGE_CURVE", "", start, end, self.curve(edge), _TRUE) for start, end, edge in ends]
        return self.add(
            "EDGE_LOOP", "", tuple(self.add("ORIENTED_EDGE", "", _DERIVED, _DERIVED, path, _TRUE) for path in paths)
        )


def write_step(path: Path, mesh: SplineMesh, title: str) -> None:
    """One product for each region, named after its material."""
    step = _Entities()
    add, unset = step.add, p21.unset_parameter("$")
    millimetre = step.combine(
        LENGTH_UNIT=(), NAMED_UNIT=(_DERIVED,), SI_UNIT=(p21.enum(".MILLI."), p21.enum(".METRE."))
    )
    radian = step.combine(NAMED_UNIT=(_DERIVED,), PLANE_ANGLE_UNIT=(), SI_UNIT=(unset, p21.enum(".RADIAN.")))
    tolerance = add(
        "UNCERTAINTY_MEASURE_WITH_UNIT",
        p21.typed_parameter("LENGTH_MEASURE", _Real(1e-7)),
        millimetre,
        "distance_accuracy_value",
        "",
    )
    space = step.combine(
        GEOMETRIC_REPRESENTATION_CONTEXT=(3,),
        GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT=((tolerance,),),
        GLOBAL_UNIT_ASSIGNED_CONTEXT=((millimetre, radian),),
        REPRESENTATION_CONTEXT=("", ""),
    )
    application = add("APPLICATION_CONTEXT", "core data for automotive mechanical design processes")
    add("APPLICATION_PROTOCOL_DEFINITION", "international standard", "automotive_design", 2000, application)
    axes = (add("DIRECTION", "", direction) for direction in ((0.0, 0.0, 1.0), (1.0, 0.0, 0.0)))
    plane = add("PLANE", "", add("AXIS2_PLACEMENT_3D", "", step.point(np.zeros(2)), *axes))

    for region in regions(mesh):
        name = region.material
        bounds = (
            add("FACE_BOUND" if k else "FACE_OUTER_BOUND", "", step.loop(loop), _TRUE)
            for k, loop in enumerate(region.loops)
        )
        shell = add("OPEN_SHELL", "", (add("ADVANCED_FACE", name, tuple(bounds), plane, _TRUE),))
        shape = add(
            "MANIFOLD_SURFACE_SHAPE_REPRESENTATION", name, (add("SHELL_BASED_SURFACE_MODEL", name, (shell,)),), space
        )
        product = add("PRODUCT", name, name, "", (add("PRODUCT_CONTEXT", "", application, "mechanical"),))
        stage = add("PRODUCT_DEFINITION_CONTEXT", "part definition", application, "design")
        definition = add(
            "PRODUCT_DEFINITION", "design", "", add("PRODUCT_DEFINITION_FORMATION", "", "", product), stage
        )
        add("SHAPE_DEFINITION_REPRESENTATION", add("PRODUCT_DEFINITION_SHAPE", "", "", definition), shape)

    step.file.header.set_file_description((plain(title)[:200],), "2;1")
    # steputils' own set_file_name puts the fields in the wrong order.
    step.file.header.add(p21.entity("FILE_NAME", ("design", p21.timestamp(), ("",), ("",), "bimat-iga", "", "")))
    step.file.header.set_file_schema(("AUTOMOTIVE_DESIGN",))
    step.file.save(str(path))

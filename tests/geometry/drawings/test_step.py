"""Plates that another program modelled give the typed outline."""

import re
import sys
from math import pi, tan

import ezdxf
import numpy as np
import pytest
from parts import LEVER, LEVER_AREA, assert_is_lever, outline

import bimat_iga as bi
from bimat_iga.cli.doctor import _opencascade
from bimat_iga.geometry.build import completed

gmsh = pytest.importorskip("gmsh")


@pytest.fixture
def modelled(tmp_path):
    def save(model, unit="MM"):
        gmsh.initialize(interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            model(gmsh.model.occ)
            gmsh.model.occ.synchronize()
            gmsh.write(str(tmp_path / "part.step"))
        finally:
            gmsh.finalize()
        path = tmp_path / "part.step"
        if unit == "M":
            path.write_text(path.read_text().replace("SI_UNIT(.MILLI.,.METRE.)", "SI_UNIT($,.METRE.)"))
        return path

    return save


def lever(occ):
    solid = [(2, occ.addRectangle(0, 0, 0, 90, 30)), (2, occ.addRectangle(0, 0, 0, 30, 70))]
    solid += [(2, occ.addDisk(90, 15, 0, 15, 15)), (2, occ.addRectangle(30, 30, 0, 10, 10))]
    discs = [(40, 40, 10), (15, 55, 4), (15, 15, 4), (90, 15, 6)]
    return occ.cut(occ.fuse(solid[:1], solid[1:])[0], [(2, occ.addDisk(x, y, 0, r, r)) for x, y, r in discs])[0]


def plate(occ):
    return [entity for entity in occ.extrude(lever(occ), 0, 0, 8) if entity[0] == 3]


@pytest.mark.parametrize(
    ("model", "thickness"),
    [
        (lever, 1),
        (lambda occ: occ.fragment(lever(occ), [(2, occ.addDisk(50, 15, 0, 9, 5))]), 1),
        (plate, 8),
        (lambda occ: occ.rotate(plate(occ), 0, 0, 0, 1, 0, 0, pi / 2), 8),
        (lambda occ: occ.rotate(plate(occ), 0, 0, 0, 1, 1, 1, 2 * pi / 3), 8),
        (lambda occ: occ.rotate(plate(occ), 5, 6, 7, 1, 0, 0, 0.5), 8),
    ],
)
def test_the_typed_part_as_a_face_or_a_plate(modelled, model, thickness):
    path = modelled(model)
    assert_is_lever(outline(file=path), 1e-9)
    domain, warnings = completed(bi.Domain(file=path))
    assert (domain.thickness, domain.units, warnings) == (thickness, "mm", [])


def test_a_plate_in_any_plane(modelled):
    part = outline(file=modelled(lambda occ: occ.rotate(plate(occ), 5, 6, 7, 1, 2, 3, 1.1)))
    assert part.area == pytest.approx(LEVER_AREA, rel=1e-9)
    assert sorted(curve.radius for curve in part.curves if curve.radius) == pytest.approx([4, 4, 6, 10, 15])


def test_ellipses_and_splines_stay_exact(modelled):
    def model(occ):
        left, apex, right = occ.addPoint(-3, 0, 0), occ.addPoint(0, 12, 0), occ.addPoint(3, 0, 0)
        arch = occ.addPlaneSurface([occ.addCurveLoop([occ.addBezier([left, apex, right]), occ.addLine(right, left)])])
        occ.extrude(occ.cut([(2, arch)], [(2, occ.addDisk(0, 2, 0, 1.5, 1))])[0], 0, 0, 20)

    assert outline(file=modelled(model)).area == pytest.approx(2 / 3 * 6 * 6 - 1.5 * pi, rel=1e-10)


@pytest.mark.parametrize(("unit", "units", "scale"), [("MM", "cm", 0.1), ("M", "mm", 1000), ("M", None, 1)])
def test_a_block_is_thinnest_across_and_its_unit_is_converted(modelled, unit, units, scale):
    domain, _ = completed(bi.Domain(file=modelled(lambda occ: occ.addBox(0, 0, 0, 6, 1, 4), unit), units=units))
    assert outline(file=domain.file, units=domain.units).bounds == pytest.approx(scale * np.array([[0, 0], [6, 4]]))
    assert (domain.thickness, domain.units) == (scale, units or "m")


def test_a_stated_thickness_stands_with_a_warning(modelled):
    path = modelled(plate)
    domain, (warning,) = completed(bi.Domain(file=path, thickness=1))
    assert domain.thickness == 1
    assert "domain.thickness is 1, but the plate in domain.file is 8 thick" in warning
    assert completed(bi.Domain(file=path, thickness=8))[1] == []


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda occ: occ.cut(plate(occ), [(3, occ.addBox(40, 5, 6, 9, 9, 9))]), r"even thickness, .* \(40, 5, 6\)"),
        (lambda occ: occ.fuse(plate(occ), [(3, occ.addBox(40, 5, 6, 9, 9, 9))]), r"even thickness, .* \(40, 5, 15\)"),
        (lambda occ: occ.addCone(0, 0, 0, 0, 0, 1, 9, 8.9), "plate of even thickness"),
        (lambda occ: occ.addSphere(0, 0, 0, 1), "plate of even thickness"),
        (lambda occ: (plate(occ), occ.addBox(0, 0, 20, 1, 1, 1)), r"holds 2 solids. .* part = \[0.5, 0.5\]"),
        (lambda occ: occ.addCircle(0, 0, 0, 1), "holds no face"),
    ],
)
def test_other_bodies_are_refused(modelled, model, message):
    with pytest.raises(bi.InputError, match=f"^domain.file: .*part.step .*{message}"):
        outline(file=modelled(model))


def test_a_damaged_file_is_refused_without_other_output(modelled, capfd):
    path = modelled(plate)
    text = path.read_text()
    capfd.readouterr()
    lost_circle = "\n".join(row for row in text.splitlines() if not ("= CIRCLE(" in row and row.endswith(",6.);")))
    for damaged in (text[: len(text) // 2], lost_circle):
        path.write_text(damaged)
        with pytest.raises(bi.InputError, match="Export it again"):
            outline(file=path)
    assert capfd.readouterr() == ("", "")


def test_a_spline_that_cannot_be_built_is_damage(modelled):
    def model(occ):
        left, apex, right = occ.addPoint(-3, 0, 0), occ.addPoint(0, 12, 0), occ.addPoint(3, 0, 0)
        occ.addPlaneSurface([occ.addCurveLoop([occ.addBezier([left, apex, right]), occ.addLine(right, left)])])

    path = modelled(model)
    text, count = re.subn(r"\(3,\s*3\)", "(3,7)", path.read_text())  # the multiplicities of its knots
    assert count
    path.write_text(text)
    with pytest.raises(bi.InputError, match="is damaged"):
        outline(file=path)


@pytest.mark.parametrize(("name", "millimetres"), [("IN", 25.4), ("Zoll", 25.4), ("metric foot", 300)])
def test_a_unit_is_known_by_its_factor(modelled, name, millimetres):
    path = modelled(lambda occ: occ.addBox(0, 0, 0, 6, 4, 1))
    millimetre = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );"
    own = (
        f"( CONVERSION_BASED_UNIT('{name}',#9001) LENGTH_UNIT() NAMED_UNIT(#9002) );\n"
        f"#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({millimetres:.1f}),#9003);\n"
        f"#9002 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n#9003 = {millimetre}"
    )
    path.write_text(path.read_text().replace(millimetre, own))
    assert outline(file=path).area == pytest.approx(24)
    assert outline(file=path, units="mm").area == pytest.approx(24 * millimetres**2)
    domain, warnings = completed(bi.Domain(file=path, drawn_in="cm", units="mm"))
    assert (domain.thickness, warnings) == (10, [])


def test_a_point_picks_one_of_several_bodies(modelled):
    def model(occ):
        plate(occ)
        occ.addSphere(-50, 0, 0, 5)
        for z in (0, 10):
            occ.addBox(200, 0, z, 20, 10, 2)
        occ.addBox(0, 0, 20, 5, 5, 1)

    path = modelled(model)
    assert_is_lever(outline(file=path, part=[50, 15]), 1e-9)
    domain, warnings = completed(bi.Domain(file=path, part=[210, 5]))
    assert (outline(file=path, part=[210, 5]).area, domain.thickness, warnings) == (pytest.approx(200), 2, [])
    for point, message in (([150, 5], "has no solid at domain.part"), ([2, 2], "behind each other")):
        with pytest.raises(bi.InputError, match=message):
            outline(file=path, part=point)
    faces = modelled(lambda occ: (lever(occ), occ.addDisk(200, 0, 0, 3, 3), occ.addCircle(50, 15, 0, 2)))
    assert outline(file=faces, part=[200, 0]).area == pytest.approx(9 * pi)
    assert "loose curves" in completed(bi.Domain(file=faces, part=[50, 15]))[1][0]


def test_a_misstated_solid_angle_is_no_damage(modelled):
    path = modelled(plate)
    text = path.read_text()
    assert "SI_UNIT($,.STERADIAN.)" in text
    path.write_text(text.replace("SI_UNIT($,.STERADIAN.)", "SI_UNIT(.STERADIAN.)"))
    assert outline(file=path).area == pytest.approx(LEVER_AREA)


def test_without_opencascade_the_cure_is_named(modelled, monkeypatch):
    path = modelled(lambda occ: occ.addBox(0, 0, 0, 1, 2, 3))
    monkeypatch.setitem(sys.modules, "OCP.collections", None)
    for attempt in (lambda: outline(file=path), _opencascade):
        with pytest.raises(bi.InputError, match=r"needs OpenCASCADE.*pip install 'cadquery-ocp"):
            attempt()


def test_a_typed_a_drawn_and_a_modelled_part_give_the_same_result(modelled, tmp_path):
    document = ezdxf.new(units=4)
    corners = [(0, 0, 0), (90, 0, 1), (90, 30, 0), (40, 30, -tan(pi / 8)), (30, 40, 0), (30, 70, 0), (0, 70, 0)]
    document.modelspace().add_lwpolyline(corners, "xyb", close=True)
    for cutout in LEVER["cutouts"]:
        document.modelspace().add_circle(cutout["center"], cutout["radius"])
    document.saveas(tmp_path / "part.dxf")

    def figures(domain):
        problem = bi.Problem(
            domain=domain,
            materials={"matrix": {"young": 7e4, "poisson": 0.33}, "inclusion": {"young": 2e5, "poisson": 0.3}},
            supports=[{"near": [15, y + 4], "fix": "xy"} for y in (15, 55)],
            loads=[{"near": [90, 21], "bearing": [0, -1000]}],
            design={"shapes": [{"kind": "ellipse", "center": [52, 15], "radii": [16, 7]}]},
            mesh={"refine": 1},
        )
        summary = bi.analyze(problem).summary
        return [summary["elements"], summary["compliance"], *(peaks["max"] for peaks in summary["stress"].values())]

    typed = figures(LEVER | {"thickness": 8})
    assert figures({"file": tmp_path / "part.dxf", "thickness": 8}) == pytest.approx(typed, rel=1e-6)
    assert figures({"file": modelled(plate)}) == pytest.approx(typed, rel=1e-6)

"""STEP as Gmsh reads it, STL as trimesh reads it, and 3MF by its standard and as PrusaSlicer reads it."""

import json
import re
import shutil
import subprocess
import zipfile
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import ezdxf.bbox
import numpy as np
import pytest
import trimesh
from cases import COARSE, HOLES, RING, circle, fitted, plate
from launch import python, succeeds
from parts import LEVER, LEVER_AREA, LEVER_LENGTHS

import bimat_iga as bi
from bimat_iga.analysis.solution import Model
from bimat_iga.cli import main

needs_gmsh = pytest.mark.skipif(not find_spec("gmsh"), reason="Gmsh has no wheel for this processor")

NESTED = fitted(lambda x, y: (np.hypot(x - 4, y - 5) ** 2 - 1) * (np.hypot(x - 4, y - 5) ** 2 - 7) * (9 - x))
THICK = {"domain.thickness": 2}
PARTS = {
    "circle": (
        plate(circle(2.2), title="it's \\ é", **THICK),
        {"matrix": 100 - np.pi * 2.2**2, "inclusion": np.pi * 2.2**2},
    ),
    "nested": (plate(**THICK, **{"design.values": NESTED}), {"matrix": 90 - 6 * np.pi, "inclusion": 10 + 6 * np.pi}),
    "corner": (plate(circle(3, (0, 0)), **THICK), {"matrix": 100 - np.pi * 9 / 4, "inclusion": np.pi * 9 / 4}),
    "hole": (plate(circle(2.2), **HOLES, **THICK), {"matrix": 100 - np.pi * 2.2**2}),
    "curved": (plate(**RING, **THICK), {"matrix": np.pi * 55 / 4}),
}
"""Problems, and the areas of their materials."""


def gmsh_reads(*paths, task="mesh"):
    return json.loads(succeeds(python(Path(__file__).with_name("read_step.py"), task, *paths)))


def by_name(found):
    return {name: sum(size for own, size in found["regions"] if own == name) for name, _ in found["regions"]}


def xml_in(path, name):
    with zipfile.ZipFile(path) as archive:
        return ElementTree.fromstring(archive.read(name))


def attributes(root, tag, names):
    return np.array([[element.get(name) for name in names] for element in root.iterfind(f".//{{*}}{tag}")], float)


def bodies_in_3mf(path):
    """The surface of each material that the triangles name, in millimetres."""
    model = xml_in(path, "3D/3dmodel.model")
    vertices = attributes(model, "vertex", "xyz") * trimesh.units.unit_conversion(model.get("unit"), "mm")
    triangles = attributes(model, "triangle", ["v1", "v2", "v3", "p1"]).astype(int)
    names = [base.get("name") for base in model.iterfind(".//{*}base")]
    return {name: trimesh.Trimesh(vertices, triangles[triangles[:, 3] == k, :3]) for k, name in enumerate(names)}


def slicer_parts(path):
    """For each object, each part's name and its triangles' numbers, from PrusaSlicer's own file in the archive."""
    return [
        {
            part.find("metadata[@key='name']").get("value"): range(
                int(part.get("firstid")), int(part.get("lastid")) + 1
            )
            for part in whole.iterfind("volume")
        }
        for whole in xml_in(path, "Metadata/Slic3r_PE_model.config")
    ]


@pytest.fixture(scope="module", params=PARTS)
def part(request):
    problem, areas = PARTS[request.param]
    return bi.analyze(problem), areas


@needs_gmsh
def test_step_holds_every_region_under_its_material(tmp_path, part):
    state, areas = part
    paths = state.export(tmp_path / "flat.step") + state.export(tmp_path / "solid.stp", solid=True)
    assert [path.read_text().count("= PRODUCT(") for path in paths] == [1, 1]
    flat, solid = gmsh_reads(*paths)
    assert (flat["dimension"], solid["dimension"]) == (2, 3)
    assert by_name(flat) == pytest.approx(areas, rel=2e-4)  # the nested rings are only fitted
    assert by_name(solid) == pytest.approx({name: 2 * area for name, area in by_name(flat).items()}, rel=1e-6)
    if "inclusion" in areas:
        assert by_name(flat)["inclusion"] == pytest.approx(100 * state.volume_fraction, rel=1e-6)
        # A mesh that conforms across the interface has free sides on the outside alone.
        assert (flat["free"], solid["free"]) == pytest.approx((40, 280), rel=1e-9)


@needs_gmsh
@pytest.mark.parametrize(("size", "units", "millimetres"), [(1e-6, "m", 1e-3), (100, "m", 1e5), (3, "in", 76.2)])
def test_step_keeps_its_digits_at_any_size(tmp_path, size, units, millimetres):
    domain = {"size": [size, size], "units": units, "thickness": size / 5}
    state = bi.analyze(plate(circle(0.15 * size, (size / 2, size / 2)), domain=domain, **COARSE))
    flat, solid = gmsh_reads(*state.export(tmp_path / "flat.step"), *state.export(tmp_path / "solid.step", solid=True))
    shares = {"matrix": 1 - state.volume_fraction, "inclusion": state.volume_fraction}
    for found, whole in ((flat, millimetres**2), (solid, millimetres**3 / 5)):
        assert {name: size / whole for name, size in by_name(found).items()} == pytest.approx(shares, rel=1e-6)
    assert (flat["free"] / millimetres, solid["free"] / millimetres**2) == pytest.approx((4, 2.8), rel=1e-6)


@needs_gmsh
@pytest.mark.parametrize(
    ("inclusion", "center", "volume"),
    [({"void": True}, (0, 5), 32 * np.pi / 3), ({"young": 1000, "poisson": 0.3}, (5, 5), 40 * np.pi**2)],
    ids=["cavity", "ring"],
)
def test_an_axisymmetric_part_is_revolved(tmp_path, inclusion, center, volume):
    """A sphere or a torus of radius 2, in a cylinder."""
    changes = {"domain.model": "axisymmetric", "domain.thickness": 1, "materials.inclusion": inclusion}
    state = bi.analyze(plate(circle(2, center), supports=[{"edge": "bottom", "fix": "y"}], **changes))
    volumes = {"matrix": 1000 * np.pi - volume} | ({} if "void" in inclusion else {"inclusion": volume})
    (solid,) = gmsh_reads(*state.export(tmp_path / "part.step", solid=True), task="measure")
    assert by_name(solid) == pytest.approx(volumes, rel=1e-5)
    assert by_name(solid)["matrix"] == pytest.approx(1000 * np.pi * (1 - state.volume_fraction), rel=1e-6)
    bodies = bodies_in_3mf(*state.export(tmp_path / "part.3mf"))
    assert all(body.is_volume for body in bodies.values())
    np.testing.assert_allclose(bodies["matrix"].bounds, [[0, 0, 0], [20, 10, 20]], atol=1e-6)
    assert {name: body.volume for name, body in bodies.items()} == pytest.approx(volumes, rel=4e-4)


@needs_gmsh
def test_materials_that_meet_at_junctions_keep_their_names_and_their_edges(tmp_path):
    """Two circles, a radius apart, in a part with arcs and holes. The later covers the earlier."""
    solid = {"young": 1, "poisson": 0.3}
    state = bi.analyze(
        bi.Problem(
            domain=LEVER | {"thickness": 2},
            materials={"resin": solid, "glass": solid | {"young": 5}, "steel": solid | {"young": 9}},
            supports=[{"edge": "Bolt holes", "fix": "xy"}],
            loads=[{"edge": "pin", "bearing": [0, -1]}],
            design={
                "shapes": [circle(8, (50, 15)) | {"material": "glass"}, circle(8, (58, 15)) | {"material": "steel"}]
            },
        )
    )
    disc, lens = 64 * np.pi, 64 * (2 * np.pi / 3 - 3**0.5 / 2)
    areas = {"resin": LEVER_AREA - 2 * disc + lens, "glass": disc - lens, "steel": disc}
    (flat,) = gmsh_reads(*state.export(tmp_path / "part.step"))
    assert by_name(flat) == pytest.approx(areas, rel=1e-4)
    assert sum(by_name(flat).values()) == pytest.approx(LEVER_AREA, rel=1e-7)
    assert flat["free"] == pytest.approx(sum(LEVER_LENGTHS), rel=0.02)  # of chords; an open interface would add 20%
    bodies = bodies_in_3mf(*state.export(tmp_path / "part.3mf"))
    assert {name: body.volume / 2 for name, body in bodies.items() if body.is_volume} == pytest.approx(areas, rel=4e-4)
    state.export(tmp_path / "part.dxf")
    assert {hatch.dxf.layer for hatch in ezdxf.readfile(tmp_path / "part.dxf").query("HATCH")} == set(areas)


def test_a_part_too_small_for_its_unit_draws_a_warning(tmp_path):
    state = bi.analyze(plate(circle(1.5e-7, (5e-7, 5e-7)), **COARSE, **{"domain.size": [1e-6, 1e-6]}))
    with pytest.warns(UserWarning, match="1e-06 mm long.*domain.units=m"):
        state.export(tmp_path / "part.step")


def test_printed_bodies_are_watertight_and_fill_the_part(tmp_path, part):
    state, areas = part
    paths = state.export(tmp_path / "part.stl")
    assert [path.name for path in paths] == [f"part-{name}.stl" for name in areas]
    scene = trimesh.load(*state.export(tmp_path / "part.3mf"))
    (whole,) = scene.geometry.values()
    assert whole.units == "millimeter"
    assert whole.volume == pytest.approx(2 * sum(areas.values()), rel=2e-4)
    in_3mf = bodies_in_3mf(tmp_path / "part.3mf")
    for bodies in ({name: trimesh.load(path) for name, path in zip(areas, paths, strict=True)}, in_3mf):
        assert all(body.is_volume for body in bodies.values())
        volumes = {name: body.volume for name, body in bodies.items()}
        assert volumes == pytest.approx({name: 2 * area for name, area in areas.items()}, rel=2e-4)
        if "inclusion" in areas:
            assert sum(volumes.values()) == pytest.approx(200, rel=1e-9)


def test_a_3mf_is_one_mesh_whose_parts_are_the_materials(tmp_path, part):
    state, areas = part
    (path,) = state.export(tmp_path / "part.3mf")
    model = xml_in(path, "3D/3dmodel.model")
    (whole,), (item,) = model.findall(".//{*}object"), model.findall(".//{*}item")
    assert item.get("objectid") == whole.get("id") == xml_in(path, "Metadata/Slic3r_PE_model.config")[0].get("id")
    (parts,) = slicer_parts(path)
    assert list(parts) == list(areas)
    materials = attributes(model, "triangle", ["p1"])[:, 0]
    assert [list(own) for own in parts.values()] == [np.flatnonzero(materials == k).tolist() for k in range(len(areas))]


@pytest.mark.skipif(not shutil.which("prusa-slicer"), reason="PrusaSlicer is not installed")
def test_prusaslicer_loads_one_object_with_a_part_for_each_material(tmp_path):
    state = bi.analyze(plate(circle(2.2), **COARSE, **THICK, **{"domain.units": "cm"}))
    (ours,), theirs = state.export(tmp_path / "part.3mf"), tmp_path / "loaded.3mf"
    command = ["prusa-slicer", "--datadir", tmp_path, "--info", "--export-3mf", "-o", theirs, ours]
    said = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert [list(parts) for parts in slicer_parts(theirs)] == [["matrix", "inclusion"]]
    assert [float(size) for size in re.findall(r"size_. = (.*)", said)] == pytest.approx([100, 100, 20])
    assert "manifold = yes" in said


def test_a_3mf_lies_in_the_positive_octant(tmp_path):
    domain = {"outline": [[-6, 1], [4, 1], [4, 11], [-6, 11]]}
    state = bi.analyze(plate(circle(2, (0, 6)), domain=domain, **COARSE))
    bodies = bodies_in_3mf(*state.export(tmp_path / "part.3mf"))
    np.testing.assert_allclose(bodies["matrix"].bounds, [[0, 1, 0], [10, 11, 1]])
    np.testing.assert_allclose(bodies["inclusion"].center_mass, [6, 6, 0.5], atol=1e-2)


@pytest.mark.parametrize(
    ("title", "written"),
    [(r"C:\N\T\S\a \X\41", r"C:\\N\\T\\S\\a \\X\\41"), ("it's 'name 1'", "it''s ''name 1''"), ("é漢" * 30, "é漢" * 30)],
)
def test_a_title_is_escaped_and_stays_whole_in_step(tmp_path, title, written):
    (path,) = bi.analyze(plate(circle(2.2), title=title, **COARSE)).export(tmp_path / "part.step")
    assert f"PRODUCT('{written}','{written}'," in path.read_text("utf-8")


def drawn_part(folder, unit_code, **domain):
    """A part of 4 by 2 by 0.25 with a cutout and a designed hole, whose drawing states this unit."""
    drawing = ezdxf.new(units=unit_code)
    drawing.modelspace().add_lwpolyline([(0, 0), (4, 0), (4, 2), (0, 2)], close=True)
    drawing.saveas(folder / "drawn.dxf")
    domain = {"file": str(folder / "drawn.dxf"), "thickness": 0.25, "cutouts": [circle(0.4, (3, 1))]} | domain
    return plate(circle(0.5, (1.5, 1)), domain=domain, **HOLES, **COARSE)


DRAWN_VOLUME = 0.25 * (8 - np.pi * 0.4**2 - np.pi * 0.5**2)


@needs_gmsh
@pytest.mark.parametrize(("unit_code", "millimetres"), [(1, 25.4), (2, 304.8), (10, 914.4)], ids=["in", "ft", "yd"])
def test_every_format_has_the_size_that_the_drawing_states(tmp_path, unit_code, millimetres):
    state = bi.analyze(drawn_part(tmp_path, unit_code))
    (solid,) = gmsh_reads(*state.export(tmp_path / "part.step", solid=True), task="measure")
    assert by_name(solid)["matrix"] == pytest.approx(DRAWN_VOLUME * millimetres**3, rel=1e-4)
    body = bodies_in_3mf(*state.export(tmp_path / "part.3mf"))["matrix"]
    assert body.extents / millimetres == pytest.approx([4, 2, 0.25])
    assert body.volume == pytest.approx(DRAWN_VOLUME * millimetres**3, rel=1e-4)

    drawing = ezdxf.readfile(*state.export(tmp_path / "part.dxf"))
    factor = ezdxf.units.conversion_factor(drawing.units, ezdxf.units.MM) / millimetres
    for entities in (drawing.query("HATCH"), drawing.query("LINE")):
        assert factor * np.array(ezdxf.bbox.extents(entities).size) == pytest.approx([4, 2, 0])
    assert factor * drawing.query("CIRCLE")[0].dxf.radius == pytest.approx(0.4)
    svg = ElementTree.parse(*state.export(tmp_path / "part.svg")).getroot()
    assert float(svg.get("width").removesuffix("mm")) / float(svg.get("viewBox").split()[2]) == pytest.approx(
        millimetres
    )
    with pytest.warns(UserWarning, match=f"STL holds no unit.*Scale it by {millimetres}"):
        state.export(tmp_path / "part.stl")


@needs_gmsh
def test_a_plate_in_feet_comes_back_at_its_size(tmp_path):
    (plate_file,) = bi.analyze(drawn_part(tmp_path, 2)).export(tmp_path / "feet.step", solid=True)
    assert "'FOOT'" in plate_file.read_text()
    bi.analyze(plate(domain={"file": str(plate_file)}, **COARSE)).save(tmp_path / "run")
    assert main(["export", str(tmp_path / "run"), "-o", str(tmp_path / "part.3mf")]) == 0
    assert bodies_in_3mf(tmp_path / "part.3mf")["matrix"].extents == pytest.approx([1219.2, 609.6, 76.2])


@pytest.mark.parametrize(("unit_code", "stated", "warns"), [(0, {}, False), (1, {}, True), (1, {"units": "in"}, True)])
def test_a_unit_that_is_set_on_export_scales_nothing(tmp_path, capsys, unit_code, stated, warns):
    bi.analyze(drawn_part(tmp_path, unit_code, **stated)).save(tmp_path / "run")
    assert main(["export", str(tmp_path / "run"), "-o", str(tmp_path / "part.3mf"), "--set=domain.units=mm"]) == 0
    body = bodies_in_3mf(tmp_path / "part.3mf")["matrix"]
    assert body.extents == pytest.approx([4, 2, 0.25])
    assert body.volume == pytest.approx(DRAWN_VOLUME, rel=1e-4)
    assert ("converts nothing" in "".join(capsys.readouterr())) == warns


def test_the_drawing_cannot_be_read_in_another_unit_on_export(tmp_path, capsys):
    assert main(["export", str(tmp_path), "-o", str(tmp_path / "part.3mf"), "--set=domain.drawn_in=mm"]) == 2
    assert "Set it in the problem file" in capsys.readouterr().err


def test_export_solves_nothing(tmp_path, monkeypatch, capsys):
    bi.analyze(plate(circle(2.2), **COARSE)).save(tmp_path / "run")
    monkeypatch.delattr(Model, "solve_on")
    for name in ("part.3mf", "part.dxf", "part.svg", "part.stl"):
        assert main(["export", str(tmp_path / "run"), "-o", str(tmp_path / name)]) == 0
    assert "part-inclusion.stl" in capsys.readouterr().out
    assert (
        main(["export", str(tmp_path / "run"), "-o", str(tmp_path / "part.step"), "--solid", "--set=domain.units=in"])
        == 0
    )
    assert all(word in (tmp_path / "part.step").read_text() for word in ("MANIFOLD_SOLID_BREP", "'INCH'"))


ALLOY = {"young": 200, "poisson": 0.3, "density": 3}
MILLED = {
    # A round boss with a hole through its wall, and a boss in a corner.
    "materials": {"web": ALLOY | {"thickness": 1}, "rib": ALLOY | {"thickness": 4}, "air": {"void": True}},
    "design.shapes": [circle(2.2), circle(2.5, (10, 10)), circle(0.9, (7.1, 4.4)) | {"material": "air"}],
}


@pytest.fixture(scope="module")
def milled():
    return bi.analyze(plate(**MILLED, **COARSE))


@needs_gmsh
def test_materials_that_differ_only_in_thickness_are_one_solid(tmp_path, milled):
    (found,) = gmsh_reads(*milled.export(tmp_path / "milled.step", solid=True), task="measure")
    assert found["regions"] == [["rib", pytest.approx(milled.summary["mass"] / 3, rel=1e-6)]]


def test_a_stepped_body_is_one_closed_surface_about_its_mid_plane(tmp_path, milled):
    (path,) = milled.export(tmp_path / "milled.stl")
    for body in (trimesh.load(path), *bodies_in_3mf(*milled.export(tmp_path / "milled.3mf")).values()):
        assert body.is_volume and body.body_count == 1 and body.euler_number == 0
        assert body.volume == pytest.approx(milled.summary["mass"] / 3, rel=2e-4)
        assert set(body.vertices[:, 2]) == {0, 1.5, 2.5, 4}


def test_unlike_materials_stay_apart_each_with_its_thickness(tmp_path):
    state = bi.analyze(plate(circle(2.2), **THICK, **COARSE, **{"materials.inclusion.thickness": 3}))
    bodies = bodies_in_3mf(*state.export(tmp_path / "boss.3mf"))
    volumes = {name: body.volume for name, body in bodies.items()}
    assert volumes == pytest.approx({"matrix": 2 * (100 - np.pi * 2.2**2), "inclusion": 3 * np.pi * 2.2**2}, rel=2e-3)


def test_a_flush_plate_has_its_pockets_on_one_side(tmp_path):
    flush = {"domain.model": "plate", "domain.flush": True, "supports": [{"edge": "left", "fix": "xy"}]}
    (path,) = bi.analyze(plate(**MILLED, **COARSE, **flush)).export(tmp_path / "flush.stl")
    body = trimesh.load(path)
    assert body.is_volume and set(body.vertices[:, 2]) == {0, 1, 4}

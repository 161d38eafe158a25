"""STEP as Gmsh reads it, and 3MF and STL as trimesh reads them."""

import json
from importlib.util import find_spec
from pathlib import Path

import ezdxf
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
    bodies = trimesh.load(*state.export(tmp_path / "part.3mf")).geometry
    assert all(body.is_volume for body in bodies.values())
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
    bodies = trimesh.load(*state.export(tmp_path / "part.3mf")).geometry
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
    assert {body.units for body in scene.geometry.values()} == {"millimeter"}
    for bodies in ({name: trimesh.load(path) for name, path in zip(areas, paths, strict=True)}, scene.geometry):
        assert all(body.is_volume for body in bodies.values())
        volumes = {name: body.volume for name, body in bodies.items()}
        assert volumes == pytest.approx({name: 2 * area for name, area in areas.items()}, rel=2e-4)
        if "inclusion" in areas:
            assert sum(volumes.values()) == pytest.approx(200, rel=1e-9)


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

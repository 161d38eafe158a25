"""Each format is read back by a reader that did not write it."""

from xml.etree import ElementTree

import ezdxf
import numpy as np
import pytest
from cases import COARSE, RING, circle, needs_igakit, plate, von_mises
from scipy.interpolate import BSpline
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import bimat_iga as bi
from bimat_iga.splines.bezier import bernstein, shape_functions
from bimat_iga.splines.levelset import LevelSet


@pytest.fixture(scope="module")
def state():
    return bi.analyze(plate(circle(2.2), title="<b>R&D</b> \x01 'é'"))


def test_dxf_splines_are_the_interface(tmp_path, state):
    state.export(tmp_path / "part.DXF")
    drawing = ezdxf.readfile(tmp_path / "part.DXF")
    assert not drawing.audit().has_errors
    (spline,) = drawing.modelspace().query("SPLINE[layer=='interface']")
    table = state.interface()
    curve = BSpline(np.array(spline.knots), np.array(spline.control_points)[:, :2], spline.dxf.degree)
    np.testing.assert_allclose(
        curve(np.linspace(0, spline.knots[-1], len(table["x"]))).T, [table["x"], table["y"]], atol=1e-12
    )
    assert {hatch.dxf.layer: len(hatch.paths) for hatch in drawing.modelspace().query("HATCH")} == {
        "matrix": 2,
        "inclusion": 1,
    }


@pytest.mark.parametrize(("units", "code"), [(None, 0), ("mm", 4), ("in", 1), ("um", 13)])
def test_a_dxf_states_its_unit_and_opens_on_the_part(tmp_path, units, code):
    bi.analyze(plate(circle(2.2), **COARSE, **{"domain.units": units} if units else {})).export(tmp_path / "part.dxf")
    drawing = ezdxf.readfile(tmp_path / "part.dxf")
    assert drawing.header["$INSUNITS"] == code
    assert (drawing.header["$EXTMIN"], drawing.header["$EXTMAX"]) == ((0, 0, 0), (10, 10, 0))
    (view,) = drawing.viewports.get("*Active")
    assert (view.dxf.center.x, view.dxf.center.y, view.dxf.height) == pytest.approx((5, 5, 11))


def test_svg_has_closed_cubic_regions_and_a_title_that_stays_text(tmp_path, state):
    state.export(tmp_path / "part.svg")
    root = ElementTree.parse(tmp_path / "part.svg").getroot()
    assert root.find("{*}title").text == "<b>R&D</b>   'é'"
    outline = root.find(".//{*}path[@class='inclusion']").get("d")
    assert outline.endswith("Z")
    points = np.array([word.strip("MC").split(",") for word in outline.split()[:-1]], float)
    pieces = np.lib.stride_tricks.sliding_window_view(points, 4, axis=0)[::3].transpose(0, 2, 1)
    np.testing.assert_allclose(np.linalg.norm(bernstein(np.linspace(0, 1, 5)) @ pieces - 5, axis=2), 2.2, atol=2e-5)


def test_vtk_reads_curved_cells_with_both_sides_stresses(tmp_path, state):
    state.export(tmp_path / "solution.vtu")
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "solution.vtu"))
    reader.Update()
    grid = reader.GetOutput()
    element, place, image = int(state.mesh.connectivity.interface[0, 0] // 4), np.array([[0.2, 0.7]]), [0.0] * 3
    grid.GetCell(element).EvaluateLocation(reference(0), [*place[0], 0], image, [0.0] * 16)
    np.testing.assert_allclose(image[:2], shape_functions(place)[0, 0] @ state.mesh.nets[element], atol=1e-12)
    at_top = np.hypot(*(vtk_to_numpy(grid.GetPoints().GetData())[:, :2] - (5, 7.2)).T) < 1e-6
    materials = np.repeat(vtk_to_numpy(grid.GetCellData().GetArray("material")), 16)[at_top]
    expected = np.array([von_mises(state.stress_at([[5, 7.2]], name))[0] for name in ("matrix", "inclusion")])
    assert set(materials) == {0, 1}
    np.testing.assert_array_equal(vtk_to_numpy(grid.GetCellData().GetArray("in_inclusion")), state.mesh.materials)
    np.testing.assert_allclose(
        vtk_to_numpy(grid.GetPointData().GetArray("von_mises"))[at_top], expected[materials], rtol=1e-5
    )


def test_an_unknown_extension_is_refused(tmp_path, state):
    with pytest.raises(bi.InputError, match="Use .dxf"):
        state.export(tmp_path / "part.iges")
    with pytest.raises(bi.InputError, match="holds no solids"):
        state.export(tmp_path / "part.dxf", solid=True)


@needs_igakit
def test_igakit_splines_evaluate_to_our_geometry():
    from igakit import cad

    ring = cad.ruled(*(cad.circle(radius=radius, angle=np.pi / 2) for radius in (3, 8))).transpose()
    state = bi.analyze(plate(circle(1.4, (4, 4)), **COARSE, **RING | {"domain": bi.Domain(patch=ring)}))
    splines, place = state.to_igakit(), np.array([[0.3, 0.8]])
    for number, name in enumerate(("matrix", "inclusion")):
        expected = shape_functions(place)[0, 0] @ state.mesh.nets[state.mesh.materials == number]
        np.testing.assert_allclose(
            [patch(*place[0])[:2] for patch in splines.patches[name]], expected, atol=1e-12, rtol=0
        )
    (curve,), table = splines.interface, state.interface()
    points = curve(np.linspace(0, curve.knots[0][-1], len(table["x"])))
    np.testing.assert_allclose(points[:, :2].T, [table["x"], table["y"]], atol=1e-12, rtol=0)
    assert splines.level_set(*place[0])[2] == pytest.approx(LevelSet(state.design, (1, 1))(place)[0], abs=1e-11)
    np.testing.assert_allclose(bi.design_from_igakit(splines.level_set), state.design, atol=1e-12)
    assert bi.design_from_igakit(splines.level_set, np.array([8, 6])).shape == (9, 11)
    with pytest.raises(bi.InputError, match="spans"):
        bi.design_from_igakit(splines.level_set, 8)


@needs_igakit
def test_the_level_sets_of_three_materials_come_back_from_igakit():
    materials = {name: {"young": young, "poisson": 0.3} for name, young in (("resin", 1), ("steel", 9), ("glass", 5))}
    shapes = circle(1.5, (3, 4)) | {"material": "steel"}, circle(1, (7, 6)) | {"material": "glass"}
    state = bi.analyze(plate(*shapes, materials=materials, **COARSE, **{"design.spans": [10, 8]}))
    splines = state.to_igakit()
    assert list(splines.level_set) == ["steel", "glass"]
    for given in (splines, splines.level_set, list(splines.level_set.values())):
        design = bi.design_from_igakit(given)
        assert design.shape == (2, 11, 13)
        np.testing.assert_allclose(design, state.design, atol=1e-12)
    assert bi.analyze(state.problem, np.clip(design, -1, 1)).compliance == pytest.approx(state.compliance, rel=1e-6)
    assert bi.design_from_igakit(splines.level_set, (6, 4)).shape == (2, 7, 9)


@pytest.mark.parametrize("given", [None, {}, {"steel": np.zeros((4, 4))}])
def test_what_is_no_igakit_surface_is_refused(given):
    with pytest.raises(bi.InputError, match="not an igakit surface"):
        bi.design_from_igakit(given)


@needs_igakit
@pytest.mark.parametrize(
    ("axis", "start", "end", "spans"),
    [(0, 0.3, 0.9, 6), (1, 0.3, 0.9, 6), (0, 0.1, 0.7, 6), (0, 0.2, 0.8 + 1e-16, 6), (1, 0.15, 0.45, 4)],
)
def test_a_slice_of_an_igakit_surface_gives_that_part_of_the_level_set(axis, start, end, spans):
    from igakit.nurbs import NURBS

    knots = np.r_[0, 0, 0, np.linspace(0, 1, 11), 1, 1, 1]
    abscissae = np.convolve(knots[1:-1], np.ones(3) / 3, "valid")
    u, v = np.meshgrid(abscissae, abscissae, indexing="ij")
    surface = NURBS([knots, knots], np.dstack([u, v, u * v - 0.2]))
    design = bi.design_from_igakit(surface.slice(axis, start, end))
    assert design.shape[::-1][axis] == spans + 3
    places = np.random.default_rng(0).uniform(size=(20, 2))
    expected = (start + (end - start) * places[:, axis]) * places[:, 1 - axis] - 0.2
    np.testing.assert_allclose(LevelSet(design, (1, 1))(places), expected, atol=1e-12)

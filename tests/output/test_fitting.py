"""Exports with a tolerance, as ezdxf and OpenCASCADE read them, and as a new domain that is analysed afresh."""

import io
import logging
import pickle
import re
from dataclasses import replace
from xml.etree import ElementTree

import ezdxf
import numpy as np
import pytest
import shapely
from cases import COARSE, HOLES, circle, ellipse, fitted, plate
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepFilletAPI import BRepFilletAPI_MakeChamfer
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SOLID
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS
from scipy.interpolate import BSpline
from scipy.spatial import KDTree

import bimat_iga as bi
from bimat_iga.cli import main
from bimat_iga.output.folder import write_design, write_problem
from bimat_iga.output.outlines import interface_curves
from bimat_iga.splines.bezier import bernstein

T = np.linspace(0, 1, 801)
FREE = {"design.enclosed": False, "constraints": {}, **COARSE}


def traced(entity):
    """Return points along a DXF entity as complex numbers, and the directions that lead into it from both ends."""
    if entity.dxftype() == "LINE":
        start, end = (complex(*point.vec2) for point in (entity.dxf.start, entity.dxf.end))
        return start + T * (end - start), (end - start, start - end)
    if entity.dxftype() == "SPLINE":
        spline = BSpline(entity.knots, np.array(entity.control_points) @ [1, 1j, 0], entity.dxf.degree)
        return spline(T * entity.knots[-1]), (spline(0, 1), -spline(entity.knots[-1], 1))
    first, last = (entity.dxf.start_angle, entity.dxf.end_angle) if entity.dxftype() == "ARC" else (0, 360)
    radii = entity.dxf.radius * np.exp(1j * np.radians(first + T * ((last - first) % 360 or 360)))
    return complex(*entity.dxf.center.vec2) + radii, (1j * radii[0], -1j * radii[-1])


def pairs(points):
    return np.c_[points.real, points.imag]


class Drawing:
    """A state's DXF at a tolerance. It must lie within that of the design, both ways, and have no kink."""

    def __init__(self, state, folder, tolerance):
        (self.path,) = state.export(folder / "part.dxf", tolerance=tolerance)
        self.space = ezdxf.readfile(self.path).modelspace()
        self.interface = list(self.space.query('*[layer=="interface"]'))
        self.kinds = sorted(entity.dxftype() for entity in self.interface)
        traces = [traced(entity) for entity in self.interface]
        self.points = np.concatenate([points for points, _ in traces])
        self.lines = shapely.MultiLineString([pairs(points) for points, _ in traces])
        runs = [(bernstein(T[::100]) @ pieces).reshape(-1, 2) for pieces in interface_curves(state.mesh)]
        assert shapely.distance(self.lines, shapely.points(np.concatenate(runs)[::3])).max() < tolerance
        assert (
            shapely.distance(shapely.MultiLineString(runs), shapely.points(pairs(self.points[::20]))).max() < tolerance
        )

        ends = np.array([points[[0, -1]] for points, _ in traces]).ravel()
        directions = np.array([both for _, both in traces]).ravel()
        for end in ends:
            meeting = directions[abs(ends - end) < 1e-9]
            if len(meeting) > 1:  # Of three that meet at a junction, two go on in each other.
                assert abs(np.angle(-meeting[:, None] / meeting)).min() < 1e-6

    def misses(self, images):
        """Return how far the images of the curves' points are from the curves' points."""
        return KDTree(pairs(self.points)).query(pairs(images))[0].max()

    def read_back(self, problem, **tables):
        """Analyse the drawing as the domain of a problem without a design."""
        domain = bi.Domain(file=self.path, thickness=problem.domain.thickness, model=problem.domain.model)
        return bi.analyze(replace(problem, domain=domain, design=bi.Design(), mesh=bi.Mesh(), **tables))


def parts_of(shape, kind):
    explorer, found = TopExp_Explorer(shape, kind), []
    while explorer.More():
        if not any(explorer.Current().IsSame(other) for other in found):
            found.append(explorer.Current())
        explorer.Next()
    return found


def solids_in(path):
    reader = STEPControl_Reader()
    reader.ReadFile(str(path))
    reader.TransferRoots()
    solids = parts_of(reader.OneShape(), TopAbs_SOLID)
    assert all(BRepCheck_Analyzer(solid).IsValid() for solid in solids)
    return solids


@pytest.fixture
def logged():
    """The text that the package logs."""
    logger, handler = logging.getLogger("bimat_iga"), logging.StreamHandler(io.StringIO())
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    yield handler.stream
    logger.removeHandler(handler)
    logger.setLevel(level)


def stored(state, folder):
    """Write the files of a run that an export reads, and return the folder's name."""
    write_problem(folder, state.problem)
    write_design(folder, state.problem, state.design)
    return str(folder)


def slot(x, y):
    """The distance from a slot of radius 1.5 between (3.5, 5) and (6.5, 5)."""
    return np.hypot(np.maximum(abs(x - 5) - 1.5, 0), y - 5) - 1.5


def with_values(function, spans=(20, 20), **changes):
    return plate(**FREE | {"design.values": fitted(function, spans=spans), "design.spans": list(spans)} | changes)


@pytest.fixture(scope="module")
def slotted():
    return bi.analyze(with_values(slot, **HOLES))


@pytest.fixture(scope="module")
def oval():
    """A plate with an oval hole, whose stress is at its limit."""
    problem = plate(ellipse((2.4, 1.3), (5.2, 4.8), 20), **HOLES, **FREE | {"mesh.refine": 2, "domain.thickness": 2})
    peak = bi.analyze(problem).value(bi.MaxStress())
    return bi.analyze(replace(problem, constraints=bi.Constraints(max_stress=peak)))


def test_a_slot_is_two_level_lines_and_two_half_circles(slotted, tmp_path):
    drawing = Drawing(slotted, tmp_path, 0.03)
    assert drawing.kinds == ["ARC", "ARC", "LINE", "LINE"]
    for line in drawing.space.query('LINE[layer=="interface"]'):
        assert line.dxf.start.y == pytest.approx(line.dxf.end.y, abs=1e-9)
    assert [arc.dxf.radius for arc in drawing.space.query("ARC")] == pytest.approx([1.5, 1.5], abs=0.02)
    drawn = [
        sorted(tuple(point.vec2) for point in (own.dxf.start, own.dxf.end))
        for own in drawing.space.query('*[layer=="boundary"]')
    ]
    assert sorted(drawn) == [[(0, 0), (0, 10)], [(0, 0), (10, 0)], [(0, 10), (10, 10)], [(10, 0), (10, 10)]]


def test_svg_has_lines_and_arcs(slotted, tmp_path):
    (path,) = slotted.export(tmp_path / "part.svg", tolerance=0.03)
    data = ElementTree.parse(path).find(".//{*}path[@class='matrix']").get("d")
    outer, inner = data.split(" M")
    assert re.findall("[A-Z]", outer) == list("MLLLLZ")
    # The solid lies to the left of its loops, so the hole's runs clockwise, which SVG flags by 0.
    arcs = re.findall(r"A([\d.]+),\1 0 0 (\d)", inner)
    assert inner.count("L") == 2 and "C" not in inner and {flag for _, flag in arcs} == {"0"}
    assert [float(radius) for radius, _ in arcs] == pytest.approx([1.5] * len(arcs), abs=0.02)


def test_a_boss_is_concentric_with_its_hole_and_keeps_its_ring(tmp_path):
    changes = {
        "domain.cutouts": [circle(1) | {"edge": "bore"}],
        "design.keep": [{"edge": "bore", "depth": 1.5, "material": "inclusion"}],
    }
    state = bi.analyze(plate(ellipse((2.55, 2.51), (5.005, 5)), **FREE | changes | {"design.spans": [20, 20]}))
    (boss,) = Drawing(state, tmp_path, 0.1).interface
    assert boss.dxftype() == "CIRCLE"
    assert tuple(boss.dxf.center.vec2) == pytest.approx((5, 5), abs=1e-9)
    assert boss.dxf.radius > 2.5


def test_a_stress_limit_holds_when_the_drawing_is_analysed_afresh(oval, tmp_path):
    drawing = Drawing(oval, tmp_path, 0.05)
    assert len(drawing.interface) <= 8
    assert sum(len(spline.control_points) for spline in drawing.space.query("SPLINE")) <= 30
    again = drawing.read_back(oval.problem)
    assert again.value(bi.MaxStress()) <= 1.002 * oval.problem.constraints.max_stress
    assert again.compliance <= 1.01 * oval.compliance


def test_the_solid_has_a_face_for_each_curve_and_takes_a_chamfer(oval, tmp_path, capsys):
    assert (
        main(["export", stored(oval, tmp_path), "-o", str(tmp_path / "part.step"), "--solid", "--tolerance", "0.05"])
        == 0
    )
    printed = capsys.readouterr().out
    assert re.search(r"volume: [\d.]+ before, [\d.]+ after \([+-]0\.\d\d%\)", printed)
    before, after = map(
        float, re.search(r"max_stress = [\d.]+ is met: ([\d.]+) before, ([\d.]+) after", printed).groups()
    )
    assert after <= before == pytest.approx(oval.problem.constraints.max_stress, rel=1e-5)

    (solid,) = solids_in(tmp_path / "part.step")
    curves = int(re.match(r"(\d+) curves", printed)[1])
    assert len(parts_of(solid, TopAbs_FACE)) in (curves + 2, curves + 3)  # A closed spline is two faces.
    chamfer = BRepFilletAPI_MakeChamfer(solid)
    for edge in map(TopoDS.Edge, parts_of(solid, TopAbs_EDGE)):
        curve = BRepAdaptor_Curve(edge)
        if min(curve.Value(t).Z() for t in (curve.FirstParameter(), curve.LastParameter())) > 1.99:
            chamfer.Add(0.5, edge)
    assert BRepCheck_Analyzer(chamfer.Shape()).IsValid()


def test_a_limit_that_cannot_be_held_fails_and_writes_nothing(slotted, tmp_path, capsys):
    target = tmp_path / "part.dxf"
    line = ["export", stored(slotted, tmp_path), "-o", str(target), "--tolerance", "0.03"]
    assert main([*line, "--set", "constraints.max_stress=20"]) == 1
    assert re.search("max_stress = 20 is not met.*The design misses it too", capsys.readouterr().err)
    assert not target.exists()


def test_widths_hold_where_a_plain_fit_would_break_them(tmp_path):
    """Two holes of radius 1.5 leave a web of 1. Each is a little oval, and its best circle would cut into the web."""
    holes = [ellipse((1.45, 1.55), (x, 5)) for x in (3.05, 6.95)]
    problem = plate(*holes, **HOLES, **FREE | {"design.spans": [20, 20]})
    web = bi.analyze(problem).value(bi.MinWidth("matrix"))
    gaps = []
    for design in (problem.design, replace(problem.design, min_width={"matrix": web})):
        points = Drawing(bi.analyze(replace(problem, design=design)), tmp_path, 0.2).points
        gaps.append(KDTree(pairs(points[points.real < 5])).query(pairs(points[points.real > 5]))[0].min())
    assert gaps[0] < 0.99 * web < 0.999 * web < gaps[1]


def test_a_cutter_still_fits_into_the_ends_of_a_pocket(tmp_path):
    problem = plate(ellipse((2.6, 1.5)), **HOLES, **FREE)
    cutter = bi.analyze(problem).value(bi.MinWidth("inclusion"))
    state = bi.analyze(replace(problem, design=replace(problem.design, min_width={"inclusion": cutter})))
    for entity in Drawing(state, tmp_path, 0.1).interface:
        chords = np.diff(traced(entity)[0])
        curvatures = abs(np.angle(chords[1:] / chords[:-1])) / abs(chords[1:])
        assert curvatures.max() < 1.005 * 2 / cutter


def test_mirror_symmetry_is_exact_and_cuts_no_curve_in_two(tmp_path):
    shapes = [ellipse((1.8, 1.0)), *(ellipse((2.2, 1.5), (x, y)) for x in (0, 10) for y in (0, 10))]
    drawing = Drawing(bi.analyze(plate(*shapes, **FREE | {"design.symmetry": "xy"})), tmp_path, 0.01)
    on_curves = shapely.points(pairs(drawing.points[::7]))
    for factors in ([-1, 1], [1, -1]):
        mirrored = shapely.transform(drawing.lines, lambda points, factors=factors: 5 + (points - 5) * factors)
        assert shapely.distance(mirrored, on_curves).max() < 2e-5  # This is the sag of the chords.
    assert len(drawing.interface) <= 20


@pytest.mark.parametrize("shape", ["holes", "spokes", "star"])
def test_a_rotational_symmetry_becomes_exact(shape, tmp_path):
    """The level set's square grid cannot repeat a shape five times exactly."""

    def function(x, y):
        radius, wave = np.hypot(x - 5, y - 5), np.cos(5 * np.arctan2(y - 5, x - 5) + 0.3)
        if shape == "star":
            return radius - 3 - 0.3 * wave * np.minimum(radius / 2, 1) ** 2
        centers = 5 + 5j + (3 if shape == "holes" else 4.6) * np.exp(1j * (0.2 + 2 * np.pi * np.arange(5) / 5))
        return np.min([abs(x + 1j * y - center) ** 2 for center in centers], axis=0).clip(max=6) - 1.2

    problem = bi.Problem(
        domain={
            "outline": [{"at": [0, 5], "through": [5, 0]}, {"at": [10, 5], "through": [5, 10]}],
            "cutouts": [circle(1) | {"edge": "hub"}],
        },
        materials={"matrix": {"young": 1.0, "poisson": 0.3}, "inclusion": {"young": 0.2, "poisson": 0.3}},
        supports=[{"edge": "hub", "fix": "xy"}],
        loads=[{"near": [10, 5], "pressure": 1.0}],
        design={"values": fitted(function, spans=(18, 18)), "symmetry": 5},
        mesh={"refine": 1},
    )
    drawing = Drawing(bi.analyze(problem), tmp_path, 0.06)
    rotated = 5 + 5j + (drawing.points[::7] - 5 - 5j) * np.exp(2j * np.pi / 5)
    assert shapely.distance(drawing.lines, shapely.points(pairs(rotated))).max() < 2e-5
    for rim in drawing.space.query('ARC CIRCLE[layer=="boundary"]'):
        assert (*rim.dxf.center.vec2, rim.dxf.radius) in (pytest.approx((5, 5, 5)), pytest.approx((5, 5, 1)))


def test_three_materials_share_their_edges_and_pockets_stay_one_body(tmp_path):
    metal = {"young": 200.0, "poisson": 0.3}
    shapes = [ellipse((2.6, 1.8), (4, 5), 15) | {"material": "pocket"}, circle(1.6, (6.6, 5.5)) | {"material": "air"}]
    materials = {"rib": metal, "pocket": metal | {"thickness": 0.4}, "air": {"void": True}}
    state = bi.analyze(plate(*shapes, materials=materials, **FREE))
    drawing = Drawing(state, tmp_path, 0.03)
    every = [pairs(traced(entity)[0]).round(8) for entity in drawing.space.query("LINE ARC CIRCLE SPLINE")]
    areas = sorted(shapely.area(shapely.get_parts(shapely.polygonize(list(map(shapely.LineString, every))))))
    assert areas == pytest.approx(sorted(100 * np.array(list(state.summary["volume_fractions"].values()))), rel=0.01)
    assert len(solids_in(*state.export(tmp_path / "part.step", solid=True, tolerance=0.03))) == 1


def test_a_revolved_part_keeps_a_limit_on_its_frequency(tmp_path, logged):
    changes = {
        "domain.model": "axisymmetric",
        "materials.matrix.density": 1.0,
        "loads": [],
        "objective.minimize": "mass",
    }
    problem = plate(
        ellipse((3, 1.7), (10, 5), 20),
        **HOLES,
        **FREE | changes | {"supports": [{"edge": "bottom", "fix": "xy"}], "vibration.modes": 1},
    )
    lowest = bi.analyze(problem).value(bi.Frequency())
    state = bi.analyze(replace(problem, constraints=bi.Constraints(min_frequency=lowest)))
    drawing = Drawing(state, tmp_path, 0.1)
    reported = float(re.search(r"min_frequency.*, ([\d.]+) after", logged.getvalue())[1])
    assert reported >= lowest * (1 - 1e-4)
    assert drawing.read_back(problem).value(bi.Frequency()) == pytest.approx(reported, rel=1e-3)


def test_a_reshaped_edge_stays_tangent_to_the_drawing(tmp_path):
    problem = bi.example("shoulder", COARSE | {"optimizer.max_iterations": 3})
    result = bi.optimize(problem)
    drawing = Drawing(result, tmp_path, 0.05)
    assert len(drawing.interface) <= 4
    top, outward = max(
        ((points[k], ways[k]) for points, ways in map(traced, drawing.interface) for k in (0, -1)),
        key=lambda end: end[0].imag,
    )
    assert (top.real, np.angle(outward)) == pytest.approx((10, -np.pi / 2), abs=1e-8)


def test_limits_given_in_python_are_kept_or_named(tmp_path, logged):
    problem = plate(ellipse((2.4, 1.3)), **FREE | {"optimizer.max_iterations": 1})
    result = bi.optimize(problem, constraints=[bi.VolumeFraction() <= 0.2])
    result.export(tmp_path / "part.dxf", tolerance=0.05)
    assert "constraint_0 = 0.2 is met" in logged.getvalue()
    with pytest.warns(UserWarning, match="constraint_0 was stated in Python, and is not checked"):
        pickle.loads(pickle.dumps(result)).export(tmp_path / "part.dxf", tolerance=0.05)


@pytest.mark.parametrize(
    ("name", "tolerance", "message"),
    [
        *(("part.dxf", bad, "tolerance is .* above 0") for bad in (0, -0.1, float("nan"), float("inf"), "fine", True)),
        ("part.dxf", 1.6, r"tolerance = 1.6 could close the inclusion at .* (3|2.99) wide. Give less than 1.(5|49)"),
        ("part.dxf", 1e3, "could close the inclusion"),
        ("part.vtu", 0.1, "no curves to simplify"),
    ],
)
def test_a_bad_tolerance_is_refused(slotted, tmp_path, name, tolerance, message):
    with pytest.raises(bi.InputError, match=message):
        slotted.export(tmp_path / name, tolerance=tolerance)
    assert not list(tmp_path.iterdir())

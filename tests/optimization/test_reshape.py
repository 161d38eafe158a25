"""`design.reshape`: the named edges of a drawn part move, and all else stays as it was drawn."""

import ezdxf
import numpy as np
import pytest

import bimat_iga as bi
from bimat_iga.cli import main
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.run import prepare_run
from bimat_iga.preparation import prepare

ROUND = {"kind": "circle", "center": (100, 100), "radius": 5, "edge": "hole"}
HOLE = {"edge": "hole", "depth": 3}
STEEL = {"young": 2e5, "poisson": 0.3, "density": 1, "conductivity": 1}


def plate(*cutouts, **tables):
    """A large plate with a hole, under tensions of 2 and 1."""
    usual = {
        "domain": {"size": (200, 200), "cutouts": cutouts or [ROUND]},
        "materials": {"steel": STEEL},
        "supports": [{"edge": "left", "fix": "x"}, {"edge": "bottom", "fix": "y"}],
        "loads": [{"edge": "right", "traction": (2, 0)}, {"edge": "top", "traction": (0, 1)}],
        "objective": {"minimize": "stress"},
        "design": {"reshape": [HOLE]},
        "mesh": {"refine": 1},
    }
    return bi.Problem(**usual | tables)


def run_of(problem):
    model, start, _ = prepare(problem, optimizing=True)
    return prepare_run(model, Goals(model.problem), start)


def wall(state):
    table = state.interface()
    return table["x"], table["y"]


@pytest.fixture(scope="module")
def shoulder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shoulder")
    return bi.optimize(bi.example("shoulder"), folder=folder), folder


def test_a_shoulder_loses_its_stress_concentration(shoulder):
    result, folder = shoulder
    assert result.converged and not result.warnings
    assert result.value(bi.MaxStress()) < 1.03 * 100
    figures = result.summary["reshape"]
    assert figures["stress_after"] < 103 and figures["stress_before"] > 140
    assert 0.1 < min(figures["inward"], figures["outward"]) <= max(figures["inward"], figures["outward"]) <= 3
    assert "Stress along the reshaped edges" in (folder / "report.html").read_text()


def test_the_rest_is_exported_as_drawn_and_the_edge_keeps_its_ends(shoulder, tmp_path):
    assert main(["export", str(shoulder[1]), "-o", str(tmp_path / "shaft.dxf")]) == 0
    drawing = ezdxf.readfile(tmp_path / "shaft.dxf").modelspace()
    lines = [(*line.dxf.start.vec2, *line.dxf.end.vec2) for line in drawing.query("LINE")]
    drawn = [(0, 0, 20, 0), (0, 70, 0, 0), (10, 70, 0, 70), (10, 44, 10, 70), (20, 0, 20, 30), (20, 30, 15, 30)]
    assert {tuple(np.round(line, 4)) for line in lines} == set(drawn)
    assert sum(line[::2] == pytest.approx((10, 10), abs=1e-12) for line in lines) == 1  # The diameter is exact.
    (spline,) = drawing.query("SPLINE")
    points = np.array(spline.control_points)[:, :2]
    assert points[[0, -1]] == pytest.approx(np.array([[10, 44], [15, 30]]), abs=1e-12)
    assert (points[1, 0], points[-2, 1]) == pytest.approx((10, 30), abs=1e-9)  # Both ends are still tangent.


def test_a_round_hole_becomes_cherepanovs_ellipse():
    result = bi.optimize(plate())
    assert result.summary["reshape"]["stress_before"] == pytest.approx(3 * 2 - 1, rel=0.005)
    assert result.value(bi.MaxStress()) == pytest.approx(2 + 1, rel=0.02)
    x, y = (coordinate - (coordinate.max() + coordinate.min()) / 2 for coordinate in wall(result))
    assert np.hypot(x, 2 * y) == pytest.approx(x.max(), rel=0.02)


@pytest.mark.parametrize(("sense", "radius"), [("minimize", 5 + 0.5), ("maximize", 5 - 0.5)])
def test_a_small_edge_moves_by_its_whole_depth_either_way(sense, radius):
    result = bi.optimize(plate(objective={sense: "mass"}, design={"reshape": [HOLE | {"depth": 0.5, "spans": 16}]}))
    x, y = wall(result)
    assert np.hypot(x - 100, y - 100) == pytest.approx(radius, abs=0.02)
    assert result.summary["mass"] == pytest.approx(200**2 - np.pi * radius**2, abs=0.7)


def test_an_edge_that_gains_from_surface_does_not_fold_into_slits():
    run = run_of(plate())
    edges, regions = run.edges, run.regions
    zigzag, wave = 0.2 * (-1.0) ** np.arange(40), 0.2 * np.cos(np.pi * np.arange(40) / 5)
    for x, is_allowed in ((zigzag, False), (wave, True)):
        outline, _ = edges.outline(x)
        least_radius = 1 / abs(outline.at(np.arange(4, 44), 0).curvatures).max()
        assert (least_radius > edges.span_lengths.min()) == (regions.slack(x).min() > 0) == is_allowed


def test_the_gradients_are_exact():
    heat = [{"edge": "left", "temperature": 0}, {"edge": "interface", "flux": 1}]
    problem = plate(heat=heat, design={"reshape": [HOLE | {"spans": 8}], "values": [np.linspace(-0.2, 0.2, 8)]})
    responses = bi.Compliance(), bi.StressNorm(), bi.Mass(), bi.MeanTemperature()
    assert [check.passed for check in bi.check(problem, {repr(one): one for one in responses})] == [True] * 4


def test_a_resumed_run_goes_on_as_it_would_have(tmp_path):
    def stopping_at(count):
        design = {"reshape": [HOLE | {"spans": 8}]}
        return plate(objective={}, design=design, optimizer={"max_iterations": count}, mesh={"refine": 1, "cells": 3})

    def interrupt(row):
        if row["iteration"] == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bi.optimize(stopping_at(4), interrupt, folder=tmp_path)
    resumed = bi.optimize(stopping_at(4), folder=tmp_path, resume=True)
    assert resumed.resumed_from == 2
    assert resumed.design == pytest.approx(bi.optimize(stopping_at(4)).design, abs=1e-9)


def test_an_edge_stops_before_a_wall_another_edge_and_a_kept_region():
    holes = [ROUND | {"center": center} for center in ((7, 100), (19, 100))]
    kept = {"kind": "rectangle", "center": (19, 111), "size": (6, 10), "material": "steel"}
    run = run_of(plate(*holes, design={"reshape": [HOLE], "keep": [kept]}))
    outline, _ = run.edges.outline(run.bounds[0])
    first, second = (np.array([curve.start for curve in loop]) for loop in outline.loops[1:])
    assert first.real.min() == pytest.approx(0.2 * 2, abs=0.02)  # A fifth of each wall is left.
    assert second.real.min() - first.real.max() == pytest.approx(0.2 * 2, abs=0.08)
    assert second.imag[abs(second.real - 19) < 3].max() == pytest.approx(106, abs=1e-3)
    assert second.imag.min() == pytest.approx(100 - 5 - 3, abs=0.05)


@pytest.mark.parametrize(("symmetry", "image"), [("x", lambda z: -z.conj()), (4, lambda z: 1j * z)])
def test_symmetric_edges_move_alike(symmetry, image):
    holes = [ROUND | {"center": center} for center in ((60, 100), (140, 100), (100, 60), (100, 140))]
    run = run_of(plate(*holes, design={"reshape": [HOLE], "symmetry": symmetry}))
    x, _ = run.admissible(np.random.default_rng(0).uniform(-1, 1, run.shape))
    assert abs(x).max() > 0.3
    points = run.edges.control_points(x) - (100 + 100j)
    assert abs(image(points)[:, None] - points).min(axis=1).max() < 1e-6


def test_a_peak_off_the_edges_draws_a_warning_whose_cure_works():
    holes = ROUND, {"kind": "ellipse", "center": (50, 50), "radii": (2, 6)}
    assert any("lies off the reshaped edges" in warning for warning in bi.analyze(plate(*holes)).warnings)
    state = bi.analyze(plate(*holes, stress={"where": "interface"}))
    assert not state.warnings
    assert state.value(Goals(state.problem).figure) == pytest.approx(5, rel=0.02)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"loads": [{"edge": "hole", "pressure": 1}]}, r"loads\[0\] acts on the edge that design.reshape\[0\] moves"),
        ({"supports": [{"edge": "hole", "fix": "xy"}]}, r"supports\[0\] acts on the edge"),
        ({"supports": [{"edge": "left", "fix": "x"}, {"point": (105, 100), "fix": "y"}]}, r"supports\[1\] acts on"),
        ({"design": {"reshape": [HOLE, HOLE | {"range": (0, 3)}]}}, r"reshape\[1\] overlaps design.reshape\[0\]"),
        ({"design": {"reshape": [HOLE | {"edge": "hoel"}]}}, r"design.reshape\[0\].edge is 'hoel'"),
        ({"design": {"reshape": [{"edge": "hole"}]}}, r"design.reshape\[0\].depth is missing"),
        ({"design": {"reshape": [HOLE], "min_width": 2}}, "design.min_width does not go with reshape"),
        ({"design": {"reshape": [HOLE], "values": [[0.1] * 5]}}, "need one row of 40"),
        ({"design": {"reshape": [HOLE | {"range": (0, 9)}], "symmetry": "x"}}, "design.symmetry does not hold"),
        ({"materials": {"steel": STEEL, "brass": STEEL}}, "materials.brass has no place"),
    ],
)
def test_what_cannot_be_reshaped_is_refused(tables, message):
    with pytest.raises(bi.InputError, match=message):
        bi.optimize(plate(**tables))

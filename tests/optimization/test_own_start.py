"""Runs that find their own layout."""

import csv
import json

import numpy as np
import pytest
from cases import needs_tigar
from launch import command, succeeds

import bimat_iga as bi
from bimat_iga.design.starts.given import fitting_spans
from bimat_iga.geometry.chart import chart_of

BEAM = """
domain.size = [60, 20]
materials = { matrix = { young = 1, poisson = 0.3 }, inclusion = { void = true } }
supports = [{ edge = "left", fix = "x" }, { point = [60, 0], fix = "y" }]
loads = [{ edge = "top", range = [0, 1], traction = [0, -1] }]
constraints.min_volume_fraction = 0.5
"""
SHORT = {"design.spans": [30, 10], "mesh.refine": 1, "optimizer.max_iterations": 2}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("beam") / "beam.toml"
    path.write_text(BEAM)
    return path


@pytest.fixture(scope="module")
def unbroken(file):
    told = []
    return bi.optimize(bi.load_problem(file, SHORT), told.append, folder=file.parent / "run"), told


def exact_start(result):
    return next(row for row in result.history if row["iteration"] == 0)


def test_the_layout_is_as_stiff_as_published_ones_at_the_right_volume(unbroken):
    start = exact_start(unbroken[0])
    assert start["volume_fraction"] == pytest.approx(0.5, abs=0.01)
    assert start["compliance"] < 200  # Andreassen and others, 2011, have 189 to 193 after their last iteration.


def test_the_first_stage_is_told_and_recorded(unbroken, file):
    result, told = unbroken
    first = told[0]["iteration"]
    rows = list(csv.DictReader((file.parent / "run" / "history.csv").read_text().splitlines()))
    for history in (told, result.history, rows):
        assert [int(row["iteration"]) for row in history] == list(range(first, 3))
    assert first < -20
    assert result.iterations == 2
    assert f"Iteration {first}:" in (file.parent / "run" / "report.html").read_text()


def test_a_run_that_is_broken_off_in_the_first_stage_resumes(unbroken, file, tmp_path):
    problem = bi.load_problem(file, SHORT)
    for last in (-40, -1):

        def break_off(row, last=last):
            if row["iteration"] == last:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            bi.optimize(problem, break_off, folder=tmp_path, resume=True)
    assert bi.optimize(problem, folder=tmp_path, resume=True).resumed_from == -1
    for name in ("history.csv", "design.csv"):
        assert (tmp_path / name).read_text() == (file.parent / "run" / name).read_text()


def test_a_resumed_run_keeps_its_spans_where_the_file_leaves_them_open(file, tmp_path):
    def break_off(row):
        raise KeyboardInterrupt

    for changes in ({"design.spans": [10, 10]}, {}):
        with pytest.raises(KeyboardInterrupt):
            bi.optimize(bi.load_problem(file, changes), break_off, folder=tmp_path, resume=True)
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 3
    assert bi.load_problem(tmp_path / "problem.toml").design.spans == (10, 10)


def test_two_ranks_find_the_same_layout(unbroken, file, tmp_path):
    settings = [f"--set={key}={value}" for key, value in SHORT.items()]
    succeeds(command("optimize", file, *settings, "-o", tmp_path, ranks=2))
    rows = {int(row["iteration"]): row for row in csv.DictReader((tmp_path / "history.csv").read_text().splitlines())}
    assert float(rows[0]["compliance"]) == pytest.approx(exact_start(unbroken[0])["compliance"], rel=1e-6)
    compliance = json.loads((tmp_path / "result.json").read_text())["compliance"]
    assert compliance == pytest.approx(unbroken[0].compliance, rel=1e-4)


def test_nucleate_opens_new_holes(file):
    one_hole = {"design.shapes": [{"kind": "circle", "center": [30, 10], "radius": 2}], "optimizer.nucleate": True}
    result = bi.optimize(bi.load_problem(file, SHORT | one_hole | {"optimizer.max_iterations": 0}))
    assert result.summary["inclusions"] > 3
    assert result.compliance < 200


def test_check_finds_an_interface_to_check_at(file):
    (check,) = bi.check(bi.load_problem(file, SHORT), bi.InterfaceLength())
    assert check.value > 100
    assert check.passed


def test_three_materials_are_laid_out_in_their_shares():
    result = bi.optimize(bi.example("two-solids", SHORT | {"optimizer.max_iterations": 0}))
    assert result.summary["volume_fractions"] == pytest.approx({"soft": 0.3, "stiff": 0.2, "air": 0.5}, abs=0.01)
    assert result.compliance < 184 / (0.6 * 0.4 + 0.4 * 1.0)  # the best of one solid with their mean modulus


@needs_tigar
def test_tigar_finishes_the_same_layout(unbroken, file):
    result = bi.optimize(bi.load_problem(file, SHORT | {"solver.engine": "tigar"}))
    assert result.summary["engine"] == "tigar"
    assert result.compliance == pytest.approx(unbroken[0].compliance, rel=1e-6)


def test_a_pressure_on_walls_alone_starts_from_the_kept_hole(file):
    pressed = SHORT | {"loads": [{"edge": "interface", "pressure": 1}], "optimizer.max_iterations": 0}
    with pytest.raises(bi.InputError, match="design has no hole"):
        bi.optimize(bi.load_problem(file, pressed))
    hole = {"kind": "circle", "center": [30, 10], "radius": 5, "material": "inclusion"}
    result = bi.optimize(bi.load_problem(file, pressed | {"design.keep": [hole]}))
    assert result.volume_fraction == pytest.approx(np.pi * 5**2 / 1200, rel=0.3)


def test_spans_follow_the_domain_and_the_width(file):
    def spans(**changes):
        problem = bi.load_problem(file, changes)
        return np.array(fitting_spans(problem, chart_of(problem.domain)))

    assert spans()[0] / spans()[1] == pytest.approx(3, rel=0.05)
    assert (spans(**{"design.min_width": 0.5}) > spans()).all()
    assert (spans(**{"constraints.min_volume_fraction": 0.85}) > spans()).all()
    assert (spans(**{"design.min_width": 3}) < spans()).all()


def test_analyze_keeps_ten_spans_and_takes_a_design_of_any(file):
    problem = bi.load_problem(file, {"mesh.refine": 1})
    assert bi.analyze(problem).design.shape == (13, 13)
    for shape in ((13, 13), (7, 15)):
        assert bi.analyze(problem, np.ones(shape)).design.shape == shape

"""The console says how large the part is, and where each support and load has been put."""

import html

import numpy as np
import pytest
from parts import box, circle

import bimat_iga as bi
from bimat_iga.cli import main
from bimat_iga.output.understood import understood_lines
from bimat_iga.problem.examples import example_file
from bimat_iga.studies.registry import model_of

MATERIALS = {
    "matrix": {"young": 1, "poisson": 0.3, "conductivity": 1, "density": 1},
    "inclusion": {"void": True},
}


def lines(cutouts, **tables):
    domain = {"size": [100, 20], "units": "mm", "thickness": 3, "cutouts": cutouts}
    problem = bi.Problem(domain=domain, materials=MATERIALS, **tables)
    return understood_lines(problem, model_of(problem).boundary)


def test_each_entry_has_its_length_and_its_ends():
    assert lines(
        [box(10, 18, 30, 22), circle(80, 10, 5, edge="bore")],
        supports=[{"edge": "bore", "fix": "xy"}, {"point": [0, 10], "fix": "y"}],
        loads=[
            {"edge": "top", "range": [45, 55], "force": [0, -1]},
            {"edge": "top", "pressure": 2},
            {"segment": [85, 10], "bearing": [1, 0]},
            {"point": [50, 0], "force": [0, 1]},
        ],
        masses=[{"segment": [100, 10], "mass": 2}],
        heat=[{"segment": [20, 18], "temperature": 5}],
    ) == [
        "part: 100 × 20 mm, from (0, 0) to (100, 20), 3 mm thick",
        "supports[0]: clamp on edge “bore”: length 31.4159 mm, all around one rim, in the box from (75, 5) to (85, 15)",
        "supports[1]: roller that holds y at (0, 10)",
        "loads[0]: force (0, -1) N on edge “top” from 45 to 55: length 10 mm, from (45, 20) to (55, 20)",
        "loads[1]: pressure 2 MPa on edge “top”: length 80 mm, in 2 stretches, in the box from (0, 20) to (100, 20)",
        "loads[2]: pin force (1, 0) N on the segment near (85, 10): length 15.708 mm, from (80, 5) to (80, 15)",
        "loads[3]: force (0, 1) N at (50, 0): length 2 mm, from (49, 0) to (51, 0)",
        "masses[0]: carried mass 2 t on the segment near (100, 10): length 20 mm, from (100, 0) to (100, 20)",
        "heat[0]: temperature 5 ° on the segment near (20, 18): length 20 mm, from (10, 18) to (30, 18)",
    ]


def test_a_bearing_takes_a_typed_polygon_only_if_it_is_round():
    def bearing_in(sides):
        corners = 50 + 10j + 5 * np.exp(2j * np.pi * np.arange(sides) / sides)
        hole = {"kind": "polygon", "points": [[z.real, z.imag] for z in corners], "edge": "bore"}
        return lines([hole], supports=[{"edge": "left", "fix": "xy"}], loads=[{"edge": "bore", "bearing": [1, 0]}])

    assert bearing_in(48)[-1].endswith("from (50, 5) to (50, 15)")
    with pytest.raises(bi.InputError, match="bearing needs a round hole"):
        bearing_in(12)


@pytest.mark.parametrize("command", ["analyze", "optimize"])
def test_the_lines_come_before_the_run(command, tmp_path, capsys, monkeypatch):
    def interrupted(*arguments, **keys):
        raise KeyboardInterrupt

    monkeypatch.setattr(bi, command, interrupted)
    assert main([command, str(example_file("plate")), "-o", str(tmp_path)]) == 130
    assert capsys.readouterr().out.startswith("part: 10 × 10")


def test_the_report_says_where_each_entry_was_placed(tmp_path):
    problem = bi.example("post", {"mesh.refine": 1})
    bi.analyze(problem).save(tmp_path)
    page = html.unescape((tmp_path / "report.html").read_text())
    assert [line for line in understood_lines(problem, model_of(problem).boundary) if line not in page] == []

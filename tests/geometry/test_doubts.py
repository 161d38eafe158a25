"""Places and names that may not mean what the user thinks draw a warning, and plain ones draw none."""

import re

import ezdxf
import numpy as np
import pytest
from parts import box, circle

import bimat_iga as bi
from bimat_iga.geometry.build import outline_of
from bimat_iga.geometry.doubts import doubts

CORNERS = [[0, 0], [100, 0], [100, 40], [0, 40]]
ROUNDED = {"outline": [{"at": corner, "fillet": 2} for corner in CORNERS], "cutouts": [circle(80, 20, 5)]}
ONE_FILLET = {"outline": [*CORNERS[:3], {"at": [0, 40], "fillet": 2}]}
OVAL = {"size": [100, 40], "cutouts": [{"kind": "ellipse", "center": [50, 20], "radii": [20, 5]}]}
NOTCHED = {"size": [100, 40], "cutouts": [box(10, 38, 30, 42)]}
CHIPPED = {"size": [100, 40], "cutouts": [circle(0, 40, 10)]}


def named(*names):
    return {"outline": [{"at": corner, "edge": name} for corner, name in zip(CORNERS, names, strict=True)]}


def problem_with(domain, **tables):
    base = {
        "materials": {"matrix": {"young": 1, "poisson": 0.3}, "inclusion": {"void": True}},
        "supports": [{"point": [50, 0], "fix": "xy"}, {"point": [60, 0], "fix": "y"}],
        "loads": [{"body_force": [0, -1]}],
    }
    return bi.Problem(domain=domain, **base | tables)


def warnings(domain, **tables):
    problem = problem_with(domain, **tables)
    return "\n".join(doubts(problem, outline_of(problem.domain)))


@pytest.mark.parametrize(
    ("domain", "place", "told"),
    [
        (ROUNDED, {"near": [0, 20]}, r"near runs on .* whole rim of length 276.566.* segment = \[0.0, 20.0\]"),
        (ROUNDED, {"near": [0, 20], "range": [10, 30]}, "near runs on"),
        (ONE_FILLET, {"near": [0, 20]}, "near runs on .* an edge of length 139.142"),
        (NOTCHED, {"edge": "top", "range": [5, 35]}, "range reaches into a gap .* only 10 of"),
        (NOTCHED, {"near": [50, 40], "range": [45, 55]}, r"range counts from \(30, 40\), .* not from \(0, 40\)"),
        (CHIPPED, {"edge": "top", "range": [45, 55]}, r"range counts from \(10, 40\)"),
        (named("a", "b", "a", "c"), {"edge": "a", "range": [90, 110]}, r"range skips from \(100, 0\) to \(0, 40\)"),
    ],
)
def test_a_doubtful_place(domain, place, told):
    assert re.fullmatch(rf"loads\[0\].{told}.*", warnings(domain, loads=[{**place, "pressure": 1}]))


@pytest.mark.parametrize(
    ("domain", "place"),
    [
        (ROUNDED, {"segment": [0, 20]}),
        (ROUNDED, {"near": [85, 20]}),
        (OVAL, {"near": [50, 25]}),
        (OVAL, {"near": [50, 40], "range": [45, 55]}),
        (NOTCHED, {"edge": "top", "range": [45, 55]}),
        (CHIPPED, {"segment": [50, 40], "range": [45, 55]}),
        (CHIPPED, {"edge": "left", "range": [5, 15]}),
        (named("a", "b", "a", "c"), {"edge": "a", "range": [90, 100]}),
    ],
)
def test_a_plain_place(domain, place):
    assert warnings(domain, loads=[{**place, "pressure": 1}]) == ""


def test_rounded_corners_within_one_spline(tmp_path):
    points = []
    for k in range(4):  # a side and the corner after it, as two cubic pieces
        points += list(1j**k * np.array([-8 - 10j, -3 - 10j, 3 - 10j, 8 - 10j, 9 - 10j, 10 - 9j]))
    document = ezdxf.new()
    knots = np.r_[0, np.repeat(range(9), 3), 8]
    document.modelspace().add_open_spline([(z.real, z.imag) for z in (*points, points[0])], 3, knots)
    document.saveas(tmp_path / "part.dxf")
    told = warnings({"file": tmp_path / "part.dxf"}, supports=[{"near": [-10, 0], "fix": "xy"}])
    assert re.match(r"supports\[0\].near runs on .* Add a range", told)


def test_names_that_differ_only_in_letter_case():
    loads = [{"body_force": [1, 0], "case": case} for case in ("Wind", "snow", "wind")]
    assert warnings(OVAL, loads=loads).startswith("The load cases 'Wind' and 'wind' differ only in letter case")
    assert warnings(named("Seat", "b", "seat", "c")).startswith("The edges or layers 'Seat' and 'seat' differ")


def test_a_run_has_the_warning_and_a_segment_clamps_one_side():
    def run(**place):
        return bi.analyze(problem_with(ROUNDED, supports=[{**place, "fix": "xy"}], mesh={"refine": 1})).summary

    assert any("near runs on" in warning for warning in run(near=[0, 20])["warnings"])
    assert run(segment=[0, 20])["compliance"] == run(edge="left")["compliance"]

"""Whole parts at the default mesh, against NGSolve's curved elements of order 6 and 7, and against NAFEMS."""

import ezdxf
import numpy as np
import pytest
from cases import circle, ellipse

import bimat_iga as bi

BRACKET = bi.Problem(
    domain={
        "thickness": 8,
        "outline": [
            [0, 0],
            {"at": [100, 0], "through": [120, 20]},
            [100, 40],
            {"at": [40, 40], "fillet": 12},
            [40, 100],
            [0, 100],
        ],
        "cutouts": [
            circle(5, (20, 85)) | {"edge": "bolts"},
            circle(5, (20, 55)) | {"edge": "bolts"},
            circle(8, (100, 20)) | {"edge": "pin"},
        ],
    },
    materials={"matrix": {"young": 7e4, "poisson": 0.33}, "inclusion": {"young": 2.1e5, "poisson": 0.3}},
    supports=[{"edge": "bolts", "fix": "xy"}],
    loads=[{"edge": "pin", "bearing": [0, -5000]}],
    probes=[{"name": "sag", "edge": "pin", "direction": [0, -1]}],
    design={"shapes": [ellipse((22, 8), (50, 22), -10)]},
)
PRESSED = bi.Problem(
    domain={"size": [6, 4], "model": "plane_strain", "cutouts": [circle(0.8, (6, 2))]},
    materials={"matrix": {"young": 50, "poisson": 0.35}, "inclusion": {"young": 400, "poisson": 0.25}},
    supports=[
        {"edge": "left", "fix": "normal"},
        {"edge": "top", "fix": "y", "displacement": [0, -0.02]},
        {"edge": "bottom", "fix": "y", "stiffness": 300},
    ],
    design={"shapes": [circle(1, (2.6, 1.9))]},
)


def interface_stresses(summary):
    return [peaks["interface_max"] for peaks in summary["stress"].values()]


def test_a_bolted_bracket_with_a_pin():
    summary = bi.analyze(BRACKET).summary
    assert summary["compliance"] == pytest.approx(3041.83, rel=5e-5)
    assert summary["probes"]["sag"] == pytest.approx(0.601756, rel=5e-5)
    assert interface_stresses(summary) == pytest.approx([100.019, 115.573], rel=1e-3)
    assert summary["reactions"]["default"][0] == pytest.approx([0, 5000], abs=5000 * 1e-10)


def test_a_notched_block_pressed_onto_springs():
    summary = bi.analyze(PRESSED).summary
    assert summary["compliance"] == pytest.approx(-0.0280417, rel=1e-5)
    assert interface_stresses(summary) == pytest.approx([0.340811, 0.351816], rel=1e-3)
    assert np.sum(summary["reactions"]["default"], axis=0) == pytest.approx([0, 0], abs=1e-10)


def test_nafems_le1_from_a_drawing(tmp_path):
    drawing = ezdxf.new()
    space = drawing.modelspace()
    space.add_ellipse((0, 0), (2, 0), 1 / 2, 0, np.pi / 2)
    space.add_ellipse((0, 0), (3.25, 0), 2.75 / 3.25, 0, np.pi / 2, dxfattribs={"layer": "outer"})
    space.add_line((2, 0), (3.25, 0))
    space.add_line((0, 1), (0, 2.75))
    drawing.saveas(tmp_path / "le1.dxf")
    steel = {"young": 210e3, "poisson": 0.3}
    problem = bi.Problem(
        domain={"file": tmp_path / "le1.dxf"},
        materials={"matrix": steel, "inclusion": steel},
        supports=[{"edge": "left", "fix": "normal"}, {"edge": "bottom", "fix": "normal"}],
        loads=[{"edge": "outer", "pressure": -10}],
    )
    assert bi.analyze(problem).stress_at([[2, 0]])[0, 1] == pytest.approx(92.658, abs=0.02)

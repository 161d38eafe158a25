"""The clearance is constrained at sample points, and has to hold between them too."""

import numpy as np
from launch import ROOT

import bimat_iga as bi
from bimat_iga.splines.levelset import basis


def test_the_tutorials_result_has_no_speck_inside_its_clearance(tmp_path):
    path = tmp_path / "bracket.toml"
    path.write_text((ROOT / "docs/tutorial.md").read_text().split("```toml\n")[1].split("```")[0])
    result = bi.optimize(bi.load_problem(path))
    x, y = np.linspace(0, 60, 2401), np.linspace(0, 30, 1201)
    inside = basis(6, y / 30) @ result.design @ basis(12, x / 60).T < 0
    assert result.feasible
    assert np.abs(x[inside.any(axis=0)] - 30).max() <= 27.001
    assert np.abs(y[inside.any(axis=1)] - 15).max() <= 12.001

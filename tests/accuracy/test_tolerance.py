"""The estimate tells the true error, and `mesh.tolerance` brings that error below it."""

import pickle

import pytest
from cases import COARSE, HOLES, ROLLERS, circle, plate

import bimat_iga as bi
from bimat_iga.accuracy import refinement
from bimat_iga.cli import main

SOFT = {"materials.inclusion.young": 20}
NGSOLVE = {"matrix": 30.8932, "inclusion": 3.34952}
"""The converged largest stresses on the interface of a soft circle of radius 2.2."""


def changes(tables):
    for name, value in tables.items():
        if isinstance(value, dict):
            yield from changes(value)
        elif name != "elements" and value is not None:
            yield abs(value)


def true_errors(summary):
    return {name: exact / summary["stress"][name]["interface_max"] - 1 for name, exact in NGSOLVE.items()}


def assert_exports_the_same_curves(state, folder):
    assert main(["export", str(folder), "-o", str(folder / "stored.svg")]) == 0
    assert state.export(folder / "own.svg")[0].read_text() == (folder / "stored.svg").read_text()


def test_the_estimate_is_the_change_on_a_finer_mesh():
    summary = bi.analyze(plate(circle(2.2), **SOFT, **COARSE, **{"mesh.estimate_error": True})).summary
    estimate = summary["error_estimate"]
    assert estimate["elements"] == 4 * summary["elements"]
    assert estimate["compliance"] == pytest.approx(70.32326 / summary["compliance"] - 1, rel=0.25)
    assert {name: estimate["stress"][name]["interface_max"] for name in NGSOLVE} == pytest.approx(
        true_errors(summary), rel=0.25
    )


def test_the_true_error_falls_below_the_tolerance():
    probes = [{"name": "pull", "edge": "right", "direction": [1, 0]}]
    state = bi.analyze(plate(circle(2.2), probes=probes, **SOFT, **COARSE, **{"mesh.tolerance": 3e-4}))
    estimate = state.summary["error_estimate"]
    assert max(map(abs, true_errors(state.summary).values())) < 1e-4  # It starts at 3.5e-4.
    assert 0 < max(changes(estimate)) < 3e-4
    assert None not in (estimate["probes"]["pull"], estimate["max_normal_traction"], estimate["max_shear_traction"])
    assert state.warnings == []
    assert len(pickle.loads(pickle.dumps(state)).mesh.materials) == state.summary["elements"]


def test_refinement_goes_to_a_singular_point(tmp_path):
    """Half the edge is clamped. Splitting every element only halves the error each time, as at a crack."""
    changed = {"supports": [{"edge": "left", "range": [0, 5], "fix": "xy"}], **COARSE}
    coarse, fine = (bi.analyze(plate(**changed | {"mesh.refine": refine})) for refine in (2, 3))
    exact = 2 * fine.compliance - coarse.compliance
    state = bi.analyze(plate(**changed, **{"mesh.tolerance": 1e-3}))
    summary = state.summary
    assert abs(summary["compliance"] / exact - 1) < abs(fine.compliance / exact - 1) < 1e-3
    assert summary["elements"] < 0.6 * len(fine.mesh.materials)
    assert max(changes(summary["error_estimate"])) < 1e-3
    assert summary["hot_spots"]
    state.save(tmp_path)
    assert_exports_the_same_curves(state, tmp_path)


def test_a_tolerance_out_of_reach_is_said(monkeypatch):
    monkeypatch.setattr(refinement, "_MOST_ELEMENTS", 1000)
    (warning,) = bi.analyze(plate(circle(2.2), **HOLES, **COARSE, **{"mesh.tolerance": 1e-6})).warnings
    assert warning.startswith("mesh.tolerance = 1e-06 is not met")


def test_a_run_meets_its_limit_on_the_refined_mesh(tmp_path):
    """A coarse mesh is too stiff, so the limit that is active on it is missed on a finer one."""
    changed = {
        "supports": [{"edge": "left", "range": [0, 5], "fix": "xy"}],
        "objective.minimize": "volume",
        "constraints": {"max_compliance": 105},
        "optimizer.tolerance": 0.02,
        "design.spans": [5, 5],
        "mesh.tolerance": 1.5e-3,
    }
    problem = plate(circle(2.5), **COARSE, **changed)
    result = bi.optimize(problem, folder=tmp_path)
    assert result.history[-1]["elements"] > 2 * result.history[-6]["elements"]
    assert result.converged
    assert result.feasible
    assert result.summary["limits"]["max_compliance"]["value"] == result.compliance <= 105 * (1 + 1e-4)

    # The run's folder holds the problem as it was stated, and yet exports the curves that were signed off.
    assert bi.load_problem(tmp_path / "problem.toml") == problem
    assert_exports_the_same_curves(result, tmp_path)


def test_a_true_peak_beside_a_singular_point_is_controlled():
    """A tiny load ends 3 from the peak on a hole, which is within the radius that singular points leave out."""
    strip = {
        "domain": {"size": [200, 40], "cutouts": [{"kind": "circle", "center": [100, 37.9], "radius": 2}]},
        "materials": {"matrix": {"young": 7e4, "poisson": 0.3}, "inclusion": {"void": True}},
        "supports": [{"edge": "left", "fix": "x"}, {"point": [0, 0], "fix": "y"}],
        "loads": [{"edge": "right", "traction": [100, 0]}, {"edge": "top", "range": [103, 120], "force": [0, -1]}],
    }
    summary = bi.analyze(bi.Problem(**strip, mesh={"refine": 1, "tolerance": 1e-3})).summary
    assert summary["singular"]["away"] == {}
    assert summary["stress"]["matrix"]["max"] == pytest.approx(1363.66, rel=1e-3)  # This is its value at refine = 4.


WARMED = {"materials.matrix.expansion": 1e-5, "materials.inclusion.expansion": 1e-5}
WARMED["loads"] = [{"temperature_change": 100}]
BOX = [{"edge": edge, "fix": "normal"} for edge in ("left", "right", "bottom", "top")]
SHIFTED = [ROLLERS[0] | {"displacement": [1, 0]}, ROLLERS[1]]


@pytest.mark.parametrize(
    "changed",
    [
        WARMED,
        WARMED | {"materials.inclusion.young": 2e8},
        WARMED | {"solver.method": "iterative"},
        WARMED | {"domain.model": "plane_strain", "materials.matrix.poisson": 0.4999, **HOLES},
        WARMED | {"supports": BOX, "materials.inclusion.young": 200},
        WARMED | {"supports": BOX, "domain.model": "plane_strain", "materials.inclusion.young": 200},
        {"supports": SHIFTED, "loads": [], "probes": [{"name": "up", "edge": "top", "direction": [0, 1]}]},
    ],
    ids=[
        "free expansion",
        "stiff inclusion",
        "iterative",
        "rubber",
        "no displacement",
        "pure pressure",
        "rigid motion",
    ],
)
def test_refinement_does_not_chase_the_rounding_of_a_zero(changed, monkeypatch):
    monkeypatch.setattr(refinement, "_MOST_ELEMENTS", 3000)
    problem = plate(circle(2.2), **COARSE, **changed, **{"mesh.tolerance": 0.01})
    state = bi.analyze(problem)
    assert state.warnings == []
    assert state.summary["elements"] == bi.analyze(plate(circle(2.2), **COARSE, **changed)).summary["elements"]

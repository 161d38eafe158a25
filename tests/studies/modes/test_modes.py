"""Natural frequencies and buckling factors, against beam theory, NAFEMS and NGSolve."""

import numpy as np
import pytest
from cases import COARSE, HOLES, circle, ellipse, plate

import bimat_iga as bi
from bimat_iga.fem.solvers.ksp import free_dropped_objects
from bimat_iga.studies.elasticity.statics import displacement_of

SOLID = {"young": 1000.0, "poisson": 0.0, "density": 2.0, "expansion": 1e-3}


def strip(length=100, **keys):
    """A uniform column of unit width, clamped at its foot."""
    stated = {
        "domain": {"size": [1, length]},
        "materials": {"matrix": SOLID, "inclusion": SOLID},
        "supports": [{"edge": "bottom", "fix": "xy"}],
        "mesh": {"cells": 24, "refine": 1},
    }
    return bi.analyze(bi.Problem(**stated | keys))


def euler(length):
    return np.pi**2 * 1000 / 12 / (4 * length**2)


def test_a_column_with_a_soft_core_and_a_mass_agrees_with_ngsolve():
    problem = bi.Problem(
        domain={"size": [1, 8], "thickness": 0.5},
        materials={
            "matrix": {"young": 1000, "poisson": 0.3, "density": 2},
            "inclusion": {"young": 50, "poisson": 0.3, "density": 0.3},
        },
        supports=[{"edge": "bottom", "fix": "xy"}],
        loads=[{"edge": "top", "force": [0, -1]}],
        masses=[{"edge": "top", "mass": 1.5}],
        vibration={"modes": 4},
        buckling={"modes": 2},
        design={"spans": [4, 24], "shapes": [ellipse((0.3, 2), (0.5, 4.2))]},
    )
    summary = bi.analyze(problem).summary
    assert summary["frequencies"] == pytest.approx([0.0410524, 0.305081, 0.521006, 0.608762], rel=5e-5)
    assert summary["buckling_factors"] == pytest.approx([1.402094, 8.34325], rel=5e-5)


def test_nafems_fv32():
    steel = {"young": 200e9, "poisson": 0.3, "density": 8000}
    problem = bi.Problem(
        domain={"outline": [[0, -2.5], [10, -0.5], [10, 0.5], [0, 2.5]]},
        materials={"matrix": steel, "inclusion": steel},
        supports=[{"edge": "left", "fix": "xy"}],
        vibration={"modes": 6},
    )
    summary = bi.analyze(problem).summary
    assert summary["frequencies"][:3] == pytest.approx([44.623, 130.03, 162.70], rel=3e-4)
    assert summary["buckling_factors"] is None


@pytest.mark.parametrize("length", [100, 1000])
def test_eulers_column(length):
    summary = strip(length, loads=[{"edge": "top", "force": [0, -1]}], buckling={"modes": 2}).summary
    # Shear and shortening lower the second load by 6.3 over the squared length.
    assert summary["buckling_factors"] == pytest.approx(euler(length) * np.array([1, 9]), rel=7 / length**2 + 2e-5)
    assert summary["frequencies"] is None


def test_a_column_buckles_under_its_own_weight_as_greenhill_found():
    summary = strip(loads=[{"gravity": [0, -1]}], buckling={"modes": 1}).summary
    assert summary["buckling_factors"] == pytest.approx([7.8373 * 1000 / 12 / (2 * 100**3)], rel=3e-4)


def test_each_load_case_has_its_own_prestress_and_warmth_is_one():
    supports = [{"edge": "bottom", "fix": "xy"}, {"edge": "top", "fix": "y"}]
    loads = [{"temperature_change": t, "case": case} for case, t in (("warm", 1), ("cold", -5), ("hot", 3))]
    summary = strip(supports=supports, loads=loads, buckling={"modes": 3}).summary
    sway = 4 * euler(100) / (1000 * 1e-3)  # The top slides sideways, and cannot turn.
    assert summary["buckling_factors"] == pytest.approx(sway * np.array([1 / 3, 1, 4 / 3]), rel=8e-3)
    assert summary["buckling_cases"] == ["hot", "warm", "hot"]


@pytest.mark.parametrize("poisson", [0.0, 0.3], ids=["pure tension", "with specks of compression at the clamp"])
def test_a_pull_buckles_nothing(poisson):
    materials = dict.fromkeys(("matrix", "inclusion"), SOLID | {"poisson": poisson})
    state = strip(20, materials=materials, loads=[{"edge": "top", "force": [0, 1]}], buckling={})
    assert state.summary["buckling_factors"] == []
    assert state.value(bi.BucklingFactor()) == np.inf


def test_free_expansion_buckles_nothing():
    supports = [{"edge": "bottom", "fix": "y"}, {"edge": "left", "fix": "x"}]
    assert strip(5, supports=supports, loads=[{"temperature_change": 9}], buckling={}).summary["buckling_factors"] == []


def test_a_mass_on_a_bar_and_a_spring():
    materials = dict.fromkeys(("matrix", "inclusion"), SOLID | {"density": 0})
    supports = [{"edge": "bottom", "fix": "y", "stiffness": 300}, {"edge": "left", "fix": "x"}]
    keys = {"masses": [{"edge": "top", "mass": 3}], "loads": [{"gravity": [0, -10]}], "vibration": {"modes": 1}}
    summary = strip(5, materials=materials, supports=supports, **keys).summary
    assert summary["frequencies"] == pytest.approx([np.sqrt(1 / (1 / 300 + 5 / 1000) / 3) / (2 * np.pi)], rel=1e-9)
    assert summary["reactions"]["default"][0] == pytest.approx([0, 30], abs=1e-9)


def test_a_mass_on_the_rim_of_a_spinning_disc_pulls_on_it():
    materials = dict.fromkeys(("matrix", "inclusion"), SOLID | {"density": 0})
    keys = {"domain": {"size": [2, 0.5], "model": "axisymmetric"}, "supports": [{"edge": "bottom", "fix": "y"}]}
    state = strip(materials=materials, masses=[{"edge": "right", "mass": 3}], loads=[{"spin": 5}], **keys)
    assert state.stress_at([[1, 0.2]])[0, 0] == pytest.approx(3 * 5**2 * 2 / (2 * np.pi * 2 * 0.5), rel=1e-8)


def test_both_modes_of_a_double_eigenvalue_are_found():
    """A square that is held all round has the same modes along x and along y."""
    supports = [{"edge": edge, "fix": "normal"} for edge in ("left", "right", "bottom", "top")]
    frequencies = strip(1, supports=supports, mesh={"refine": 1}, vibration={"modes": 6}).summary["frequencies"]
    pressure, shear = np.sqrt(1000 / 2) / 2, np.sqrt(500 / 2) / 2
    expected = sorted([pressure, pressure, shear * 2**0.5, pressure * 2**0.5, shear * 5**0.5, shear * 5**0.5])
    assert frequencies == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vibration": {}, "materials.matrix.density": 1}, "materials.inclusion.density is missing, and vibration"),
        ({"constraints.min_frequency": 3}, "materials.matrix.density is missing, and constraints.min_frequency"),
        (HOLES | {"vibration": {}, "materials.matrix.density": 0}, "Nothing that can move has mass"),
        ({"buckling": {}, "loads": []}, "loads apply no load"),
        ({"buckling": {"modes": 101}}, "buckling.modes is 101"),
        ({"masses": [{"point": [2, 2], "mass": 1}]}, r"masses\[0\].mass is at a point inside"),
    ],
)
def test_modes_that_cannot_be_found_are_refused(changes, message):
    with pytest.raises(bi.InputError, match=message):
        _ = bi.analyze(plate(circle(1), **COARSE, **changes)).summary


def test_a_search_for_modes_keeps_no_old_factors_alive():
    state = strip(vibration={"modes": 2})
    assert state.summary["frequencies"]
    system = displacement_of(state._solution).system
    matrix = system.solver_of(displacement_of(state._solution).equation).matrix
    system.release()
    for _ in range(2):
        free_dropped_objects()
    assert matrix.getRefCount() == 1


def test_an_unloaded_part_draws_no_warning_on_its_stress():
    assert strip(vibration={"modes": 1}).warnings == []


SPINNING = {"domain": {"size": [1, 8], "model": "axisymmetric"}, "loads": [{"spin": 1.0}]}
PUSHED = {"loads": [{"edge": "top", "force": [0, -1]}]}


@pytest.mark.parametrize(
    ("keys", "noted"),
    [
        (SPINNING | {"vibration": {}}, True),
        (PUSHED | {"vibration": {}}, True),
        ({"vibration": {}}, False),
        (PUSHED, False),
    ],
)
def test_the_report_notes_that_loads_do_not_count_in_the_frequencies(keys, noted, tmp_path):
    state = strip(8, **keys)
    state.save(tmp_path)
    report = (tmp_path / "report.html").read_text()
    assert "Materials are linear elastic" in report
    assert ("The loads do not count in the natural frequencies" in report) == noted
    assert not any("do not count" in warning for warning in state.summary["warnings"])

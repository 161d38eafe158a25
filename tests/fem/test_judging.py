"""A result is right, or comes with a warning or an error that says it is not."""

import pytest
from cases import COARSE, HOLES, circle, plate

import bimat_iga as bi

CLAMP = {"edge": "left", "fix": "xy"}


@pytest.fixture(scope="module")
def compliance():
    return bi.analyze(bi.example("plate", COARSE)).compliance


def with_options(**options):
    return bi.analyze(bi.example("plate", COARSE | {"solver.petsc_options": options}))


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "ilu"},
        {"ksp_type": "preonly", "pc_type": "jacobi"},
        {"ksp_type": "richardson", "pc_type": "sor", "ksp_max_it": 20},
        {"ksp_type": "cg", "pc_type": "jacobi", "ksp_norm_type": "none", "ksp_max_it": 3},
    ],
    ids=["ilu", "jacobi", "sor", "three steps"],
)
def test_options_that_do_not_solve_are_refused(options):
    with pytest.raises(bi.ComputationError, match=r"solver\.petsc_options"):
        with_options(**options)


@pytest.mark.parametrize("options", [{"PC_TYPE": "hypre"}, {"pc_type": "gamg", "ksp_rtol": 1e-3}], ids=str)
def test_options_that_nearly_solve_give_the_right_value(options, compliance):
    state = with_options(**options)
    assert state.compliance == pytest.approx(compliance, rel=1e-7)
    assert not state.warnings


def strip(length):
    """A steel cantilever a millimetre deep, under a traction of 1."""
    steel = {"young": 2e11, "poisson": 0.3}
    changes = {
        "domain.size": [length, 0.001],
        "materials": {"matrix": steel, "inclusion": steel},
        "supports": [CLAMP],
        "loads": [{"edge": "right", "traction": [0, -1]}],
        "design.enclosed": False,
    }
    return plate(**changes)


def test_a_slender_strip_bends_as_a_beam():
    """The factors alone give 22% less."""
    force, inertia = 0.001, 0.001**3 / 12
    assert bi.analyze(strip(5)).compliance == pytest.approx(force**2 * 5**3 / (3 * 2e11 * inertia), rel=1e-4)


def test_a_strip_that_rounding_spoils_is_refused():
    with pytest.raises(bi.ComputationError, match="too slender"):
        bi.analyze(strip(10))


def test_a_step_that_cuts_off_a_support_is_taken_back():
    changes = {
        "supports": [CLAMP, {"point": [10, 0], "fix": "y"}],
        "loads": [{"edge": "top", "range": [1, 2], "traction": [0, -1]}],
        "design.enclosed": False,
        "constraints": {"min_volume_fraction": 0.7},
        "optimizer.max_iterations": 14,
    }
    result = bi.optimize(plate({"kind": "grid", "count": [3, 3], "radius": 1.1}, **COARSE | HOLES | changes))
    assert not all(row["accepted"] for row in result.history)
    assert result.displacement_at([[10, 0]])[0, 1] == pytest.approx(0, abs=1e-15)
    assert not [warning for warning in result.warnings if "holds nothing" in warning]


def test_a_load_on_the_clamp_is_named():
    problem = plate(circle(1.5), **COARSE, supports=[CLAMP], loads=[{"edge": "left", "traction": [10, 0]}])
    assert any("loads[0] strains nothing" in warning for warning in bi.analyze(problem).warnings)
    with pytest.raises(bi.InputError, match=r"loads\[0\] strains nothing"):
        bi.optimize(problem)


def test_a_load_along_a_roller_does_work():
    loads = [{"edge": "left", "traction": [0, 10]}, {"edge": "left", "traction": [10, 0]}]
    idle = [warning for warning in bi.analyze(plate(**COARSE, loads=loads)).warnings if "strains nothing" in warning]
    assert [warning[:8] for warning in idle] == ["loads[1]"]


def test_loads_that_cancel_are_named():
    loads = [{"edge": "right", "traction": [10, 0]}, {"edge": "right", "pressure": 10}]
    with pytest.raises(bi.InputError, match="cancel each other"):
        bi.optimize(plate(circle(1.5), **COARSE, loads=loads))

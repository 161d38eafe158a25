"""The reduced problem for other optimizers, and the callback of ours."""

import pickle

import numpy as np
import pytest
from cases import COARSE, TILTED, circle, plate

import bimat_iga as bi


def slope(function, x, direction, step=1e-5):
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


def test_values_are_in_their_own_units_and_gradients_match_differences():
    problem = plate(TILTED, **COARSE)
    reduced = bi.Reduced(problem, constraints=[bi.StressNorm() <= 2 * bi.Compliance()])
    x, direction = reduced.x0, np.random.default_rng(0).normal(size=len(reduced.x0))
    assert reduced.value(x) == pytest.approx(reduced.state(x).compliance, rel=1e-12)
    assert reduced.gradient(x) @ direction == pytest.approx(slope(reduced.value, x, direction), rel=1e-4)
    for constraint in reduced.constraints:
        np.testing.assert_allclose(
            constraint["jac"](x) @ direction, slope(constraint["fun"], x, direction), rtol=1e-3, atol=1e-8
        )


def test_the_constraints_hold_the_kept_regions_and_the_variables_the_symmetry():
    keep = [circle(0.8, (5, 5)) | {"material": "inclusion"}]
    changes = {"design.symmetry": "xy", "design.keep": keep, "design.enclosed": True, "constraints": {}}
    reduced = bi.Reduced(plate(circle(2), **COARSE, **changes))
    design = reduced.state(reduced.x0 + 0.01 * np.sin(np.arange(len(reduced.x0)))).design
    np.testing.assert_array_equal(design, design[::-1, ::-1])
    assert len(reduced.x0) == np.ceil(np.array(design.shape) / 2).prod()

    (regions,) = reduced.constraints
    assert regions["fun"](reduced.x0).min() > -1e-5
    for all_of_one_material in (1, -1):
        assert regions["fun"](np.full(len(reduced.x0), all_of_one_material)).min() < -0.9


def test_a_stated_width_is_a_constraint():
    reduced = bi.Reduced(plate(circle(1), **COARSE, **{"design.min_width": {"inclusion": 2.5}, "constraints": {}}))
    assert reduced.constraints[0]["fun"](reduced.x0) == pytest.approx(2 / 2.5 - 1, abs=0.02)


def test_a_flat_design_is_reshaped_or_refused():
    problem = plate(TILTED, **COARSE)
    state = bi.analyze(problem)
    assert bi.analyze(problem, state.design.ravel()).compliance == pytest.approx(state.compliance, rel=1e-12)
    with pytest.raises(bi.InputError, match="Give an array of the shape"):
        bi.analyze(problem, state.design.ravel()[1:])


def test_one_response_may_bound_another():
    problem = plate(circle(2), **COARSE, constraints={})
    result = bi.optimize(problem, constraints=[3 * bi.VolumeFraction("inclusion") <= bi.VolumeFraction("matrix")])
    assert result.feasible
    assert result.volume_fraction == pytest.approx(0.25, abs=1e-3)


def test_a_callback_gets_the_state_and_ends_the_run():
    seen = []

    def watch(row, state):
        seen.append((row["compliance"], state.compliance, pickle.loads(pickle.dumps(state))))
        if row["iteration"] == 3:
            raise StopIteration

    result = bi.optimize(plate(TILTED, **COARSE), watch)
    assert (result.iterations, result.converged, result.stop_reason) == (3, False, "the callback ended the run")
    for in_row, of_state, copy in seen:
        assert of_state == copy.compliance == pytest.approx(in_row, rel=1e-12)


def test_every_kind_of_callback_gets_its_arguments():
    problem = plate(TILTED, **COARSE, **{"optimizer.max_iterations": 0})
    seen = []
    callbacks = (
        lambda *, state: seen.append(state.compliance),
        lambda row, *, state: seen.append(state.compliance),
        lambda state, row: seen.append(row["compliance"]),
        lambda state, into=seen: into.append(dict(state)["compliance"]),  # It expects the row under that name.
    )
    for callback in callbacks:
        bi.optimize(problem, callback)
    assert seen == pytest.approx([bi.analyze(problem).compliance] * 4, rel=1e-3)


def test_a_run_that_is_ended_in_its_first_stage_has_a_result():
    states = []

    def watch(state):
        states.append(state)
        if len(states) == 20:
            raise StopIteration

    result = bi.optimize(bi.example("cantilever-truss", {"design.spans": [16, 8]} | COARSE), watch)
    assert (len(states), result.iterations) == (20, 0)
    assert result.compliance == pytest.approx(states[-1].compliance, rel=1e-12)

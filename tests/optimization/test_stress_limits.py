"""Where a stress limit holds, and the aggregate that steers for it."""

from dataclasses import replace

import numpy as np
import pytest
from cases import COARSE, HOLES, circle, plate

import bimat_iga as bi
from bimat_iga.cli.printing import print_summary
from bimat_iga.optimization.exact.curvature import stress_curvature
from bimat_iga.output.folder import write_problem
from bimat_iga.studies.elasticity.singular import MaxStressAway


def cantilever(**changes):
    """A hole bites into its clamp, so the ends of that clamp move with the design."""
    tables = {
        "domain": {"size": (2, 1)},
        "materials": {"steel": {"young": 1000, "poisson": 0.3}, "air": {"void": True}},
        "supports": [{"edge": "left", "fix": "xy"}],
        "loads": [{"edge": "right", "range": (0.35, 0.65), "force": (0, -1)}],
        "design": {"shapes": [circle(0.3, (0.05, 0.52))]},
        "constraints": {"max_stress": 20},
        "mesh": {"refine": 1},
    }
    return bi.Problem(**tables | changes)


@pytest.mark.parametrize(
    ("stress", "with_holes", "where"),
    [
        ({}, True, "everywhere"),
        ({}, False, "interface"),
        ({"measure": "interface_mean"}, True, "interface"),
        ({"measure": "domain_mean"}, False, "everywhere"),
        ({"where": "interface"}, True, "interface"),
        ({"where": "everywhere", "measure": "interface"}, False, "everywhere"),
    ],
)
def test_where_a_limit_holds_also_after_the_problem_is_saved(stress, with_holes, where, tmp_path):
    problem = plate(circle(2), stress=stress, constraints={"max_stress": 99}, **COARSE, **(HOLES if with_holes else {}))
    write_problem(tmp_path, problem)
    for one in (problem, bi.load_problem(tmp_path / "problem.toml")):
        assert bi.analyze(one).summary["limits"]["max_stress"]["where"] == where


def test_everywhere_leaves_out_the_ends_of_supports_and_loads_and_names_them():
    state = bi.analyze(cantilever())
    limit, radius = state.summary["limits"]["max_stress"], state.summary["singular"]["radius"]
    points = [point["at"] for point in limit["left_out"]]
    bite = np.sqrt(0.3**2 - 0.05**2)
    expected = [[0, 0], [0, 0.52 - bite], [0, 0.52 + bite], [0, 1], [2, 0.35], [2, 0.65]]
    assert np.array(sorted(np.round(points, 6).tolist())) == pytest.approx(np.array(expected), abs=0.01)
    by_hand = cantilever(stress={"ignore": [circle(radius, point) for point in points]})
    assert limit["value"] == pytest.approx(bi.analyze(by_hand).value(bi.MaxStress()))
    assert limit["value"] < 0.9 * state.summary["stress"]["steel"]["max"]


def test_the_end_of_a_roller_stays_in_the_solid_once_a_disc_is_left_out_there():
    def bridge(hole_center):
        return cantilever(
            supports=[
                {"edge": "bottom", "range": (0, 0.3), "fix": "xy"},
                {"edge": "bottom", "range": (1.6, 2), "fix": "y"},
            ],
            loads=[{"edge": "top", "range": (0.9, 1.1), "force": (0, -1)}],
            design={"shapes": [circle(0.3, (hole_center, 0))]},
            objective={"minimize": "volume"},
            constraints={"max_stress": 40},
            optimizer={"max_iterations": 6},
        )

    assert not len(MaxStressAway().points_to_keep(bi.analyze(bridge(1.4))._solution))
    result = bi.optimize(bridge(1.27))
    assert result.volume_fraction > 2 * bi.analyze(bridge(1.27)).volume_fraction
    assert MaxStressAway().points_to_keep(result._solution) == pytest.approx(np.array([[1.6, 0]]))


def test_a_sharp_inner_corner_counts():
    bent = {"outline": [(0, 0), (2, 0), (2, 0.7), (1, 0.7), (1, 1), (0, 1)]}
    summary = bi.analyze(cantilever(domain=bent, design={})).summary
    assert summary["limits"]["max_stress"]["value"] == summary["stress"]["steel"]["max"]
    assert [1, 0.7] not in [point["at"] for point in summary["limits"]["max_stress"]["left_out"]]


def test_a_spring_that_only_steadies_the_part_leaves_nothing_out():
    def left_out(stiffness):
        supports = [
            {"edge": "left", "fix": "xy"},
            {"edge": "top", "range": (1, 1.5), "fix": "y", "stiffness": stiffness},
        ]
        return len(bi.analyze(cantilever(supports=supports)).summary["limits"]["max_stress"]["left_out"])

    assert (left_out(0.01), left_out(100)) == (6, 8)


def test_a_limit_on_the_interface_alone_says_so_beside_the_largest_stress(capsys, tmp_path):
    summary = bi.analyze(
        cantilever(stress={"where": "interface"}, design={"shapes": [circle(0.1, (1.5, 0.5))]})
    ).summary
    print_summary(summary, tmp_path)
    largest = summary["stress"]["steel"]["max"]
    assert f"on the interface alone; the largest stress anywhere is {largest:.6g}" in capsys.readouterr().out


@pytest.mark.parametrize("p", [16, 128])
def test_the_aggregates_gradient_follows_the_discs_that_move_with_the_design(p):
    (check,) = bi.check(cantilever(), MaxStressAway().smoothed(p))
    assert check.passed


def test_the_aggregate_of_a_uniform_stress_tends_to_that_stress():
    state = bi.analyze(plate(circle(2), **COARSE, **{"materials.inclusion": {"young": 200, "poisson": 0.3}}))
    assert state.value(bi.MaxStress().smoothed(1000)) == pytest.approx(10, rel=3e-3)


def test_the_gauss_newton_matrix_has_the_aggregates_curvature_along_a_smooth_change():
    problem = plate(circle(2), loads=[{"edge": edge, "pressure": -1} for edge in ("right", "top")], **HOLES, **COARSE)
    state, aggregate = bi.analyze(problem), bi.MaxStress().smoothed(64)
    x, y = np.meshgrid(*[np.linspace(-1, 1, len(state.design))] * 2)
    change = 0.01 * (x**2 - y**2)  # It makes the hole oval.
    behind, here, ahead = (np.log(bi.analyze(problem, state.design + k * change).value(aggregate)) for k in (-1, 0, 1))
    vectors = stress_curvature(state._solution, aggregate, span=1.0).vectors
    assert ((vectors @ change.ravel()) ** 2).sum() == pytest.approx(ahead - 2 * here + behind, rel=0.35)


def test_a_shoulder_gets_its_fillet_from_no_start():
    """The kept shaft runs through the sharp corner. Plain fillets of this size concentrate the stress by over 1.3."""
    shaft = [{"kind": "rectangle", "center": (5, 30), "size": (10, 60), "material": "steel"}]
    problem = cantilever(
        domain={"model": "axisymmetric", "outline": [(0, 0), (20, 0), (20, 35), (10, 35), (10, 60), (0, 60)]},
        supports=[{"edge": "bottom", "fix": "y"}],
        loads=[{"edge": "top", "traction": (0, 100)}],
        design={"keep": [*shaft, {"edge": "bottom", "depth": 20, "material": "steel"}]},
        objective={"minimize": "stress"},
    )
    result = bi.optimize(replace(problem, constraints=bi.Constraints()))
    assert 100 < result.summary["figure"]["value"] < 112

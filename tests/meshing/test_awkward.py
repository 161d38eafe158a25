"""These designs break meshers. Each must give a valid mesh, the level set's area, and the patch test."""

import numpy as np
import pytest
from cases import COARSE, fitted, plate, random_design
from hypothesis import given, settings
from hypothesis import strategies as st

import bimat_iga as bi
from bimat_iga.splines.levelset import basis

CELL = 10 / 12  # The plate has twelve coarse cells each way.
EQUAL = COARSE | {"materials.inclusion.young": 200}


def disc(radius, cx, cy):
    return lambda x, y: (x - cx) ** 2 + (y - cy) ** 2 - radius**2


def product(*factors):
    """Fit a design to the product of these functions, whose contour is the union of theirs."""
    return fitted(lambda x, y: np.prod([factor(x, y) for factor in factors], axis=0))


def sampled_fraction(design):
    """Estimate the inclusion's volume fraction without a mesh, from the sign of φ on a fine grid."""
    t = (np.arange(1500) + 0.5) / 1500
    return (basis(design.shape[0] - 3, t) @ design @ basis(design.shape[1] - 3, t).T < 0).mean()


def assert_valid(design, **changes):
    """Analyze a plate of two equal materials in even tension, whose exact stress is 10 whatever the design."""
    state = bi.analyze(plate(**EQUAL | changes), design)
    width, height = state.problem.domain.size
    assert state.summary["min_jacobian"] > 0
    assert state.volume_fraction == pytest.approx(sampled_fraction(design), abs=0.005)
    assert state.compliance == pytest.approx(width * height / 2, rel=1e-10)
    for peaks in state.summary["stress"].values():
        assert peaks["max"] is None or peaks["max"] == pytest.approx(10, rel=1e-7)
    return state


# Each design comes with its number of inclusions, or with None where either one or two is right.
AWKWARD = {
    "through lattice vertices": (fitted(disc(2.5, 5, 5)), 1),
    "along a lattice line": (fitted(lambda x, y: y - 5), 1),
    "along the diagonal": (fitted(lambda x, y: y - x), 1),
    "exact zeros": (np.pad(-np.ones((3, 3)), 5), 1),
    "all zero": (np.zeros((13, 13)), 0),
    "saddle on a vertex": (fitted(lambda x, y: (x - 5) * (y - 5)), 2),
    "saddle in a cell": (fitted(lambda x, y: (x - 4.6) * (y - 5.4) - 0.01), 1),
    "touching circles": (product(disc(2, 3, 5), disc(2, 7, 5)), None),
    "tangent to an edge": (fitted(disc(2, 5, 2)), 1),
    "through a corner": (fitted(disc(5, 3, 4)), 1),
    "sliver": (fitted(lambda x, y: ((x - 5) / 2) ** 2 + ((y - 0.3 * x - 3.4) / 0.06) ** 2 - 1), 1),
    "smaller than a cell": (fitted(disc(0.06, 4.6, 4.6)), 1),
    "island in an inclusion": (product(disc(1.5, 5, 5), disc(3.5, 5, 5)), 1),
    "no inclusion": (np.ones((13, 13)), 0),
    "all inclusion": (-np.ones((13, 13)), 1),
    "over the supports": (fitted(disc(2, 0.5, 1)), 1),
    "over the load": (fitted(disc(2, 10, 6)), 1),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_design(name):
    design, inclusions = AWKWARD[name]
    summary = assert_valid(design).summary
    allowed = (1, 2) if inclusions is None else (inclusions,)
    assert summary["inclusions"] in allowed
    assert summary["interface_error"] < CELL / 20


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_design_with_the_smoothed_interface(name):
    state = bi.analyze(plate(**EQUAL | {"mesh.interface": "smoothed"}), AWKWARD[name][0])
    assert state.summary["min_jacobian"] > 0
    assert state.compliance == pytest.approx(50, rel=1e-10)


def test_long_domain():
    assert_valid(fitted(disc(0.3, 6, 0.45), size=(10, 1)), **{"domain.size": [10, 1]})


def test_sixty_spans():
    waves = fitted(lambda x, y: np.cos(2 * x) * np.cos(2 * y) + 0.4, spans=(60, 60))
    assert_valid(waves, **{"design.spans": [60, 60]})


def test_interface_through_a_point_support():
    assert_valid(fitted(lambda x, y: y - 5), supports=[{"edge": "left", "fix": "x"}, {"point": [0, 5], "fix": "y"}])


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("gap", [-0.004, 0, 0.001, 0.02, 0.04, 0.3])
def test_an_inner_point_support_gives_way_only_beside_the_interface(gap, local):
    point = 5 + (2 + gap) * np.array([0.8, 0.6])
    supports = [{"edge": "left", "fix": "x"}, {"point": point.tolist(), "fix": "y"}]
    state = assert_valid(fitted(disc(2, 5, 5)), supports=supports, **{"mesh.local": local})
    assert state.summary["interface_error"] < 1e-3 * CELL
    # The plate narrows evenly toward the height of the support.
    height = 10 + state.displacement_at([[0, 10]])[0, 1] / (0.3 * 10 / 200)
    assert height == pytest.approx(point[1], abs=1e-8 if abs(gap) > CELL / 32 else CELL / 50)


@pytest.mark.parametrize(
    "design",
    [fitted(disc(0.004, 4.6, 4.6)), fitted(lambda x, y: (y - 0.3 * x - 3) ** 2 - 0.005**2)],
    ids=["speck", "thread"],
)
def test_a_feature_far_thinner_than_a_cell_is_dropped_with_a_warning(design):
    state = assert_valid(design)
    assert state.summary["inclusions"] == 0
    assert any("narrower than 0.04 cells was dropped near" in warning for warning in state.warnings)


def test_an_inexact_interface_is_announced():
    state = bi.analyze(plate(**COARSE), AWKWARD["saddle on a vertex"][0])
    assert state.summary["interface_error"] > 1e-3
    assert any("not exact" in warning for warning in state.warnings)


@settings(max_examples=16)
@given(st.integers(0, 1999))
def test_random_design(seed):
    state = assert_valid(random_design(seed))
    assert np.abs(state.gradient(bi.Compliance())).max() < 1e-8 * np.abs(state.gradient(bi.VolumeFraction())).max() * 50

"""Whole runs at the defaults, against published figures and against those of release 8760456."""

import pytest
from launch import ROOT

import bimat_iga as bi


@pytest.mark.parametrize(
    ("name", "released"),
    [("plate", 36.505), ("stress-limit", 42.82), ("cantilever-truss", 14.942), ("mbb", 183.92)],
)
def test_an_example_is_as_stiff_as_it_was(name, released):
    result = bi.optimize(bi.example(name))
    assert result.converged
    assert result.feasible
    assert result.compliance <= 1.002 * released


def test_the_inverter_moves_as_far_as_it_did():
    result = bi.optimize(bi.example("inverter"))
    assert result.feasible
    assert result.summary["figure"]["value"] >= 0.998 * 1.3141


def test_the_lightest_l_bracket_is_as_light_as_the_published_one():
    result = bi.optimize(bi.load_problem(ROOT / "benchmarks/published/l-bracket.toml"))
    assert result.converged
    assert result.value(bi.MaxStress()) <= 1.0001
    assert 1 - result.volume_fraction <= 0.33

"""Every demo gives its known result at its small size."""

import re

import meshio
import numpy as np
import pytest
from cases import needs_igakit, needs_tigar
from launch import ROOT, python, succeeds
from pytest import approx

import bimat_iga as bi


@pytest.fixture
def demo(tmp_path):
    """Give a function that runs a demo at its small size, counts its pictures, and returns what it printed."""

    def run(script, pictures=1):
        printed = succeeds(python(ROOT / "demos" / script, "--quick", "-o", tmp_path))
        assert len(list(tmp_path.glob("*.png"))) == pictures
        return printed

    return run


def figures(printed, label):
    """Return the number that follows a label, for each place at which the label is printed."""
    found = re.findall(rf"{re.escape(label)}:? +(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)", printed)
    assert found, f"{label!r} is not in:\n{printed}"
    return [float(number) for number in found]


def figure(printed, label):
    return figures(printed, label)[0]


def test_the_stiffest_section_in_torsion_is_the_disc(demo):
    printed = demo("torsion.py")
    assert figure(printed, "J of the square") == approx(0.140577, abs=2e-6)
    assert figure(printed, "J of the best section") == approx(0.5**2 / (2 * np.pi), rel=1e-3)


def test_the_coolest_busbar_is_a_ring(demo):
    printed = demo("joule_heating.py")
    outer = np.sqrt(15**2 + 4 * 800 / np.pi)
    voltage = 1000 * (np.pi / 2) / (58e3 * np.log(outer / 15))
    assert figure(printed, "Mean rise in K") == approx(58e3 * voltage**2 / (12 * 0.4), rel=2e-3)
    assert figure(printed, "in K/V²") == approx(figure(printed, "Kohlrausch"), rel=1e-4)


def test_slsqp_reaches_our_optimum_of_the_plate(demo):
    printed = demo("own_optimizer.py")
    assert figure(printed, "iterations, with") == approx(0.15, abs=5e-4)
    assert figure(printed, "by SLSQP") == approx(36.5, rel=5e-3)
    assert figure(printed, "by optimize") == approx(36.5, rel=5e-3)


def test_the_stiffest_cell_reaches_the_bound_of_hashin_and_shtrikman(demo):
    printed = demo("stiffest_cell.py")
    bound = 15 / 61  # with K = 5/7, G = 5/13 and two fifths of holes
    assert figure(printed, "with round holes") < 0.99 * bound
    assert 0.999 * bound <= figure(printed, "of the best cell") <= 1.0001 * bound


def test_a_cell_of_two_expanding_solids_shrinks(demo):
    printed = demo("shrinking_cell.py")
    expansion = figure(printed, "Expansion")
    assert figure(printed, "Bulk modulus") >= 0.999 * 0.1 * 5 / 27  # a tenth of the bound for half of holes
    assert expansion == approx(figure(printed, "Levin"), abs=2e-4)
    assert figure(printed, "the lower bound") < expansion < -2


def test_the_studies_of_the_paper_meet_its_accuracy(demo):
    printed = demo("paper/run_all.py", pictures=10)
    rows = re.findall(r"^ *(?:compliance|measures I \+ III) +\d+ +(\S+) +(\S+) +\S+$", printed, re.MULTILINE)
    assert len(rows) == 2
    for papers_error, our_error in rows:
        assert float(our_error) < float(papers_error)


def test_the_gallery_nears_the_known_compliance_of_the_mbb_beam(demo):
    printed = demo("gallery.py", pictures=2)
    assert figure(printed, "MBB beam': compliance") == approx(183.9, rel=0.03)
    of_hole, of_beam = figures(printed, "volume fraction")
    assert of_hole >= 0.01
    assert of_hole == approx(0.01, rel=0.02)
    assert of_beam == approx(0.5, rel=0.002)


def test_a_grid_of_holes_nears_the_published_cantilever(demo):
    printed = demo("cantilever_with_holes.py")
    assert figure(printed, "holes became") < 18
    assert figure(printed, "with") == approx(0.5, abs=0.01)
    assert 2.1826 < figure(printed, "Compliance") < 1.4 * 2.1826
    assert figure(printed, "From no start:") == approx(2.1826, rel=0.01)


def test_the_exported_bracket_weighs_what_the_run_says(demo, tmp_path):
    printed = demo("drawing_to_solid.py")
    (body,) = tmp_path.glob("*.stl")
    solid = meshio.read(body)
    volume = np.linalg.det(solid.points[solid.cells[0].data].astype(float)).sum() / 6
    grams = 1e6 * bi.example("bracket").materials.matrix.density * volume
    assert figure(printed, "the part") == approx(grams, abs=0.6)
    assert grams < figure(printed, "The blank weighs") / 2


def test_a_lower_limit_on_the_stress_costs_stiffness(demo):
    printed = demo("trade_off.py")
    low, high = figures(printed, "stress")
    assert low <= 14 * 1.001 < high <= 18 * 1.001
    at_low, at_high = figures(printed, "compliance")
    assert 36.5 < at_high < at_low


def test_a_limit_on_an_own_response_keeps_the_edge_straight(demo):
    printed = demo("own_response.py")
    assert figure(printed, "Taylor order") == approx(2, abs=0.05)
    free, limited = figures(printed, ", warp")
    assert limited <= 0.03 < free


def test_the_stiffest_post_is_a_bar_that_buckles_as_euler_says(demo):
    printed = demo("buckling.py")
    young, side, length, force = 70e3, 20, 200, 1e4
    euler = np.pi**2 * young * side**4 / 12 / (2 * length) ** 2 / force
    free, limited = figures(printed, "buckling factor")
    assert figure(printed, "compliance") == approx(force**2 * length / (young * side**2), rel=0.03)
    assert free == approx(euler, rel=0.1)
    assert limited > 1.5 * free


def test_the_hole_in_a_ply_grows_while_it_is_safe(demo):
    printed = demo("tsai_wu.py")
    hole_before, hole_after = figures(printed, "hole")
    before, after = figures(printed, "Tsai-Wu")
    assert hole_after > 5 * hole_before
    assert before < after <= 1


@needs_tigar
def test_heat_with_tigar_gives_the_gradient_in_a_circle(demo):
    assert 0.2 <= figure(demo("heat_with_tigar.py"), "interface") < 0.2001


@needs_tigar
@needs_igakit
def test_the_annulus_gets_stiffer_and_comes_back_as_one_curve(demo):
    printed = demo("annulus_with_igakit.py")
    assert figure(printed, "became") < figure(printed, "Compliance")
    assert "1 curves" in printed

"""Kept regions are constrained at sample points, and have to hold between them too."""

import numpy as np
import pytest
from cases import COARSE, HOLES, circle, plate
from scipy import sparse

import bimat_iga as bi
from bimat_iga.design.attachments import SupportedEdge
from bimat_iga.splines.levelset import LevelSet, LevelSets


def box(left, bottom, right, top, material):
    center, size = [(left + right) / 2, (bottom + top) / 2], [right - left, top - bottom]
    return {"kind": "rectangle", "center": center, "size": size, "material": material}


def kept(*keep, steps=0, **changes):
    """A few steps on the plate, whose knot spans are 1 long."""
    settings = {"design.keep": list(keep), "design.enclosed": False, "optimizer.max_iterations": steps}
    return bi.optimize(plate(circle(1, (3, 3)), **COARSE | settings | changes))


def phi(result, start, end):
    return LevelSet(result.design, (10, 10))(np.linspace(start, end, 1000))


def test_the_clearance_holds_between_its_samples():
    result = bi.optimize(plate(circle(3.9), **COARSE, **{"optimizer.max_iterations": 6, "constraints": {}}))
    table = result.interface()
    assert 4.48 < np.abs(np.r_[table["x"], table["y"]] - 5).max() <= 4.5


def test_the_interface_follows_the_line_where_two_regions_abut():
    result = kept(box(2.3, 6.4, 7.7, 8, "inclusion"), box(1, 5, 9, 6.4, "matrix"), steps=4)
    assert phi(result, (2.3, 6.42), (7.7, 6.42)).max() < 0 < phi(result, (1, 6.38), (9, 6.38)).min()
    assert not any("rounds off" in warning for warning in result.warnings)


def test_a_kept_hole_may_begin_where_a_load_or_a_clamp_ends():
    ends = {
        "loads": [{"edge": "right", "range": [0, 5], "traction": [1, 0]}],
        "supports": [{"edge": "top", "range": [0, 4], "fix": "xy"}],
        "constraints": {},
    }
    result = kept(box(4, 5, 10, 10, "inclusion"), steps=2, **HOLES, **ends)
    assert phi(result, (10, 0), (10, 5)).min() > 0 > phi(result, (10, 5.02), (10, 10)).max()
    assert phi(result, (4, 5), (4, 10)).max() < 0


def test_bands_have_their_depth_and_square_ends():
    bands = [
        {"edge": "top", "range": [1, 5], "depth": 1.5, "material": "inclusion"},
        {"edge": "top", "range": [5, 9], "depth": 1.5, "material": "matrix"},
    ]
    result = kept(*bands)
    assert phi(result, (1, 8.5), (4.98, 8.5)).max() < 0 < phi(result, (5.02, 8.5), (5.02, 10)).min()
    assert phi(result, (1, 7), (5, 7)).min() > 0


def test_a_band_follows_the_rim_of_a_cutout():
    bore = {"domain.cutouts": [circle(1, (7, 7)) | {"edge": "bore"}]}
    result = kept({"edge": "bore", "depth": 0.8, "material": "inclusion"}, **bore)
    around = np.exp(1j * np.linspace(0, 2 * np.pi, 500)) * [[1], [1.4], [1.8]]
    assert LevelSet(result.design, (10, 10))(7 + np.c_[around.real.ravel(), around.imag.ravel()]).max() < 0


@pytest.mark.parametrize(
    ("keep", "changes", "message"),
    [
        (
            [box(1, 1, 4, 4, "matrix"), box(3, 3, 6, 6, "inclusion")],
            {},
            r"design.keep\[1\] asks for inclusion at \(3.5, 3.5\), where design.keep\[0\] needs matrix",
        ),
        (
            [box(9, 4, 11, 6, "inclusion")],
            HOLES,
            r"keep\[0\] asks for a hole at \(10, 5\), where loads\[0\] needs solid",
        ),
        (
            [box(1, 1, 2, 2, "matrix"), box(8, 1, 9, 2, "inclusion")],
            {"design.symmetry": "x"},
            r"at \(8.5, 1.5\), where the mirror image of design.keep\[0\]",
        ),
        ([{"edge": "tip", "depth": 1, "material": "matrix"}], {}, r"design.keep\[0\].edge is .tip."),
    ],
)
def test_a_conflict_names_both_entries_and_the_place(keep, changes, message):
    with pytest.raises(bi.InputError, match=message):
        kept(*keep, **changes)


def test_a_corner_too_sharp_for_the_spline_is_rounded_and_named():
    result = kept(box(5, 5, 8, 8, "inclusion"), box(3.5, 3.5, 5, 8, "matrix"), box(3.5, 3.5, 8, 5, "matrix"))
    assert phi(result, (5.02, 5.7), (5.02, 8)).max() < 0 < phi(result, (4.98, 5.7), (4.98, 8)).min()
    assert any("rounds off the corner" in warning for warning in result.warnings)


def test_coefficients_outside_the_domain_stay_put():
    shape = {
        "domain": {"outline": [[0, 0], [10, 0], [10, 4], [4, 4], [4, 10], [0, 10]]},
        "design.shapes": [circle(1.2, (2.5, 2.5)), circle(1, (9, 9))],
    }
    start, result = kept(**shape), kept(steps=2, **shape)
    np.testing.assert_array_equal(result.design[7:, 7:], start.design[7:, 7:])
    assert np.abs(result.design[:7, :7] - start.design[:7, :7]).max() > 0.05


def test_a_fixed_edge_that_carries_nothing_is_not_kept_solid():
    """A bar pulled from a clamp, with a second clamp far off in a hole."""
    supports = [{"edge": "left", "fix": "xy"}, {"edge": "top", "range": [6, 9], "fix": "xy"}]
    loads = [{"edge": "right", "range": [0, 2], "traction": [1, 0]}]
    hole = {"kind": "rectangle", "center": [5, 10], "size": [14, 14]}
    result = kept(steps=1, **HOLES, supports=supports, loads=loads, constraints={}, **{"design.shapes": [hole]})
    assert phi(result, (0, 10), (10, 10)).max() < 0 > phi(result, (0, 4), (0, 10)).max()
    assert any("supports[1] holds nothing" in warning for warning in result.warnings)


def test_regions_and_symmetry_hold_for_each_of_three_materials():
    materials = {name: {"young": young, "poisson": 0.3} for name, young in (("resin", 1), ("glass", 3), ("steel", 9))}
    shapes = [circle(2, (5, 3)) | {"material": "glass"}, circle(1.5, (5, 7)) | {"material": "steel"}]
    keep = box(1, 6, 4.5, 7, "glass"), box(4, 2.5, 6, 3.5, "resin"), box(1, 1, 2, 2, "steel")
    changes = {"materials": materials, "design.shapes": shapes, "design.symmetry": "x", "constraints": {}}
    design = kept(*keep, steps=2, **changes).design
    np.testing.assert_array_equal(design, design[..., ::-1])
    unit = np.random.default_rng(0).uniform(-0.5, 0.5, (2000, 2))
    for region in keep:
        found = LevelSets(design, (10, 10)).materials(region["center"] + unit * region["size"])
        assert set(found) == {list(materials).index(region["material"])}


def test_the_solid_does_not_return_to_an_inner_corner_that_a_hole_has_eaten():
    """A shallower notch would lower the stress, right up to where the sharp corner reappears."""
    changes = {"design.shapes": [circle(20, (52, 52))], "design.spans": [10, 10], "constraints": {}}
    result = bi.optimize(bi.example("l-bracket", changes | {"optimizer.max_iterations": 10, "mesh.refine": 1}))
    levelset, corner = LevelSet(result.design, (100, 100)), np.array([[40.0, 40.0]])
    assert levelset(corner) < 0
    assert levelset.distances(corner) == pytest.approx(10 / 30, rel=0.1)  # a thirtieth of a span


def test_each_contact_with_a_support_has_its_length_and_that_lengths_gradient():
    along = np.linspace(0, 6, 601)
    edge = SupportedEdge(sparse.csr_array(np.c_[np.cos(2 * along), np.ones(601)]), 6.0)
    contacts = edge.attachments(np.array([1.0, -0.5]), least=1.0)  # There is solid where cos 2s > ½.
    assert 1 - contacts.values == pytest.approx([np.pi / 6, np.pi / 3, 6 - 11 * np.pi / 6], abs=1e-4)
    assert -contacts.rows.toarray()[:, 1] == pytest.approx(np.array([1, 2, 1]) / np.sqrt(3), rel=0.01)

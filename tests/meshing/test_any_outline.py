"""On any outline the mesher gives valid meshes, the exact boundary, the patch test, and exact derivatives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from parts import LEVER, LEVER_AREA, box, circle, ring_patch
from random_parts import random_domain, random_levelset

import bimat_iga as bi
from bimat_iga.design.starts.shapes import starting_design
from bimat_iga.geometry.chart import chart_of
from bimat_iga.meshing.mesher import Mesher
from bimat_iga.splines.bezier import bernstein, scaled_jacobians
from bimat_iga.splines.levelset import greville

STEEL = {"young": 200.0, "poisson": 0.3}
NO_INCLUSION = np.ones((13, 13))


def mesher_of(domain, refine=2, local=False, exact=True, hard_points=()):
    chart = chart_of(domain)
    in_chart = chart.locate(np.reshape(hard_points, (-1, 2)))
    return Mesher(chart, 12, refine, local, exact, in_chart, hard_point_sizes=np.full(len(in_chart), np.inf))


def drawn(mesher, *shapes):
    return starting_design(bi.Design(shapes=shapes), mesher.chart)[0]


def boundary_error(mesh, outline):
    points = bernstein(np.linspace(0, 1, 9)) @ mesh.curves(mesh.connectivity.boundary)
    return abs(outline.nearest(points.reshape(-1, 2)).distances).max()


def area_of(mesh, material):
    return mesh.enclosed_area(mesh.connectivity.outline(material))


def assert_valid(mesher, design, tolerance=1e-6):
    meshing = mesher(design)
    mesh = meshing.fitted.mesh
    assert scaled_jacobians(mesh.nets).min() > 0
    assert area_of(mesh, 0) + area_of(mesh, 1) == pytest.approx(mesher.chart.area, rel=tolerance)
    return meshing


def test_the_boundary_converges_to_the_outline_at_fourth_order():
    errors = []
    for refine in (1, 2, 3):
        mesher = mesher_of(bi.Domain(**LEVER), refine)
        mesh = mesher(drawn(mesher, circle(85, 28, 12))).fitted.mesh
        errors.append(boundary_error(mesh, mesher.chart.outline))
    assert np.log2(np.divide(errors[:-1], errors[1:])).min() > 3.7
    assert area_of(mesh, 0) + area_of(mesh, 1) == pytest.approx(LEVER_AREA, rel=1e-8)


def lens(one, other, distance):
    """Return the area that two circles share, given their radii and the distance of their centres."""
    halves = [np.arccos((distance**2 + a * a - b * b) / (2 * distance * a)) for a, b in ((one, other), (other, one))]
    return sum(r * r * (half - np.sin(2 * half) / 2) for r, half in zip((one, other), halves, strict=True))


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (circle(90, 22, 5), np.pi * 25 - lens(5, 6, 7)),
        (circle(0, 0, 9), np.pi * 81 / 4),
        (circle(15, 55, 9), np.pi * (81 - 16)),
    ],
    ids=["across a hole's rim", "over a corner", "around a hole"],
)
def test_an_inclusion_may_cut_the_outline_anywhere(shape, area):
    mesher = mesher_of(bi.Domain(**LEVER))
    assert area_of(assert_valid(mesher, drawn(mesher, shape)).fitted.mesh, 1) == pytest.approx(area, rel=2e-5)


ELL = [[0, 0], [100, 0], [100, 40], [40, 40], [40, 100], [0, 100]]


@pytest.mark.parametrize("shift", [0, 0.3, 8, 12 - 1e-3, 12, 12 + 1e-3, 12.3])
def test_a_contour_may_eat_a_re_entrant_corner_or_graze_it(shift):
    mesher = mesher_of(bi.Domain(outline=ELL))
    center = 40 - shift / np.sqrt(2)  # The circle moves along the diagonal, from the corner into the solid.
    meshing = assert_valid(mesher, drawn(mesher, circle(center, center, 12)))
    assert meshing.interface_error < mesher.cell / 50
    if shift in (0, 12.3):
        assert area_of(meshing.fitted.mesh, 1) == pytest.approx(np.pi * 144 * (1 if shift else 0.75), rel=1e-5)


AWKWARD = {
    "a triangle with 15°": {"outline": [[0, 0], [100, 0], [96.59, 25.88]]},
    "a disc": {"outline": [{"at": [-1, 0], "through": [0, -1]}, {"at": [1, 0], "through": [0, 1]}]},
    "curved tips of 1°": {"outline": [[0, 0], {"at": [10, 0], "through": [2.99, 2.99]}, [0, 10]]},
    "a slit": {"size": [100, 60], "cutouts": [box(-1, 30, 50, 30.01)]},
    "a thin web": {"size": [100, 60], "cutouts": [circle(30, 30, 19.9), circle(70, 30, 19.9)]},
    "a thin ring": {
        "outline": [{"at": [-1, 0], "through": [0, -1]}, {"at": [1, 0], "through": [0, 1]}],
        "cutouts": [circle(0.004, 0, 0.99)],
    },
    "a pinhole at the edge": {"size": [100, 60], "cutouts": [circle(50, 0.1, 0.05)]},
    "a slender strip": {"outline": [[0, 0], [1000, 300], [999, 303], [-1, 3]]},
    "microns, far from the origin": {"outline": (1e-8 * np.array(ELL) + 1e-3).tolist()},
    "a patch with a cutout": {"patch": ring_patch(3, 8, 1), "cutouts": [circle(4, 4, 1)]},
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_outline(name):
    mesher = mesher_of(bi.Domain(**AWKWARD[name]))
    waves = np.cos(np.add.outer(0.9 * np.arange(13), 1.3 * np.arange(13)))
    for design in (NO_INCLUSION, waves):
        assert_valid(mesher, design, tolerance=2e-6)


def test_a_cusp_is_refused_with_its_place():
    spandrel = bi.Domain(outline=[[0, 0], {"at": [10, 0], "through": [10 - 50**0.5, 10 - 50**0.5]}, [0, 10]])
    with pytest.raises(bi.InputError, match=r"tip of less than 0.5° at \(10, 0\). Cut the tip off"):
        mesher_of(spandrel)(NO_INCLUSION)


def test_hard_points_on_the_outline_and_inside_are_nodes():
    hard_points = [[37.3, 0], [90 + 15 * np.cos(1), 15 + 15 * np.sin(1)], [50, 11.1], [50.2, 11.1], [0, 0]]
    mesher = mesher_of(bi.Domain(**LEVER), hard_points=hard_points)
    mesh = assert_valid(mesher, drawn(mesher, circle(45, 15, 8))).fitted.mesh
    nodes = mesh.connectivity.hard_points[: len(hard_points)]
    np.testing.assert_allclose(mesh.node_points[nodes], hard_points, atol=1e-11)


@pytest.mark.parametrize("domain", [{"size": [100, 40]}, {"outline": ELL}], ids=["rectangle", "outline"])
@pytest.mark.parametrize("gap", [0.0, 0.03])
def test_a_sliver_along_an_edge_is_dropped_and_is_not_refined_toward(domain, gap):
    mesher = mesher_of(bi.Domain(**domain))
    height = mesher.chart.size[1]
    design = np.repeat((gap / height - greville(10))[:, None], 13, axis=1)
    meshing = assert_valid(mesher, design)
    assert len(meshing.fitted.mesh.materials) < 1.3 * len(mesher(NO_INCLUSION).fitted.mesh.materials)
    assert (meshing.fitted.mesh.materials == 1).all()
    assert bool(len(meshing.dropped(0.0))) == (gap > 0)


@pytest.mark.parametrize("variant", [{}, {"local": True}, {"exact": False}], ids=["exact", "local", "smoothed"])
@pytest.mark.parametrize("domain", [LEVER, {"patch": ring_patch(30, 100, 4)}], ids=["lever", "ring"])
def test_the_pull_back_is_the_derivative_of_the_control_points(domain, variant):
    mesher = mesher_of(bi.Domain(**domain), **variant)
    design = drawn(mesher, circle(88, 8, 22), circle(30, 32, 19))
    meshing, rng = mesher(design), np.random.default_rng(1)
    weights, change = rng.normal(size=meshing.fitted.mesh.control_points.shape), 1e-7 * rng.normal(size=design.shape)
    ahead, behind = (mesher.replay(meshing, design + k * change).fitted.mesh.control_points for k in (1, -1))
    expected = np.vdot(weights, ahead - behind) / 2
    assert np.vdot(meshing.fitted.pull_back(weights), change) == pytest.approx(expected, rel=1e-6)


@settings(max_examples=12)
@given(st.integers(0, 1999))
def test_random_outline_and_design(seed):
    rng = np.random.default_rng(seed)
    mesher = mesher_of(random_domain(rng))
    assert assert_valid(mesher, random_levelset(rng, mesher.chart)).interface_error < mesher.cell / 10


@pytest.mark.parametrize("local", [False, True])
def test_even_pressure_on_every_edge_gives_even_stress(local):
    domain = {"outline": [{"at": at, "edge": "rim"} for at in ELL], "cutouts": [circle(20, 20, 8, edge="rim")]}
    state = bi.analyze(
        bi.Problem(
            domain=domain,
            materials={"matrix": STEEL, "inclusion": STEEL},
            supports=[{"point": [0, 0], "fix": "xy"}, {"point": [100, 0], "fix": "y"}],
            loads=[{"edge": "rim", "pressure": 3.0}],
            design={"shapes": [circle(33, 33, 14)]},
            mesh={"refine": 1 + local, "local": local},
        )
    )
    for peaks in state.summary["stress"].values():
        assert peaks["max"] == pytest.approx(3, rel=1e-8)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("shapes", [[], [circle(5, 0.4, 1.5)]], ids=["plain", "an inclusion across the seam"])
def test_a_closed_patch_is_lames_tube(shapes, transposed):
    patch = ring_patch(3, 8, 4)
    if transposed:
        patch = {"degree": [1, 2], "knots": patch["knots"][::-1], "points": np.swapaxes(patch["points"], 0, 1).tolist()}
    changes = {
        "domain": {"patch": patch},
        "materials.inclusion": STEEL,
        "supports": [{"point": [7.5, 0], "fix": "y"}, {"point": [-8, 0], "fix": "y"}, {"point": [0, 8], "fix": "x"}],
        "loads": [{"edge": "left" if transposed else "bottom", "pressure": 10}],
        "design": {"shapes": shapes, "spans": [6, 30] if transposed else [30, 6]},
    }
    state = bi.analyze(bi.example("plate", changes))
    hoop = 10 * (64 + 9) / (64 - 9)
    assert state.compliance == pytest.approx(10 * 6 * np.pi * 3 * (hoop + 0.3 * 10) / 200, rel=1e-5)
    on_x_axis, on_y_axis = state.stress_at([[3, 0], [0, 3]])
    assert [on_x_axis[1], on_y_axis[0]] == pytest.approx([hoop, hoop], rel=3e-3)
    assert state.summary["inclusions"] == len(shapes)
    assert len(np.unique(state.interface()["curve"])) == len(shapes)
    assert not any("slit" in warning or "meets the boundary" in warning for warning in state.warnings)


def test_a_ring_with_conditions_on_its_seam_is_a_split_ring():
    radius, width = 10, 0.5
    changes = {
        "domain": {"patch": ring_patch(radius - width / 2, radius + width / 2, 4)},
        "supports": [{"edge": "left", "fix": "xy"}],
        "loads": [{"edge": "right", "force": [1, 0]}],
        "design": {"spans": [60, 1]},
    }
    bending = np.pi * radius**3 / (200 * width**3 / 12)  # Castigliano, for a thin ring and a radial force
    assert bi.analyze(bi.example("plate", changes)).compliance == pytest.approx(bending, rel=2e-3)

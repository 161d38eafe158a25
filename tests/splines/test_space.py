"""These tests check the level set and the spline space, property by property."""

from dataclasses import replace

import numpy as np
import pytest
from cases import COARSE, RING, TILTED, circle, plate, random_design
from scipy.interpolate import BSpline, NdBSpline

from bimat_iga.design.starts.shapes import starting_design
from bimat_iga.splines.bezier import bernstein, scaled_jacobians, shape_functions, square_grid
from bimat_iga.splines.levelset import LevelSet, basis, knot_vector
from bimat_iga.studies.registry import model_of

VARIANTS = {
    "uniform": {},
    "local": {"mesh.local": True},
    "deep": {"mesh.local": True, "mesh.refine": 3, "mesh.cells": 6},
    "smoothed": {"mesh.interface": "smoothed"},
}


def meshed(problem):
    """Return the problem's mesher, and its meshing of the starting design."""
    boundary = model_of(problem).boundary
    design, _ = starting_design(problem.design, boundary.chart)
    return boundary.mesher, boundary.mesher(design)


def mesh_of(problem):
    _, meshing = meshed(problem)
    return meshing.fitted.mesh


@pytest.fixture(scope="module", params=VARIANTS)
def mesh(request):
    return mesh_of(plate(TILTED, circle(1.5, (9.5, 8)), **VARIANTS[request.param]))


def test_level_set_agrees_with_scipy():
    rng = np.random.default_rng(0)
    coefficients, points = rng.uniform(-1, 1, (7, 9)), rng.uniform(0, 1, (50, 2)) * (3, 2)
    surface = NdBSpline((3 * knot_vector(6), 2 * knot_vector(4)), coefficients.T, 3)
    expected = [surface(points, nu=nu) for nu in ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))]
    np.testing.assert_allclose(LevelSet(coefficients, (3, 2)).derivatives(points, 2), expected, atol=1e-10)


@pytest.mark.parametrize("spans", [1, 2, 7, 49])
def test_basis_agrees_with_scipy_also_on_the_knots(spans):
    t = np.r_[np.random.default_rng(0).uniform(size=40), knot_vector(spans), np.arange(spans) / spans]
    np.testing.assert_allclose(basis(spans, t), BSpline.design_matrix(t, knot_vector(spans), 3).toarray(), atol=1e-13)


@pytest.mark.parametrize("blending", ["creases", "corners"])
def test_a_leaner_blending_is_a_subspace_with_the_same_geometry(blending):
    mesher, meshing = meshed(plate(TILTED, circle(1.5, (9.5, 8)), **{"mesh.cells": 5, "mesh.refine": 1}))
    full = meshing.fitted.mesh
    lean = replace(mesher, blending=blending)(meshing.fitted.levelsets.coefficients).fitted.mesh
    np.testing.assert_allclose(lean.nets, full.nets, atol=1e-12)
    np.testing.assert_allclose(lean.extraction.sum(axis=1), 1, atol=1e-12)
    few, many = lean.connectivity.to_nodes.toarray(), full.connectivity.to_nodes.toarray()
    assert few.shape[1] < 0.8 * many.shape[1]
    assert np.linalg.eigvalsh(few.T @ few)[0] > 1e-4
    projected_onto_full_space = many @ np.linalg.solve(many.T @ many, many.T @ few)
    np.testing.assert_allclose(projected_onto_full_space, few, atol=1e-9)


def test_functions_are_a_partition_of_unity(mesh):
    assert mesh.extraction.min() >= 0
    np.testing.assert_allclose(mesh.extraction.sum(axis=1), 1, atol=1e-12)


def test_functions_are_independent():
    extraction = mesh_of(plate(circle(3), **{"mesh.cells": 5, "mesh.local": True})).extraction
    assert np.linalg.eigvalsh((extraction.T @ extraction).toarray())[0] > 1e-4


def test_every_function_is_continuous(mesh):
    """Around the whole mesh, ∮ f dg over all element sides leaves only the outer boundary."""
    connectivity = mesh.connectivity
    field = np.random.default_rng(1).normal(size=mesh.control_points.shape)
    warped = type(mesh)(connectivity, field, mesh.boundary_places)
    every_side = np.arange(4 * len(mesh.materials))
    assert warped.enclosed_area(every_side) == pytest.approx(warped.enclosed_area(connectivity.boundary), abs=1e-9)


def test_space_is_smooth_in_the_bulk_and_only_continuous_across_the_interface():
    mesh = mesh_of(plate(circle(2.2)))
    connectivity = mesh.connectivity
    values = connectivity.to_nodes @ np.random.default_rng(2).normal(size=len(mesh.control_points))

    # Two sides of one edge run opposite ways, so the second node of one is the third of the other.
    sides = np.arange(4 * len(mesh.materials))
    nodes = connectivity.side_nodes(sides)
    partner = dict(zip(nodes[:, 2].tolist(), sides.tolist(), strict=True))
    pairs = np.array([(side, partner[node]) for side, node in enumerate(nodes[:, 1].tolist()) if node in partner])

    # Row k of each net is k steps from the edge. A kink is a jump of the first derivative, and a bend of the second.
    own = values[nodes[pairs[:, 0]]].reshape(-1, 4, 4)
    other = values[nodes[pairs[:, 1]]].reshape(-1, 4, 4)[:, :, ::-1]
    kink = np.abs(own[:, 1] + other[:, 1] - 2 * own[:, 0]).max(axis=1)
    bend = np.abs(own[:, 2] - 2 * own[:, 1] - other[:, 2] + 2 * other[:, 1]).max(axis=1)
    middle = mesh.node_points[nodes[pairs[:, 0], 1]] - 5
    bulk = (np.hypot(*middle.T) > 3.8) & (np.abs(middle).max(axis=1) < 4.3)
    assert bulk.sum() > 500
    assert max(kink[bulk].max(), bend[bulk].max()) < 1e-12
    assert kink[np.isin(pairs[:, 0], connectivity.interface)].min() > 1e-3


def test_elements_tile_the_domain(mesh):
    assert mesh.enclosed_area(np.arange(4 * len(mesh.materials))) == pytest.approx(100, abs=1e-10)
    assert scaled_jacobians(mesh.nets).min() > 0


def test_a_fold_between_the_samples_is_found():
    net = square_grid(np.linspace(0, 1, 4))
    net[:, 0] = np.tile([0, 1.02, -0.02, 1], 4)  # runs backward only near ξ = 1/2
    assert (shape_functions(square_grid(np.linspace(0, 1, 6)))[1] @ net[:, 0]).min() > 0
    assert scaled_jacobians(net[None])[0] < 0


@pytest.mark.parametrize("center", [(5, 5), (0, 0)], ids=["closed", "ending on the boundary"])
def test_interface_converges_to_the_circle_at_fourth_order(center):
    errors = []
    for refine in (2, 3):
        mesh = mesh_of(plate(circle(2.2, center), **{"mesh.refine": refine}))
        points = bernstein(np.linspace(0, 1, 9)) @ mesh.curves(mesh.connectivity.interface_sides(1))
        errors.append(np.abs(np.linalg.norm(points - center, axis=2) - 2.2).max())
    assert errors[0] < 5e-5
    assert np.log2(errors[0] / errors[1]) > 3.5


@pytest.mark.parametrize(
    "changes",
    [*VARIANTS.values(), RING, COARSE | {"design.values": random_design(4)}],
    ids=[*VARIANTS, "curved", "rough"],
)
def test_pull_back_is_the_transpose_of_the_mesh_motion(changes):
    mesher, meshing = meshed(plate(circle(1.4, (3.9, 4.2)), **changes))
    rng, design = np.random.default_rng(3), meshing.fitted.levelsets.coefficients
    weights, change = rng.normal(size=meshing.fitted.mesh.control_points.shape), 1e-7 * rng.normal(size=design.shape)
    ahead, behind = (mesher.replay(meshing, design + k * change).fitted.mesh.control_points for k in (1, -1))
    assert np.vdot(meshing.fitted.pull_back(weights), change) == pytest.approx(
        np.vdot(weights, ahead - behind) / 2, rel=1e-6
    )


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ({"kind": "rectangle", "center": [5, 5], "size": [6, 3], "angle": 20}, 18),
        ({"kind": "polygon", "points": [[1, 1], [9, 1], [9, 4], [4, 4], [4, 9], [1, 9]]}, 39),
        ({"kind": "grid", "count": [3, 2], "radius": 1.0}, 6 * np.pi),
    ],
)
def test_shapes_start_with_their_area(shape, area):
    problem = plate(shape, **COARSE, **{"design.spans": [16, 16]})
    mesh = mesh_of(problem)
    assert mesh.enclosed_area(mesh.connectivity.outline(1)) == pytest.approx(area, rel=0.01)
    assert starting_design(problem.design, model_of(problem).boundary.chart)[1] == []


def test_a_shape_too_small_for_the_spans_gets_a_warning():
    problem = plate(circle(2, (3, 3)), circle(0.08, (7.5, 7.5)))
    (warning,) = starting_design(problem.design, model_of(problem).boundary.chart)[1]
    assert "design.shapes[1]" in warning

"""Verified eigenvalues, against dense solves of the same matrices."""

import json

import numpy as np
import pytest
import scipy.linalg
from launch import python, succeeds

import bimat_iga as bi
from bimat_iga.fem.solvers import eigen
from bimat_iga.fem.solvers.krylov import KrylovSchur
from bimat_iga.fem.solvers.ksp import Ksp
from bimat_iga.fem.solvers.pencil import Pencil
from bimat_iga.forms.batch import Form
from bimat_iga.studies.elasticity.statics import displacement_of
from bimat_iga.studies.modes.forms import INERTIA, MODE, SOFTENING

STEEL = {"young": 210000, "poisson": 0.3, "density": 7.85e-9}
AIR = {"void": True}
SQUARE = {"size": [100, 100]}
BAR = {"size": [100, 10], "thickness": 5}
EDGES = "left", "right", "bottom", "top"


def on_springs(stiffness, modes, domain=BAR, edges=("bottom",), **keys):
    """Return the keys of a steel part that only springs support."""
    stated = {
        "domain": domain,
        "materials": {"matrix": STEEL, "inclusion": AIR},
        "supports": [{"edge": edge, "fix": "xy", "stiffness": stiffness} for edge in edges],
        "mesh": {"cells": 4, "refine": 1},
        "vibration": {"modes": modes},
    }
    return stated | keys


def analyze(keys):
    return bi.analyze(bi.Problem(**keys))


def dense(field, forms, unknown):
    """Return the matrix of some forms as an array, in the order of the field's own coefficients."""
    system, shape = field.system, field.equation.fixed.shape
    matrix = system.matrix_beside(field.equation, forms, unknown)
    columns = []
    for unit in np.eye(np.prod(shape)):
        vector = system.vector(unit.reshape(shape))
        columns.append(system.values_of(matrix * vector).ravel())
    return np.array(columns)


def dense_frequencies(state, count):
    """Solve in a basis that opens with the three rigid motions, in which the solid's stiffness is exactly zero."""
    field = displacement_of(state._solution)
    forms, unknown = field.equation.bilinear, field.equation.physics.unknown
    solid = dense(field, [form for form in forms if not form.batch.on_sides], unknown)
    springs = dense(field, [form for form in forms if form.batch.on_sides], unknown)
    mass = dense(field, [Form(INERTIA, state._solution.everywhere(0))], MODE)

    x, y = state.mesh.control_points.T
    ones, zeros = np.ones_like(x), np.zeros_like(x)
    rigid = np.array([np.column_stack(motion).ravel() for motion in ((ones, zeros), (zeros, ones), (-y, x))])
    basis, _ = scipy.linalg.qr(rigid.T)
    solid, springs, mass = (basis.T @ matrix @ basis for matrix in (solid, springs, mass))
    solid[:3] = solid[:, :3] = 0

    # Each dense solve is accurate only near its own shift.
    stiffness, shift = solid + springs, 1e9
    lowest = 1 / scipy.linalg.eigvalsh(mass, stiffness)[::-1][:3]
    others = 1 / scipy.linalg.eigvalsh(mass, stiffness + shift * mass)[::-1][3:count] - shift
    return np.sqrt([*lowest, *others])[:count] / (2 * np.pi)


@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize("stiffness", [1e-6, 1e-4, 1e-2, 1, 1e2, 1e6])
def test_frequencies_on_springs_agree_with_a_dense_solve(stiffness, method):
    expected = dense_frequencies(analyze(on_springs(stiffness, 7)), 7)
    for modes in (1, 7):
        found = analyze(on_springs(stiffness, modes, solver={"method": method})).summary["frequencies"]
        assert found == pytest.approx(expected[:modes], rel=1e-8)


@pytest.mark.parametrize("modes", [1, 2, 5])
@pytest.mark.parametrize("stiffness", [1e-6, 1e3])
def test_the_list_may_end_within_a_double_eigenvalue(stiffness, modes):
    state = analyze(on_springs(stiffness, modes, SQUARE, EDGES))
    expected = dense_frequencies(state, 6)
    assert expected[[0, 4]] == pytest.approx(expected[[1, 5]], rel=1e-9)
    assert state.summary["frequencies"] == pytest.approx(expected[:modes], rel=1e-8)


@pytest.mark.parametrize("height", [100.0001, 100.001, 100.01])
def test_nearly_double_eigenvalues_are_told_apart_far_above_the_rigid_modes(height):
    state = analyze(on_springs(1e-6, 12, {"size": [100, height]}, EDGES))
    assert state.summary["frequencies"] == pytest.approx(dense_frequencies(state, 12), rel=1e-9)


@pytest.mark.parametrize("stiffness", [1e-6, 1e3])
def test_a_part_may_have_no_mass_outside_an_inclusion(stiffness):
    materials = {"matrix": STEEL | {"density": 0}, "inclusion": STEEL}
    design = {"shapes": [{"kind": "circle", "center": [55, 50], "radius": 30}]}
    state = analyze(on_springs(stiffness, 8, SQUARE, materials=materials, design=design))
    assert state.summary["frequencies"] == pytest.approx(dense_frequencies(state, 8), rel=1e-8)


@pytest.mark.parametrize("stiffness", [1e-6, 1e3])
def test_a_mass_on_one_edge_has_only_as_many_modes_as_the_edge_has_unknowns(stiffness):
    materials = {"matrix": STEEL | {"density": 0}, "inclusion": AIR}
    state = analyze(on_springs(stiffness, 40, SQUARE, materials=materials, masses=[{"edge": "top", "mass": 1e-3}]))
    functions_on_edge = np.isclose(state.mesh.control_points[:, 1], 100).sum()
    assert len(state.summary["frequencies"]) == 2 * functions_on_edge < 40


def test_a_square_plate_on_soft_springs_has_the_free_frequencies_of_ngsolve():
    frequencies = analyze(on_springs(1e-4, 6, SQUARE, ["left"], mesh={"refine": 1})).summary["frequencies"]
    assert frequencies[3:] == pytest.approx([20025.07, 21328.27, 21328.27], rel=1e-5)


@pytest.mark.parametrize("stiffness", [1e-5, 1e-2])
def test_a_bar_on_soft_springs_has_the_free_frequencies_of_ngsolve(stiffness):
    frequencies = analyze(on_springs(stiffness, 7, mesh={"refine": 1})).summary["frequencies"]
    assert frequencies[3:] == pytest.approx([5137.8, 13382.5, 24450.9, 25851.9], rel=5e-5)


@pytest.mark.parametrize("stiffness", [1e-4, 1e-3])
def test_a_disc_on_soft_springs_at_its_bore(stiffness):
    disc = {
        "thickness": 10,
        "outline": [{"at": [-40, 0], "through": [0, -40]}, {"at": [40, 0], "through": [0, 40]}],
        "cutouts": [{"kind": "circle", "center": [0, 0], "radius": 10, "edge": "bore"}],
    }
    frequencies = analyze(on_springs(stiffness, 8, disc, ["bore"], mesh={"refine": 1})).summary["frequencies"]
    mass = 7.85e-9 * 10 * np.pi * (40**2 - 10**2)
    rotation, translation = stiffness * 10**2 / (mass * (40**2 + 10**2) / 2), stiffness / mass
    assert frequencies[:3] == pytest.approx(np.sqrt([rotation, translation, translation]) / (2 * np.pi), rel=1e-5)
    assert frequencies[3:5] == pytest.approx([21677, 21677], rel=1e-5)


def test_springs_too_soft_for_the_arithmetic_are_refused_with_advice():
    with pytest.raises(bi.ComputationError, match="cannot be verified.*stiffen the springs"):
        _ = analyze(on_springs(1e-24, 7)).summary


def posts(modes):
    """Return the keys of four posts on a clamped bar. The last is of rubber, and buckles first, in the second case."""
    outline = [[0, 0], [12, 0], [12, 1]]
    for x in (10.5, 5, 3, 1):
        outline += [[x + 0.2, 1], [x + 0.2, 5], [x - 0.2, 5], [x - 0.2, 1]]
    forces = [("a", 5, -0.106), ("b", 5, -0.1), ("b", 3, 1), ("b", 1, 0.7), ("b", 10.5, -1.15e-5)]
    return {
        "domain": {"outline": [*outline, [0, 1]]},
        "materials": {"matrix": {"young": 1000, "poisson": 0.3}, "inclusion": {"young": 0.1, "poisson": 0.3}},
        "design": {"spans": [12, 8], "shapes": [{"kind": "circle", "center": [10.5, 4], "radius": 3.4}]},
        "mesh": {"cells": 12, "refine": 1},
        "supports": [{"near": [6, 0], "fix": "xy"}],
        "loads": [{"case": case, "near": [x, 5], "force": [0, force]} for case, x, force in forces],
        "buckling": {"modes": modes},
    }


@pytest.mark.parametrize("modes", [1, 2])
def test_the_lowest_buckling_mode_is_found_in_a_soft_post(modes):
    summary = analyze(posts(modes)).summary
    assert summary["buckling_factors"] == pytest.approx([6.624, 7.125][:modes], rel=1e-4)
    assert summary["buckling_cases"] == ["b", "a"][:modes]


def pulled_and_pushed(**keys):
    """Return a strip that is pulled hard below its middle, and pushed lightly above it."""
    stated = {
        "domain": {"size": [1, 80]},
        "materials": {"matrix": STEEL, "inclusion": AIR},
        "supports": [{"edge": "bottom", "fix": "xy"}],
        "loads": [
            {"edge": "top", "force": [0, -5]},
            *({"edge": edge, "range": [40, 45], "force": [0, 100]} for edge in ("left", "right")),
        ],
        "mesh": {"cells": 16, "refine": 1},
        "buckling": {"modes": 3},
    }
    return analyze(stated | keys)


def test_a_column_on_soft_springs_tips_over_and_then_buckles_as_if_free():
    def factors(stiffness):
        loads = [{"edge": "top", "force": [0, -1]}, {"edge": "bottom", "force": [0, 1]}]
        keys = {"loads": loads, "buckling": {"modes": 3}, "mesh": {"cells": 12, "refine": 1}}
        return analyze(on_springs(stiffness, 1, {"size": [1, 20]}, **keys)).summary["buckling_factors"]

    tipping, *elastic = factors(0.01)
    assert tipping == pytest.approx(0.01 / 12 / 20, rel=1e-6)  # The springs' moment over the height.
    assert elastic == pytest.approx(factors(1)[1:], rel=1e-4)


def dense_factors(state):
    field = displacement_of(state._solution)
    free = ~field.equation.fixed.ravel()
    stiffness = dense(field, field.equation.bilinear, field.equation.physics.unknown)[free][:, free]
    softening = dense(field, [Form(SOFTENING, state._solution.everywhere(0))], MODE)[free][:, free]
    return 1 / scipy.linalg.eigvalsh(softening, stiffness)[::-1][:3]


def test_buckling_factors_beside_much_tension_agree_with_a_dense_solve():
    state = pulled_and_pushed()
    assert state.summary["buckling_factors"] == pytest.approx(dense_factors(state), rel=1e-7)


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_the_shifted_attempt_finds_buckling_factors_too(monkeypatch, method):
    spoil_searches(monkeypatch, with_a_wrong_vector)
    state = pulled_and_pushed(solver={"method": method})
    assert state.summary["buckling_factors"] == pytest.approx(dense_factors(state), rel=1e-7)


def spoil_searches(monkeypatch, spoil, shifted_too=False):
    """Pass the pairs of each attempt's first search through a function."""
    search = KrylovSchur.search

    def spoiled(self, count, start, known, *limits, **named):
        pairs = search(self, count, start, known, *limits, **named)
        if known or (self.shift and not shifted_too):
            return pairs
        return spoil(pairs)

    monkeypatch.setattr(KrylovSchur, "search", spoiled)


def without_the_first(pairs):
    return pairs[1:]


def with_the_first_twice(pairs):
    return [pairs[0], *pairs]


def with_a_wrong_vector(pairs):
    vector = pairs[0].vector
    vector.array[::5] *= 1.001
    return pairs


@pytest.mark.parametrize("spoil", [without_the_first, with_the_first_twice, with_a_wrong_vector])
def test_a_faulty_search_is_noticed_and_made_good(monkeypatch, spoil):
    spoil_searches(monkeypatch, spoil)
    state = analyze(on_springs(1e6, 4))
    assert state.summary["frequencies"] == pytest.approx(dense_frequencies(state, 4), rel=1e-9)


def test_a_search_that_keeps_finding_a_false_mode_is_refused(monkeypatch):
    spoil_searches(monkeypatch, with_the_first_twice, shifted_too=True)
    with pytest.raises(bi.ComputationError, match="cannot be verified: the search finds 4 where .* counts 3"):
        _ = analyze(on_springs(1e6, 4)).summary


def test_iterative_refinement_makes_a_wrong_vector_good(monkeypatch):
    spoil_searches(monkeypatch, with_a_wrong_vector, shifted_too=True)
    state = analyze(on_springs(1e6, 4))
    assert state.summary["frequencies"] == pytest.approx(dense_frequencies(state, 4), rel=1e-9)


def test_a_residual_that_stays_large_is_refused(monkeypatch):
    spoil_searches(monkeypatch, with_a_wrong_vector, shifted_too=True)
    monkeypatch.setattr(eigen, "_MOST_CORRECTIONS", 0)
    with pytest.raises(bi.ComputationError, match="cannot be verified: the residual of mode 1"):
        _ = analyze(on_springs(1e6, 4)).summary


def test_a_very_slender_column_has_the_modes_of_beam_theory():
    column = {"domain": {"size": [1, 2400]}, "supports": [{"edge": "bottom", "fix": "xy"}], "mesh": {"refine": 1}}
    materials = {"matrix": STEEL | {"poisson": 0}, "inclusion": AIR}
    loads = [{"edge": "top", "force": [0, -1]}]
    summary = analyze(column | {"materials": materials, "loads": loads, "vibration": {}, "buckling": {}}).summary
    bending_stiffness, roots = 210000 / 12, np.array([1.8751041, 4.6940911, 7.8547574])
    frequencies = (roots / 2400) ** 2 * np.sqrt(bending_stiffness / 7.85e-9) / (2 * np.pi)
    assert summary["frequencies"][:3] == pytest.approx(frequencies, rel=2e-5)
    factors = bending_stiffness * (np.array([1, 3, 5]) * np.pi / (2 * 2400)) ** 2
    assert summary["buckling_factors"][:3] == pytest.approx(factors, rel=2e-5)


def test_an_ordinary_part_costs_one_count_and_no_shift(monkeypatch):
    bounds, count_below = [], Pencil.count_below
    monkeypatch.setattr(Pencil, "count_below", lambda self, bound: bounds.append(bound) or count_below(self, bound))
    monkeypatch.delattr(eigen._Eigenproblem, "solve_shifted")
    assert analyze(on_springs(1e6, 4)).summary["frequencies"]
    assert len(bounds) == 1


def test_a_memory_limit_of_mumps_is_named():
    options = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_23": 1}
    with pytest.raises(bi.ComputationError, match="more memory than its limit"):
        bi.analyze(bi.example("plate", {"solver.petsc_options": options}))


def test_a_failed_allocation_of_mumps_is_put_down_to_memory(monkeypatch):
    monkeypatch.setattr(Ksp, "_mumps_error", lambda self: -13)
    with pytest.raises(bi.ComputationError, match="ran out of memory.*coarser mesh"):
        _ = analyze(on_springs(1e6, 1)).summary


ON_TWO_RANKS = """
import json, sys
import bimat_iga as bi
from bimat_iga.runtime import parallel
summaries = [bi.analyze(bi.Problem(**keys)).summary for keys in json.loads(sys.argv[1])]
if parallel.rank() == 0:
    print(json.dumps([summary["frequencies"] or summary["buckling_factors"] for summary in summaries]))
"""


def test_two_ranks_find_the_same():
    square = on_springs(1e-6, 5, SQUARE, EDGES)
    problems = [square, square | {"solver": {"method": "iterative"}}, posts(1)]
    printed = succeeds(python("-c", ON_TWO_RANKS, json.dumps(problems), ranks=2))
    direct, iterative, factors = json.loads(printed)
    expected = dense_frequencies(analyze(square), 5)
    assert direct == pytest.approx(expected, rel=1e-8)
    assert iterative == pytest.approx(expected, rel=1e-8)
    assert factors == pytest.approx([6.624], rel=1e-4)

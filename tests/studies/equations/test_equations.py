"""A user's own equations, against closed forms and against the built-in physics."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import needs_tigar
from launch import python, succeeds
from strips import WITH_HOLE, strip

import bimat_iga as bi
from bimat_iga import ds, dx, ufl
from bimat_iga.analysis.mixture import Interpolation, Mixture
from bimat_iga.cli import main
from bimat_iga.optimization.layout.stage import prepare_stage
from bimat_iga.preparation import goals_of, prepare
from bimat_iga.studies.equations.functional import as_response

u, v = bi.unknown("u")
x, y = bi.at.x
k = bi.by_material(matrix=1.0, inclusion=5.0)
LAPLACE = ufl.inner(ufl.grad(u), ufl.grad(v))
DIFFUSION = bi.Equation(k * LAPLACE * dx + 0.1 * u * v * ds("right") == v * dx("matrix"), fixed={"left": 0.0})
POINTS = np.array([[0.3, 0.2], [1.0, 0.5], [1.7, 0.9]])


def all_pass(checks):
    return len(checks) > 0 and all(check.passed for check in checks)


@pytest.mark.parametrize("domain", [{"size": (2, 1), "thickness": 3}, {"size": (2, 1), "model": "axisymmetric"}])
def test_restated_heat_gives_the_built_in_values_and_gradients(domain):
    heat = [
        {"edge": "bottom", "range": (0.2, 0.9), "temperature": 20.0},
        {"edge": "right", "film": 0.7, "ambient": 5.0},
        {"edge": "top", "flux": 2.0},
        {"source": 3.0, "material": "inclusion"},
    ]
    materials = {"matrix": {"conductivity": 1.0}, "inclusion": {"conductivity": 5.0}}
    built_in = bi.analyze(strip(domain=domain, materials=materials, heat=heat))
    a = k * LAPLACE * dx + 0.7 * u * v * ds("right")
    load = 3 * v * dx("inclusion") + 0.7 * 5 * v * ds("right") + 2 * v * ds("top")
    problem = strip(bi.Equation(a == load, fixed={ds("bottom", range=(0.2, 0.9)): 20.0}), domain=domain)
    own = bi.analyze(problem)

    np.testing.assert_allclose(own.field_at("u", POINTS), built_in.temperature_at(POINTS), rtol=1e-10)
    expected = built_in.gradient(bi.Integral(lambda at: at.temperature**2))
    np.testing.assert_allclose(own.gradient(u**2 * dx), expected, atol=1e-10 * abs(expected).max())
    assert all_pass(bi.check(problem))


@pytest.mark.parametrize("engine", ["dolfin", pytest.param("tigar", marks=needs_tigar)])
def test_advection_gives_the_exponential(engine):
    equation = bi.Equation((LAPLACE + 1.5 * u.dx(0) * v) * dx == 0, fixed={"left": 0.0, "right": 1.0})
    problem = strip(equation, solver={"engine": engine})
    exact = np.expm1(1.5 * POINTS[:, 0]) / np.expm1(3.0)
    np.testing.assert_allclose(bi.analyze(problem).field_at("u", POINTS), exact, atol=1e-4)


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_a_wave_above_the_first_resonance_gives_the_cosine(method):
    equation = bi.Equation(LAPLACE * dx - 4 * u * v * dx == 0, fixed={"left": 1.0})
    state = bi.analyze(strip(equation, solver={"method": method}))
    exact = np.cos(2 * (2 - POINTS[:, 0])) / np.cos(4.0)
    np.testing.assert_allclose(state.field_at("u", POINTS), exact, atol=1e-3)


def test_an_unsymmetric_and_indefinite_equation_has_exact_gradients():
    a = (k * LAPLACE + y * u.dx(0) * v - 9 * u * v) * dx + u * v * ds("interface")
    problem = strip(bi.Equation(a == x * v * dx + v * ds("top"), fixed={"left": 1.0}))
    assert all_pass(bi.check(problem, {"area": k * u**2 * dx, "edges": u * ds("right") + u * ds("interface")}))


def test_dirichlet_data_may_vary_along_an_edge():
    harmonic = ufl.exp(x) * ufl.sin(y)
    problem = strip(bi.Equation(LAPLACE * dx == 0, fixed={ds: harmonic}), materials=WITH_HOLE)
    points = POINTS[[0, 2]]
    np.testing.assert_allclose(
        bi.analyze(problem).field_at("u", points), np.exp(points[:, 0]) * np.sin(points[:, 1]), rtol=1e-4
    )
    assert all_pass(bi.check(problem))


def test_a_vector_equation_restates_elasticity():
    w, z = bi.unknown("w", components=2)
    mu, strain = bi.by_material(matrix=40.0, inclusion=200.0), ufl.sym(ufl.grad(w))
    stress = 2 * mu * strain + mu * ufl.tr(strain) * ufl.Identity(2)  # λ = μ is Poisson's ratio of a quarter
    own = bi.Equation(
        ufl.inner(stress, ufl.grad(z)) * dx == z[0] * ds("right"), {"left": (0, None), "bottom": (None, 0)}
    )
    problem = strip(
        own,
        domain={"size": (2, 1), "model": "plane_strain"},
        materials={"matrix": {"young": 100, "poisson": 0.25}, "inclusion": {"young": 500, "poisson": 0.25}},
        supports=[{"edge": "left", "fix": "x"}, {"edge": "bottom", "fix": "y"}],
        loads=[{"edge": "right", "traction": (1, 0)}],
    )
    state = bi.analyze(problem)
    np.testing.assert_allclose(state.field_at("w", POINTS), state.displacement_at(POINTS), rtol=1e-9)
    np.testing.assert_allclose(state.field_at("displacement", POINTS), state.displacement_at(POINTS))
    np.testing.assert_allclose(state.matrix("w")[:200, :200], state.matrix("displacement")[:200, :200], atol=1e-9)


def test_an_equation_reads_the_built_in_fields_and_earlier_ones_in_every_load_case():
    s, t = bi.unknown("s")
    temperature, _ = bi.unknown("temperature")
    projected_stress = bi.Equation(s * t * dx == bi.at.stress[0, 0] * t * dx)
    coupled = bi.Equation((1 + temperature**2) * LAPLACE * dx == s * v * dx, fixed={"left": 0.0})
    solid = {"young": 100, "poisson": 0.0, "conductivity": 1}
    tables = {
        "supports": [{"edge": "left", "fix": "xy"}],
        "loads": [{"edge": "right", "traction": (pull, 0), "case": name} for name, pull in (("a", 1), ("b", 3))],
        "heat": [{"edge": "left", "temperature": 2.0}, {"edge": "right", "temperature": 2.0}],
    }
    state = bi.analyze(strip(projected_stress, coupled, materials={"matrix": solid, "inclusion": solid}, **tables))
    along = POINTS[:, 0]
    np.testing.assert_allclose(state.field_at("u", POINTS, case="b"), 3 / 5 * along * (2 - along / 2), rtol=1e-4)

    tables["heat"][1]["temperature"] = 0.0
    stiff = {"young": 700, "poisson": 0.3, "conductivity": 4}
    problem = strip(projected_stress, coupled, materials={"matrix": solid, "inclusion": stiff}, **tables)
    assert all_pass(bi.check(problem, bi.Integral(u**2)))


def test_a_coefficient_may_be_a_matrix():
    conductivity = bi.by_material(matrix=[[2, 0], [0, 7]], inclusion=np.diag([2, 1]))
    state = bi.analyze(
        strip(bi.Equation(ufl.dot(conductivity * ufl.grad(u), ufl.grad(v)) * dx == v * ds("right"), {"left": 0}))
    )
    np.testing.assert_allclose(state.field_at("u", POINTS), POINTS[:, 0] / 2, rtol=1e-9)


def test_a_point_fixes_the_level_of_a_problem_with_fluxes_alone():
    form = LAPLACE * dx == v * ds("right") - v * ds("left")
    state = bi.analyze(strip(bi.Equation(form, fixed={(0, 0): 3.0})))
    np.testing.assert_allclose(state.field_at("u", POINTS), 3 + POINTS[:, 0], rtol=1e-9)
    with pytest.raises(bi.InputError, match="any constant can be added"):
        bi.analyze(strip(bi.Equation(form)))


def test_a_field_becomes_a_dolfin_function_on_the_part():
    import dolfin

    state = bi.analyze(strip(bi.Equation(LAPLACE * dx == v * dx, fixed={"left": 0.0}), materials=WITH_HOLE))
    function = state.function("u")
    area = dolfin.assemble(1 * dolfin.dx(function.function_space().mesh()))
    assert area == pytest.approx(2 - np.pi * 0.3**2, rel=1e-3)
    assert dolfin.assemble(function**2 * dolfin.dx) == pytest.approx(state.value(u**2 * dx), rel=1e-3)
    np.testing.assert_allclose(
        [function(*point) for point in POINTS[[0, 2]]], state.field_at("u", POINTS[[0, 2]]), rtol=1e-5
    )


def test_the_built_in_fields_become_functions_too():
    state, point = bi.analyze(bi.example("plate", {"mesh.refine": 1})), (1.3, 8.2)
    np.testing.assert_allclose(state.function("u")(*point), state.displacement_at(point)[0], rtol=1e-5)
    np.testing.assert_allclose(state.function("stress")(*point)[[0, 3, 1]], state.stress_at(point)[0], atol=1e-2)


def test_the_matrix_gives_the_energy_of_a_linear_field():
    state = bi.analyze(strip(bi.Equation(k * LAPLACE * dx + u * v * ds("left") == v * dx)))
    matrix = state.matrix("u")
    field, product = matrix.createVecs()
    field.array[:] = state.mesh.control_points[:, 0]
    matrix.mult(field, product)
    assert field.dot(product) == pytest.approx(2 + 4 * 2 * state.volume_fraction, rel=1e-10)


def test_a_run_writes_its_files_resumes_and_exports(tmp_path):
    goals = {"objective": u**2 * dx, "constraints": [bi.VolumeFraction() <= 0.2], "folder": tmp_path}
    first = bi.optimize(strip(DIFFUSION, optimizer={"max_iterations": 2}), **goals)
    result = bi.optimize(strip(DIFFUSION, optimizer={"max_iterations": 5}), **goals, resume=True)
    assert result.resumed_from == 2
    assert result.value(u**2 * dx) < first.value(u**2 * dx)
    assert result.summary["fields"]["u"]["max"] == pytest.approx(
        result.field_at("u", result.summary["fields"]["u"]["at"])[0]
    )
    assert 'Name="u"' in (tmp_path / "solution.vtu").read_text()
    report = (tmp_path / "report.html").read_text()
    assert "Dirichlet condition for u" in report
    assert "linear elastic" not in report
    assert len(result.plot("u").collections) > 0
    assert main(["export", str(tmp_path), "-o", str(tmp_path / "part.svg")]) == 0
    with pytest.raises(bi.InputError, match="Run the script"):
        bi.analyze(bi.load_problem(tmp_path / "problem.toml"))


def test_from_no_start_the_good_conductor_goes_where_the_heat_flows():
    equation = bi.Equation(k * LAPLACE * dx == v * dx, fixed={"left": 0.0})
    problem = strip(equation, design={"spans": (8, 4)}, optimizer={"max_iterations": 10})
    result = bi.optimize(problem, objective=u * dx, constraints=[bi.VolumeFraction() <= 0.25])
    # The flux 2 − x is largest at the left. A slab there, half a unit long, gives ∫ (2 − x)² / k.
    slab = (2**3 - 1.5**3) / 3 / 5 + 1.5**3 / 3
    assert result.feasible
    assert result.value(u * dx) < 1.01 * slab


def test_in_a_mixture_what_reads_a_gradient_weakens_as_the_equation_does():
    heat, weight = bi.unknown("heat")
    dissipation = ufl.inner(ufl.grad(u), ufl.grad(u))
    conduction = bi.Equation(LAPLACE * dx == 0, fixed={"left": 0.0, "right": 1.0})
    cooling = ufl.inner(ufl.grad(heat), ufl.grad(weight)) * dx == dissipation * weight * dx
    equations = conduction, bi.Equation(cooling, fixed={"left": 0.0, "right": 0.0})
    problem = strip(*equations, materials=WITH_HOLE, design={"spans": (4, 2)})
    model, _, _ = prepare(problem, optimizing=True)
    stage = prepare_stage(model, goals_of(model.problem, bi.Integral(u), ()))
    half_solid = np.full((1, len(stage.centers)), 0.5)
    gray = stage.solve(Mixture(problem.materials, np.array([1, 0]), Interpolation(3.0, 1.0), half_solid))

    # The mixture conducts about 0.5³. Whatever it conducts, the heat is u (1 − u) / 2, whose mean is 1/12.
    for power in (bi.Integral(dissipation), as_response(dissipation * dx, "power")):
        assert gray.linearize(power).value == pytest.approx(0.5**3 / 2, rel=0.1)
    assert gray.linearize(bi.Integral(heat)).value == pytest.approx(1 / 12, rel=1e-6)


def test_the_tolerance_refines_for_an_own_field():
    equation = bi.Equation(LAPLACE * dx - 16 * u * v * dx == 0, fixed={"left": 1.0})
    state = bi.analyze(strip(equation, mesh={"refine": 1, "cells": 6, "tolerance": 1e-4}))
    assert state.summary["fields"]["u"]["max"] == pytest.approx(1 / abs(np.cos(8.0)), rel=3e-4)


IN_ANOTHER_PROCESS = """
import pickle, sys, bimat_iga as bi
bi.unknown("made_first"), bi.by_material(other=1)
problem, response = pickle.load(open(sys.argv[1], "rb"))
print(bi.analyze(problem).value(response))
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_pickled_problem_gives_the_same_on_any_number_of_ranks(tmp_path, ranks):
    problem, response = strip(DIFFUSION), bi.Integral(k * ufl.grad(u)[0] ** 2)
    (tmp_path / "problem").write_bytes(pickle.dumps((problem, response)))
    printed = succeeds(python("-c", IN_ANOTHER_PROCESS, tmp_path / "problem", ranks=ranks))
    assert float(printed.splitlines()[0][:12]) == pytest.approx(bi.analyze(problem).value(response), rel=1e-8)


def solving(form, **fixed):
    return lambda: bi.analyze(strip(bi.Equation(form(), fixed or {"left": 0.0})))


w, z = bi.unknown("w")
MISTAKES = {
    "quadrature is fixed": solving(lambda: LAPLACE * ufl.dx(degree=1) == v * dx),
    "dx takes .* leave out degree": solving(lambda: LAPLACE * dx(degree=4) == v * dx),
    "ds takes .* leave out degree": solving(lambda: LAPLACE * dx == v * ds("top", degree=4)),
    "names Matrix twice": solving(lambda: bi.by_material(matrix=1, inclusion=2, Matrix=3) * LAPLACE * dx == v * dx),
    "For a range, give two": lambda: 1 <= bi.Integral(u) <= 3,
    "no equation between two forms": solving(lambda: LAPLACE * dx),
    "not linear in u": solving(lambda: (1 + u) * LAPLACE * dx == v * dx),
    "not linear in the test function": solving(lambda: LAPLACE * dx == 1 * dx),
    "second derivatives": solving(lambda: ufl.div(ufl.grad(u)) * v * dx == v * dx),
    "test functions of u and w": solving(lambda: LAPLACE * dx == z * dx),
    "reads the w, which is not solved before": solving(lambda: LAPLACE * dx == w * v * dx),
    "reads the stress, which is not solved": solving(lambda: LAPLACE * dx == bi.at.stress[0, 0] * v * dx),
    "Did you mean inclusion": solving(lambda: bi.by_material(matrix=1, inclusoin=2) * LAPLACE * dx == v * dx),
    "no value for inclusion": solving(lambda: bi.by_material(matrix=1) * LAPLACE * dx == v * dx),
    "Did you mean matrix": solving(lambda: LAPLACE * dx == v * dx("matirx")),
    "Did you mean right": solving(lambda: LAPLACE * dx == v * ds("rigth")),
    "Did you mean left": solving(lambda: LAPLACE * dx == v * dx, lfet=0.0),
    "there is no dS": solving(lambda: LAPLACE * dx == v("+") * ufl.dS),
    "takes the name of an edge": solving(lambda: LAPLACE * dx == v * ds(1)),
    "has 2 components": solving(lambda: LAPLACE * dx == v * dx, left=(0, 0)),
    "as an earlier one does": lambda: strip(DIFFUSION, DIFFUSION),
    "objective is missing": lambda: bi.optimize(strip(DIFFUSION)),
    "objective is no response": lambda: bi.optimize(strip(DIFFUSION), objective=u**2),
    "holds a test function": lambda: bi.optimize(strip(DIFFUSION), objective=u * v * dx),
    "does not solve for": lambda: bi.analyze(strip(DIFFUSION)).field_at("w", POINTS),
    "the w, which this problem does not": lambda: bi.analyze(strip(DIFFUSION)).value(bi.Integral(w)),
    "needs displacements": lambda: replace(strip(DIFFUSION), constraints={"max_stress": 1}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_with_its_cure(message):
    with pytest.raises(bi.InputError, match=message):
        MISTAKES[message]()

"""What a FEniCS user may write beyond the manual's examples. Each gives the right answer, or says what to write."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import strips
from strips import WITH_HOLE

import bimat_iga as bi
from bimat_iga import ds, dx, ufl
from bimat_iga.studies.equations.forms import stiffnesses

u, v = bi.unknown("u")
w, z = bi.unknown("w", components=2)
x, y = bi.at.x
LAPLACE = ufl.inner(ufl.grad(u), ufl.grad(v))
ELASTIC = ufl.inner(ufl.sym(ufl.grad(w)), ufl.grad(z))
LEFT = {"left": 0.0}
POINTS = np.array([[0.3, 0.2], [1.7, 0.9]])
strip = partial(strips.strip, mesh={"refine": 1, "cells": 6})


def solved(form, fixed, **tables):
    return bi.analyze(strip(bi.Equation(form, fixed), **tables))


@pytest.mark.parametrize(
    "term",
    [ufl.sqrt(u), 1e-12 * u**4, ufl.conditional(x < 0.5, u**2, 0), ufl.max_value(u, -100), 1 / u, u * u.dx(0)],
    ids=["root", "radiation", "in a part", "clipped", "quotient", "advection"],
)
def test_a_nonlinear_term_is_refused_however_small_or_local(term):
    with pytest.raises(bi.InputError, match="not linear in u"):
        bi.Equation((LAPLACE + term * v) * dx == v * dx, LEFT)


@pytest.mark.parametrize(
    "form",
    [
        ufl.derivative((ufl.grad(u) ** 2 / 2 - u) * dx, u, v) == 0,
        (LAPLACE + ufl.conditional(x > 5, u * v, 0) - v) * dx == 0,
        -(LAPLACE * ufl.dx) == -(v * (dx("Matrix") + dx("inclusion"))) + 0 * v * ds,
    ],
    ids=["energy", "conditional", "sums"],
)
def test_other_ways_to_write_poissons_equation(form):
    along = POINTS[:, 0]
    np.testing.assert_allclose(solved(form, LEFT).field_at("u", POINTS), along * (2 - along / 2), rtol=1e-3)


@pytest.mark.parametrize(
    ("fixed", "on_top"), [({ds: 0, "top": 1}, 1.0), ({ds: 0, "top": 3 * x}, 3.0), ({"top": x, ds: 0}, 0.0)]
)
def test_the_later_of_two_fixed_values_holds(fixed, on_top):
    values = solved(LAPLACE * dx == 0, fixed).field_at("u", [[1, 1], [1, 0]])
    np.testing.assert_allclose(values, [on_top, 0], atol=1e-3)


def test_one_component_may_vary_along_an_edge():
    state = solved(ELASTIC * dx == 0, {"left": (-y, None), "bottom": (None, x)})
    np.testing.assert_allclose(state.field_at("w", POINTS), POINTS[:, ::-1] * [-1, 1], rtol=1e-8)


def test_a_value_may_vary_along_the_axis_of_revolution():
    state = solved(LAPLACE * dx == 0, {ds: x**2 - 2 * y**2}, domain={"size": (2, 1), "model": "axisymmetric"})
    np.testing.assert_allclose(state.field_at("u", POINTS), POINTS**2 @ [1, -2], atol=1e-3)
    checks = bi.check(state.problem)
    assert checks
    assert all(check.passed for check in checks)


def test_a_fixed_point_in_a_hole_is_refused():
    with pytest.raises(bi.InputError, match="lies in a hole"):
        solved(LAPLACE * dx == v * ds("right") - v * ds("left"), {(0.9, 0.45): 0}, materials=WITH_HOLE)


def test_a_free_rotation_is_refused_though_the_load_is_in_balance():
    with pytest.raises(bi.ComputationError, match="no unique solution"):
        solved(ELASTIC * dx == z[0] * ds("right") - z[0] * ds("left"), {(0, 0): 0})


def test_a_pressure_that_is_known_only_up_to_a_constant_is_refused():
    saddle = w[0] * z[0] + w[1] * z[0].dx(0) + w[0].dx(0) * z[1] - ufl.inner(ufl.grad(w[1]), ufl.grad(z[1]))
    with pytest.raises(bi.InputError, match="any constant can be added"):
        solved(saddle * dx == z[0] * dx, {ds: (0, None)})


def test_dolfins_constants_are_numbers_that_must_not_change():
    import dolfin

    stiffness = dolfin.Constant(2.0)
    equation = bi.Equation(stiffness * ELASTIC * dx == 0, {"left": 1, (2, 1): dolfin.Constant((1, 1))})
    copy = pickle.loads(pickle.dumps(equation))
    np.testing.assert_allclose(bi.analyze(strip(copy)).field_at("w", POINTS), 1.0)
    stiffness.assign(3.0)
    with pytest.raises(bi.InputError, match="has changed"):
        bi.analyze(strip(equation))


def test_dolfins_expression_is_refused_with_what_to_write():
    import dolfin

    with pytest.raises(bi.InputError, match=r"at\.x"):
        bi.Equation(LAPLACE * dx == 0, {"left": dolfin.Expression("x[1]", degree=1)})


def test_equations_compare_and_hash_as_values():
    equation = bi.Equation(LAPLACE * dx == v * dx, LEFT)
    assert len({equation, replace(equation), replace(equation, fixed={"right": 0.0})}) == 2


def test_an_unknown_named_like_a_built_in_field_is_never_taken_for_it():
    t, weight = bi.unknown("T")
    reading, own = bi.Equation(u * v * dx == t * v * dx), bi.Equation(t * weight * dx == 7 * weight * dx)
    tables = {
        "materials": {"matrix": {"conductivity": 1}, "inclusion": {"conductivity": 1}},
        "heat": [{"edge": "left", "temperature": 2.0}, {"edge": "right", "temperature": 2.0}],
    }
    state = bi.analyze(strip(own, reading, **tables))
    for name, value in {"u": 7, "T": 7, "temperature": 2}.items():
        np.testing.assert_allclose(state.field_at(name, POINTS), value)
    with pytest.raises(bi.InputError, match="not solved before it"):
        bi.analyze(strip(reading, own, **tables))


def test_a_plot_takes_a_load_case():
    solid = {"young": 100, "poisson": 0.0}
    state = solved(
        u * v * dx == bi.at.u[0] * v * dx,
        {},
        materials={"matrix": solid, "inclusion": solid},
        supports=[{"edge": "left", "fix": "xy"}],
        loads=[{"edge": "right", "traction": (pull, 0), "case": name} for name, pull in (("a", 1), ("b", 3))],
    )
    colorbar = state.plot("u", case="a").child_axes[0]
    assert colorbar.get_ylim()[1] == pytest.approx(2 / 100)


def test_a_form_that_is_not_finite_is_refused():
    with pytest.raises(bi.ComputationError, match="not finite"):
        solved(LAPLACE * dx == v * dx, LEFT).value(ufl.ln(u - 1) * dx)


@pytest.mark.parametrize(
    ("form", "fixed"), [(LAPLACE * dx == x * v * ds("interface"), LEFT), (LAPLACE * dx == 0, LEFT | {"interface": x})]
)
def test_ceas_method_refuses_a_wall_condition_that_reads_the_position(form, fixed):
    with pytest.raises(bi.InputError, match="reads the position"):
        solved(form, fixed, materials=WITH_HOLE).gradient(u * dx, "cea")


def test_a_factor_that_is_defined_on_the_part_alone_leaves_the_first_stage_finite():
    equation = bi.Equation(ufl.sqrt(1 - y**2) * LAPLACE * dx == v * dx, LEFT)
    assert np.isfinite(stiffnesses(equation.statement, strip(equation).materials)).all()

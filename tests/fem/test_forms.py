"""Equations other than elasticity, on both engines, against closed forms on the 10 × 10 plate."""

from functools import cache

import numpy as np
import pytest
from cases import TILTED, needs_tigar, plate
from scipy import sparse

import bimat_iga as bi
from bimat_iga.design.starts.shapes import starting_design
from bimat_iga.fem.equation import DiscreteEquation, EdgeCondition, LoadCase, fixed_on
from bimat_iga.fem.matrix import assemble
from bimat_iga.fem.numbering import number_functions
from bimat_iga.fem.solve import solve
from bimat_iga.fem.solvers.system import System
from bimat_iga.fem.sparsity import find_sparsity
from bimat_iga.forms.batch import Form, on_elements
from bimat_iga.forms.language import ufl
from bimat_iga.forms.physics import Physics, WeakForm
from bimat_iga.forms.quadrature import AREA, integrate
from bimat_iga.forms.symbols import POSITION, constant, field, test_function
from bimat_iga.studies.registry import model_of

on_both_engines = pytest.mark.parametrize("engine", ["dolfin", pytest.param("tigar", marks=needs_tigar)])
x, y = POSITION
T = field("T")
v = test_function(T)
DIFFUSION = constant("k") * ufl.dot(ufl.grad(T), ufl.grad(v))
WAVE = ufl.sin(np.pi * x / 10) * ufl.sin(np.pi * y / 10)
POISSON = Physics(T, WeakForm(DIFFUSION, 2 * (np.pi / 10) ** 2 * WAVE * v))
TRANSPORT = Physics(
    T,
    WeakForm(DIFFUSION + constant("speed") * T.dx(0) * v),
    edges={"film": WeakForm(constant("film") * T * v, constant("film") * v)},
)


@cache
def meshed(refine=1, cut=True):
    model = model_of(plate(*[TILTED] * cut, **{"mesh.cells": 6, "mesh.refine": refine}))
    return model.mesh(starting_design(model.problem.design, model.boundary.chart)[0])


def sides_at(mesh, place):
    sides = mesh.connectivity.boundary
    return sides[np.isclose(mesh.curves(sides)[..., 0], place).all(axis=1)]


def solved(physics, mesh, held_sides, case, **solver):
    equation = DiscreteEquation(physics, mesh, fixed_on(mesh, held_sides), [case])
    return solve(equation, System(mesh.connectivity, bi.Solver(**solver)))


def distance(found, exact):
    """The root mean square of the difference."""
    batch = on_elements(found.equation.mesh).with_fields(T=found.at_nodes[0])
    return np.sqrt(integrate((T - exact) ** 2, AREA, batch)[0] / 100)


def transport(**solver):
    """T' = 5 T'' with T(0) = 0 and T'(10) = 0.3 (1 − T(10)), and its closed form."""
    mesh = meshed()
    case = LoadCase({"k": 1.0, "speed": 0.2}, [EdgeCondition("film", sides_at(mesh, 10), {"film": 0.3})])
    exact = 0.3 * (ufl.exp(0.2 * x) - 1) / (0.5 * np.exp(2) - 0.3)
    return solved(TRANSPORT, mesh, sides_at(mesh, 0), case, **solver), exact


@on_both_engines
@pytest.mark.parametrize(("cut", "error", "order"), [(False, 2e-7, 3.95), (True, 2.2e-5, 2.15)], ids=["regular", "cut"])
def test_poissons_equation_converges_at_its_rate(engine, cut, error, order):
    """Cubics give fourth order. A cut mesh has extraordinary points, near which subdivision distorts the elements."""
    coarse, fine = (
        distance(solved(POISSON, mesh, mesh.connectivity.boundary, LoadCase({"k": 1.0}), engine=engine), WAVE)
        for mesh in (meshed(1, cut), meshed(2, cut))
    )
    assert fine < error
    assert np.log2(coarse / fine) > order


@on_both_engines
@pytest.mark.parametrize("components", [1, 3])
def test_the_mass_matrix_gives_the_moments_of_the_plate(engine, components):
    mesh, u = meshed(), field("u", components)
    numbering = number_functions(mesh.connectivity)
    sparsity = find_sparsity(numbering, components, triangle=False)
    mass = Form(constant("density") * ufl.inner(u, test_function(u)), on_elements(mesh).with_constants(density=3.0))
    values = assemble([mass], u, sparsity, engine)
    matrix = sparse.csr_array((values, sparsity.columns.members, sparsity.columns.starts))
    monomials = np.column_stack([np.ones(len(numbering.order)), mesh.control_points[numbering.order]])
    fields = np.kron(monomials, np.eye(components))
    moments = [[100, 500, 500], [500, 1e4 / 3, 2500], [500, 2500, 1e4 / 3]]
    assert fields.T @ matrix @ fields == pytest.approx(3 * np.kron(moments, np.eye(components)), rel=1e-8)


@pytest.mark.parametrize(
    "solver", [{}, {"method": "iterative"}, pytest.param({"engine": "tigar"}, marks=needs_tigar)], ids=str
)
def test_a_form_that_is_not_symmetric_with_a_term_on_an_edge(solver):
    found, exact = transport(**solver)
    assert not found.equation.symmetric
    assert distance(found, exact) < 1.3e-5


def test_the_adjoint_solves_the_transposed_system():
    """Then λ·f = g·u for any g."""
    found, _ = transport()
    weights = np.random.default_rng(0).uniform(size=found.values[0].shape)
    assert np.vdot(found.solve_adjoint(weights), found.loads[0]) == pytest.approx(np.vdot(weights, found.values[0]))

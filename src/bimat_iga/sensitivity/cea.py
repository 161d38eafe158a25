"""Differentiate, then discretize: Céa's shape derivative (Kosta and Amir, section 3.2.2), in UFL on the interface.

The Lagrangian of a response R is R + l(λ) − a(u, λ), with the state u and the adjoint λ. With its density ℓ, and the
normal n out of each side of the interface in turn, the derivative along the interface's motion V is

    Σ over both sides of ∫ (ℓ − ∂ℓ/∂∇u n · ∂ₙu − ∂ℓ/∂∇λ n · ∂ₙλ) V·n ds.

The first ℓ includes the response's own density, since the domain of its integral moves. The
paper's L1 to L4, as printed, lack that term. The outline stays put, so an integral over it changes only where
the interface ends on it, at a junction.

The motion V is expanded in the spline functions, so each gradient here is a (control points, 2) array. A wall is the
edge of a hole: an interface with solid on one side only.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bimat_iga.analysis.conditions import hole_walls
from bimat_iga.analysis.solution import Solution
from bimat_iga.fem import means
from bimat_iga.fem.engines.dolfin_engine import assemble_vector, compile_linear
from bimat_iga.forms.batch import Form, on_elements, on_sides, uniform
from bimat_iga.forms.language import Expr, expand, nodes_of, substitute, ufl
from bimat_iga.forms.quadrature import AREA, on_side, sample
from bimat_iga.forms.symbols import NORMAL, POSITION, constant, field
from bimat_iga.responses.algebra import Linearization, Term
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.adjoint import equilibrium_terms, solve_adjoint

_VELOCITY = field("velocity", 2)


@lru_cache(maxsize=64)
def shape_derivative(density: Expr) -> Expr:
    """Return the integrand above for one part of the density ℓ, in which the test function stands for λ."""
    # Stretch every gradient g to g + rate · (g·n) n. The derivative of ℓ by the rate, at zero, is then the sum of
    # ∂ℓ/∂∇f n · ∂ₙf over all fields f.
    rate = ufl.variable(constant("zero"))
    n, ell = NORMAL, expand(density)
    gradients = nodes_of(ell, ufl.classes.Grad)
    stretched = substitute(ell, {g: g + rate * ufl.outer(ufl.dot(g, n), n) for g in gradients})
    return (ell - ufl.diff(stretched, rate)) * ufl.dot(_VELOCITY, n)


@lru_cache(maxsize=8)
def _divergence(vector: Expr, revolved: bool) -> Expr:
    return ufl.div(vector) + (vector[0] / POSITION[0] if revolved else 0)


def _is_along(solution: Solution, term: Term, sides: Ints) -> bool:
    """Tell whether a term is an integral over some of these sides."""
    inner_nodes = solution.mesh.connectivity.curve_nodes(sides)[:, 1]
    return term.batch.on_sides and bool(np.isin(term.batch.nodes[:, 1], inner_nodes).any())


def _is_on_walls(solution: Solution, term: Term) -> bool:
    return _is_along(solution, term, hole_walls(solution.mesh))


def _without_wall_pressure(solution: Solution, terms: Iterable[Term]) -> Iterator[Term]:
    """Rewrite the work of a pressure on the holes' walls as an area integral, less its work on the outline.

    By Gauss's theorem, the work of a pressure on all of the solid's boundary is that of the density −p div v.
    """
    mesh = solution.mesh
    for term in terms:
        batch = term.batch
        if not ("pressure" in batch.constants and _is_on_walls(solution, term)):
            yield term
            continue
        if solution.problem.is_stepped:
            raise InputError(
                "Céa's method has no formula for a pressure in holes whose walls differ in thickness. "
                'Use optimizer.sensitivity = "discrete".'
            )
        inside = on_elements(mesh, np.unique(batch.elements)).with_constants(**batch.constants)
        fields = {name: values for name, values in batch.fields.items() if values.ndim == 2}
        density = -constant("pressure") * _divergence(field("test", 2), mesh.measure.revolved)
        yield replace(term, integrand=density, rule=AREA, batch=inside.with_fields(**fields))
        outside = on_sides(mesh, mesh.connectivity.boundary).with_constants(**batch.constants)
        outside = outside.with_fields(**fields, traction=uniform(0.0, outside))
        yield replace(term, batch=outside, weight=-term.weight)


def _along_walls(solution: Solution, term: Term) -> Floats:
    """Return the gradient of an integral of values over the holes' walls, whose area grows with their curvature."""
    nodes = nodes_of(expand(term.integrand), ufl.core.expr.Expr)
    if any(node is NORMAL or isinstance(node, ufl.classes.Grad | ufl.SpatialCoordinate) for node in nodes):
        raise InputError(
            "Céa's method has no formula for a condition on the walls of holes that reads the position, the normal "
            'or a gradient. Use optimizer.sensitivity = "discrete".'
        )
    growth = _divergence(NORMAL, solution.mesh.measure.revolved) * ufl.dot(_VELOCITY, NORMAL)
    form = Form(term.integrand * growth, solution.share(term.batch))
    return assemble_vector(form, _VELOCITY, solution.mesh.connectivity)


def _at_junctions(solution: Solution, term: Term) -> Floats:
    """Return the gradient of an integral over the outline, whose ends move where the interface meets it."""
    connectivity, batch = solution.mesh.connectivity, solution.share(term.batch)
    junctions = connectivity.end_nodes(connectivity.interface_in_solid)
    by_nodes = np.zeros(solution.mesh.node_points.shape)
    for place, end, beside in ((0.0, 0, 1), (1.0, 3, 2)):  # each end of a side: its ξ, its node, and the next node
        ending = batch[np.isin(batch.nodes[:, end], junctions)]
        outward = ending.net("x")[:, end] - ending.net("x")[:, beside]
        density = sample(batch.written_out(term.integrand, "length"), on_side(np.array([place])), ending)[0]
        np.add.at(by_nodes, ending.nodes[:, end], density * outward / np.linalg.norm(outward, axis=1, keepdims=True))
    return connectivity.from_nodes @ by_nodes


def _along_interface(solution: Solution, term: Term) -> Floats:
    """Return the gradient of an integral over the area, by Céa's formula on the interface."""
    mesh = solution.mesh
    sides = mesh.connectivity.interface_in_solid
    batch = on_sides(mesh, sides[np.isin(sides // 4, term.batch.elements)])
    batch = batch.with_fields(**term.batch.fields).with_constants(**term.batch.constants)
    form = Form(shape_derivative(term.batch.written_out(term.integrand, "points")), solution.share(batch))
    return assemble_vector(form, _VELOCITY, mesh.connectivity)


def cea_gradient(solution: Solution, response: Linearization) -> Floats:
    """Return this rank's part of a response's gradient. It is zero except at the interface's control points."""
    if any(term.rule.over != "area" and not term.is_work for term in response.terms):
        raise InputError(
            "Céa's method differentiates compliance, probes, reactions, modes and integrals over a material, "
            "not true maxima, sums over points, or integrals over the interface or an edge. Use "
            'stress.measure = "domain" or "domain_mean", or optimizer.sensitivity = "discrete" or "reduced".'
        )
    mesh = solution.mesh
    sides = mesh.connectivity.interface_in_solid
    # The body load's kernel is compiled even if it is not needed, so that a later run finds it in the cache.
    if (area_load := solution.physics[0].area.linear) is not None:
        compile_linear(Form(shape_derivative(area_load), on_sides(mesh, sides)).written_out, True, _VELOCITY)
    at_interface = np.zeros(len(mesh.node_points), bool)
    at_interface[mesh.connectivity.end_nodes(sides)] = True
    beside = at_interface[mesh.connectivity.corners].any(axis=1)
    adjoints = solve_adjoint(solution, response)
    terms = *response.terms, *equilibrium_terms(solution, response, adjoints, beside)
    if any(means.holds_mean(term.integrand) for term in terms):
        raise InputError(
            "Céa's method needs the pressure at each point of the interface, which a nearly incompressible solid's "
            'displacement does not give. Use optimizer.sensitivity = "discrete" or "reduced".'
        )
    if any(_is_along(solution, term, mesh.connectivity.bonded) for term in terms):
        raise InputError(
            "Céa's method has no formula for an equation's integral over the interface between two solids. "
            'Use optimizer.sensitivity = "discrete".'
        )
    if any(load.region for load in solution.problem.loads):
        raise InputError(
            "Céa's method has no formula for a pressure within a region. "
            'Use optimizer.sensitivity = "discrete" or "reduced".'
        )
    gradient = np.zeros(mesh.control_points.shape)
    for term in _without_wall_pressure(solution, terms):
        if term.rule.over == "area":
            gradient += term.weight * _along_interface(solution, term)
        elif term.rule.over == "length":
            gradient += term.weight * _at_junctions(solution, term)
            if _is_on_walls(solution, term):
                gradient += term.weight * _along_walls(solution, term)
    return gradient

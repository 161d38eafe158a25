"""Discretize, then differentiate: dR/dP = ∂R/∂P − λᵀ(dK/dP u − df/dP), element by element."""

from collections.abc import Iterable

import numpy as np

from bimat_iga.analysis.loads import traction_pull_back
from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.quadrature import LENGTH, add_at, differentiate
from bimat_iga.responses.algebra import Linearization, Term
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.adjoint import adjoint_edge_work, equilibrium_terms, load_multipliers, solve_adjoint


def _by_nodes(solution: Solution, terms: Iterable[Term], gradient: Floats) -> Floats:
    """Adds this rank's share of the terms' derivative to the (nodes, 2) gradient."""
    for term in terms:
        own = solution.share(term.batch)
        add_at(gradient, own.nodes, term.weight * differentiate(term.integrand, term.rule, own, (term.by,))[term.by])
    return gradient


def explicit_gradient(solution: Solution, terms: Iterable[Term]) -> Floats:
    """(control points, 2): this rank's share of the terms' derivative at fixed u and λ."""
    return solution.mesh.connectivity.from_nodes @ _by_nodes(solution, terms, np.zeros(solution.mesh.node_points.shape))


def _edge_load_gradient(solution: Solution, multipliers: Floats) -> Floats:
    """(nodes, 2) λᵀ df/dP of the loads on edges, whose control points slide."""
    gradient = np.zeros(multipliers.shape[1:])
    for case, load, sides in solution.edge_loads:
        by = differentiate(adjoint_edge_work, LENGTH, sides.with_fields(adjoint=multipliers[case]), ("x", "traction"))
        add_at(gradient, sides.nodes, by["x"] + traction_pull_back(load, sides, by["traction"]))
    return gradient


def discrete_gradient(solution: Solution, response: Linearization, elements: Ints | None = None) -> Floats:
    """(control points, 2): this rank's share. Equilibrium is differentiated on all elements, or on these."""
    adjoints = solve_adjoint(solution, response)
    if elements is None:
        elements = np.arange(len(solution.mesh.materials))
    terms = [*response.terms, *equilibrium_terms(solution, response, adjoints, elements)]
    of_loads = _edge_load_gradient(solution, load_multipliers(solution, response, adjoints))
    return solution.mesh.connectivity.from_nodes @ _by_nodes(solution, terms, of_loads)


def reduced_points(solution: Solution, response: Linearization, layers: int | str) -> Mask:
    """(control points,) the hosting ones and `layers` rings more, or the interface's alone.

    The hosts are the elements that hold the stress points, and always those at the interface.
    """
    connectivity = solution.mesh.connectivity
    sides = connectivity.interface[connectivity.interface >= 0]
    if isinstance(layers, str):
        if response.terms:
            raise InputError(
                'optimizer.layers is "interface", which serves compliance alone: a stress also depends '
                "on the control points beside the interface. Give a number of layers, such as 3."
            )
        nodes = connectivity.side_nodes(sides)[:, :4]
    else:
        hosts = np.zeros(len(connectivity.nodes), bool)
        hosts[np.concatenate([sides // 4, *(term.batch.elements for term in response.terms)])] = True
        for _ in range(layers):
            hosts = connectivity.grow(hosts)
        nodes = connectivity.nodes[hosts]
    marked = np.zeros(len(solution.mesh.node_points))
    marked[nodes] = 1
    return connectivity.from_nodes @ marked > 0


def reduced_gradient(solution: Solution, response: Linearization, layers: int | str) -> Floats:
    """The discrete gradient at the reduced control points, from only the elements that they touch."""
    kept, connectivity = reduced_points(solution, response, layers), solution.mesh.connectivity
    touched = (connectivity.to_nodes @ (kept * 1.0) > 0)[connectivity.nodes].any(axis=1)
    return kept[:, None] * discrete_gradient(solution, response, np.flatnonzero(touched))

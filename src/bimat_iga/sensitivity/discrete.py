"""Discretize, then differentiate: the discrete adjoint gradient by the control points P.

    dR/dP = ∂R/∂P − λᵀ(dK/dP u − df/dP)

is equation 17 of Kosta and Amir, taken element by element. The reduced gradient of their section 3.2.3 keeps only the
control points near the interface and near the points at which the response reads the stress. Each function returns
this MPI rank's part of a (control points, 2) gradient, and the caller sums over the ranks.
"""

from collections.abc import Iterable

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import add_at
from bimat_iga.forms.quadrature import differentiate
from bimat_iga.responses.algebra import Linearization, Term
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.adjoint import equilibrium_terms, solve_adjoint


def explicit_gradient(solution: Solution, terms: Iterable[Term]) -> Floats:
    """Differentiate the terms by the control points, with the state u and the adjoint λ fixed."""
    by_nodes = np.zeros(solution.mesh.node_points.shape)
    for term in terms:
        own = solution.share(term.batch)
        partials = differentiate(term.integrand, term.rule, own, (term.by, *own.follows))
        # Fields that are functions of the position, such as a varying load, change with the nodes too.
        through_fields = sum(pull_back(own, partials[name]) for name, pull_back in own.follows.items() if len(own))
        add_at(by_nodes, own.nodes, term.weight * (partials[term.by] + through_fields))
    return solution.mesh.connectivity.from_nodes @ by_nodes


def discrete_gradient(solution: Solution, response: Linearization, elements: Mask | None = None) -> Floats:
    """Return the discrete adjoint gradient. With `elements`, K and f are differentiated only on the marked ones."""
    adjoints = solve_adjoint(solution, response)
    if elements is None:
        elements = np.ones(len(solution.mesh.materials), bool)
    return explicit_gradient(solution, [*response.terms, *equilibrium_terms(solution, response, adjoints, elements)])


def reduced_points(solution: Solution, response: Linearization, layers: int | str) -> Mask:
    """Mark the (control points,) at which the reduced gradient is computed.

    They are those of the host elements, and of `layers` rings of elements around them. The hosts are the elements at
    the interface, and those that the response reads. With `layers = "interface"`, only the interface's own points
    count.
    """
    connectivity = solution.mesh.connectivity
    sides = connectivity.interface_in_solid
    if isinstance(layers, str):
        if not all(term.is_work for term in response.terms):
            raise InputError(
                'optimizer.layers is "interface", which serves compliance alone: a stress also depends '
                "on the control points beside the interface. Give a number of layers, such as 3."
            )
        nodes = connectivity.curve_nodes(sides)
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
    """Return the discrete gradient at the reduced control points, from only the elements that they touch."""
    kept, connectivity = reduced_points(solution, response, layers), solution.mesh.connectivity
    moved_nodes = connectivity.to_nodes @ kept.astype(float) > 0
    touched = moved_nodes[connectivity.nodes].any(axis=1)
    return kept[:, None] * discrete_gradient(solution, response, touched)

"""The gradient of a response by the design variables, which are the level sets' coefficients z.

By the chain rule, dR/dz = dR/dP · dP/dz, where P are the mesh's control points (Kosta and Amir, equations 13 and 18).
The first factor comes from one of three methods: the discrete adjoint, the same reduced to points near the interface,
or Céa's shape derivative. The mesher supplies the second.
"""

from dataclasses import replace

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.problem.tables.optimizer import Optimizer
from bimat_iga.responses.algebra import Linearization
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.sensitivity.adjoint import is_geometric
from bimat_iga.sensitivity.cea import cea_gradient
from bimat_iga.sensitivity.discrete import discrete_gradient, explicit_gradient, reduced_gradient


def method_of(solution: Solution, method: str | None, layers: int | str | None) -> Optimizer:
    """Return the problem's optimizer settings, with the caller's method and layers in place of its own."""
    stated = solution.problem.optimizer
    if method is None and layers is None:
        return stated
    return replace(stated, sensitivity=method or stated.sensitivity, layers=stated.layers if layers is None else layers)


def control_point_gradient(solution: Solution, response: Linearization, how: Optimizer) -> Floats:
    """Return the (control points, 2) gradient dR/dP. Terms of the geometry alone are exact under every method."""
    if is_geometric(response):
        return parallel.total(explicit_gradient(solution, response.terms))
    if how.sensitivity == "discrete":
        return parallel.total(discrete_gradient(solution, response))
    gradient = explicit_gradient(solution, (term for term in response.terms if term.case is None))
    rest = replace(response, terms=tuple(term for term in response.terms if term.case is not None))
    if how.sensitivity == "cea":
        gradient += cea_gradient(solution, rest)
    else:
        gradient += reduced_gradient(solution, rest, how.layers)
    return parallel.total(gradient)


def design_gradient(
    solution: Solution, response: Linearization, method: str | None = None, layers: int | str | None = None
) -> Floats:
    """Return the gradient dR/dz, in the shape of the coefficients. All ranks call this together."""
    by_points = control_point_gradient(solution, response, method_of(solution, method, layers))
    if not np.isfinite(by_points).all():
        raise ComputationError("A gradient is not finite. Keep the integrand away from where it has no derivative.")
    return solution.pull_back(by_points) + response.by_design

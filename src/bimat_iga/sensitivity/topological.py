"""The topological derivative: what a small circle of the other material would change."""

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.forms import FIELDS, NUMBERS, Fields
from bimat_iga.fem.quadrature import CENTERS, sample
from bimat_iga.physics.elasticity import strain
from bimat_iga.physics.language import Expr, ufl
from bimat_iga.responses.algebra import Linearization
from bimat_iga.runtime.arrays import Floats
from bimat_iga.sensitivity.adjoint import solve_adjoint


def _invariants(at: Fields) -> Expr:
    adjoint = strain(FIELDS["adjoint"])
    deviators = ufl.inner(ufl.dev(at.strain), ufl.dev(adjoint))
    return ufl.as_vector([ufl.tr(at.strain), ufl.tr(adjoint), deviators, *at.u, *FIELDS["adjoint"]])


def topological_derivative(solution: Solution, response: Linearization) -> Floats:
    """(elements,) the response's change per area of a circle inserted at each element's centre.

    This is the change through equilibrium, from Eshelby's circular inclusion. What the circle
    itself adds to a volume, a length or a stress measure is not in it.
    """
    materials, adjoints = solution.mesh.materials, solve_adjoint(solution, response)
    derivative = np.zeros(len(materials))
    columns = [NUMBERS.index(name) for name in ("mu", "lam", "thermal_strain", "body_x", "body_y")]
    for case in solution.cases:
        batch = solution.elements(np.arange(len(materials)), case).with_fields(adjoint=adjoints[case])
        trace, adjoint_trace, deviators, *fields = sample(_invariants, CENTERS, batch)[:, :, 0]
        mu, lam, thermal, *body_force = solution.model.numbers[case][materials][:, columns].T
        new_mu, new_lam, new_thermal, *_ = solution.model.numbers[case][1 - materials][:, columns].T
        bulk, new_bulk = lam + mu, new_lam + new_mu
        constraint = bulk * mu / (bulk + 2 * mu)
        pressure = (new_bulk * (trace - 2 * new_thermal) - bulk * (trace - 2 * thermal)) / (new_bulk + mu)
        derivative -= pressure * (bulk + mu) * adjoint_trace
        derivative -= 2 * (new_mu - mu) * (mu + constraint) / (new_mu + constraint) * deviators
        derivative += 2 * response.work * (new_bulk * new_thermal - bulk * thermal) * (trace - pressure)
        if solution.problem.materials.inclusion.void:
            derivative -= (np.array(body_force) * (response.work * np.array(fields[:2]) + fields[2:])).sum(axis=0)
    return derivative

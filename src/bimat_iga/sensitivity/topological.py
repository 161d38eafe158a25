"""The topological derivative: what a small circle of the other material would change."""

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.quadrature import CENTERS, sample
from bimat_iga.physics.elasticity import strain
from bimat_iga.physics.language import ufl
from bimat_iga.physics.symbols import test_function
from bimat_iga.problem.domain import INTERFACE
from bimat_iga.responses.algebra import Linearization
from bimat_iga.responses.fields import AT
from bimat_iga.runtime.arrays import Floats
from bimat_iga.sensitivity.adjoint import solve_adjoint

_ADJOINT = test_function(AT.u)
_DEVIATORS = ufl.inner(ufl.dev(AT.strain), ufl.dev(strain(_ADJOINT)))
_INVARIANTS = ufl.as_vector([ufl.tr(AT.strain), ufl.tr(strain(_ADJOINT)), _DEVIATORS, *AT.u, *_ADJOINT])


def topological_derivative(solution: Solution, response: Linearization) -> Floats:
    """(elements,) the response's change per area of a circle inserted at each element's centre.

    This is the change through equilibrium, from Eshelby's circular inclusion. What the circle
    itself adds to a volume, a length or a stress measure is not in it.
    """
    materials, adjoints = solution.mesh.materials, solve_adjoint(solution, response)
    problem, derivative = solution.problem, np.zeros(len(materials))
    for case in solution.cases:
        batch = solution.elements(np.arange(len(materials)), case).with_fields(test=adjoints[case])
        trace, adjoint_trace, deviators, *fields = sample(_INVARIANTS, CENTERS, batch)[:, :, 0]
        constants = solution.model.constants[case]
        mu, lam, thermal = (constants[name][materials] for name in ("mu", "lam", "thermal_strain"))
        new_mu, new_lam, new_thermal = (constants[name][1 - materials] for name in ("mu", "lam", "thermal_strain"))
        body_force = np.array([constants["body_x"], constants["body_y"]])
        gained = body_force[:, 1 - materials] - body_force[:, materials]
        # A pressure in a new hole acts as the stress with which an inclusion resists its thermal strain.
        on_walls = (load for load in problem.loads if load.edge == INTERFACE and load.case == problem.cases[case])
        new_swelling = 2 * (new_lam + new_mu) * new_thermal + sum(load.pressure or 0.0 for load in on_walls)
        bulk, new_bulk = lam + mu, new_lam + new_mu
        constraint = bulk * mu / (bulk + 2 * mu)
        pressure = (new_bulk * trace - new_swelling - bulk * (trace - 2 * thermal)) / (new_bulk + mu)
        derivative -= pressure * (bulk + mu) * adjoint_trace
        derivative -= 2 * (new_mu - mu) * (mu + constraint) / (new_mu + constraint) * deviators
        derivative += response.work * (new_swelling - 2 * bulk * thermal) * (trace - pressure)
        derivative += (gained * (response.work * np.array(fields[:2]) + fields[2:])).sum(axis=0)
    return derivative

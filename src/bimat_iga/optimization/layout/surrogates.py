"""Responses of a mixture, which is the first stage's field of densities, and their gradients by those densities.

A response that reads only the solved fields, as compliance and the probes do, serves as it is. One that asks where a
material lies gets a surrogate that weighs each element by that material's share. What lives on the interface has none,
and counts as zero.
"""

from dataclasses import fields, is_dataclass, replace

import numpy as np

from bimat_iga.analysis.mixture import slope_name, varying
from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.forms.quadrature import differentiate_constants
from bimat_iga.responses.algebra import Linearization, Response
from bimat_iga.responses.geometric import Mass, VolumeFraction
from bimat_iga.responses.integral import Integral
from bimat_iga.responses.of_mixtures import Amount, Relaxation, SharedIntegral
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.sensitivity.adjoint import equilibrium_terms, is_geometric, solve_adjoint
from bimat_iga.studies.registry import studies_of


def surrogate(response: Response, relaxation: Relaxation, model: Model) -> Response:
    """Return what stands for a response in a mixture."""
    mixture = relaxation.mixture
    for study in studies_of(model.problem):
        if own := study.surrogate(response, relaxation):
            return own
    match response:
        case VolumeFraction():
            counted = np.isin(np.arange(len(mixture.solid)), list(response.counted(mixture.materials)))
            return Amount(mixture, counted / model.boundary.volume)
        case Mass():
            return Amount(mixture, np.multiply(mixture.materials.densities, mixture.thicknesses))
        case Integral():
            return SharedIntegral(mixture, response)
    # Any other response, such as a sum, is rebuilt from the surrogates of its operands.
    if not is_dataclass(response):
        return response
    operands = {part.name: getattr(response, part.name) for part in fields(response)}
    replaced = {
        name: surrogate(operand, relaxation, model)
        for name, operand in operands.items()
        if isinstance(operand, Response)
    }
    return replace(response, **replaced) if replaced else response


def density_gradient(solution: Solution, response: Linearization, densities: int) -> Floats:
    """Return the (densities, elements) adjoint gradient by the filtered densities, through the material constants."""
    elements, terms = len(solution.mesh.materials), list(response.terms)
    if not is_geometric(response):
        terms += equilibrium_terms(solution, response, solve_adjoint(solution, response), np.ones(elements, bool))
    gradient = np.zeros((densities, elements))
    for term in terms:
        own = solution.share(term.batch)
        for name, by_constant in differentiate_constants(term.integrand, term.rule, own, tuple(varying(own))).items():
            for density, row in enumerate(gradient):
                np.add.at(row, own.elements, term.weight * by_constant * own.constant(slope_name(name, density)))
    return parallel.total(gradient)

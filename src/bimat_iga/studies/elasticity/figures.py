"""This module gathers what elasticity adds to a result.

That is its entries of result.json, the same figures as readings for the error estimate, its fields for ParaView, and
its columns of interface.csv. `AT` holds the symbols by which an expression reads the solved fields, as in `AT.stress`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.solve import NEGLIGIBLE
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import CENTERS, sample
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.objective import TRACTIONS
from bimat_iga.problem.tables.probes import Probe
from bimat_iga.problem.wording import probe_text
from bimat_iga.responses.fields import AT, IN_SPACE, NORMAL_TRACTION, SHEAR_TRACTION
from bimat_iga.responses.sampling import InterfaceCurve, at_element_nodes, case_suffix
from bimat_iga.responses.singularities import Singularities
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.elasticity.materials import solid_moduli
from bimat_iga.studies.elasticity.responses.compliance import Compliance
from bimat_iga.studies.elasticity.responses.displacement import Displacement, MaxDisplacement
from bimat_iga.studies.elasticity.responses.reactions import reactions
from bimat_iga.studies.elasticity.responses.stress import StressNorm, stated_norm
from bimat_iga.studies.elasticity.singular import POINT_FORCE, POINT_SUPPORT
from bimat_iga.studies.study import Caption, Key, Reading

CAPTIONS = {
    "compliance": Caption(
        "Compliance", "work", "The work of all loads, less that of supports that move. Lower is stiffer."
    ),
    "max_displacement": Caption("Largest displacement", "length", "Of any point, in any load case."),
    "max_normal_traction": Caption("Largest tension across the interface", "stress", "It pulls the bond apart."),
    "max_shear_traction": Caption("Largest shear along the interface", "stress", "It makes the bond slip."),
}
TRACTION_KEYS = tuple(f"max_{name}" for name in TRACTIONS)
ELASTIC_ENERGY = ufl.as_vector([tensor[i, j] for tensor in (AT.stress, AT.strain) for i in (0, 1) for j in (0, 1)])
"""This vector holds the stress and then the strain. The product of its halves is twice the density of energy."""

_LEAST_SCALE = 0.1
"""A traction or a probe may be zero. Its error counts against at least this share of the largest of its kind."""
_POINT_VALUES = ufl.as_vector([*IN_SPACE, AT.stress[0, 0], AT.stress[1, 1], AT.stress[0, 1], AT.von_mises])
_STRESS_SQUARED = ufl.inner(AT.stress, AT.stress)
_INTERFACE_VALUES = ufl.as_vector([AT.von_mises, NORMAL_TRACTION, SHEAR_TRACTION])


def probe_caption(probe: Probe) -> Caption:
    return Caption(f"Probe {probe.name}", "length", f"The {probe_text(probe)}.")


def blank_figures(problem: Problem) -> dict[str, Any]:
    """Return the entries of result.json for a problem that solves no displacement. All their values are null."""
    stress = {name: dict.fromkeys(("max", "interface_max", "at")) for name in problem.materials.names}
    blank = dict.fromkeys(["compliance", "stress_norm", "max_displacement", "reactions", *TRACTION_KEYS])
    return blank | {"stress": stress, "probes": {}}


def _stresses(solution: Solution, material: str) -> dict[str, Any]:
    largest = StressNorm("domain", material).largest(solution)
    return {
        "max": largest.value if largest else None,
        "interface_max": StressNorm("interface", material).peak(solution),
        "at": list(largest.at) if largest else None,
    }


def figures(solution: Solution) -> dict[str, Any]:
    """Return the entries of result.json."""
    problem = solution.problem
    return {
        "compliance": Compliance().linearize(solution).value,
        "stress_norm": stated_norm(problem.stress).linearize(solution).value,
        "probes": {probe.name: Displacement(probe.name).linearize(solution).value for probe in problem.probes},
        "max_displacement": MaxDisplacement().linearize(solution).value,
        "reactions": reactions(solution),
        **{f"max_{name}": StressNorm(quantity=name).peak(solution) for name in TRACTIONS},
        "stress": {name: _stresses(solution, name) for name in problem.materials.names},
    }


def stress_searches(problem: Problem) -> dict[Key, StressNorm]:
    """Name the measure of which each largest von Mises stress in result.json is the peak."""
    return {
        ("stress", name, key): StressNorm(measure, name)
        for name in problem.materials.names
        for key, measure in (("max", "domain"), ("interface_max", "interface"))
    }


def peaks(solution: Solution) -> dict[Key, StressNorm]:
    """Name the measures of the largest stresses and tractions. Only a bond between solids carries a traction."""
    searches = stress_searches(solution.problem)
    if len(solution.mesh.connectivity.bonded):
        searches |= {(f"max_{name}",): StressNorm(quantity=name) for name in TRACTIONS}
    return searches


def has_only_spread_forces(singular: Singularities) -> bool:
    """Tell whether displacements converge. Under a concentrated force they grow as the logarithm of the mesh's size."""
    return all(point.cause not in (POINT_FORCE, POINT_SUPPORT) for point in singular.points)


def _probe_converges(probe: Probe, singular: Singularities) -> bool:
    """Tell whether a probe converges. A point support moves the whole part, but a point force only what is near."""
    if any(point.cause == POINT_SUPPORT for point in singular.points):
        return False
    point_forces = replace(singular, points=[point for point in singular.points if point.cause == POINT_FORCE])
    return probe.point is None or not point_forces.touch(probe.point)


def _size_of_stress(solution: Solution) -> float:
    """Estimate how large the stresses are, from those in the solid and from the forces of the supports."""
    largest_square = max(sample(_STRESS_SQUARED, CENTERS, solution.everywhere(case)).max() for case in solution.cases)
    largest_force = np.abs(list(reactions(solution).values())).max(initial=0)
    cross_section = solution.model.boundary.volume / solution.outline.size
    return float(max(largest_square**0.5, largest_force / cross_section))


def readings(solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
    """List the figures whose error is estimated."""
    searches = peaks(solution).items()
    found = {key: search.largest(solution, singular.left_out_of_estimate(key)) for key, search in searches}
    stresses = {key: peak for key, peak in found.items() if peak}
    on_interface = max((peak.value for key, peak in stresses.items() if key[-1] == "interface_max"), default=0.0)
    displacement = MaxDisplacement().linearize(solution).value

    # A part may move without stress, or be under pressure without moving. Either sets the size of the rounding.
    modulus, size = max(solid_moduli(solution.problem)), solution.outline.size
    strain = max(displacement / size, _size_of_stress(solution) / modulus)
    of_stress = Reading(None, ELASTIC_ENERGY, rounding=NEGLIGIBLE * modulus * strain)
    of_length = Reading(None, ELASTIC_ENERGY, rounding=NEGLIGIBLE * size * strain)
    of_work = Reading(None, ELASTIC_ENERGY, rounding=of_stress.rounding * strain * solution.model.boundary.volume)

    for key, peak in stresses.items():
        least_scale = 0.0 if key[0] == "stress" else _LEAST_SCALE * on_interface
        yield key, of_stress._replace(value=peak.value, least_scale=least_scale, at=peak.at)
    converges = has_only_spread_forces(singular)
    yield ("compliance",), of_work._replace(value=Compliance().linearize(solution).value, converges=converges)
    yield ("max_displacement",), of_length._replace(value=displacement, converges=converges)
    of_probe = of_length._replace(least_scale=_LEAST_SCALE * displacement)
    for probe in solution.problem.probes:
        value = Displacement(probe.name).linearize(solution).value
        yield ("probes", probe.name), of_probe._replace(value=value, converges=_probe_converges(probe, singular))


def point_data(solution: Solution) -> dict[str, Floats]:
    """Return the fields for ParaView. With several load cases, each name ends in the case's number, from 1."""
    data: dict[str, Floats] = {}
    for case in solution.cases:
        *motion, xx, yy, xy, von_mises = at_element_nodes(solution, _POINT_VALUES, case)
        fields = {"displacement": np.column_stack(motion), "stress_xx": xx, "stress_yy": yy, "stress_xy": xy}
        if not solution.problem.domain.has_free_faces:
            name_of_zz = "stress_hoop" if solution.mesh.measure.revolved else "stress_zz"
            fields[name_of_zz] = at_element_nodes(solution, AT.stress_zz, case)[0]
        fields["von_mises"] = von_mises
        data |= {name + case_suffix(solution, case): values for name, values in fields.items()}
    if len(solution.cases) > 1:
        data["von_mises"] = np.max([data["von_mises" + case_suffix(solution, case)] for case in solution.cases], axis=0)
    return data


def interface_columns(curve: InterfaceCurve) -> dict[str, Floats]:
    """Return the stresses along a curve, each from its worst load case.

    A traction is the mean of both sides. At a step it is that on the thinner one, over which the solids are joined.
    """
    names, cases = curve.solution.problem.materials.names, curve.solution.cases
    columns, normal_by_side, shear_by_side = {}, [], []
    thicknesses = curve.solution.problem.thicknesses
    joined = min(thicknesses[solid] for solid in curve.solids)
    for solid in curve.solids:
        # Each of the three is (cases, points).
        von_mises, normal, shear = np.stack([curve.sample(_INTERFACE_VALUES, solid, case) for case in cases], axis=1)
        columns[f"von_mises_{names[solid]}"] = von_mises.max(axis=0)
        normal_by_side.append(normal * thicknesses[solid] / joined)
        shear_by_side.append(shear * thicknesses[solid] / joined)
    shear = np.mean(shear_by_side, axis=0)
    worst_case = np.abs(shear).argmax(axis=0)
    columns["normal_traction"] = np.mean(normal_by_side, axis=0).max(axis=0)
    columns["shear_traction"] = shear[worst_case, np.arange(len(worst_case))]
    return columns

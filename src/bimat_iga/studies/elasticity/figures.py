"""What elasticity adds to a result: its entries of result.json, their errors, and its fields in the files."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import ufl
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.objective import TRACTIONS
from bimat_iga.problem.tables.probes import Probe
from bimat_iga.problem.wording import probe_text
from bimat_iga.responses.fields import AT, NORMAL_TRACTION, SHEAR_TRACTION
from bimat_iga.responses.sampling import InterfaceCurve, at_element_nodes, in_space
from bimat_iga.responses.singularities import Singularities
from bimat_iga.runtime.arrays import Floats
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
"""The stress and then the strain, whose product is twice the density of energy."""

_LEAST_SCALE = 0.1
"""A traction or a probe may be zero. Its error counts against at least this share of the largest of its kind."""
_POINT_VALUES = ufl.as_vector([*AT.u, AT.stress[0, 0], AT.stress[1, 1], AT.stress[0, 1], AT.von_mises])
_INTERFACE_VALUES = ufl.as_vector([AT.von_mises, NORMAL_TRACTION, SHEAR_TRACTION])


def probe_caption(probe: Probe) -> Caption:
    return Caption(f"Probe {probe.name}", "length", f"The {probe_text(probe)}.")


def blank_figures(problem: Problem) -> dict[str, Any]:
    stress = {name: dict.fromkeys(("max", "interface_max", "at")) for name in problem.materials.names}
    blank = dict.fromkeys(["compliance", "stress_norm", "max_displacement", "reactions", *TRACTION_KEYS])
    return blank | {"stress": stress, "probes": {}}


def _stresses(solution: Solution, material: str) -> dict[str, Any]:
    largest = StressNorm("domain", material).largest(solution)
    return {
        "max": largest and largest.value,
        "interface_max": StressNorm("interface", material).peak(solution),
        "at": largest and list(largest.at),
    }


def figures(solution: Solution) -> dict[str, Any]:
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


def _peak_readings(solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
    found = {key: measure.largest(solution, singular.left_out) for key, measure in peaks(solution).items()}
    on_interface = max((peak.value for key, peak in found.items() if peak and key[-1] == "interface_max"), default=0)
    for key, peak in found.items():
        if peak:
            least_scale = 0.0 if key[0] == "stress" else _LEAST_SCALE * on_interface
            yield key, Reading(peak.value, ELASTIC_ENERGY, least_scale, peak.at)


def readings(solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
    yield from _peak_readings(solution, singular)
    spread, largest = has_only_spread_forces(singular), MaxDisplacement().linearize(solution).value
    yield ("compliance",), Reading(Compliance().linearize(solution).value, ELASTIC_ENERGY, converges=spread)
    yield ("max_displacement",), Reading(largest, ELASTIC_ENERGY, converges=spread)

    # A point support that gives way moves the whole part, but a point force spoils only a probe beside it.
    on_point_support = any(point.cause == POINT_SUPPORT for point in singular.points)
    forced = replace(singular, points=[point for point in singular.points if point.cause == POINT_FORCE])
    for probe in solution.problem.probes:
        converges = not on_point_support and not (probe.point and forced.touch(probe.point))
        value = Displacement(probe.name).linearize(solution).value
        yield ("probes", probe.name), Reading(value, ELASTIC_ENERGY, _LEAST_SCALE * largest, converges=converges)


def point_data(solution: Solution) -> dict[str, Floats]:
    """Return the fields for ParaView. With several load cases, each name ends in the case's number, from 1."""
    data: dict[str, Floats] = {}
    several = len(solution.cases) > 1
    for case in solution.cases:
        ux, uy, xx, yy, xy, von_mises = at_element_nodes(solution, _POINT_VALUES, case)
        named = {"displacement": in_space(ux, uy), "stress_xx": xx, "stress_yy": yy, "stress_xy": xy}
        if solution.problem.domain.model != "plane_stress":
            across = "stress_hoop" if solution.mesh.measure.revolved else "stress_zz"
            named[across] = at_element_nodes(solution, AT.stress_zz, case)[0]
        named["von_mises"] = von_mises
        suffix = f"_{case + 1}" if several else ""
        data |= {name + suffix: values for name, values in named.items()}
    if several:
        data["von_mises"] = np.max([data[f"von_mises_{case + 1}"] for case in solution.cases], axis=0)
    return data


def interface_columns(curve: InterfaceCurve) -> dict[str, Floats]:
    """Return the stresses along a curve, each from its worst load case. A traction is the mean of both sides."""
    names, columns, tractions = curve.solution.problem.materials.names, {}, []
    for solid in curve.solids:
        by_case = np.array([curve.sample(_INTERFACE_VALUES, solid, case) for case in curve.solution.cases])
        columns[f"von_mises_{names[solid]}"] = by_case[:, 0].max(axis=0)
        tractions.append(by_case[:, 1:])
    normal, shear = np.mean(tractions, axis=0).swapaxes(0, 1)
    worst_shear = np.take_along_axis(shear, np.abs(shear).argmax(axis=0)[None], axis=0)[0]
    return columns | {"normal_traction": normal.max(axis=0), "shear_traction": worst_shear}

"""This study solves a plate that stretches and bends, in place of plane elasticity. `Study` documents each method.

Its figures, limits and views are those of plane elasticity, and read the stress on the face that is stressed more.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from bimat_iga.analysis.chain import Chain
from bimat_iga.analysis.conditions import sides_under
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.symbols import quantity
from bimat_iga.problem.physics import NO_THICKNESS
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.fields import AT
from bimat_iga.responses.probe import probe
from bimat_iga.responses.sampling import at_element_nodes, case_suffix
from bimat_iga.responses.selection import one_case
from bimat_iga.responses.singularities import Singularities
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.elasticity.statics import refuse_rigid_moving_springs
from bimat_iga.studies.elasticity.study import Elasticity
from bimat_iga.studies.elasticity.views import largest_motion, shown_cases
from bimat_iga.studies.plate.bending import mid_heights
from bimat_iga.studies.plate.forms import ENERGY
from bimat_iga.studies.plate.pressure import narrow_regions
from bimat_iga.studies.plate.statics import solve_plate
from bimat_iga.studies.study import Key, Reading

_DEFLECTION_SQUARED = AT.deflection**2
_ON_FACES: dict[str, Expr] = {
    f"stress_{face}_{'xy'[i]}{'xy'[j]}": quantity(f"stress_{face}", 2, 2)[i, j]
    for face in ("top", "bottom")
    for i, j in ((0, 0), (1, 1), (0, 1))
}
_FACE_STRESSES = ufl.as_vector(list(_ON_FACES.values()))


def deflection_view(solution: Solution, case: int) -> View:
    batch = solution.everywhere(case)
    peak, _ = largest_motion(solution, batch, case, _DEFLECTION_SQUARED)
    signed = float(probe(solution, peak.at, "all", case, AT.deflection)[0, 0])
    explanation = "The deflection is positive toward the viewer."
    view = View("Deflection", case, "deflection", "length", explanation, AT.deflection, [batch], signed, peak.at, top=0)
    return replace(view, top=max(float(view.sampled[2].max()), signed))


def _chosen_deflection(solution: Solution, case: str | None = None) -> View:
    return deflection_view(solution, one_case(solution, case))


class Plate(Elasticity):
    def applies(self, problem: Problem) -> bool:
        return super().applies(problem) and problem.domain.is_plate

    def solid_constants(self, problem: Problem, number: int, case: str) -> dict[str, float]:
        """Add the heights of the solid's faces, and the force per volume along z, with any pressure on all solid."""
        constants = super().solid_constants(problem, number, case)
        thickness, middle = problem.thicknesses[number], mid_heights(problem)[number]
        body_z = 0.0
        for load in problem.loads:
            if load.acts_in(case):
                body_z += load.along_z("body_force") + constants["density"] * load.along_z("gravity")
                if load.face_pressure and not load.region:
                    body_z -= load.face_pressure / thickness
        faces = {"top": middle + thickness / 2, "bottom": middle - thickness / 2}
        return constants | faces | {"body_z": body_z, "per_thickness": 1 / thickness}

    def solve(self, chain: Chain) -> None:
        if not chain.problem.states_thickness:  # Only now is it known that the drawing has brought none.
            raise InputError(NO_THICKNESS)
        refuse_rigid_moving_springs(chain, solve_plate(chain, self.constants_by_case(chain.problem)))

    def stiffnesses(self, problem: Problem) -> list[float]:
        """Rank the materials by their stiffness in bending. The caller supplies one factor of the thickness."""
        return (np.array(super().stiffnesses(problem)) * np.square(problem.thicknesses)).tolist()

    def cautions(self, solution: Solution) -> Iterator[str]:
        problem, boundary, mesh = solution.problem, solution.model.boundary, solution.mesh
        yield from super().cautions(solution)
        for number in narrow_regions(problem, boundary):
            yield (
                f"loads[{number}].region is narrower than an element, so its total force is inexact. Raise mesh.cells, "
                "or give a force at a point."
            )
        for number, (support, ranges) in enumerate(zip(problem.supports, boundary.ranges_of("supports"), strict=True)):
            if support.pin and np.take(mid_heights(problem), mesh.materials[sides_under(mesh, ranges) // 4]).any():
                yield (
                    f"supports[{number}].pin bears at the mid-plane of the thickest material, but a thinner one lies "
                    "at its hole. Keep a ring of the thickest there, with design.keep."
                )

    def notes(self, problem: Problem) -> Iterator[str]:
        yield from super().notes(problem)
        if problem.domain.flush:
            yield "All materials share their bottom face, and loads and supports on an edge act at its mid-thickness."
        yield (
            "A stress is the larger of those on the two faces, without transverse shear. Deflections are taken to be "
            "small beside the thickness, and forces in the plane neither stiffen nor soften the bending."
        )

    def readings(self, solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
        for key, reading in super().readings(solution, singular):
            yield key, reading._replace(energy=ENERGY)

    def views(self, solution: Solution) -> Iterator[View]:
        views = list(super().views(solution))
        yield from views
        if views:
            yield from (deflection_view(solution, case) for case in shown_cases(solution))

    def plots(self, problem: Problem) -> Mapping[str, Callable[..., View | None]]:
        return {"deflection": _chosen_deflection} if problem.domain.is_plate else {}

    def point_data(self, solution: Solution) -> dict[str, Floats]:
        data = super().point_data(solution)
        for case in solution.cases:
            suffix = case_suffix(solution, case)
            stresses = at_element_nodes(solution, _FACE_STRESSES, case)
            data |= {name + suffix: values for name, values in zip(_ON_FACES, stresses, strict=True)}
        return data

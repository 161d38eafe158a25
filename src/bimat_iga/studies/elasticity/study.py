"""This module presents linear elasticity to the rest of the package, as a study.

The package asks each study of a problem for its equations, goals, figures and views. `Study`, in `studies/study.py`,
says what each of these methods means. Most of them only pass the question on to another file of this folder.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from bimat_iga.analysis.body import Attached, Loaded
from bimat_iga.analysis.chain import Chain
from bimat_iga.analysis.conditions import Boundary, Places, Placing
from bimat_iga.analysis.constants import ByMaterial
from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.solve import SolvedField
from bimat_iga.forms.batch import Constants
from bimat_iga.forms.physics import Physics
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import INTERFACE as WALLS
from bimat_iga.problem.tables.objective import TRACTIONS
from bimat_iga.problem.tables.stress import INTERFACE
from bimat_iga.responses.algebra import AT_LEAST, AT_MOST, Limit, Response
from bimat_iga.responses.of_mixtures import Relaxation
from bimat_iga.responses.sampling import InterfaceCurve
from bimat_iga.responses.selection import bounds_by_material
from bimat_iga.responses.singularities import Singularities, SingularPoint
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.elasticity import figures
from bimat_iga.studies.elasticity.cautions import elastic_cautions
from bimat_iga.studies.elasticity.forms.hooke import elasticity
from bimat_iga.studies.elasticity.idle import idle_loads, is_unloaded
from bimat_iga.studies.elasticity.load_path import may_go_unused, pieces_under_loads, supported_pieces
from bimat_iga.studies.elasticity.materials import elastic_constants, kinematics_of, law_of, solid_constants
from bimat_iga.studies.elasticity.placing import place_entries, places_needing_solid
from bimat_iga.studies.elasticity.responses.compliance import Compliance, WorstCompliance
from bimat_iga.studies.elasticity.responses.displacement import Displacement, MaxDisplacement
from bimat_iga.studies.elasticity.responses.relaxed import relaxed
from bimat_iga.studies.elasticity.responses.stress import MaxOnInterface, MaxStress, StressNorm, stated_norm
from bimat_iga.studies.elasticity.singular import MaxStressAway, elastic_singularities
from bimat_iga.studies.elasticity.statics import refuse_rigid_moving_springs, solve_statics, state_statics, statics_of
from bimat_iga.studies.elasticity.views import all_views, chosen_deformation, chosen_stress
from bimat_iga.studies.study import Caption, Key, PeakSearch, Reading, Study


def _largest_stress(problem: Problem, material: str) -> MaxStress:
    """Return the largest stress in a material, with or without the singular points, as the [stress] table asks."""
    return MaxStress(material) if problem.stress.counts_singular_points else MaxStressAway(material)


class Elasticity(Study):
    position = 1  # The displacement is solved after the temperature, which may strain the part.
    load_path = Compliance()
    captions = figures.CAPTIONS
    limited_figures = {"max_compliance": "compliance", **{key: key for key in figures.TRACTION_KEYS}}

    def applies(self, problem: Problem) -> bool:
        return problem.solves_elasticity

    def place(self, problem: Problem, placing: Placing) -> Places:
        return place_entries(problem, placing)

    def loaded_pieces(self, problem: Problem, boundary: Boundary, whole: SplineMesh, pieces: Ints) -> Loaded:
        return pieces_under_loads(boundary, whole, pieces)

    def attached(
        self, problem: Problem, boundary: Boundary, whole: SplineMesh, pieces: Ints, loaded: Loaded
    ) -> Attached:
        return supported_pieces(problem, boundary, whole, pieces, loaded)

    def solid_constants(self, problem: Problem, number: int, case: str) -> dict[str, float]:
        """Return the constants of one solid in one load case. The studies of rubber and of plates add to them."""
        return solid_constants(problem, number, case)

    def constants_by_case(self, problem: Problem) -> list[ByMaterial]:
        by_material = []
        for case in problem.cases:
            of_solids = {number: self.solid_constants(problem, number, case) for number in problem.materials.solids}
            by_material.append(elastic_constants(problem, of_solids))
        return by_material

    def solve_displacement(self, chain: Chain, physics: Physics, of_mesh: Constants) -> SolvedField:
        """Solve this form of elasticity. `of_mesh` holds any constants of it that do not come from the materials."""
        statics = state_statics(chain, physics, self.constants_by_case(chain.problem), of_mesh)
        displacement = solve_statics(chain, statics)
        refuse_rigid_moving_springs(chain, displacement)
        return displacement

    def solve(self, chain: Chain) -> None:
        problem = chain.problem
        physics = elasticity(kinematics_of(problem), law_of(problem), heated=bool(problem.heat))
        self.solve_displacement(chain, physics, of_mesh={})

    def standard_responses(self, problem: Problem) -> dict[str, Response]:
        norm = stated_norm(problem.stress)
        return {"compliance": Compliance(), **super().standard_responses(problem), "stress_norm": norm}

    def objectives(self, problem: Problem) -> dict[str, Response]:
        on_edges = problem.design.reshape and problem.stress.where == INTERFACE
        return {
            **{probe.name: Displacement(probe.name) for probe in problem.probes},
            **{name: StressNorm(quantity=name) for name in TRACTIONS},
            "compliance": Compliance(),
            "stress": MaxOnInterface() if on_edges else _largest_stress(problem, problem.stress.material),
        }

    def limits(self, problem: Problem) -> Iterator[Limit]:
        constraints = problem.constraints
        if constraints.max_compliance is not None:
            compliance = WorstCompliance() if problem.has_travelling_load else Compliance()
            yield Limit(compliance, constraints.max_compliance, AT_MOST, "max_compliance")
        has_holes = problem.materials.hole is not None
        on_interface = problem.stress.limits_hold(with_holes=has_holes) == INTERFACE
        for named_material, bound, name in bounds_by_material(problem, "max_stress"):
            material = named_material or problem.stress.material
            stress = MaxOnInterface(material) if on_interface else _largest_stress(problem, material)
            yield Limit(stress, bound, AT_MOST, name)
        for quantity in TRACTIONS:
            if traction := getattr(constraints, f"max_{quantity}"):
                yield Limit(MaxOnInterface(quantity=quantity), traction, AT_MOST, f"max_{quantity}")
        for probe in problem.probes:
            for key, extent, sign in (("max", probe.max, AT_MOST), ("min", probe.min, AT_LEAST)):
                if extent is not None:
                    reading = Displacement(probe.name, sign if problem.has_travelling_load else 0.0)
                    yield Limit(reading, extent, sign, f"probes.{probe.name}.{key}")

    def worst_figures(self, problem: Problem) -> Iterator[Limit]:
        yield from self.limits(problem)
        for number in problem.materials.solids:
            material = problem.materials.names[number] if len(problem.materials.solids) > 1 else "all"
            yield _largest_stress(problem, material) <= 0
        yield MaxDisplacement() <= 0
        for probe in problem.probes:
            yield from (Displacement(probe.name, AT_MOST) <= 0, Displacement(probe.name, AT_LEAST) >= 0)

    def require_sensible_run(self, solution: Solution, figure: Response) -> None:
        if is_unloaded(solution):
            raise InputError(*idle_loads(solution))
        problem = solution.problem
        if isinstance(figure, Compliance | Displacement | MaxStress | StressNorm) and not problem.is_loaded:
            raise InputError(
                f"objective.{problem.objective.sense} is {problem.objective.figure!r}, which is zero without loads. "
                'Add [[loads]], or give another objective, such as maximize = "frequency".'
            )

    def require_whole(self, solution: Solution, figure: Response) -> None:
        for probe in solution.problem.probes:
            Displacement(probe.name).linearize(solution)  # This refuses a probe that holes have cut off.

    def unused_supports(self, solution: Solution) -> dict[str, bool]:
        supports, cut_off = solution.problem.supports, statics_of(solution).supports.cut_off
        return {f"supports[{index}]": may_go_unused(supports[index]) for index in cut_off}

    def needs_solid(self, problem: Problem, boundary: Boundary) -> Iterable[tuple[str, Ranges | Floats]]:
        return places_needing_solid(problem, boundary)

    def needs_ring(self, problem: Problem, boundary: Boundary) -> Iterator[tuple[str, Ranges, bool]]:
        for table in ("loads", "masses", "supports"):
            for index, ranges in enumerate(boundary.ranges_of(table)):
                yield f"{table}[{index}]", ranges, table == "supports" and may_go_unused(problem.supports[index])

    def supported_edges(self, problem: Problem, boundary: Boundary) -> Iterable[Ranges]:
        return boundary.ranges_of("supports")

    def drives_mixture(self, problem: Problem) -> bool:
        # The first stage blends the materials, so its holes have no walls on which a pressure could act.
        has_moving_support = any(support.moves for support in problem.supports)
        return has_moving_support or any(load.edge != WALLS for load in problem.loads)

    def stiffnesses(self, problem: Problem) -> list[float]:
        return [max(material.moduli) for material in problem.materials.listed]

    def surrogate(self, response: Response, relaxation: Relaxation) -> Response | None:
        return relaxed(response, relaxation)

    def blank_figures(self, problem: Problem) -> dict[str, Any]:
        return figures.blank_figures(problem)

    def figures(self, solution: Solution) -> dict[str, Any]:
        return figures.figures(solution)

    def own_captions(self, problem: Problem, summary: Mapping[str, Any]) -> Iterator[tuple[Key, Caption]]:
        for probe in problem.probes:
            yield ("probes", probe.name), figures.probe_caption(probe)

    def headline(self, summary: Mapping[str, Any]) -> dict[str, float | None]:
        return {"compliance": summary["compliance"] or None}  # A part may vibrate without any load.

    def cautions(self, solution: Solution) -> Iterable[str]:
        return elastic_cautions(solution)

    def notes(self, problem: Problem) -> Iterable[str]:
        yield "Materials are linear elastic, and perfectly bonded along their interface."
        if problem.is_stepped:
            yield (
                "The notch at the foot of a step in thickness is not in the model. It raises the stress within about "
                "a thickness of the wall, so give the floor a fillet, and allow for that notch in fatigue."
            )

    def singular_points(self, solution: Solution) -> list[SingularPoint]:
        return solution.once(elastic_singularities).points

    def peaks(self, solution: Solution) -> Mapping[Key, PeakSearch]:
        return figures.peaks(solution)

    def blank_estimates(self, problem: Problem) -> Iterable[Key]:
        tractions = [(key,) for key in figures.TRACTION_KEYS]
        return [("compliance",), *figures.stress_searches(problem), *tractions]

    def readings(self, solution: Solution, singular: Singularities) -> Iterable[tuple[Key, Reading]]:
        return figures.readings(solution, singular)

    def views(self, solution: Solution) -> Iterable[View]:
        is_strained = solution.problem.is_loaded or solution.problem.heat
        return all_views(solution) if is_strained else ()

    def plots(self, problem: Problem) -> Mapping[str, Callable[..., View | None]]:
        return {"stress": chosen_stress, "deformed": chosen_deformation}

    def point_data(self, solution: Solution) -> dict[str, Floats]:
        return figures.point_data(solution)

    def blank_interface_columns(self, problem: Problem) -> Iterable[str]:
        return [*(f"von_mises_{name}" for name in problem.materials.names), *TRACTIONS]

    def interface_columns(self, curve: InterfaceCurve) -> dict[str, Floats]:
        return figures.interface_columns(curve)

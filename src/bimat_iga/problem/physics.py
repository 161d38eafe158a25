"""The checks that a problem suits its physics: heat, elasticity, axisymmetry, plates and lateral buckling.

Each check yields a message for every fault, led by the key at fault. A table that failed its own checks is not `valid`,
and the checks that need it are skipped.
"""

from collections.abc import Iterator

from bimat_iga.problem.places import NO_WALLS
from bimat_iga.problem.rules import nearest, shown, valid
from bimat_iga.problem.statement import Statement
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.problem.tables.materials import NEARLY_INCOMPRESSIBLE
from bimat_iga.problem.tables.objective import OF_GEOMETRY, TEMPERATURES

NO_THICKNESS = "domain.thickness is missing, and a plate's bending depends on it. Add it."
_LIMITS_WITHOUT_STRESS = ("max_volume_fraction", "min_volume_fraction", "max_mass", "max_temperature")


def _axis_faults(problem: Statement) -> Iterator[str]:
    for index, support in enumerate(problem.supports):
        if support.pin and problem.domain.revolved:
            yield f'supports[{index}].pin is a straight pin, and none goes round an axis. Give fix = "normal".'
    if not problem.domain.revolved:
        return
    if valid(problem.design) and problem.design.sectors > 1:
        yield "design.symmetry counts sectors in the plane, but this part is a section through its axis. Remove it."
    for index, load in enumerate(problem.loads):
        if load.torque is not None:
            yield f"loads[{index}].torque acts in the plane. An axisymmetric part cannot be twisted about its axis."
        elif load.center is not None:
            yield f"loads[{index}].center does not go with an axisymmetric part, which spins about x = 0. Remove it."
        elif load.bearing:
            yield f"loads[{index}].bearing is a pin's force, and no pin goes round an axis. Give a pressure or a force."
        elif load.gravity and load.gravity[0]:
            yield f"loads[{index}].gravity across the axis is not axisymmetric. Give [0, gy], or a spin."


def _material_faults(problem: Statement) -> Iterator[str]:
    for name, material in problem.materials.entries().items():
        if material.void:
            continue
        if material.thickness and not problem.domain.has_free_faces:
            yield (
                f'materials.{name}.thickness does not go with domain.model = "{problem.domain.model}", whose body has '
                'no faces to step. Remove it, or use "plane_stress".'
            )
        if problem.heat and material.conductivity is None:
            yield f"materials.{name}.conductivity is missing, and [[heat]] needs it. Add it."
        if not problem.solves_elasticity:
            continue
        if material.young is None:
            yield f"materials.{name}.young is missing. Add it, with poisson: the part is elastic."
        if problem.domain.is_plate and (material.poisson or 0) > NEARLY_INCOMPRESSIBLE and not material.orthotropic:
            yield (
                f"materials.{name}.poisson is {material.poisson:g}, as of a rubber. A rubber sheet stretches "
                'as it deflects, and model = "plate" does not hold for it. Use "plane_stress" for loads in its plane.'
            )
        if material.orthotropic and not problem.domain.has_free_faces:
            yield (
                f"materials.{name} is orthotropic, which says nothing of how it strains across the plane. "
                'Use domain.model = "plane_stress", or give one number for young and one for expansion.'
            )


def _heat_faults(problem: Statement) -> Iterator[str]:
    materials = problem.materials
    holes = [name for name, material in materials.entries().items() if material.void]
    if all(entry.outside is None for entry in problem.heat):
        yield "heat has no way out, so no temperature is steady. Give an edge a temperature, or a film and an ambient."
    for index, entry in enumerate(problem.heat):
        if entry.edge == INTERFACE and not holes:
            yield f"heat[{index}].{NO_WALLS}"
        if entry.material is None:
            continue
        if (name := entry.material_in(materials.names)) is None:
            yield f"heat[{index}].material is {shown(entry.material)}. {nearest(entry.material, materials.names)}"
        elif name in holes:
            yield f"heat[{index}].material is a hole, which has no solid to hold a source. Name a solid."


def _needing_heat(problem: Statement) -> Iterator[str]:
    """List the stated keys that make sense only if a temperature is solved."""
    if problem.objective.figure in TEMPERATURES:
        yield f"objective.{problem.objective.sense}"
    if problem.constraints.max_temperature is not None:
        yield "constraints.max_temperature"
    if problem.domain.stress_free_temperature:
        yield "domain.stress_free_temperature"


def _needing_supports(problem: Statement) -> Iterator[str]:
    """List the stated keys that make sense only if a displacement is solved."""
    yield from (name for name in ("probes", "masses", "buckling") if getattr(problem, name))
    if problem.objective.figure_stated and problem.objective.figure not in (*TEMPERATURES, *OF_GEOMETRY):
        yield f"objective.{problem.objective.sense}"
    if problem.objective.stress_weight:
        yield "objective.stress_weight"
    for name in problem.constraints.known_keys():
        if name not in _LIMITS_WITHOUT_STRESS and getattr(problem.constraints, name) is not None:
            yield f"constraints.{name}"


def lateral_fault(problem: Statement) -> str | None:
    """Say why the problem has no lateral buckling factor, in words that follow the name of what asks for one."""
    if not problem.domain.has_free_faces:
        return f'needs a part with free faces, and domain.model is "{problem.domain.model}". Use "plane_stress".'
    if not problem.states_thickness:
        return "depends on the part's thickness, which is not stated. Add domain.thickness."
    return None


def _lateral_faults(problem: Statement) -> Iterator[str]:
    for index, support in enumerate(problem.supports):
        if support.out_of_plane and not problem.domain.has_free_faces:
            yield f"supports[{index}].out_of_plane {lateral_fault(problem)}"
    if not (key := problem.steers_lateral_buckling):
        return
    # A STEP plate brings its own thickness, which is not known until the drawing is read.
    may_get_thickness = problem.domain.has_free_faces and problem.domain.file is not None
    if not may_get_thickness and (fault := lateral_fault(problem)):
        yield f"{key} {fault}"
    if valid(problem.buckling) and problem.buckling and problem.buckling.lateral is False:
        yield f"{key} asks for lateral buckling, which buckling.lateral = false turns off. Remove one of them."


def _leaving_the_plane(problem: Statement) -> Iterator[str]:
    """List the stated keys that act or read along z."""
    for index, load in enumerate(problem.loads):
        yield from (f"loads[{index}].{name}" for name in ("force", "gravity", "body_force") if load.along_z(name))
        if load.face_pressure is not None:
            yield f"loads[{index}].face_pressure"
    if valid(problem.probes):
        yield from (f"probes[{k}].direction" for k, probe in enumerate(problem.probes) if len(probe.direction) == 3)


def _plate_faults(problem: Statement) -> Iterator[str]:
    domain = problem.domain
    if not domain.is_plate:
        for key in _leaving_the_plane(problem):
            yield f'{key} points out of the plane, in which a "{domain.model}" part stays. Set domain.model = "plate".'
        return
    if problem.solves_elasticity and not problem.states_thickness and domain.file is None:
        yield NO_THICKNESS
    if problem.solves_elasticity and valid(problem.solver) and problem.solver.method == "iterative":
        yield 'solver.method is "iterative", whose multigrid does not converge for a plate. Use "direct".'


def physics_faults(problem: Statement) -> Iterator[str]:
    if not valid(problem.domain, problem.materials, problem.supports, problem.loads, problem.heat):
        return
    yield from _axis_faults(problem)
    yield from _material_faults(problem)
    yield from _plate_faults(problem)
    if problem.heat:
        yield from _heat_faults(problem)
    if not valid(problem.objective, problem.constraints):
        return
    yield from _lateral_faults(problem)
    if not problem.heat:
        for key in _needing_heat(problem):
            yield f"{key} needs a solved temperature. Add [[heat]], or remove it."
    if not problem.solves_elasticity:
        solved = "only heat is" if problem.heat else "only your equations are"
        for key in _needing_supports(problem):
            yield f"{key} needs displacements, but without supports {solved} solved. Add [[supports]], or remove it."

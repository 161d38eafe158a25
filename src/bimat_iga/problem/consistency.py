"""The checks that look across a problem's tables, such as that a load's edge exists in the domain.

Each check yields a message for every fault, led by the key at fault, so that the user sees all faults at once. A table
that failed its own checks is not `valid`, and the checks that need it are skipped.
"""

from collections.abc import Iterator
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.material_names import ALL, number_of, unknown
from bimat_iga.problem.physics import physics_faults
from bimat_iga.problem.places import NO_WALLS, OnEdge, placement_faults
from bimat_iga.problem.rules import nearest, valid
from bimat_iga.problem.statement import Statement
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.problem.tables.loads import case_fault
from bimat_iga.problem.tables.mesh import size_faults
from bimat_iga.problem.tables.objective import FIGURES, TRACTIONS
from bimat_iga.problem.tables.probes import MOST_PROBES


def _numbered(entries: Any) -> list[tuple[int, Any]]:
    """List a table's entries with their indices, or none if the table is not valid."""
    return list(enumerate(entries)) if valid(entries) else []


def placed_entries(problem: Statement) -> Iterator[tuple[str, OnEdge]]:
    """List each entry that may name an edge, with its key."""
    for name in ("supports", "loads", "probes", "masses", "heat"):
        for index, entry in _numbered(getattr(problem, name)):
            yield f"{name}[{index}]", entry
    for index, equation in _numbered(problem.equations):
        for number, edge in enumerate(equation.edges):
            yield f"equations[{index}].edges[{number}]", edge


def _place_faults(problem: Statement) -> Iterator[str]:
    if not valid(problem.domain):
        return
    for name, entry in placed_entries(problem):
        yield from placement_faults(problem.domain, name, entry, getattr(entry, "point", None))


def _load_faults(problem: Statement) -> Iterator[str]:
    """Check that something loads the part, unless it only vibrates, and that a limit on its compliance can be met."""
    vibrates = problem.asking_for("vibration", "frequency")
    buckles = problem.asking_for("buckling", "buckling_factor") or problem.steers_lateral_buckling
    only_vibrates = vibrates and not buckles
    if not problem.is_loaded and not only_vibrates:
        yield (
            "loads apply no load. Add [[loads]] with a force that is not zero, a temperature_change or [[heat]] "
            "together with the materials' expansion, or a displacement to a support."
        )
    limit = problem.constraints.max_compliance if valid(problem.constraints) else None
    if limit is not None and limit <= 0 and not any(s.moves for s in problem.supports):
        yield f"constraints.max_compliance is {limit:g}. Give a number above 0."


def _case_faults(problem: Statement) -> Iterator[str]:
    """Check that each load case has at most one travelling load, and spins about one point."""
    for case in problem.stated_cases:
        loads = [(index, load) for index, load in enumerate(problem.loads) if load.acts_in(case)]
        travelling = [index for index, load in loads if load.travel]
        if len(travelling) > 1:
            yield (
                f"loads[{travelling[1]}].travel is in the case {case!r}, as that of loads[{travelling[0]}] is. "
                "A case can have one travelling load. Give each its own case, or a fixed range."
            )
        spin_by_center = {load.center: index for index, load in loads if load.spin}
        if len(spin_by_center) > 1:
            one, other, *_ = spin_by_center.values()
            yield f"loads[{other}].center differs from that of loads[{one}], which spins in the same case. Give one."


def _probe_faults(problem: Statement) -> Iterator[str]:
    names = [probe.name for probe in problem.probes]
    if len(names) > MOST_PROBES:
        yield f"probes are {len(names):,}, and the limit is {MOST_PROBES}. Read more points from solution.vtu."
        return
    for index, probe in enumerate(problem.probes):
        if probe.name.casefold() in map(str.casefold, names[:index]):
            yield f"probes[{index}].name is {probe.name!r}, like that of an earlier probe. Give each its own."
        if valid(problem.supports, problem.loads) and (fault := case_fault(probe.case, problem.stated_cases)):
            yield f"probes[{index}].{fault}"
    if valid(problem.objective) and (figure := problem.objective.figure) not in (*FIGURES, *names):
        yield f"objective.{problem.objective.sense} is {rules.shown(figure)}. {nearest(figure, [*FIGURES, *names])}"


def _material_faults(problem: Statement) -> Iterator[str]:
    names = problem.materials.names
    if valid(problem.design):
        yield from (f"design.{fault}" for fault in problem.design.material_faults(names))
    if valid(problem.constraints):
        yield from (f"constraints.{fault}" for fault in problem.constraints.material_faults(names))
    if valid(problem.stress) and problem.stress.material != ALL and number_of(problem.stress.material, names) is None:
        yield f"stress.material{unknown(problem.stress.material, names)}"
    if valid(problem.mesh) and problem.mesh.interface == "smoothed" and len(names) > 2:
        yield 'mesh.interface is "smoothed", which serves two materials only. Use "exact".'


def _density_faults(problem: Statement) -> Iterator[str]:
    """Check that every solid has a density, if any key needs one."""
    loads = _numbered(problem.loads)
    users = [f"loads[{k}].{name}" for k, load in loads for name in ("gravity", "spin") if getattr(load, name)]
    if valid(problem.objective) and problem.objective.figure == "mass":
        users.append(f"objective.{problem.objective.sense}")
    if valid(problem.constraints) and problem.constraints.max_mass:
        users.append("constraints.max_mass")
    if asking := problem.asking_for("vibration", "frequency"):
        users.append(asking)
    if users:
        for name in problem.materials.without_density:
            yield f"materials.{name}.density is missing, and {users[0]} needs it. Add it."


def _hole_faults(problem: Statement) -> Iterator[str]:
    """Check that nothing acts on holes where there are none, and that no stress is asked of a hole."""
    if (hole := problem.materials.hole) is None:
        for index, load in _numbered(problem.loads):
            if load.edge == INTERFACE:
                yield f"loads[{index}].{NO_WALLS}"
        return
    names = problem.materials.names
    if valid(problem.stress) and number_of(problem.stress.material, names) == hole:
        yield f'stress.material is "{names[hole]}", but a hole carries no stress. Use "{names[0]}".'
    if valid(problem.constraints):
        for name in problem.constraints.bounds("max_stress"):
            if name and number_of(name, names) == hole:
                yield f"constraints.max_stress.{name} limits a hole, which carries no stress. Remove it."
    if len(problem.materials.solids) > 1:
        return
    if valid(problem.constraints) and (
        problem.constraints.max_normal_traction or problem.constraints.max_shear_traction
    ):
        yield "constraints limit a traction on the rim of a hole, which is free. Use max_stress."
    if valid(problem.objective) and problem.objective.figure in TRACTIONS:
        yield (
            f"objective.{problem.objective.sense} names a traction on the rim of a hole, which is free. "
            "Use stress_weight."
        )


def _reshape_faults(problem: Statement) -> Iterator[str]:
    """Check that the rest of a problem suits a part whose edges are reshaped."""
    names, solids = problem.materials.names, problem.materials.solids
    if len(solids) > 1:
        yield f"materials.{names[solids[1]]} has no place, since design.reshape takes a part of one solid. Remove it."
    if valid(problem.optimizer) and problem.optimizer.nucleate:
        yield "optimizer.nucleate opens holes, and design.reshape only moves edges. Remove one of them."
    if valid(problem.mesh) and problem.mesh.interface == "smoothed":
        yield 'mesh.interface is "smoothed", which is for level sets, and design.reshape has none. Use "exact".'


def _equation_faults(problem: Statement) -> Iterator[str]:
    names: list[str] = []
    for index, equation in _numbered(problem.equations):
        if equation.unknown in names:
            yield f"equations[{index}] solves for {equation.unknown}, as an earlier one does. Rename one unknown."
        names.append(equation.unknown)


def faults_across_tables(problem: Statement) -> Iterator[str]:
    yield from _place_faults(problem)
    yield from physics_faults(problem)
    yield from _equation_faults(problem)
    if valid(problem.supports, problem.loads) and problem.solves_elasticity:
        yield from _load_faults(problem)
        yield from _case_faults(problem)
    if valid(problem.probes):
        yield from _probe_faults(problem)
    if valid(problem.domain, problem.design, problem.mesh) and problem.domain.size:
        yield from size_faults(problem.domain.size, problem.design.spans, problem.mesh)
    if valid(problem.materials):
        yield from _material_faults(problem)
        yield from _density_faults(problem)
        yield from _hole_faults(problem)
        if valid(problem.design) and problem.design.reshape:
            yield from _reshape_faults(problem)

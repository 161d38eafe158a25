"""The whole problem, and the checks that look across its tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from bimat_iga.problem import rules
from bimat_iga.problem.material_names import ALL, number_of, unknown
from bimat_iga.problem.physics import physics_faults
from bimat_iga.problem.places import NO_WALLS, placement_faults
from bimat_iga.problem.rules import Record, key, nearest, table, tables, valid
from bimat_iga.problem.tables.constraints import Constraints
from bimat_iga.problem.tables.design import Design
from bimat_iga.problem.tables.domain import EDGES, INTERFACE, Domain
from bimat_iga.problem.tables.heat import Heat
from bimat_iga.problem.tables.loads import DEFAULT_CASE, Load, case_fault
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.problem.tables.mesh import Mesh, size_faults
from bimat_iga.problem.tables.modes import Buckling, CarriedMass, Vibration
from bimat_iga.problem.tables.objective import FIGURES, TRACTIONS, Objective
from bimat_iga.problem.tables.optimizer import Optimizer
from bimat_iga.problem.tables.probes import MOST_PROBES, Probe
from bimat_iga.problem.tables.solver import Solver
from bimat_iga.problem.tables.stress import Stress
from bimat_iga.problem.tables.supports import Support, support_faults


@dataclass(frozen=True)
class Problem(Record):
    """Everything in a problem file. A table may be given as its dataclass or as a dict."""

    title: str = key(rules.text, "")
    domain: Domain = key(table(Domain))
    materials: Materials = key(table(Materials))
    supports: Sequence[Support] = key(tables(Support), ())
    loads: Sequence[Load] = key(tables(Load), ())
    design: Design = key(table(Design), Design())
    mesh: Mesh = key(table(Mesh), Mesh())
    stress: Stress = key(table(Stress), Stress())
    objective: Objective = key(table(Objective), Objective())
    constraints: Constraints = key(table(Constraints), Constraints())
    optimizer: Optimizer = key(table(Optimizer), Optimizer())
    solver: Solver = key(table(Solver), Solver())
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """Warnings from reading the file."""
    probes: Sequence[Probe] = key(tables(Probe), ())
    masses: Sequence[CarriedMass] = key(tables(CarriedMass), ())
    vibration: Vibration | None = key(table(Vibration), None)
    buckling: Buckling | None = key(table(Buckling), None)
    heat: Sequence[Heat] = key(tables(Heat), ())

    @property
    def only_heat(self) -> bool:
        """Whether no displacement is solved."""
        return bool(self.heat) and not self.supports

    @property
    def cases(self) -> list[str]:
        """Names of the load cases, in the order in which they first appear: among the loads, then the supports."""
        named = [load.case for load in self.loads] + [s.case for s in self.supports if s.case is not None]
        return list(dict.fromkeys(named)) or [DEFAULT_CASE]

    def _asking_for(self, table: str, figure: str) -> str | None:
        """The key that asks for a kind of modes, if one does: their table, the objective, or a limit."""
        if getattr(self, table) is not None:
            return table
        if valid(self.objective) and self.objective.figure == figure:
            return f"objective.{self.objective.sense}"
        if valid(self.constraints) and getattr(self.constraints, f"min_{figure}"):
            return f"constraints.min_{figure}"
        return None

    @property
    def natural_modes(self) -> int:
        """How many are reported. An objective or a limit alone asks for the lowest."""
        return self.vibration.modes if self.vibration else int(bool(self._asking_for("vibration", "frequency")))

    @property
    def buckling_modes(self) -> int:
        return self.buckling.modes if self.buckling else int(bool(self._asking_for("buckling", "buckling_factor")))

    @property
    def is_loaded(self) -> bool:
        """Whether a load or a support that moves can strain the part."""
        expands = not valid(self.materials) or any(any(m.expansions) and not m.void for m in self.materials.listed)
        loaded = any(load.has_force or (load.temperature_change and expands) for load in self.loads)
        return loaded or (expands and bool(self.heat)) or any(support.moves for support in self.supports)

    def _conflicts(self) -> Iterator[str]:
        if self.only_heat and valid(self.objective) and not self.objective.figure_stated:
            object.__setattr__(self, "objective", replace(self.objective, minimize="mean_temperature"))
        yield from self._place_faults()
        yield from physics_faults(self)
        if valid(self.supports, self.loads) and not self.only_heat:
            yield from self._load_faults()
        if valid(self.probes):
            yield from self._probe_faults()
        if valid(self.domain, self.design, self.mesh) and self.domain.size:
            yield from size_faults(self.domain.size, self.design.spans, self.mesh)
        if valid(self.materials):
            yield from self._material_faults()
            yield from self._density_faults()
            yield from self._hole_faults()

    def _place_faults(self) -> Iterator[str]:
        if not valid(self.domain):
            return
        edges = set()
        for name in ("supports", "loads", "probes", "masses", "heat"):
            entries = getattr(self, name)
            for index, entry in enumerate(entries if valid(entries) else ()):
                yield from placement_faults(self.domain, f"{name}[{index}]", entry, getattr(entry, "point", None))
                edges.add(entry.edge)
        if self.domain.patch and (axis := self.domain.patch.closes_along) is not None:
            lips = EDGES[1 - axis :: 2]
            object.__setattr__(self, "domain", replace(self.domain, slit=not edges.isdisjoint(lips)))
        if valid(self.supports) and not self.only_heat:
            yield from support_faults(self.domain, self.supports)

    def _load_faults(self) -> Iterator[str]:
        vibrates = self._asking_for("vibration", "frequency")
        only_vibrates = vibrates and not self._asking_for("buckling", "buckling_factor")
        if not self.is_loaded and not only_vibrates:
            yield (
                "loads apply no load. Add [[loads]] with a force that is not zero, a temperature_change or [[heat]] "
                "together with the materials' expansion, or a displacement to a support."
            )
        limit = self.constraints.max_compliance if valid(self.constraints) else None
        if limit is not None and limit <= 0 and not any(s.moves for s in self.supports):
            yield f"constraints.max_compliance is {limit:g}. Give a number above 0."

    def _probe_faults(self) -> Iterator[str]:
        names = [probe.name for probe in self.probes]
        if len(names) > MOST_PROBES:
            yield f"probes are {len(names):,}, and the limit is {MOST_PROBES}. Read more points from solution.vtu."
            return
        for index, probe in enumerate(self.probes):
            if probe.name.casefold() in map(str.casefold, names[:index]):
                yield f"probes[{index}].name is {probe.name!r}, like that of an earlier probe. Give each its own."
            if valid(self.supports, self.loads) and (fault := case_fault(probe.case, self.cases)):
                yield f"probes[{index}].{fault}"
        if valid(self.objective) and (figure := self.objective.figure) not in (*FIGURES, *names):
            yield f"objective.{self.objective.sense} is {rules.shown(figure)}. {nearest(figure, [*FIGURES, *names])}"

    def _material_faults(self) -> Iterator[str]:
        names = self.materials.names
        if valid(self.design):
            faults = [f"design.{fault}" for fault in self.design.material_faults(names)]
            if not faults:
                object.__setattr__(self, "design", self.design.for_materials(names))
            yield from faults
        if valid(self.constraints):
            yield from (f"constraints.{fault}" for fault in self.constraints.material_faults(names))
        if valid(self.stress) and self.stress.material != ALL and number_of(self.stress.material, names) is None:
            yield f"stress.material{unknown(self.stress.material, names)}"
        if valid(self.mesh) and self.mesh.interface == "smoothed" and len(names) > 2:
            yield 'mesh.interface is "smoothed", which serves two materials only. Use "exact".'

    def _density_faults(self) -> Iterator[str]:
        loads = enumerate(self.loads if valid(self.loads) else ())
        users = [f"loads[{k}].{name}" for k, load in loads for name in ("gravity", "spin") if getattr(load, name)]
        if valid(self.objective) and self.objective.figure == "mass":
            users.append(f"objective.{self.objective.sense}")
        if valid(self.constraints) and self.constraints.max_mass:
            users.append("constraints.max_mass")
        if asking := self._asking_for("vibration", "frequency"):
            users.append(asking)
        for name in self.materials.without_density if users else ():
            yield f"materials.{name}.density is missing, and {users[0]} needs it. Add it."

    def _hole_faults(self) -> Iterator[str]:
        if (hole := self.materials.hole) is None:
            for index, load in enumerate(self.loads if valid(self.loads) else ()):
                if load.edge == INTERFACE:
                    yield f"loads[{index}].{NO_WALLS}"
            return
        names = self.materials.names
        if valid(self.stress) and number_of(self.stress.material, names) == hole:
            yield f'stress.material is "{names[hole]}", but a hole carries no stress. Use "{names[0]}".'
        for name in self.constraints.bounds("max_stress") if valid(self.constraints) else ():
            if name and number_of(name, names) == hole:
                yield f"constraints.max_stress.{name} limits a hole, which carries no stress. Remove it."
        if len(self.materials.solids) > 1:
            return
        if valid(self.constraints) and (self.constraints.max_normal_traction or self.constraints.max_shear_traction):
            yield "constraints limit a traction on the rim of a hole, which is free. Use max_stress."
        if valid(self.objective) and self.objective.figure in TRACTIONS:
            yield (
                f"objective.{self.objective.sense} names a traction on the rim of a hole, which is free. "
                "Use stress_weight."
            )

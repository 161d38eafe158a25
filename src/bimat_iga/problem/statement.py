"""The tables of a problem file, and the facts that follow from several of them, such as its load cases.

Each `key` gives the rule that converts and checks a table, and its default. The subclass `Problem` adds the checks
across tables. It is a class of its own so that those checks can import this one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Record, key, table, tables, valid
from bimat_iga.problem.tables.constraints import Constraints
from bimat_iga.problem.tables.design import Design
from bimat_iga.problem.tables.domain import Domain
from bimat_iga.problem.tables.equations import EquationEntry
from bimat_iga.problem.tables.heat import Heat
from bimat_iga.problem.tables.loads import DEFAULT_CASE, Case, Load, solved_cases
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.problem.tables.mesh import Mesh
from bimat_iga.problem.tables.modes import Buckling, CarriedMass, Vibration
from bimat_iga.problem.tables.objective import Objective
from bimat_iga.problem.tables.optimizer import Optimizer
from bimat_iga.problem.tables.probes import Probe
from bimat_iga.problem.tables.solver import Solver
from bimat_iga.problem.tables.stress import Stress
from bimat_iga.problem.tables.supports import Support


@dataclass(frozen=True)
class Statement(Record):
    """A statement holds a problem's tables. While the checks run, one that was refused is `BROKEN`, not `valid`."""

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
    equations: Sequence[EquationEntry] = key(tables(EquationEntry), ())

    @property
    def solves_elasticity(self) -> bool:
        """Whether a displacement is solved. It is unless the problem states only other equations."""
        if self.supports or self.loads or self.vibration or not (self.heat or self.equations):
            return True
        # A free part that only heat strains is solved if something reads that strain.
        has_stress_goal = (valid(self.constraints) and self.constraints.max_stress) or (
            valid(self.objective) and self.objective.figure == "stress"
        )
        return bool(self.heat and self._expands and (self.probes or has_stress_goal))

    @property
    def _expands(self) -> bool:
        return not valid(self.materials) or any(any(m.expansions) and not m.void for m in self.materials.listed)

    @property
    def only_heat(self) -> bool:
        """Whether heat is solved, and no displacement."""
        return bool(self.heat) and not self.solves_elasticity

    @property
    def thicknesses(self) -> tuple[float, ...]:
        """Each material's thickness. A hole has that of the background, from which it is cut."""
        listed = self.materials.listed
        return tuple((listed[0] if one.void else one).thickness or self.domain.thickness for one in listed)

    @property
    def is_stepped(self) -> bool:
        """Whether the solids differ in thickness."""
        return len(set(self.thicknesses)) > 1

    @property
    def stated_cases(self) -> list[str]:
        """Names of the load cases, in the order in which they first appear: among the loads, then the supports."""
        named = [load.case for load in self.loads if not load.always]
        named += [support.case for support in self.supports if support.case is not None]
        return list(dict.fromkeys(named)) or [DEFAULT_CASE]

    @property
    def cases(self) -> list[Case]:
        """The load cases that are solved. They are the stated ones, each at every position of its travelling load."""
        return [case for name in self.stated_cases for case in solved_cases(name, self.loads)]

    def asking_for(self, table: str | None, figure: str) -> str | None:
        """Name the key that asks for a kind of modes: their own table, the objective, or a limit. Else return None."""
        if table and getattr(self, table) is not None:
            return table
        if valid(self.objective) and self.objective.figure == figure:
            return f"objective.{self.objective.sense}"
        if valid(self.constraints) and getattr(self.constraints, f"min_{figure}"):
            return f"constraints.min_{figure}"
        return None

    @property
    def natural_modes(self) -> int:
        """The number of natural modes to report. An objective or a limit alone asks for the lowest one."""
        if self.vibration:
            return self.vibration.modes
        return 1 if self.asking_for("vibration", "frequency") else 0

    @property
    def buckling_modes(self) -> int:
        if self.buckling:
            return self.buckling.modes
        return 1 if self.asking_for("buckling", "buckling_factor") else 0

    @property
    def steers_lateral_buckling(self) -> str | None:
        """The key of the objective or the limit that names the lateral buckling factor, if one does."""
        return self.asking_for(None, "lateral_buckling_factor")

    @property
    def states_thickness(self) -> bool:
        return self.domain.thickness_stated or any(material.thickness for material in self.materials.listed)

    @property
    def lateral_modes(self) -> int:
        """The number of lateral buckling modes to report. A part in plane stress that has a thickness gets one."""
        is_checked = self.domain.model == "plane_stress" and self.states_thickness and self.is_loaded
        is_turned_off = self.buckling is not None and self.buckling.lateral is False
        if is_turned_off or not (is_checked or self.steers_lateral_buckling):
            return 0
        return max(self.buckling_modes, 1)

    @property
    def asks_for_lateral_modes(self) -> bool:
        """Whether the lateral modes are reported because some key asks for buckling, and not only by default."""
        return bool(self.lateral_modes and (self.buckling_modes or self.steers_lateral_buckling))

    @property
    def has_travelling_load(self) -> bool:
        return any(load.travel for load in self.loads)

    @property
    def is_loaded(self) -> bool:
        """Whether anything can strain the part: a force, a thermal expansion, or a support that moves."""
        loaded = any(load.has_force or (load.temperature_change and self._expands) for load in self.loads)
        return loaded or (self._expands and bool(self.heat)) or any(support.moves for support in self.supports)

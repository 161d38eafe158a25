"""The whole problem, and the checks that look across its tables."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.constraints import Constraints
from bimat_iga.problem.design import Design
from bimat_iga.problem.domain import EDGES, INTERFACE, Domain
from bimat_iga.problem.heat import Heat
from bimat_iga.problem.loads import DEFAULT_CASE, Load, case_fault
from bimat_iga.problem.material_names import ALL, number_of, unknown
from bimat_iga.problem.materials import Materials
from bimat_iga.problem.mesh import Mesh
from bimat_iga.problem.modes import Buckling, CarriedMass, Vibration
from bimat_iga.problem.objective import FIGURES, TRACTIONS, Objective
from bimat_iga.problem.optimizer import Optimizer
from bimat_iga.problem.physics import physics_faults
from bimat_iga.problem.places import placement_faults
from bimat_iga.problem.probes import MOST_PROBES, Probe
from bimat_iga.problem.rules import Record, key, nearest, sound, table, tables
from bimat_iga.problem.solver import Solver
from bimat_iga.problem.stress import Stress
from bimat_iga.problem.supports import Support, free_motion
from bimat_iga.runtime.arrays import Floats

MAX_ELEMENTS = 5_000_000
MAX_CELLS = 2000
BYTES_PER_ELEMENT = 16_000


def too_large(elements: float) -> str:
    return (
        f"mesh.cells and mesh.refine ask for about {elements:,.0f} elements, which would need about "
        f"{elements * BYTES_PER_ELEMENT / 2**30:,.0f} GiB of memory. The limits are {MAX_ELEMENTS:,} "
        f"elements and {MAX_CELLS:,} cells. Lower mesh.cells, mesh.refine or design.spans."
    )


def default_cells(size: Sequence[float], spans: Sequence[int]) -> int:
    """1.2 cells to a knot span: along the longer side, or by area where that gives more."""
    by_area = max(size) * math.sqrt(spans[0] * spans[1] / (size[0] * size[1]))
    return max(12, round(1.2 * max(by_area, spans[int(size[1] > size[0])])))


def size_faults(size: Sequence[float], design: Design, mesh: Mesh) -> Iterator[str]:
    cells = mesh.cells or default_cells(size, design.spans)
    elements = cells * max(1, cells * min(size) / max(size)) * 4**mesh.refine
    if elements > MAX_ELEMENTS or cells > MAX_CELLS:
        yield too_large(elements)


def _net(domain: Domain) -> Floats:
    """(along u, along v, 2) control points; a rectangle has its corners."""
    if domain.patch:
        return np.array(domain.patch.points)[..., :2]
    return np.array([[[0, 0], [0, 1]], [[1, 0], [1, 1]]]) * np.array(domain.size)


def _support_faults(domain: Domain, supports: Sequence[Support]) -> Iterator[str]:
    """A rigid motion that shows without the outline: on four sides, with supports along the axes."""
    if not domain.four_sided or not all(
        support.axes and (support.point or support.edge in EDGES) for support in supports
    ):
        return
    net = _net(domain)
    edges = dict(zip(EDGES, (net[:, 0], net[-1], net[:, -1], net[0]), strict=True))
    held = [
        (point, np.eye(2)[axis])
        for support in supports
        for point in (edges[support.edge] if support.edge else [support.point])
        for axis in support.axes
    ]
    points, directions = np.array(held).reshape(-1, 2, 2).swapaxes(0, 1)
    if motion := free_motion(points, directions, domain.revolved):
        yield f"supports leave the plate free to {motion}."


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
        if sound(self.objective) and self.objective.figure == figure:
            return f"objective.{self.objective.sense}"
        if sound(self.constraints) and getattr(self.constraints, f"min_{figure}"):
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
        expands = not sound(self.materials) or any(any(m.expansions) and not m.void for m in self.materials.listed)
        loaded = any(load.has_force or (load.temperature_change and expands) for load in self.loads)
        return loaded or (expands and bool(self.heat)) or any(support.moves for support in self.supports)

    def _conflicts(self) -> Iterator[str]:
        if self.only_heat and sound(self.objective) and not self.objective.figure_stated:
            object.__setattr__(self, "objective", replace(self.objective, minimize="mean_temperature"))
        yield from self._place_faults()
        yield from physics_faults(self)
        if sound(self.supports, self.loads) and not self.only_heat:
            yield from self._load_faults()
        if sound(self.probes):
            yield from self._probe_faults()
        if sound(self.domain, self.design, self.mesh) and self.domain.size:
            yield from size_faults(self.domain.size, self.design, self.mesh)
        if sound(self.materials):
            yield from self._material_faults()
            yield from self._density_faults()
            yield from self._hole_faults()

    def _place_faults(self) -> Iterator[str]:
        if not sound(self.domain):
            return
        edges = set()
        for name in ("supports", "loads", "probes", "masses", "heat"):
            entries = getattr(self, name)
            for index, entry in enumerate(entries if sound(entries) else ()):
                yield from placement_faults(self.domain, f"{name}[{index}]", entry, getattr(entry, "point", None))
                edges.add(entry.edge)
        if self.domain.patch and (axis := self.domain.patch.closes_along) is not None:
            lips = EDGES[1 - axis :: 2]
            object.__setattr__(self, "domain", replace(self.domain, slit=not edges.isdisjoint(lips)))
        if sound(self.supports) and not self.only_heat:
            yield from _support_faults(self.domain, self.supports)

    def _load_faults(self) -> Iterator[str]:
        only_vibrates = self._asking_for("vibration", "frequency") and not self._asking_for(
            "buckling", "buckling_factor"
        )
        if not self.is_loaded and not only_vibrates:
            yield (
                "loads apply no load. Add [[loads]] with a force that is not zero, a temperature_change or [[heat]] "
                "together with the materials' expansion, or a displacement to a support."
            )
        limit = self.constraints.max_compliance if sound(self.constraints) else None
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
            if sound(self.supports, self.loads) and (fault := case_fault(probe.case, self.cases)):
                yield f"probes[{index}].{fault}"
        if sound(self.objective) and (figure := self.objective.figure) not in (*FIGURES, *names):
            yield f"objective.{self.objective.sense} is {rules.shown(figure)}. {nearest(figure, [*FIGURES, *names])}"

    def _material_faults(self) -> Iterator[str]:
        names = self.materials.names
        if sound(self.design):
            faults = [f"design.{fault}" for fault in self.design.material_faults(names)]
            if not faults:
                object.__setattr__(self, "design", self.design.for_materials(names))
            yield from faults
        if sound(self.constraints):
            yield from (f"constraints.{fault}" for fault in self.constraints.material_faults(names))
        if sound(self.stress) and self.stress.material != ALL and number_of(self.stress.material, names) is None:
            yield f"stress.material{unknown(self.stress.material, names)}"
        if sound(self.mesh) and self.mesh.interface == "smoothed" and len(names) > 2:
            yield 'mesh.interface is "smoothed", which serves two materials only. Use "exact".'

    def _density_faults(self) -> Iterator[str]:
        loads = enumerate(self.loads if sound(self.loads) else ())
        users = [f"loads[{k}].{name}" for k, load in loads for name in ("gravity", "spin") if getattr(load, name)]
        if sound(self.objective) and self.objective.figure == "mass":
            users.append(f"objective.{self.objective.sense}")
        if sound(self.constraints) and self.constraints.max_mass:
            users.append("constraints.max_mass")
        if asking := self._asking_for("vibration", "frequency"):
            users.append(asking)
        for name in self.materials.without_density if users else ():
            yield f"materials.{name}.density is missing, and {users[0]} needs it. Add it."

    def _hole_faults(self) -> Iterator[str]:
        if (hole := self.materials.hole) is None:
            for index, load in enumerate(self.loads if sound(self.loads) else ()):
                if load.edge == INTERFACE:
                    yield (
                        f'loads[{index}].edge is "{INTERFACE}", the walls of designed holes, but no material is a '
                        "hole. Give one void = true, or name an edge of the outline."
                    )
            return
        names = self.materials.names
        if sound(self.stress) and number_of(self.stress.material, names) == hole:
            yield f'stress.material is "{names[hole]}", but a hole carries no stress. Use "{names[0]}".'
        for name in self.constraints.bounds("max_stress") if sound(self.constraints) else ():
            if name and number_of(name, names) == hole:
                yield f"constraints.max_stress.{name} limits a hole, which carries no stress. Remove it."
        if len(self.materials.solids) > 1:
            return
        if sound(self.constraints) and (self.constraints.max_normal_traction or self.constraints.max_shear_traction):
            yield "constraints limit a traction on the rim of a hole, which is free. Use max_stress."
        if sound(self.objective) and self.objective.figure in TRACTIONS:
            yield (
                f"objective.{self.objective.sense} names a traction on the rim of a hole, which is free. "
                "Use stress_weight."
            )

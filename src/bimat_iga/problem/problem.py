"""The whole problem, and the checks that look across its tables."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.constraints import Constraints, StressLimits
from bimat_iga.problem.design import Design
from bimat_iga.problem.domain import EDGES, Domain
from bimat_iga.problem.loads import Load
from bimat_iga.problem.materials import MATERIALS, Materials
from bimat_iga.problem.mesh import Mesh
from bimat_iga.problem.objective import Objective
from bimat_iga.problem.optimizer import Optimizer
from bimat_iga.problem.rules import Record, key, sound, table, tables
from bimat_iga.problem.solver import Solver
from bimat_iga.problem.stress import Stress
from bimat_iga.problem.supports import Support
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


def free_motion(held: Sequence[Floats]) -> str | None:
    """The rigid motion that is left when x and y are fixed at these two (n, 2) sets of points."""
    for axis, points in zip("xy", held, strict=True):
        if not len(points):
            return f"slide along {axis}. Fix {axis} at a point or along an edge"
    if max(np.ptp(held[0][:, 1]), np.ptp(held[1][:, 0])) <= 1e-9 * np.abs(np.concatenate(held)).max():
        return "rotate. Fix x at two different heights, or y at two different places along x"
    return None


def _net(domain: Domain) -> Floats:
    """(along u, along v, 2) control points; a rectangle has its corners."""
    if domain.patch:
        return np.array(domain.patch.points)[..., :2]
    return np.array([[[0, 0], [0, 1]], [[1, 0], [1, 1]]]) * np.array(domain.size)


def _placement_faults(domain: Domain, name: str, entries: Sequence[Support | Load]) -> Iterator[str]:
    """Ranges and points off a whole rectangle. On other domains they are checked once the outline is known."""
    for index, entry in enumerate(entries if domain.size and domain.four_sided else ()):
        assert domain.size
        if (
            entry.edge
            and entry.range
            and entry.range[1] > (length := domain.size[EDGES.index(entry.edge) % 2]) * (1 + 1e-9)
        ):
            yield off_edge(f"{name}[{index}]", entry.edge, length)
        point = getattr(entry, "point", None)
        if point and not all(-1e-9 <= x / side <= 1 + 1e-9 for x, side in zip(point, domain.size, strict=True)):
            yield off_domain(index)


def off_edge(name: str, edge: str, length: float) -> str:
    return f"{name}.range runs off the {edge} edge. Keep it between 0 and {length:.10g}."


def off_domain(index: int) -> str:
    return f"supports[{index}].point lies outside the domain. Move it inside, or onto the boundary."


def _support_faults(domain: Domain, supports: Sequence[Support]) -> Iterator[str]:
    net = _net(domain)
    edges = dict(zip(EDGES, (net[:, 0], net[-1], net[:, -1], net[0]), strict=True))
    points = [edges[support.edge] if support.edge else np.array([support.point]) for support in supports]
    held = [
        np.concatenate([np.empty((0, 2)), *(p for p, s in zip(points, supports, strict=True) if axis in s.fix)])
        for axis in "xy"
    ]
    if motion := free_motion(held):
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

    @property
    def cases(self) -> list[str]:
        """Names of the load cases, in the order in which they first appear."""
        return list(dict.fromkeys(load.case for load in self.loads))

    def _conflicts(self) -> Iterator[str]:
        if sound(self.domain, self.supports) and self.domain.four_sided:
            yield from _placement_faults(self.domain, "supports", self.supports)
            yield from _support_faults(self.domain, self.supports)
        if sound(self.domain, self.loads):
            yield from _placement_faults(self.domain, "loads", self.loads)
        if sound(self.loads) and not any(map(self._acts, self.loads)):
            yield (
                "loads apply no load. Add [[loads]] with a traction, pressure or body_force that is "
                "not zero, or a temperature_change together with the materials' expansion."
            )
        if sound(self.design, self.materials):
            yield from self.design.width_faults(self.materials.names)
        if sound(self.domain, self.design, self.mesh) and self.domain.size:
            yield from size_faults(self.domain.size, self.design, self.mesh)
        if sound(self.materials) and self.materials.inclusion.void:
            if sound(self.stress) and self.stress.material == MATERIALS[1]:
                yield 'stress.material is "inclusion", but a hole carries no stress. Use "matrix".'
            if sound(self.constraints):
                limit = self.constraints.max_stress
                if isinstance(limit, StressLimits) and limit.inclusion:
                    yield "constraints.max_stress.inclusion limits a hole, which carries no stress. Remove it."
                if self.constraints.max_normal_traction or self.constraints.max_shear_traction:
                    yield "constraints limit a traction on the rim of a hole, which is free. Use max_stress."
            if sound(self.objective) and "traction" in self.objective.minimize:
                yield "objective.minimize names a traction on the rim of a hole, which is free. Use stress_weight."

    def _acts(self, load: Load) -> bool:
        solids = [self.materials.matrix, self.materials.inclusion] if sound(self.materials) else []
        expands = not solids or any(solid.expansion and not solid.void for solid in solids)
        forces = callable(load.traction) or any(load.traction or ()) or any(load.body_force or ())
        return bool(forces or load.pressure or (load.temperature_change and expands))

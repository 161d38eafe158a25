"""The mesher: choose a lattice that resolves the contour, and accept only a valid mesh on it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.domain.chart import Chart
from bimat_iga.meshing.contour import feature_sizes, sample_contour
from bimat_iga.meshing.lattice import Frame, Lattice, build_lattice, fit_frame
from bimat_iga.meshing.pipeline import FittedMesh, Layout, Topology, build_topology, crossing_fractions, place
from bimat_iga.meshing.untrim import Untrimmed, ambiguous_cells, untrim, without_specks
from bimat_iga.problem.problem import MAX_ELEMENTS, too_large
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import ComputationError, InputError
from bimat_iga.splines.bezier import scaled_jacobians
from bimat_iga.splines.levelset import LevelSet

TURN = 0.9
"""Largest angle, in radians, that the contour may turn through across one cell."""
BEND_DEPTH, GAP_DEPTH = 6, 5
"""Levels of the quadtree that curvature, and narrow gaps, may ask for."""
THIN = 0.04
"""A feature narrower than this share of a cell may be dropped."""
SWEEPS = 2
STATIONS = 9
"""An exact interface starts from the nearest of this many places on each cut edge. The mesh then
follows φ through projection alone, whose derivative stays bounded when the contour runs along an
edge; that of the crossing does not."""
EXACT = 1e-3
"""An interface within this share of a cell of the contour counts as exact."""
LOOSE = 2 / 2**BEND_DEPTH
"""An inner pin needs two cells between itself and the contour, or the elements around it fold. One
that is nearer than this share of a coarse cell drifts with the smoothing instead."""
MIN_JACOBIAN = 1e-3
_RETRIES = 3


@dataclass(frozen=True, eq=False)
class Meshing:
    """A valid mesh of one design, and how faithful it is."""

    fitted: FittedMesh
    min_jacobian: float
    cell: float
    contour: Floats
    """(n, 2) points on the zero contour, found without the lattice."""

    @cached_property
    def interface_errors(self) -> Floats:
        """Distance from the contour, at four points on every edge of the interface."""
        points = self.fitted.interface_points(np.arange(4) / 4)
        errors = self.fitted.levelset.distances(points)
        if errors.max(initial=0) > self.cell / 100 and len(self.contour):
            errors = np.minimum(errors, KDTree(self.contour).query(points)[0])
        return errors

    @property
    def interface_error(self) -> float:
        return float(self.interface_errors.max(initial=0))

    @property
    def strays(self) -> Floats:
        """(n, 2) points at which an exact interface was held back from the contour."""
        shares = self.fitted.layout.shares
        if not shares or shares[-1].min() == 1:
            return np.empty((0, 2))
        return self.fitted.interface_points(np.arange(4) / 4)[self.interface_errors > EXACT * self.cell]

    def dropped(self, slack: float) -> Floats:
        """(n, 2) points of the contour that the meshed interface misses, even given this slack."""
        points = self.fitted.interface_points(np.arange(8) / 8)
        if not len(points) or not len(self.contour):
            return self.contour
        steps = np.hypot(*(points[1::8] - points[::8]).T)
        distance, nearest = KDTree(points).query(self.contour)
        return self.contour[distance > 2 * slack + self.cell / 25 + steps[nearest // 8]]


@dataclass(eq=False)
class Mesher:
    """Meshes designs on one chart. It remembers its last topologies, which often recur."""

    chart: Chart
    cells: int
    refine: int
    local: bool
    exact: bool
    pins: Floats
    """(pins, 2) chart points that stay vertices, the corners among them."""
    pin_sizes: Floats
    """(pins,) largest cell at each."""
    turn: float = TURN
    _topologies: dict[bytes, Topology] = field(default_factory=dict)

    @cached_property
    def frame(self) -> Frame:
        return fit_frame(self.chart.size, self.cells, self.pins)

    @cached_property
    def cell(self) -> float:
        return float((np.array(self.chart.size) / self.frame.counts).max())

    def _levels(self, sizes: Floats, deepest: int) -> Ints:
        halvings = np.log2(self.cell / np.clip(sizes, self.cell / 2**deepest, self.cell))
        return np.ceil(halvings - 1e-3).astype(int)

    def _wanted(self, levelset: LevelSet, contour: Floats) -> tuple[Ints, Mask]:
        """The quadtree level that each point of the contour needs, and which are too thin to keep."""
        radius, width, gap = feature_sizes(levelset, contour, 2 * self.cell)
        to_pin = np.hypot(*(contour.T[:, None] - self.frame.pins.T[:, :, None])).min(axis=0)
        narrow = np.minimum(0.7 * width, 2 * np.minimum(gap, to_pin))
        levels = np.maximum(self._levels(self.turn * radius, BEND_DEPTH), self._levels(narrow, GAP_DEPTH))
        thin = width < THIN * self.cell
        return np.where(thin, 0, levels), thin

    def _room(self, levelset: LevelSet) -> Floats:
        """(pins,) the distance from the contour of those inside the chart; infinite for the others."""
        pins, room = self.frame.pins, np.full(len(self.pins), np.inf)
        inner = ((pins > 0) & (pins < self.chart.size)).all(axis=1)
        if inner.any():
            value, *slope = levelset.derivatives(pins[inner], 1)
            room[inner] = np.abs(value) / (np.hypot(*slope) + 1e-300)
        return room

    def _lattice(self, signs: Callable[[Lattice], Mask], points: Floats, levels: Ints) -> tuple[Lattice, Mask]:
        """A lattice this deep at the points that has no ambiguous cell, and its vertices inside."""
        points = np.concatenate([points[levels > 0], self.frame.pins])
        levels = np.concatenate([levels[levels > 0], self._levels(self.pin_sizes, 16)])
        while True:  # Only cells beside deeper ones are split, so this ends.
            lattice = build_lattice(self.frame, points, levels)
            inside = signs(lattice)
            ambiguous = ambiguous_cells(lattice, inside)
            if not ambiguous.any():
                return lattice, inside
            points = np.concatenate([points, lattice.centers[ambiguous]])
            levels = np.concatenate([levels, lattice.levels[ambiguous] + 1])

    def _topology(self, untrimmed: Untrimmed, lattice: Lattice) -> Topology:
        mesh = untrimmed.mesh
        key = b"".join(
            array.tobytes() for array in (mesh.origin, mesh.sizes, mesh.materials, mesh.loose, lattice.levels)
        )
        if (elements := len(mesh.origin) * 4 ** (self.refine - 1)) > MAX_ELEMENTS:
            raise InputError(too_large(elements))
        topology = self._topologies.pop(key, None) or build_topology(
            untrimmed, lattice.pins, self.frame, self.chart, self.refine, self.local, self.exact
        )
        self._topologies = {**dict(list(self._topologies.items())[-1:]), key: topology}
        return topology

    def _layout(self, levelset: LevelSet, lattice: Lattice, inside: Mask, loose: Mask) -> Layout:
        untrimmed = untrim(lattice, inside, levelset, loose)
        fractions = None
        if self.exact:
            station = np.floor(crossing_fractions(untrimmed, levelset)[0] * STATIONS)
            fractions = (np.clip(station, 0, STATIONS - 1) + 0.5) / STATIONS
        return Layout(untrimmed, self._topology(untrimmed, lattice), fractions, SWEEPS)

    def _judge(self, layout: Layout, levelset: LevelSet, contour: Floats) -> tuple[Meshing, Floats]:
        """The meshing, and the (n, 2) chart points at which it is folded."""
        fitted = place(layout, levelset)
        jacobians = scaled_jacobians(fitted.mesh.nets)
        folded = fitted.chart_nodes[fitted.mesh.connectivity.nodes[~(jacobians > MIN_JACOBIAN)]].mean(axis=1)
        return Meshing(fitted, float(jacobians.min()), self.cell, contour), folded

    def _adapt(self, levelset: LevelSet) -> Meshing | None:
        """Refine where the mesh folds or misses the contour, and return the best valid one."""
        contour = sample_contour(levelset, self.cell / 16)
        levels, thin = self._wanted(levelset, contour)
        room = self._room(levelset)
        points, best = np.concatenate([contour, self.frame.pins]), None
        levels = np.concatenate([levels, self._levels(room / 2, BEND_DEPTH)])

        def signs(lattice: Lattice) -> Mask:
            inside = levelset(lattice.points) < 0
            return without_specks(lattice, inside, contour, thin, self.cell / 16) if thin.any() else inside

        for _ in range(_RETRIES + 1):
            layout = self._layout(levelset, *self._lattice(signs, points, levels), room < LOOSE * self.cell)
            for variant in (layout, replace(layout, curved_ends=False, sweeps=SWEEPS + 1)):
                meshing, trouble = self._judge(variant, levelset, contour)
                if not len(trouble):
                    trouble = meshing.strays
                    if best is None or not len(trouble) or meshing.interface_error < best.interface_error:
                        best = meshing
                    break
            if not len(trouble):
                break
            corners = layout.untrimmed.lattice_points
            sizes = KDTree(corners).query(trouble, 3)[0][:, 2]
            finer = self._levels(sizes, BEND_DEPTH + 1) + 1
            if finer.min() > BEND_DEPTH:
                break
            points, levels = np.concatenate([points, trouble]), np.concatenate([levels, np.minimum(finer, BEND_DEPTH)])
        return best

    def __call__(self, coefficients: Floats) -> Meshing:
        """A valid mesh for the (spans in y + 3, spans in x + 3) coefficients."""
        levelset = LevelSet(coefficients, self.chart.size)
        for extra in range(4):
            # Another number of cells moves every lattice line, which ends any coincidence.
            mesher = replace(self, cells=self.cells + extra, _topologies={}) if extra else self
            if meshing := mesher._adapt(levelset):
                return meshing
        raise ComputationError(
            "No valid mesh was found for this design. Raise mesh.cells, and check that domain.patch has no flat corner."
        )

    def replay(self, meshing: Meshing, coefficients: Floats) -> Meshing:
        """The mesh of nearby coefficients with the same connectivity, as finite differences need it."""
        return self._judge(meshing.fitted.layout, LevelSet(coefficients, self.chart.size), meshing.contour)[0]

"""The mesher: choose a lattice that resolves the contour, and accept only a valid mesh on it.

    sample the contour → size the lattice → untrim → place the points → verify
                                ↑                                         │
                                └──── finer where it folds or strays ─────┘

Untrimming and placing are section 2.2 of Kosta and Amir. The loop around them goes beyond the paper.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bimat_iga.domain.chart import Chart
from bimat_iga.meshing.contour import sample_contour
from bimat_iga.meshing.fidelity import EXACT, Meshing
from bimat_iga.meshing.lattice import Frame, Lattice, build_lattice, fit_frame
from bimat_iga.meshing.pipeline import Layout, place
from bimat_iga.meshing.sizing import THIN, TURN, Refinement, along_contour, around_pins, levels_for, one_level_finer
from bimat_iga.meshing.topology import Topology, build_topology
from bimat_iga.meshing.untrim import Untrimmed, ambiguous_cells, crossing_fractions, untrim, without_specks
from bimat_iga.problem.problem import MAX_ELEMENTS, too_large
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import ComputationError, InputError
from bimat_iga.splines.bezier import scaled_jacobians
from bimat_iga.splines.levelset import LevelSet

__all__ = ["EXACT", "THIN", "TURN", "Mesher", "Meshing"]

SWEEPS = 2
"""Sweeps of Laplacian smoothing. One folds elements, and many do too."""
STATIONS = 9
"""An exact interface starts from the nearest of this many places on each cut edge. The mesh then
follows φ through projection alone, whose derivative stays bounded when the contour runs along an
edge; that of the crossing does not."""
MIN_JACOBIAN = 1e-3
"""An element counts as folded unless its scaled Jacobian is above this everywhere."""
_RETRIES = 3
"""How often one lattice is refined where its mesh failed."""
_OTHER_LATTICES = 3
"""How many other numbers of cells are tried after that."""
_CONTOUR_SPACING = 1 / 16
"""Distance between the contour's samples, in coarse cells."""
_PIN_DEPTH = 16
"""Levels that the grading toward a pin may ask for: enough for a range of a ten-thousandth of a cell."""


@dataclass(eq=False)
class Mesher:
    """Meshes designs on one chart. It remembers its last two topologies, which often recur."""

    chart: Chart
    cells: int
    """Coarse cells along the chart's longer side."""
    refine: int
    """Levels of subdivision."""
    local: bool
    """Whether the last two levels are confined to the interface, the boundary and extraordinary points."""
    exact: bool
    """Whether the interface is projected onto the contour. Otherwise it is the paper's smoothed one."""
    pins: Floats
    """(pins, 2) chart points that stay vertices, as the corners do."""
    pin_sizes: Floats
    """(pins,) largest cell at each."""
    turn: float = TURN
    _topologies: dict[bytes, Topology] = field(default_factory=dict)

    @cached_property
    def frame(self) -> Frame:
        return fit_frame(self.chart, self.cells, self.pins)

    @cached_property
    def cell(self) -> float:
        """The longer side of a coarsest cell."""
        return float((np.array(self.chart.size) / self.frame.counts).max())

    def __call__(self, coefficients: Floats) -> Meshing:
        """A valid mesh for the (spans in y + 3, spans in x + 3) coefficients."""
        levelset = LevelSet(coefficients, self.chart.size)
        for extra in range(_OTHER_LATTICES + 1):
            # Another number of cells moves every lattice line, which ends any coincidence.
            mesher = replace(self, cells=self.cells + extra, _topologies={}) if extra else self
            if meshing := mesher._adapt(levelset):
                return meshing
        raise ComputationError(
            "No valid mesh was found for this design. Raise mesh.cells, and check that domain.patch has no flat corner."
        )

    def replay(self, meshing: Meshing, coefficients: Floats) -> Meshing:
        """The mesh of nearby coefficients with the same connectivity, as finite differences need it."""
        levelset = LevelSet(coefficients, self.chart.size)
        nearby, _ = self._place_and_verify(meshing.fitted.layout, levelset, meshing.contour)
        return nearby

    def _adapt(self, levelset: LevelSet) -> Meshing | None:
        """Refine where the mesh folds or misses the contour, and return the best valid one."""
        spacing = _CONTOUR_SPACING * self.cell
        contour = sample_contour(levelset, spacing)
        for_contour, thin = along_contour(levelset, contour, self.frame.pins, self.cell, self.turn)
        for_pins, loose = around_pins(levelset, self.frame.pins, self.cell)
        refinement = for_contour + for_pins

        def inside_of(lattice: Lattice) -> Mask:
            inside = levelset(lattice.points) < 0
            return without_specks(lattice, inside, contour, thin, spacing) if thin.any() else inside

        best = None
        for _ in range(_RETRIES + 1):
            lattice, inside = self._lattice(refinement, inside_of)
            layout = self._layout(levelset, lattice, inside, loose)
            meshing, folds = self._place_and_verify(layout, levelset, contour)
            if len(folds):
                gentler = replace(layout, curved_ends=False, sweeps=SWEEPS + 1)
                meshing, folds = self._place_and_verify(gentler, levelset, contour)

            trouble = folds if len(folds) else meshing.strays
            if not len(trouble):
                return meshing
            if not len(folds) and (best is None or meshing.interface_error < best.interface_error):
                best = meshing
            finer = one_level_finer(trouble, lattice.points, self.cell)
            if finer is None:
                break
            refinement += finer
        return best

    def _lattice(self, refinement: Refinement, inside_of: Callable[[Lattice], Mask]) -> tuple[Lattice, Mask]:
        """A lattice at least this fine that has no ambiguous cell, and its vertices inside the inclusions."""
        deep = refinement.levels > 0
        grading = Refinement(self.frame.pins[: len(self.pins)], levels_for(self.pin_sizes, self.cell, _PIN_DEPTH))
        refinement = Refinement(refinement.points[deep], refinement.levels[deep]) + grading
        while True:  # Only cells beside deeper ones are split, so this ends.
            lattice = build_lattice(self.frame, refinement.points, refinement.levels)
            inside = inside_of(lattice)
            ambiguous = ambiguous_cells(lattice, inside)
            if not ambiguous.any():
                return lattice, inside
            refinement += Refinement(lattice.centers[ambiguous], lattice.levels[ambiguous] + 1)

    def _layout(self, levelset: LevelSet, lattice: Lattice, inside: Mask, loose: Mask) -> Layout:
        """Untrim the lattice, and make the discrete choices that remain."""
        untrimmed = untrim(lattice, inside, levelset, loose)
        stations = None
        if self.exact:
            fractions, _ = crossing_fractions(untrimmed, levelset)
            nearest = np.clip(np.floor(fractions * STATIONS), 0, STATIONS - 1)
            stations = (nearest + 0.5) / STATIONS
        return Layout(untrimmed, self._topology(untrimmed, lattice), stations, SWEEPS)

    def _topology(self, untrimmed: Untrimmed, lattice: Lattice) -> Topology:
        """The topology of the untrimmed lattice: a remembered one, or else a new one."""
        mesh = untrimmed.mesh
        # The first subdivision makes a quad of each half-edge, and each further one makes four of a quad.
        elements = len(mesh.origin) * 4 ** (self.refine - 1)
        if elements > MAX_ELEMENTS:
            raise InputError(too_large(elements))

        defining = mesh.origin, mesh.sizes, mesh.materials, mesh.loose, lattice.levels
        key = b"".join(array.tobytes() for array in defining)
        topology = self._topologies.pop(key, None) or build_topology(
            untrimmed, lattice.pins, self.frame, self.chart, self.refine, self.local, self.exact
        )
        latest_other = list(self._topologies.items())[-1:]
        self._topologies = dict([*latest_other, (key, topology)])
        return topology

    def _place_and_verify(self, layout: Layout, levelset: LevelSet, contour: Floats) -> tuple[Meshing, Floats]:
        """The meshing, and the (n, 2) chart points at which it is folded."""
        fitted = place(layout, levelset)
        jacobians = scaled_jacobians(fitted.mesh.nets)
        sound = jacobians > MIN_JACOBIAN  # false for NaN too
        folded_nodes = fitted.mesh.connectivity.nodes[~sound]
        folds = fitted.chart_nodes[folded_nodes].mean(axis=1)
        return Meshing(fitted, float(jacobians.min()), self.cell, contour), folds

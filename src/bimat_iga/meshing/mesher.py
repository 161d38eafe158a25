"""The mesher: choose a lattice that resolves the contour, and accept only a valid mesh on it.

    survey the contours → size the lattice → untrim by each → place the points → verify
                                 ↑                                                 │
                                 └──────── finer where it folds or strays ─────────┘

Untrimming and placing are section 2.2 of Kosta and Amir. The loop around them goes beyond the paper.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.cut.cutting import SWEEPS, cut_in_turn, stations
from bimat_iga.meshing.cut.seam import closed
from bimat_iga.meshing.cut.survey import Survey, survey
from bimat_iga.meshing.cut.untrim import Untrimmed
from bimat_iga.meshing.fidelity import EXACT, Meshing
from bimat_iga.meshing.frame.forest import plant_forest
from bimat_iga.meshing.frame.grid import fit_grid
from bimat_iga.meshing.frame.lattice import Frame, Lattice
from bimat_iga.meshing.frame.sizing import (
    BEND_DEPTH,
    FOLD_DEPTH,
    THIN,
    TURN,
    HotSpots,
    Refinement,
    around_pins,
    levels_for,
    local_sizes,
    one_level_finer,
)
from bimat_iga.meshing.pipeline import Layout, place
from bimat_iga.meshing.place.restraint import Calm
from bimat_iga.meshing.topology import Topology, build_topology
from bimat_iga.problem.tables.mesh import MAX_ELEMENTS, too_large
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError, InputError
from bimat_iga.splines.bezier import scaled_jacobians
from bimat_iga.splines.extract import Blending
from bimat_iga.splines.levelset import LevelSets

__all__ = ["EXACT", "THIN", "TURN", "Mesher", "Meshing"]

MIN_JACOBIAN = 1e-3
"""An element counts as folded unless its scaled Jacobian is above this everywhere."""
_FOLLOWING = 0.01
"""In coarse cells: how far a mesh that has followed a step may be off the contour."""
_RETRIES = 3
"""How often one lattice is refined where its mesh failed."""
_OTHER_LATTICES = 3
"""How many other numbers of cells are tried after that."""
_CALM_SIZE = 1 / 16
"""In coarse cells. Where cells this small fold, the interface gives way by a part of one, and they are not refined."""
_CALM_RADII = (0.75, 1.5, 3)
"""In those cells: how far around a fold it gives way, at each attempt."""
_OUTLINE_TURN = 0.6
"""Of the angle that a contour may turn through in a cell, the share that the outline may: a circle has 12 cells."""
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
    hard_points: Floats
    """(hard_points, 2) chart points that stay vertices, as the corners do."""
    pin_sizes: Floats
    """(hard_points,) largest cell at each."""
    turn: float = TURN
    blending: Blending = "full"
    hot_spots: tuple[HotSpots, ...] = ()
    _topologies: dict[bytes, Topology] = field(default_factory=dict)

    @cached_property
    def frame(self) -> Frame:
        if self.chart.domain.four_sided:
            return fit_grid(self.chart, self.cells, self.hard_points)
        return plant_forest(self.chart, self.cells, self.hard_points, _OUTLINE_TURN * min(self.turn, TURN))

    @cached_property
    def cell(self) -> float:
        """The longer side of a coarsest cell."""
        return self.frame.cell

    def __call__(self, coefficients: Floats) -> Meshing:
        """A valid mesh for the (spans in y + 3, spans in x + 3) coefficients, or for a stack of them."""
        levelsets = self.levelsets(coefficients)
        for extra in range(_OTHER_LATTICES + 1):
            # Another number of cells moves every lattice line, which ends any coincidence.
            mesher = replace(self, cells=self.cells + extra, _topologies={}) if extra else self
            if meshing := mesher._adapt(levelsets):
                return meshing
        cure = ", and check that domain.patch has no flat corner" if self.chart.surface else ""
        raise ComputationError(f"No valid mesh was found for this design. Raise mesh.cells{cure}.")

    def replay(self, meshing: Meshing, coefficients: Floats) -> Meshing:
        """The mesh of nearby coefficients with the same connectivity, as finite differences need it."""
        nearby, _ = self._place_and_verify(meshing.fitted.layout, self.levelsets(coefficients), meshing.contour)
        return nearby

    def follow(self, meshing: Meshing, fresh: Meshing) -> Meshing | None:
        """The first mesh moved to the design of the second, if it is then still valid and on all of its contours."""
        moved, folds = self._place_and_verify(meshing.fitted.layout, fresh.fitted.levelsets, fresh.contour)
        slack = _FOLLOWING * self.cell + fresh.interface_error
        return None if len(folds) or moved.interface_error > slack or len(moved.dropped(slack)) else moved

    def levelsets(self, coefficients: Floats) -> LevelSets:
        return LevelSets(closed(coefficients, self.chart.seam), self.chart.size)

    def _adapt(self, levelsets: LevelSets) -> Meshing | None:
        """Refine where the mesh folds or misses a contour, and return the best valid one."""
        frame = self.frame
        contours = survey(levelsets, frame, self.turn)
        for_pins, loose = around_pins(levelsets, frame.hard_points, frame.inner, self.cell)
        grading = Refinement(
            frame.hard_points[: len(self.hard_points)], levels_for(self.pin_sizes, self.cell, _PIN_DEPTH)
        )
        refinement = contours.refinement + for_pins + grading
        for spots in self.hot_spots:
            refinement += Refinement(spots.points, levels_for(spots.cell_sizes, self.cell, FOLD_DEPTH))

        valid: list[Meshing] = []
        for retry in range(_RETRIES + 1):
            lattice = self._lattice(refinement, contours)
            layout = self._layout(cut_in_turn(lattice, contours, frame, loose), levelsets)
            meshing, folds = self._place_and_verify(layout, levelsets, contours.points)
            if len(folds):
                gentler = replace(layout, curved_ends=False, sweeps=SWEEPS + 1)
                meshing, folds = self._place_and_verify(gentler, levelsets, contours.points)

            trouble = folds if len(folds) else contours.off_slivers(meshing.strays)
            if not len(trouble):
                return meshing
            sizes = local_sizes(trouble, lattice.points)
            last_resort = sizes.max() < _CALM_SIZE * self.cell or (retry == _RETRIES and not valid)
            if not len(folds):
                valid.append(meshing)
            elif last_resort and (calmed := self._calmed(meshing, folds, lattice)):
                valid.append(calmed)
                break
            finer = one_level_finer(trouble, sizes, self.cell, FOLD_DEPTH if len(folds) else BEND_DEPTH)
            if finer is None:
                break
            refinement += finer
        return min(valid, key=lambda meshing: meshing.interface_error, default=None)

    def _calmed(self, meshing: Meshing, folds: Floats, lattice: Lattice) -> Meshing | None:
        """The same layout left calm around the (n, 2) folds, if that is valid."""
        centers = np.empty((0, 2))
        for radius in _CALM_RADII:
            centers = np.concatenate([centers, folds])
            calm = Calm(centers, radius * local_sizes(centers, lattice.points))
            layout = replace(meshing.fitted.layout, shares=None, calm=calm)
            meshing, folds = self._place_and_verify(layout, meshing.fitted.levelsets, meshing.contour)
            if not len(folds):
                return meshing
        return None

    def _lattice(self, refinement: Refinement, contours: Survey) -> Lattice:
        """A lattice at least this fine that has no ambiguous cell."""
        deep = refinement.levels > 0
        refinement = Refinement(refinement.points[deep], refinement.levels[deep])
        while True:  # Only cells beside deeper ones are split, so this ends.
            lattice = self.frame.lattice(refinement.points, refinement.levels)
            ambiguous = contours.ambiguous_cells(lattice)
            if not ambiguous.any():
                return lattice
            refinement += Refinement(lattice.centers[ambiguous], lattice.levels[ambiguous] + 1)

    def _layout(self, untrimmed: Untrimmed, levelsets: LevelSets) -> Layout:
        """The discrete choices that remain after the last cut."""
        fractions = stations(untrimmed, levelsets) if self.exact else None
        return Layout(untrimmed, self._topology(untrimmed), fractions, SWEEPS)

    def _topology(self, untrimmed: Untrimmed) -> Topology:
        """The topology of the untrimmed lattice: a remembered one, or else a new one."""
        mesh = untrimmed.mesh
        # The first subdivision makes a quad of each half-edge, and each further one makes four of a quad.
        elements = len(mesh.origin) * 4 ** (self.refine - 1)
        if elements > MAX_ELEMENTS:
            raise InputError(too_large(elements))

        defining = mesh.origin, mesh.sizes, mesh.materials, mesh.loose, untrimmed.lattice.places
        key = b"".join(array.tobytes() for array in defining)
        topology = self._topologies.pop(key, None) or build_topology(
            untrimmed, self.frame, self.chart, self.refine, self.local, self.exact, self.blending
        )
        latest_other = list(self._topologies.items())[-1:]
        self._topologies = dict([*latest_other, (key, topology)])
        return topology

    def _place_and_verify(self, layout: Layout, levelsets: LevelSets, contour: Floats) -> tuple[Meshing, Floats]:
        """The meshing, and the (n, 2) chart points at which it is folded."""
        fitted = place(layout, levelsets)
        jacobians = scaled_jacobians(fitted.mesh.nets)
        sound = jacobians > MIN_JACOBIAN  # false for NaN too
        return Meshing(fitted, float(jacobians.min()), self.cell, contour), fitted.centers(~sound)

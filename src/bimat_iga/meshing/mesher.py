"""This module is the mesher's outer loop. It refines a background mesh until a valid spline mesh results from it.

    survey the contours → refine the lattice → cut it by each contour → place the points → verify
                                  ↑                                                           │
                                  └──── finer where an element folds or misses the contour ───┘

A contour is the curve φ = 0 of a level set. The frame is a coarse mesh of the domain, and the lattice is the frame
after quadtree refinement for one design. A plan records the discrete choices for one mesh, so that it can be replayed
for a nearby design. Points and lengths are those of the chart, the rectangle on which the level sets are defined.

Cutting and placing are section 2.2 of Kosta and Amir. The loop around them goes beyond the paper.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.cut.cutting import SWEEPS, cut_in_turn, rounded_fractions
from bimat_iga.meshing.cut.seam import closed
from bimat_iga.meshing.cut.survey import Survey, survey_design
from bimat_iga.meshing.cut.untrim import Untrimmed
from bimat_iga.meshing.fidelity import Meshing
from bimat_iga.meshing.frame.forest import forest_frame
from bimat_iga.meshing.frame.grid import grid_frame
from bimat_iga.meshing.frame.lattice import Frame, Lattice
from bimat_iga.meshing.frame.sizing import (
    BEND_DEPTH,
    FOLD_DEPTH,
    TURNING_ANGLE,
    HotSpots,
    Refinement,
    clear_hard_points,
    levels_for,
    local_sizes,
    one_level_finer,
)
from bimat_iga.meshing.pipeline import MeshPlan, place
from bimat_iga.meshing.place.relaxation import FrozenDiscs
from bimat_iga.meshing.topology import Topology, build_topology
from bimat_iga.problem.tables.mesh import MAX_ELEMENTS, too_large
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import ComputationError, InputError
from bimat_iga.splines.bezier import scaled_jacobians
from bimat_iga.splines.extract import Blending
from bimat_iga.splines.levelset import LevelSets

MIN_JACOBIAN = 1e-3  # An element counts as folded unless its scaled Jacobian is above this everywhere.
_FOLLOWING_ERROR = 0.01  # A mesh that is moved to another design may be this many coarse cells further off its contour.
_RETRIES = 3  # One lattice is refined this many times where its mesh failed.
_OTHER_FRAMES = 3  # After that, this many other numbers of coarse cells are tried.
_FREEZING_SIZE = 1 / 16  # Where cells below this fraction of a coarse one fold, they are frozen and not refined.
_FREEZING_RADII = (0.75, 1.5, 3)  # The attempts freeze the mesh within this many local cells of each fold.
_OUTLINE_TURNING = 0.6  # The outline may bend by this fraction of a contour's angle in a cell, so a circle has 12.
_HARD_POINT_DEPTH = 16  # Grading toward a hard point may refine to this level, enough for a ten-thousandth of a cell.


@dataclass(eq=False)
class Mesher:
    """A mesher meshes designs on one chart. It remembers its last two topologies, which often recur."""

    chart: Chart
    cells: int
    """The frame has this many coarse cells along the chart's longer side."""
    refine: int
    """The cut lattice is subdivided this many times."""
    local: bool
    """If this is set, the last two levels are confined to the interface, the boundary and extraordinary points."""
    exact: bool
    """If this is set, the interface is projected onto the contour. Otherwise it is the paper's smoothed one."""
    hard_points: Floats
    """The mesh must have a vertex at each of these (n, 2) points, as it has at the domain's corners."""
    hard_point_sizes: Floats
    """The cells at the hard points are no larger than these (n,) sizes."""
    turning_angle: float = TURNING_ANGLE
    """A contour's tangent may rotate by this many radians across one cell."""
    blending: Blending = "full"
    """This chooses the elements whose inner Bézier points get spline functions of their own."""
    hot_spots: tuple[HotSpots, ...] = ()
    """The error estimates of earlier solutions ask for smaller cells at these places."""
    _topologies: dict[bytes, Topology] = field(default_factory=dict, init=False)
    """The keys of this cache hold no settings, so a copy of the mesher starts with an empty one."""

    @cached_property
    def frame(self) -> Frame:
        if self.chart.four_sided:
            return grid_frame(self.chart, self.cells, self.hard_points)
        turning_angle = _OUTLINE_TURNING * min(self.turning_angle, TURNING_ANGLE)
        return forest_frame(self.chart, self.cells, self.hard_points, turning_angle)

    @cached_property
    def cell(self) -> float:
        """Return the longer side of a coarse cell."""
        return self.frame.cell

    def __call__(self, coefficients: Floats) -> Meshing:
        """Return a valid mesh for the (spans in y + 3, spans in x + 3) coefficients, or for a stack of them."""
        levelsets = self.levelsets(coefficients)
        for extra in range(_OTHER_FRAMES + 1):
            # Another number of cells moves every lattice line, which ends any coincidence.
            mesher = replace(self, cells=self.cells + extra) if extra else self
            if meshing := mesher._adapt(levelsets):
                return meshing
        cure = ", and check that domain.patch has no flat corner" if self.chart.surface else ""
        raise ComputationError(f"No valid mesh was found for this design. Raise mesh.cells{cure}.")

    def replay(self, meshing: Meshing, coefficients: Floats) -> Meshing:
        """Mesh nearby coefficients by the same plan, and so with the same connectivity, as finite differences need."""
        nearby, _ = self._place_and_verify(meshing.fitted.plan, self.levelsets(coefficients), meshing.contour)
        return nearby

    def follow(self, meshing: Meshing, fresh: Meshing) -> Meshing | None:
        """Move the first mesh to the design of the second. Return None if it then folds or misses a contour."""
        moved, folds = self._place_and_verify(meshing.fitted.plan, fresh.fitted.levelsets, fresh.contour)
        tolerance = _FOLLOWING_ERROR * self.cell + fresh.interface_error
        if len(folds) or moved.interface_error > tolerance or len(moved.dropped(tolerance)):
            return None
        return moved

    def levelsets(self, coefficients: Floats) -> LevelSets:
        """Return the level sets with these coefficients. On a ring they are made to agree across its seam."""
        return LevelSets(closed(coefficients, self.chart.seam), self.chart.size)

    def _adapt(self, levelsets: LevelSets) -> Meshing | None:
        """Refine where the mesh folds or misses a contour, and return the most exact valid mesh, if there is one."""
        survey = survey_design(levelsets, self.frame, self.turning_angle)
        refinement, floating = self._first_refinement(survey)
        valid: list[Meshing] = []
        for retry in range(_RETRIES + 1):
            lattice = self._lattice(refinement, survey)
            meshing, folds = self._mesh_on(lattice, survey, floating)
            if len(folds):
                sizes = local_sizes(folds, lattice.points)
                too_small_to_refine = sizes.max() < _FREEZING_SIZE * self.cell
                last_chance = retry == _RETRIES and not valid
                if (too_small_to_refine or last_chance) and (frozen := self._freeze_folds(meshing, folds, lattice)):
                    valid.append(frozen)
                    break
                finer = one_level_finer(folds, sizes, self.cell, FOLD_DEPTH)
            else:
                misses = survey.away_from_slivers(meshing.off_contour_points)
                if not len(misses):
                    return meshing
                valid.append(meshing)
                finer = one_level_finer(misses, local_sizes(misses, lattice.points), self.cell, BEND_DEPTH)
            if finer is None:
                break
            refinement += finer
        return min(valid, key=lambda meshing: meshing.interface_error, default=None)

    def _first_refinement(self, survey: Survey) -> tuple[Refinement, Mask]:
        """Return the refinement that the design needs, and mark the hard points too near a contour to stay fixed."""
        frame = self.frame
        for_clearance, floating = clear_hard_points(survey.levelsets, frame.hard_points, frame.is_inner, self.cell)
        own_hard_points = frame.hard_points[: len(self.hard_points)]  # The frame adds the outline's corners.
        for_grading = Refinement(own_hard_points, levels_for(self.hard_point_sizes, self.cell, _HARD_POINT_DEPTH))
        refinement = survey.refinement + for_clearance + for_grading
        for spots in self.hot_spots:
            refinement += Refinement(spots.points, levels_for(spots.cell_sizes, self.cell, FOLD_DEPTH))
        return refinement, floating

    def _lattice(self, refinement: Refinement, survey: Survey) -> Lattice:
        """Build a lattice at least this fine in which no contour passes on both sides of a hanging node."""
        deep = refinement.levels > 0
        refinement = Refinement(refinement.points[deep], refinement.levels[deep])
        while True:  # Only cells beside deeper ones are split, so this ends.
            lattice = self.frame.lattice(refinement.points, refinement.levels)
            ambiguous = survey.ambiguous_cells(lattice)
            if not ambiguous.any():
                return lattice
            refinement += Refinement(lattice.centers[ambiguous], lattice.levels[ambiguous] + 1)

    def _mesh_on(self, lattice: Lattice, survey: Survey, floating: Mask) -> tuple[Meshing, Floats]:
        """Cut the lattice and place its points, a second time more gently if it folds. Return also the (n, 2) folds."""
        levelsets = survey.levelsets
        untrimmed = cut_in_turn(lattice, survey, self.frame, floating)
        fractions = rounded_fractions(untrimmed, levelsets) if self.exact else None
        plan = MeshPlan(untrimmed, self._topology(untrimmed), fractions, SWEEPS)
        meshing, folds = self._place_and_verify(plan, levelsets, survey.points)
        if not len(folds):
            return meshing, folds
        gentler = replace(plan, curved_ends=False, sweeps=SWEEPS + 1)
        return self._place_and_verify(gentler, levelsets, survey.points)

    def _freeze_folds(self, meshing: Meshing, folds: Floats, lattice: Lattice) -> Meshing | None:
        """Leave the mesh unsmoothed and unprojected in ever wider discs around the (n, 2) folds, until it is valid."""
        centers = np.empty((0, 2))
        for radius in _FREEZING_RADII:
            centers = np.concatenate([centers, folds])
            discs = FrozenDiscs(centers, radius * local_sizes(centers, lattice.points))
            plan = replace(meshing.fitted.plan, relaxation=None, frozen=discs)
            meshing, folds = self._place_and_verify(plan, meshing.fitted.levelsets, meshing.contour)
            if not len(folds):
                return meshing
        return None

    def _topology(self, untrimmed: Untrimmed) -> Topology:
        """Return the subdivision levels and the spline space of a cut lattice, remembered or else newly built."""
        mesh = untrimmed.mesh
        # The first subdivision makes a quad of each half-edge, and each further one makes four of a quad.
        elements = len(mesh.origin) * 4 ** (self.refine - 1)
        if elements > MAX_ELEMENTS:
            raise InputError(too_large(elements))

        defining = mesh.origin, mesh.sizes, mesh.materials, mesh.floating, untrimmed.lattice.unstretched
        key = b"".join(array.tobytes() for array in defining)
        topology = self._topologies.pop(key, None)
        if topology is None:
            topology = build_topology(
                untrimmed, self.frame, self.chart, self.refine, self.local, self.exact, self.blending
            )
        latest_other = list(self._topologies.items())[-1:]
        self._topologies = dict([*latest_other, (key, topology)])
        return topology

    def _place_and_verify(self, plan: MeshPlan, levelsets: LevelSets, contour: Floats) -> tuple[Meshing, Floats]:
        """Carry out the plan, and return the mesh with the (n, 2) centres of its folded elements."""
        fitted = place(plan, levelsets)
        jacobians = scaled_jacobians(fitted.mesh.nets)
        valid = jacobians > MIN_JACOBIAN  # This is false for NaN too.
        return Meshing(fitted, float(jacobians.min()), self.cell, contour), fitted.centers(~valid)

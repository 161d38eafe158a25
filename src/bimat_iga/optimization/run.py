"""What stays the same throughout a run: the problem on its meshes, its goals, and its geometric constraints.

A design is the array of the level sets' spline coefficients, from −1 to 1, and x is that array flattened.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.analysis.coarse import coarsened, for_many_adjoints
from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.design.attachments import SupportedEdge, supported_edges
from bimat_iga.design.kept import CUSHION
from bimat_iga.design.regions import Regions, find_regions
from bimat_iga.design.starts.given import finds_layout
from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.design.symmetry import symmetry_of
from bimat_iga.design.travel import EdgeSymmetry, bend_limits, travel_bounds
from bimat_iga.design.widths import NarrowPlaces, Width, find_narrow_places, widths_of
from bimat_iga.meshing.reshaping.edges import MovableEdges
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.problem.tables.optimizer import Optimizer
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSets


@dataclass(frozen=True, eq=False)
class Run:
    """A run holds a problem's model and goals, and solves and measures designs for both stages."""

    model: Model
    """The model is the problem on the user's mesh."""
    goals: Goals
    regions: Regions
    shape: tuple[int, ...]
    """A design's array has this shape."""
    _latest_solutions: dict[Model, Solution] = field(default_factory=dict, init=False)
    _latest_narrow_places: dict[bytes, list[NarrowPlaces]] = field(default_factory=dict, init=False)

    @property
    def options(self) -> Optimizer:
        return self.model.problem.optimizer

    @property
    def largest_motion(self) -> float:
        """Return how far the interface may move in one step, in knot spans."""
        return RAMP * self.options.move_limit if self.options.move_limit else SETTINGS.largest_motion

    @property
    def span(self) -> float:
        """Return the shorter side of a knot span."""
        return float(np.divide(self.model.boundary.chart.size, self.model.problem.design.spans).min())

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """Return the lowest and the highest flat coefficients."""
        ones = np.ones(self.shape).ravel()
        return -ones, ones

    @property
    def influence(self) -> float:
        """Estimate the share of the objective that the design can change."""
        return 1.0

    @cached_property
    def widths(self) -> list[Width]:
        return list(widths_of(self.model.problem, self.span))

    @cached_property
    def _supported_edges(self) -> list[SupportedEdge]:
        return list(supported_edges(self.model.problem, self.model.boundary, self.levelsets(np.zeros(self.shape))))

    def attachments(self, x: Floats) -> Inequalities:
        """Constrain the flat design's contacts with its supports to be as long as the thinnest solid is wide."""
        least = min(width.least for width in self.widths if width.solid)
        return Inequalities.stacked([edge.attachments(x, least) for edge in self._supported_edges], len(x))

    @cached_property
    def in_domain(self) -> Mask:
        """Mark those of the symmetry's variables that reach into the domain. The others stay as they are."""
        return self.regions.free @ self.regions.symmetry.ties > 0

    def ties(self, x: Floats) -> sparse.csr_array:
        """Return the (coefficients, variables) matrix of the changes of a flat design that keep its symmetry."""
        symmetry = self.regions.symmetry
        _, derivative = symmetry.design(symmetry.variables(x))
        return derivative[:, self.in_domain]

    @cached_property
    def coarse_model(self) -> Model:
        return coarsened(self.model, self.goals.may_read_peaks)

    @cached_property
    def adjoint_model(self) -> Model:
        """Return the cheap model in which each piece of a largest stress gets its own adjoint."""
        return for_many_adjoints(self.coarse_model)

    def admissible(self, start: Floats) -> tuple[Floats, list[str]]:
        """Change the start as little as symmetry and the kept regions demand. Return it with any warnings."""
        problem, warnings = self.model.problem, []
        unnoticed = CUSHION / 2 / RAMP  # This change of φ moves the interface by half of the thinnest kept layer.
        x, was_united = self.regions.symmetry.imposed(np.clip(start, -1, 1).ravel(), unnoticed)
        if was_united:
            images = "mirror image" if problem.design.mirrors else "rotated images"
            warnings.append(f"The start lacks design.symmetry, so it was united with its {images}.")
        kept = self.regions.without_rings(self.regions.unused_rings(x)).imposed(x)
        if np.abs(kept - x).max() > unnoticed:
            warnings.append(
                "The start was changed to respect design.keep, the clearance, or the solid under loads and supports."
            )
        if finds_layout(problem):  # The start is the first stage's, so its changes are not the user's concern.
            warnings = []
        return kept.reshape(start.shape), [*warnings, *self.regions.warnings]

    def levelsets(self, x: Floats) -> LevelSets:
        return self.model.boundary.mesher.levelsets(x.reshape(self.shape))

    def _as_meshed(self, x: Floats) -> Floats:
        """Return the coefficients that a solution of x has. The mesher makes them agree across a seam."""
        return self.levelsets(x).coefficients

    def solve(self, x: Floats, model: Model) -> Solution:
        """Solve a design. Each model's latest solution is cached, since a run's last is usually the one reported."""
        latest = self._latest_solutions
        if model not in latest or not np.array_equal(latest[model].coefficients, self._as_meshed(x)):
            latest.pop(model, None)
            latest[model] = model.solve(x.reshape(self.shape))
        return latest[model]

    def narrow_places(self, x: Floats) -> list[NarrowPlaces]:
        """Find where a flat design is nearly too thin, for each least width. The latest answer is cached."""
        if (key := x.tobytes()) not in self._latest_narrow_places:
            chart, mirrors = self.model.boundary.chart, self.model.problem.design.mirrors
            levelsets = self.levelsets(x)
            found = [
                find_narrow_places(width, levelsets, chart, mirrors, SETTINGS.largest_motion) for width in self.widths
            ]
            self._latest_narrow_places.clear()
            self._latest_narrow_places[key] = found
        return self._latest_narrow_places[key]


@dataclass(frozen=True, eq=False)
class EdgeRun(Run):
    """This run moves the edges of `design.reshape`. Its `regions` limit their bends, and `bounds` their travel."""

    edges: MovableEdges

    @property
    def span(self) -> float:
        return float(self.edges.span_lengths.min())

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        return travel_bounds(self.model.problem, self.model.boundary, self.edges, self.regions.symmetry.ties)

    @cached_property
    def influence(self) -> float:
        """A small edge decides a local stress, but only its band's share of a figure such as the mass."""
        if self.goals.figure.is_local or self.goals.has_norm:
            return 1.0
        travels = self.edges.basis(self.edges.samples(1)) @ abs(self.edges.rays)
        return min(float(travels @ self.edges.span_lengths) / self.edges.drawn.area, 1.0)

    @cached_property
    def widths(self) -> list[Width]:
        return []

    def admissible(self, start: Floats) -> tuple[Floats, list[str]]:
        x = np.clip(self.regions.symmetry.nearest(start.ravel()), *self.bounds)
        # Zeros stand for the drawing's own curves. The steps start from their spline, of which they have gradients.
        return (x if x.any() else x + TINY).reshape(start.shape), []

    def _as_meshed(self, x: Floats) -> Floats:
        return x.reshape(self.shape)


def prepare_run(model: Model, goals: Goals, start: Floats) -> Run:
    """Set up a run for designs of the start's shape, with the regions that it has to keep."""
    if edges := model.boundary.movable:
        usual = symmetry_of(model.problem)
        symmetry = EdgeSymmetry(usual.chart, usual.mirrors, usual.sectors, usual.center, start.shape, edges)
        return EdgeRun(model, goals, Regions.of_rows(*bend_limits(edges), symmetry), start.shape, edges)
    corners = goals.corners_to_relieve(model.boundary)
    return Run(model, goals, find_regions(model.problem, model.boundary, start.shape, corners), start.shape)

"""What stays the same throughout the first stage: the uncut mesh, the variables, and where stress counts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from bimat_iga.analysis.idle import idle_loads, is_unloaded
from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.domain.chart import Chart
from bimat_iga.domain.pixels import Pixels
from bimat_iga.domain.shapes import starting_design
from bimat_iga.meshing.boundary import range_ends
from bimat_iga.meshing.fidelity import Meshing
from bimat_iga.optimization.claims import Claim
from bimat_iga.optimization.corners import corners_to_relieve, not_ignored, steering_norms
from bimat_iga.optimization.density.grid import Filter, Grid
from bimat_iga.optimization.density.mixture import Law, Mixture
from bimat_iga.optimization.density.settings import SETTINGS
from bimat_iga.optimization.density.stand_ins import density_gradient, stand_in
from bimat_iga.optimization.goals import Goals
from bimat_iga.problem.design import Design
from bimat_iga.problem.mesh import Mesh
from bimat_iga.problem.stress import INTERFACE_MEASURES
from bimat_iga.responses.algebra import Linearization, Response
from bimat_iga.responses.modes import Frequency
from bimat_iga.responses.stress import MaxStress
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Stage:
    goals: Goals
    grid: Grid
    model: Model
    meshing: Meshing
    """The uncut mesh."""

    @cached_property
    def centers(self) -> Floats:
        """(elements, 2) in the chart."""
        fitted = self.meshing.fitted
        return fitted.centers(np.ones(len(fitted.mesh.materials), bool))

    @cached_property
    def areas(self) -> Floats:
        """(elements,) about what each adds to the domain's area, as a share of it."""
        mesh = self.meshing.fitted.mesh
        corners = mesh.node_points[mesh.connectivity.corners]
        areas = np.abs(np.linalg.det(corners[:, 2:] - corners[:, :2]))
        return areas / areas.sum()

    @cached_property
    def filter(self) -> Filter:
        return self.grid.filter_at(self.centers)

    @cached_property
    def stressed(self) -> Ints:
        """The elements in which stress counts."""
        stress, chart = self.goals.problem.stress, self.grid.pixels.chart
        counts = not_ignored(stress, chart, self.centers)
        if stress.measure in INTERFACE_MEASURES and not isinstance(self.goals.figure, MaxStress):
            distances, _ = KDTree(self._singular_points()).query(chart.map(self.centers)[0])
            counts &= distances > SETTINGS.singular_reach * self.grid.radius
        return np.flatnonzero(counts)

    def _singular_points(self) -> Floats:
        """(n, 2) where a load or a support acts at a point, or ends."""
        boundary = self.grid.boundary
        places = [place for place in (*boundary.supports, *boundary.loads) if place is not None]
        ends = [range_ends(boundary.chart.outline, place) for place in places if isinstance(place, tuple)]
        pins = [*(place for place in places if isinstance(place, int)), *boundary.point_forces.values()]
        return np.concatenate([boundary.chart.map(boundary.mesher.pins[pins])[0], *ends])

    def law(self, time: float) -> Law:
        """For a frequency the penalty is full from the start. Without one, a part gains most by falling apart."""
        law = SETTINGS.law(time)
        return Law(max(SETTINGS.penalties), law.sharpness) if isinstance(self.goals.figure, Frequency) else law

    def solve(self, mixture: Mixture) -> "Analysis":
        """All ranks call this together."""
        return Analysis(self, mixture, self.model.solve_on(self.meshing, mixture.constants))


@dataclass(frozen=True, eq=False)
class Analysis:
    """One mixture, solved."""

    stage: Stage
    mixture: Mixture
    solution: Solution

    def stand_in(self, response: Response) -> Response:
        return stand_in(response, self.mixture, self.stage.grid.boundary, self.stage.stressed)

    def linearize(self, response: Response) -> Linearization:
        return self.stand_in(response).linearize(self.solution)

    def gradient(self, part: Linearization) -> Floats:
        """(densities, variables)."""
        return self.stage.filter.pull_back(density_gradient(self.solution, part, len(self.mixture.filtered)))


def _reliefs(goals: Goals, chart: Chart, radius: float) -> Iterator[Claim]:
    """A hole at each sharp inner corner, unless stress counts on the interface alone."""
    if not all(norm.on_interface for norm in steering_norms(goals)):
        for corner in corners_to_relieve(goals, chart):
            yield Claim("a corner", goals.problem.materials.hole, shapely.Point(corner).buffer(radius))


def prepare_stage(model: Model, goals: Goals) -> Stage:
    problem, chart = model.problem, model.boundary.chart
    box, spans = np.array(chart.size), problem.design.spans
    area, span = box.prod() if chart.surface else chart.area, np.sqrt((box / spans).prod())
    element = np.sqrt(area / np.clip(area * (SETTINGS.elements_per_span / span) ** 2, *SETTINGS.elements))

    cells = round(box.max() / (2 * element))  # One level of subdivision halves them.
    uncut = Model(replace(problem, mesh=Mesh(cells, refine=1)))
    background, _ = starting_design(Design(spans), chart, problem.materials.names)
    meshing = uncut.boundary.mesher(background)
    if not problem.heat and is_unloaded(filled := uncut.solve_on(meshing)):
        raise InputError(*idle_loads(filled))

    along, up = np.maximum(np.round(box / element), 1)
    pixels = Pixels(chart, (int(along), int(up)))
    widths = [problem.design.width_of(name) or 0 for name in problem.materials.names]
    radius = max(SETTINGS.radius * pixels.size.max(), span, *widths)
    reliefs = [*_reliefs(goals, chart, SETTINGS.relief * radius)]
    return Stage(goals, Grid(problem, model.boundary, pixels, radius, reliefs), uncut, meshing)

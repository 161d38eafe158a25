"""The set-up of the first stage, which is a density method (SIMP), and the analysis of one field of densities.

The mesh is "uncut": it follows no interface, and so stays the same in all iterations. Each element holds a mixture of
the materials, whose SIMP penalty and Heaviside projection sharpen as the stage goes on.

The variables are densities on a grid of pixels, which covers the chart: the rectangle of the level sets. A filter
averages them at the centre of each element. The mesh and the pixels are about equally fine, but need not line up.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.analysis.mixture import Interpolation, Mixture
from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.design.corners import not_ignored
from bimat_iga.design.starts.pixels import Pixels
from bimat_iga.design.starts.shapes import starting_design
from bimat_iga.design.symmetry import symmetry_of
from bimat_iga.meshing.boundary import range_ends
from bimat_iga.meshing.fidelity import Meshing
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.layout.grid import Filter, Grid
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.layout.settings import SETTINGS
from bimat_iga.optimization.layout.surrogates import density_gradient, surrogate
from bimat_iga.problem.tables.design import Design
from bimat_iga.problem.tables.mesh import Mesh
from bimat_iga.responses.algebra import Linearization, Response
from bimat_iga.responses.of_mixtures import Relaxation
from bimat_iga.responses.singularities import singular_radius
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.studies.registry import model_of


def _only_on_interface(goals: Goals) -> bool:
    """Tell whether no goal reads the stress off the interface. Singular points on the outline then do not matter."""
    return all(stress.on_interface for stress in goals.stresses)


@dataclass(frozen=True, eq=False)
class Stage:
    """The stage holds what stays the same in all iterations on the densities."""

    goals: Goals
    grid: Grid
    model: Model
    meshing: Meshing
    """The meshing holds the uncut mesh."""

    @cached_property
    def centers(self) -> Floats:
        """The elements' centres lie at these (elements, 2) points of the chart, the level sets' rectangle."""
        fitted = self.meshing.fitted
        return fitted.centers(np.ones(len(fitted.mesh.materials), bool))

    @cached_property
    def areas(self) -> Floats:
        """Each element has about this share of the domain's area, judging by its corners."""
        mesh = self.meshing.fitted.mesh
        corners = mesh.node_points[mesh.connectivity.corners]  # The cross product of the diagonals is twice the area.
        areas = np.abs(np.linalg.det(corners[:, 2:] - corners[:, :2]))
        return areas / areas.sum()

    @cached_property
    def filter(self) -> Filter:
        return self.grid.filter_at(self.centers)

    @cached_property
    def stressed(self) -> Ints:
        """List the elements in which stress counts: all that reach out of the places that are left out."""
        stress, chart = self.goals.problem.stress, self.grid.pixels.chart
        element = float(self.grid.pixels.size.max())
        is_counted = not_ignored(stress, chart, self.centers, element / 2)
        if not stress.counts_singular_points or _only_on_interface(self.goals):
            distances, _ = KDTree(self._singular_points()).query(chart.map(self.centers)[0])
            is_counted &= distances > singular_radius(chart) - element / 2
        return np.flatnonzero(is_counted)

    def _singular_points(self) -> Floats:
        """Return the (n, 2) points at which a load or a support is concentrated, or ends."""
        boundary = self.grid.boundary
        places = [*boundary.places_of("supports"), *boundary.places_of("loads")]
        # A place is a tuple of ranges of the outline, or the number of a point.
        ends = [range_ends(boundary.chart.outline, place) for place in places if isinstance(place, tuple) and place]
        points = [boundary.position(place) for place in places if isinstance(place, int)]
        return np.concatenate([np.reshape(points, (-1, 2)), *ends])

    def interpolation(self, time: float) -> Interpolation:
        """Return the material interpolation after this share of the iterations.

        With a penalty of 1, least compliance is a convex problem. With 3, a mixture is no stiffer than a real one could
        be. For a frequency the penalty is full from the start, since without one a part gains most by falling apart.
        """
        early = min(2 * time, 1)  # The penalty rises from 1 to 3 over the first half.
        late = float(np.interp(time, SETTINGS.sharpening, (0, 1)))
        first, last = SETTINGS.sharpness
        sharpness = first * (last / first) ** late
        if self.goals.figure.favours_gray:
            return Interpolation(3.0, sharpness)
        return Interpolation(1 + 2 * early, sharpness, SETTINGS.erosion * late)

    def solve(self, mixture: Mixture) -> "Analysis":
        """Analyse a mixture on the uncut mesh. All ranks call this together."""
        if (measure := self.model.boundary.measure).steps:
            mixture = replace(mixture, thicknesses=np.divide(measure.steps, measure.thickness))
        return Analysis(self, mixture, self.model.solve_on(self.meshing, mixture.constants))


@dataclass(frozen=True, eq=False)
class Analysis:
    """An analysis is one mixture with its solution. It evaluates each response through a surrogate for mixtures."""

    stage: Stage
    mixture: Mixture
    solution: Solution

    def surrogate(self, response: Response) -> Response:
        return surrogate(response, Relaxation(self.mixture, self.stage.stressed, SETTINGS.exponent), self.stage.model)

    def linearize(self, response: Response) -> Linearization:
        return self.surrogate(response).linearize(self.solution)

    def gradient(self, linearized: Linearization) -> Floats:
        """Return the (densities, variables) gradient of a linearized response by the unfiltered variables."""
        return self.stage.filter.pull_back(density_gradient(self.solution, linearized, len(self.mixture.filtered)))


def prepare_stage(model: Model, goals: Goals) -> Stage:
    """Choose the uncut mesh, the grid of variables and the filter's radius to suit the level sets' knot spans."""
    problem, chart = model.problem, model.boundary.chart
    box, spans = np.array(chart.size), problem.design.spans
    area = box.prod() if chart.surface else chart.area
    span = np.sqrt((box / spans).prod()) * symmetry_of(problem).coarseness
    element_count = np.clip(area * (SETTINGS.elements_per_span / span) ** 2, *SETTINGS.elements)
    element = np.sqrt(area / element_count)

    cells = round(box.max() / (2 * element))  # One level of subdivision halves them.
    along, up = np.maximum(np.round(box / element), 1)
    pixels = Pixels(chart, (int(along), int(up)))
    widths = [problem.design.width_of(name) or 0 for name in problem.materials.names]
    for number in set(problem.materials.solids) - {ranked(problem)[-1]}:
        # A softer solid fills the room between the members, as a pocket does. Its whole width would blur them to gray.
        widths[number] /= 2
    radius = max(SETTINGS.filter_radius * pixels.size.max(), span, *widths)

    loads = [load.for_layout(radius) for load in problem.loads]
    solver = replace(problem.solver, engine="dolfin")  # tIGAr gives the same matrices, in ten times as long.
    uncut = model_of(replace(problem, mesh=Mesh(cells, refine=1), loads=loads, solver=solver))
    background, _ = starting_design(Design(spans), chart, problem.materials.names)
    meshing = uncut.boundary.mesher(background)  # That design is all of one material, so nothing cuts its mesh.
    # Where the stress on the outline counts, a small hole cuts away each sharp inner corner.
    corners = np.empty((0, 2)) if _only_on_interface(goals) else goals.corners_to_relieve(model.boundary)
    return Stage(goals, Grid(problem, model.boundary, pixels, radius, corners), uncut, meshing)

"""This module computes the spline's control points from the level sets, in the order of Kosta and Amir.

    geometrical model, section 2.2.1:   Pᴳˡ = Lᴳ A α     crossings of the contour with the cut edges (A), smoothing (Lᴳ)
    mechanical model, section 2.2.2:    Pᴹ = T Pᴳˡ       subdivision, a final smoothing, and the control points

All discrete choices, such as which edges are cut, were made before and are kept in a `MeshPlan`. With a given plan the
mesh is a smooth function of the coefficients. Each step returns its pull-back, which is its transposed derivative, and
the `Traced` arrays of `trace.py` chain those by reverse-mode differentiation.

Three steps go beyond the paper: projecting the interface onto the contour φ = 0, keeping the boundary on a curved
outline, and the map to the domain from the chart, the rectangle on which the level sets are defined.
"""

from dataclasses import dataclass, replace

from scipy import sparse

from bimat_iga.meshing.cut.seam import closed
from bimat_iga.meshing.cut.untrim import Untrimmed, crossing_fractions
from bimat_iga.meshing.place.curved_boundary import CurvedBoundary
from bimat_iga.meshing.place.relaxation import FrozenDiscs
from bimat_iga.meshing.place.trace import DifferentiableMap, Traced, derived, linear, stacked, variable
from bimat_iga.meshing.topology import Topology
from bimat_iga.runtime.arrays import Floats, Ints, Mask, Pullback
from bimat_iga.splines.bezier import bernstein
from bimat_iga.splines.levelset import LevelSets
from bimat_iga.splines.mesh import SplineMesh


@dataclass(frozen=True, eq=False)
class MeshPlan:
    """A plan holds every discrete choice of the mesher, so that nearby designs can be meshed in the same way."""

    untrimmed: Untrimmed
    """The background mesh was cut along the contours into these polygons."""
    topology: Topology
    """These are the finer levels of that mesh, and all constant matrices."""
    fractions: Floats | None
    """The crossings start at these (cuts,) fractions of their edges. With None, φ is interpolated along each edge."""
    sweeps: int
    """The geometrical model gets this many sweeps of Laplacian smoothing."""
    curved_ends: bool = True
    """If this is set, a projected interface keeps its curvature up to its ends."""
    relaxation: list[Floats] | None = None
    """On each level, each interface vertex makes this fraction of its projection. With None, safe ones are found."""
    frozen: FrozenDiscs | None = None
    """Smoothing and projection leave the mesh alone in these discs."""


@dataclass(frozen=True, eq=False)
class FittedMesh:
    """A fitted mesh is the result of carrying out a plan for one design."""

    plan: MeshPlan
    levelsets: LevelSets
    mesh: SplineMesh
    untrimmed_points: Floats
    """The coarsest control mesh has these (vertices, 2) chart points after the paper's step 4."""
    smoothed_points: Floats
    """It has these after step 5, and is then the geometrical model."""
    chart_nodes: Floats
    """The Bézier nodes have these (nodes, 2) chart points. A ring is cut open there, so read them by the methods."""
    pull_back: Pullback
    """This takes a (control points, 2) gradient to the gradient by the level sets' coefficients."""

    @property
    def design(self) -> Floats:
        """Return the coefficients that the mesh was made for."""
        return self.levelsets.coefficients

    @property
    def span(self) -> float:
        """Return the length of the design's shortest knot span."""
        return self.levelsets.span

    @property
    def contours(self) -> Ints:
        """Return the index of the level set that each edge of the interface follows."""
        higher_material = self.mesh.connectivity.between[:, 1]
        return higher_material - 1

    def centers(self, elements: Mask) -> Floats:
        """Return the (n, 2) middles of the marked elements, in the chart."""
        nodes = self.plan.topology.connectivity.nodes[elements]
        return self.chart_nodes[nodes].mean(axis=1)

    def interface_points(self, t: Floats) -> Floats:
        """Evaluate each edge of the interface at the parameters t, as (edges × len(t), 2) chart points."""
        connectivity = self.plan.topology.connectivity
        nodes = connectivity.curve_nodes(connectivity.interface[:, 0])
        return (bernstein(t) @ self.chart_nodes[nodes]).reshape(-1, 2)


def place(plan: MeshPlan, levelsets: LevelSets) -> FittedMesh:
    """Carry out the plan for one design. The result's plan also records the relaxation factors that were used."""
    topology = plan.topology
    coefficients = variable(levelsets.coefficients)

    untrimmed = _fit_crossings(plan, levelsets, coefficients)
    smoothed = _smooth(plan, untrimmed)
    levels, relaxation = _refine(plan, levelsets, coefficients, smoothed)
    in_chart = _vertices_in_use(topology, levels).then(linear(_placement(plan)))
    if topology.hermite_boundary:
        in_chart = topology.hermite_boundary(in_chart, levels[-1])

    in_domain, connectivity = in_chart.then(topology.to_domain), topology.connectivity
    if topology.ring:
        in_domain = in_domain.then(linear(topology.ring.to_control_points))
        connectivity = topology.ring.connectivity
    boundary_middles = topology.to_boundary_middles @ in_domain.value
    arc_lengths = topology.chart.outline.foot(boundary_middles, connectivity.boundary_edges).places

    def pull_back(by_control_points: Floats) -> Floats:
        by_coefficients = in_domain.gradient(by_control_points, coefficients)
        return closed(by_coefficients, topology.chart.seam)  # On a ring, the level sets were averaged at the seam.

    return FittedMesh(
        plan=replace(plan, relaxation=relaxation),
        levelsets=levelsets,
        mesh=SplineMesh(connectivity, in_domain.value, arc_lengths),
        untrimmed_points=untrimmed.value,
        smoothed_points=smoothed.value,
        chart_nodes=topology.connectivity.to_nodes @ in_chart.value,
        pull_back=pull_back,
    )


def _snap(points: Traced, boundary: CurvedBoundary | None) -> Traced:
    """Put the boundary's vertices back on the outline, if it has curved edges."""
    return points.then(boundary.snap) if boundary else points


def _toward_middles(factors: Floats) -> DifferentiableMap:
    """Return the map that multiplies each crossing's offset from the middle of its edge by its factor."""

    def relax(fractions: Floats) -> tuple[Floats, Pullback]:
        return 0.5 + factors * (fractions - 0.5), lambda gradient: factors * gradient

    return relax


def _fit_crossings(plan: MeshPlan, levelsets: LevelSets, coefficients: Traced) -> Traced:
    """Place the coarsest mesh's vertices, with a crossing on each cut edge (section 2.2.1, step 4)."""
    untrimmed = plan.untrimmed
    if plan.fractions is None:
        (levelset,) = levelsets.each
        fractions = coefficients.then(lambda _: crossing_fractions(untrimmed, levelset))
    else:
        fractions = Traced(plan.fractions)
    if plan.frozen:
        factors = plan.frozen.factors(untrimmed.even_points[untrimmed.crossings])
        fractions = fractions.then(_toward_middles(factors))
    return _snap(fractions.then(untrimmed.fit), plan.topology.curved_boundaries[0])


def _smooth(plan: MeshPlan, points: Traced) -> Traced:
    """Apply Laplacian smoothing to the coarsest mesh's vertices, the interface's too (section 2.2.1, step 5)."""
    sweep = plan.topology.sweep
    if plan.frozen:
        factors = plan.frozen.factors(plan.untrimmed.even_points)
        sweep = sparse.diags_array(factors) @ sweep + sparse.diags_array(1 - factors)
    for _ in range(plan.sweeps):
        points = _snap(points.then(linear(sweep)), plan.topology.curved_boundaries[0])
    return points


def _refine(
    plan: MeshPlan, levelsets: LevelSets, coefficients: Traced, points: Traced
) -> tuple[list[Traced], list[Floats]]:
    """Subdivide and project in turn (section 2.2.2), and return each level's vertices and relaxation factors."""
    topology = plan.topology
    levels, relaxation = [], []
    for level, boundary in enumerate(topology.curved_boundaries):
        if level > 0:
            points = _snap(points.then(linear(topology.subdivisions[level - 1])), boundary)
        if topology.projectors:
            planned_relaxation = plan.relaxation[level] if plan.relaxation else None
            projection = topology.projectors[level](points.value, levelsets, planned_relaxation, plan.frozen)
            projected = derived(projection.points, projection.pull_back, points, coefficients)
            points = _snap(projected, boundary)
            relaxation.append(projection.relaxation)
        levels.append(points)
    return levels, relaxation


def _vertices_in_use(topology: Topology, levels: list[Traced]) -> Traced:
    """Return the vertices that give the control points: the finest level's, or with local refinement every level's.

    Local refinement ends with the second smoothing of section 2.2.2.
    """
    *coarser, finest = levels
    if topology.final_sweep is None:
        return finest
    return stacked([*coarser, finest.then(linear(topology.final_sweep))])


def _placement(plan: MeshPlan) -> sparse.sparray:
    """Return the (control points, vertices in use) matrix that gives the spline's control points."""
    topology = plan.topology
    if plan.curved_ends and topology.end_correction is not None:
        return topology.placement + topology.end_correction
    return topology.placement

"""The differentiable stages from the level set to the control points, in the order of Kosta and Amir.

    geometrical model, section 2.2.1:   Pᴳˡ = Lᴳ A α     crossings (A), then smoothing (Lᴳ)
    mechanical model, section 2.2.2:    Pᴹ = T Pᴳˡ       subdivision, a final sweep, and placement

Three go beyond the paper: projection onto the contour, keeping the rim on a curved outline, and the map to the domain.
Each stage returns its own pull-back, and `trace.py` chains them.
"""

from dataclasses import dataclass, replace

from scipy import sparse

from bimat_iga.meshing.cut.seam import closed
from bimat_iga.meshing.cut.untrim import Untrimmed, crossing_fractions
from bimat_iga.meshing.place.restraint import Calm
from bimat_iga.meshing.place.rim import Rim
from bimat_iga.meshing.place.trace import Stage, Traced, derived, linear, stacked, variable
from bimat_iga.meshing.topology import Topology
from bimat_iga.runtime.arrays import Floats, Ints, Mask, Pullback
from bimat_iga.splines.bezier import bernstein
from bimat_iga.splines.levelset import LevelSets
from bimat_iga.splines.mesh import SplineMesh


@dataclass(frozen=True, eq=False)
class Layout:
    """Every discrete choice of the mesher. With these held, the mesh is smooth in the coefficients."""

    untrimmed: Untrimmed
    topology: Topology
    fractions: Floats | None
    """(cuts,) where the crossings start out; None interpolates φ along each cut edge."""
    sweeps: int
    """How often the geometrical model is smoothed."""
    curved_ends: bool = True
    """Whether an exact interface keeps its curvature up to the boundary."""
    shares: list[Floats] | None = None
    """Per level, the share of the projection's motion at each interface vertex; None finds them."""
    calm: Calm | None = None
    """Where smoothing and projection leave the mesh alone."""


@dataclass(frozen=True, eq=False)
class FittedMesh:
    """A layout with its points placed for one design."""

    layout: Layout
    levelsets: LevelSets
    mesh: SplineMesh
    untrimmed_points: Floats
    """(coarsest vertices, 2) the control mesh in the chart after the paper's step 4."""
    smoothed_points: Floats
    """(coarsest vertices, 2) the same after step 5: the geometrical model."""
    chart_nodes: Floats
    """(nodes, 2) the Bézier nodes in the chart. Read them through the two methods, since a ring is cut open there."""
    pull_back: Pullback
    """From a (control points, 2) gradient to one shaped like the coefficients."""

    @property
    def contours(self) -> Ints:
        """(interface edges,) the number of the level set that each follows."""
        return self.mesh.connectivity.between[:, 1] - 1

    def centers(self, elements: Mask) -> Floats:
        """(n, 2) the middles of the marked elements, in the chart."""
        return self.chart_nodes[self.layout.topology.connectivity.nodes[elements]].mean(axis=1)

    def interface_points(self, t: Floats) -> Floats:
        """(interface edges × len(t), 2) points of the meshed interface, in the chart."""
        connectivity = self.layout.topology.connectivity
        nodes = connectivity.curve_nodes(connectivity.interface[:, 0])
        return (bernstein(t) @ self.chart_nodes[nodes]).reshape(-1, 2)


def place(layout: Layout, levelsets: LevelSets) -> FittedMesh:
    """Run every stage of the layout for one design."""
    topology = layout.topology
    coefficients = variable(levelsets.coefficients)

    untrimmed = _fit_polygon(layout, levelsets, coefficients)
    smoothed = _smooth(layout, untrimmed)
    levels, shares = _refine(layout, levelsets, coefficients, smoothed)
    in_chart = _vertices_in_use(topology, levels).then(linear(_placement(layout)))
    if topology.hermite_rim:
        in_chart = topology.hermite_rim(in_chart, levels[-1])
    in_domain, connectivity = in_chart.then(topology.to_domain), topology.connectivity
    if topology.sewn:
        in_domain, connectivity = in_domain.then(linear(topology.sewn.to_control_points)), topology.sewn.connectivity
    feet = topology.chart.outline.foot(topology.to_middles @ in_domain.value, connectivity.boundary_edges)

    return FittedMesh(
        layout=replace(layout, shares=shares),
        levelsets=levelsets,
        mesh=SplineMesh(connectivity, in_domain.value, feet.places),
        untrimmed_points=untrimmed.value,
        smoothed_points=smoothed.value,
        chart_nodes=topology.connectivity.to_nodes @ in_chart.value,
        pull_back=lambda gradient: closed(in_domain.gradient(gradient, coefficients), topology.chart.seam),
    )


def _on_rim(points: Traced, rim: Rim | None) -> Traced:
    return points.then(rim.snap) if rim else points


def _toward_middles(shares: Floats) -> Stage:
    """The stage that leaves each crossing these (cuts,) shares of its offset from the middle of its edge."""
    return lambda fractions: (0.5 + shares * (fractions - 0.5), lambda gradient: shares * gradient)


def _fit_polygon(layout: Layout, levelsets: LevelSets, coefficients: Traced) -> Traced:
    """Section 2.2.1, step 4: the coarsest mesh's points, with a crossing on each cut edge."""
    if layout.fractions is None:
        (levelset,) = levelsets.each
        fractions = coefficients.then(lambda _: crossing_fractions(layout.untrimmed, levelset))
    else:
        fractions = Traced(layout.fractions)
    if layout.calm:
        shares = layout.calm.shares(layout.untrimmed.even_points[layout.untrimmed.crossings])
        fractions = fractions.then(_toward_middles(shares))
    return _on_rim(fractions.then(layout.untrimmed.fit), layout.topology.rims[0])


def _smooth(layout: Layout, points: Traced) -> Traced:
    """Section 2.2.1, step 5: Laplacian smoothing of the points, the interface's among them."""
    sweep = layout.topology.sweep
    if layout.calm:
        shares = layout.calm.shares(layout.untrimmed.even_points)
        sweep = sparse.diags_array(shares) @ sweep + sparse.diags_array(1 - shares)
    for _ in range(layout.sweeps):
        points = _on_rim(points.then(linear(sweep)), layout.topology.rims[0])
    return points


def _refine(
    layout: Layout, levelsets: LevelSets, coefficients: Traced, points: Traced
) -> tuple[list[Traced], list[Floats]]:
    """Section 2.2.2, h-refinement: the points of every level, and the shares of their projections."""
    topology = layout.topology
    levels, shares = [], []
    for level, rim in enumerate(topology.rims):
        if level > 0:
            points = _on_rim(points.then(linear(topology.subdivisions[level - 1])), rim)
        if topology.projectors:
            held_shares = layout.shares[level] if layout.shares else None
            projection = topology.projectors[level](points.value, levelsets, held_shares, layout.calm)
            points = _on_rim(derived(projection.points, projection.pull_back, points, coefficients), rim)
            shares.append(projection.shares)
        levels.append(points)
    return levels, shares


def _vertices_in_use(topology: Topology, levels: list[Traced]) -> Traced:
    """The points that the placement reads: the finest level's, or with local refinement every level's.

    Local refinement ends with the second smoothing of section 2.2.2.
    """
    *coarser, finest = levels
    if topology.final_sweep is None:
        return finest
    return stacked([*coarser, finest.then(linear(topology.final_sweep))])


def _placement(layout: Layout) -> sparse.sparray:
    """(control points, vertices in use): from the control meshes to the spline's control points."""
    topology = layout.topology
    if layout.curved_ends and topology.end_correction is not None:
        return topology.placement + topology.end_correction
    return topology.placement

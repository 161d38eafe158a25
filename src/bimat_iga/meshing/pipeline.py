"""The differentiable stages from an untrimmed lattice to control points, and back."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bimat_iga.domain.chart import Chart, mapper
from bimat_iga.meshing.lattice import Frame
from bimat_iga.meshing.project import Projector, projector
from bimat_iga.meshing.smooth import interior_sweep, jacobi_sweep
from bimat_iga.meshing.untrim import Untrimmed
from bimat_iga.runtime.arrays import Floats, Ints, Pullback
from bimat_iga.splines.bezier import bernstein
from bimat_iga.splines.control import ControlMesh
from bimat_iga.splines.ends import end_correction
from bimat_iga.splines.extract import Space, extract
from bimat_iga.splines.hierarchy import extract_locally
from bimat_iga.splines.levelset import LevelSet
from bimat_iga.splines.mesh import Connectivity, SplineMesh
from bimat_iga.splines.subdivide import subdivide


@dataclass(frozen=True, eq=False)
class Topology:
    """Everything that follows from the signs at the lattice's vertices. Lists run over levels."""

    levels: list[ControlMesh]
    sweep: sparse.coo_array
    subdivisions: list[sparse.coo_array]
    projectors: list[Projector]
    """Empty for the smoothed interface, and where there is none."""
    final_sweep: sparse.csr_array | None
    """The paper's smoothing of the interior points after local refinement."""
    placement: sparse.coo_array
    end_correction: sparse.coo_array | None
    """Adds to the placement where an exact interface ends on the boundary."""
    connectivity: Connectivity
    rim_nodes: Ints
    """(boundary edges, 2) the ends of each."""
    to_domain: Callable[[Floats], tuple[Floats, Pullback]]


def _places(points: Floats, levels: list[ControlMesh], space: Space) -> Floats:
    """(elements, 2) centres, when the faces around the coarsest (vertices, 2) points are split evenly."""
    for mesh in levels[:-1]:
        middles = (points[mesh.origin[mesh.leading]] + points[mesh.target[mesh.leading]]) / 2
        centers = np.add.reduceat(points[mesh.origin], np.cumsum(mesh.sizes) - mesh.sizes) / mesh.sizes[:, None]
        points = np.concatenate([points, middles, centers])
    return (points.take(space.nodes[:, 0], axis=0) + points.take(space.nodes[:, 15], axis=0)) / 2


def _connectivity(
    space: Space, untrimmed: Untrimmed, levels: list[ControlMesh], pins: Ints, frame: Frame, chart: Chart
) -> Connectivity:
    finest = levels[-1]
    element = np.full(len(finest.sizes) + 1, -1)
    element[space.faces] = np.arange(len(space.faces))

    def sides(half_edges: Ints) -> Ints:
        return 4 * element[half_edges // 4] + half_edges % 4

    # A boundary half-edge descends from one of the coarsest mesh, whose direction names its edge.
    coarse, points = untrimmed.mesh, untrimmed.points(np.full(len(untrimmed.cut_edges), 0.5))
    dx, dy = (points[coarse.target[coarse.boundary]] - points[coarse.origin[coarse.boundary]]).T
    edges = np.where(np.abs(dx) > np.abs(dy), np.where(dx > 0, 0, 2), np.where(dy > 0, 1, 3))
    rim = np.concatenate([4 * coarse.boundary, 4 * coarse.next[coarse.boundary] + 3])
    while len(rim) < len(finest.boundary):
        rim = np.concatenate([4 * rim, 4 * (rim - rim % 4 + (rim + 1) % 4) + 3])
    connectivity = Connectivity(
        space.to_nodes,
        space.nodes,
        space.materials,
        np.stack([sides(finest.twin[finest.interface]), sides(finest.interface)], axis=1),
        sides(rim),
        np.resize(edges, len(rim)),
        pins,
        _places(frame.to_lattice(points), levels, space),
    )
    return connectivity.mirrored() if chart.left_handed else connectivity


def build_topology(
    untrimmed: Untrimmed, pins: Ints, frame: Frame, chart: Chart, refine: int, local: bool, exact: bool
) -> Topology:
    levels, subdivisions = [untrimmed.mesh], []
    for _ in range(refine):
        finer, subdivision = subdivide(levels[-1])
        levels.append(finer)
        subdivisions.append(subdivision)
    finest = levels[-1]
    space = extract_locally(levels, subdivisions) if local else extract(finest)[0]
    connectivity = _connectivity(space, untrimmed, levels, pins, frame, chart)
    projected = levels if exact and len(finest.interface) else []
    has_ends = bool(projected) and finest.crease_valence.max() > 2
    return Topology(
        levels,
        jacobi_sweep(levels[0], levels[0].pinned),
        subdivisions,
        [projector(mesh, mesh is levels[0]) for mesh in projected],
        interior_sweep(finest) if local else None,
        space.placement,
        end_correction(connectivity, finest.vertex_count, space.placement.shape[1]) if has_ends else None,
        connectivity,
        connectivity.side_nodes(connectivity.boundary)[:, [0, 3]],
        mapper(chart, connectivity),
    )


@dataclass(frozen=True, eq=False)
class Layout:
    """Every discrete choice of the mesher. With these held, the mesh is smooth in the coefficients."""

    untrimmed: Untrimmed
    topology: Topology
    fractions: Floats | None
    """(cuts,) where the crossings start out; None interpolates φ along each cut edge."""
    sweeps: int
    curved_ends: bool = True
    shares: list[Floats] | None = None
    """Per level, the share of the projection's motion at each interface vertex; None finds them."""


@dataclass(frozen=True, eq=False)
class FittedMesh:
    """A layout with its points placed for one level set."""

    layout: Layout
    levelset: LevelSet
    mesh: SplineMesh
    stages: list[Floats]
    """Points of the control mesh in the chart: untrimmed, smoothed, then on each level."""
    chart_nodes: Floats
    """(nodes, 2) the Bézier nodes in the chart."""
    pull_back: Pullback
    """From a (control points, 2) gradient to one shaped like the coefficients."""

    def interface_points(self, t: Floats) -> Floats:
        """(interface edges × len(t), 2) points of the meshed interface, in the chart."""
        connectivity = self.mesh.connectivity
        nodes = connectivity.side_nodes(connectivity.interface[:, 0])[:, :4]
        return (bernstein(t) @ self.chart_nodes[nodes]).reshape(-1, 2)


def crossing_fractions(untrimmed: Untrimmed, levelset: LevelSet) -> tuple[Floats, Pullback]:
    """(cuts,) zeros of φ's linear interpolant along the cut edges, and their pull-back."""
    ends = untrimmed.lattice_points[untrimmed.cut_edges.T.ravel()]
    inner, outer = levelset(ends).reshape(2, -1)
    # An edge on which φ does not rise, or by rounding alone, has no crossing to follow.
    rising = outer - inner > 1e-9 * np.abs(levelset.coefficients).max()
    rise = np.where(rising, outer - inner, np.inf)

    def pull_back(gradient: Floats) -> Floats:
        return levelset.pull_back(levelset.stencils(ends), (np.stack([-outer, inner]) * gradient / rise**2).ravel())

    return np.where(rising, -inner / rise, 0.5), pull_back


def place(layout: Layout, levelset: LevelSet) -> FittedMesh:
    """Smooth, then project and subdivide level by level, then extract."""
    topology, untrimmed = layout.topology, layout.untrimmed
    fractions, to_coefficients = layout.fractions, None
    if fractions is None:
        fractions, to_coefficients = crossing_fractions(untrimmed, levelset)
    points = start = untrimmed.points(fractions)
    for _ in range(layout.sweeps):
        points = topology.sweep @ points
    stages, shares, projections = [start, points], [], []
    for level in range(len(topology.levels)):
        if level:
            points = topology.subdivisions[level - 1] @ points
        if topology.projectors:
            given = layout.shares[level] if layout.shares else None
            points, share, pull_projection = topology.projectors[level](points, levelset, given)
            shares.append(share)
            projections.append(pull_projection)
        stages.append(points)
    if topology.final_sweep is not None:
        stages[-1] = topology.final_sweep @ points
    used = stages[-1:] if topology.final_sweep is None else stages[2:]
    placement = topology.placement
    if layout.curved_ends and topology.end_correction is not None:
        placement = placement + topology.end_correction
    in_chart = placement @ np.concatenate(used)
    control_points, to_chart = topology.to_domain(in_chart)

    def pull_back(of_control_points: Floats) -> Floats:
        stacked = placement.T @ to_chart(of_control_points)
        of_levels = np.split(stacked, np.cumsum([len(level) for level in used])[:-1])
        gradient, total = of_levels.pop(), np.zeros(levelset.coefficients.shape)
        if topology.final_sweep is not None:
            gradient = topology.final_sweep.T @ gradient
        for level in reversed(range(len(topology.levels))):
            if projections:
                gradient, of_coefficients = projections[level](gradient)
                total += of_coefficients
            if level:
                gradient = topology.subdivisions[level - 1].T @ gradient + (of_levels.pop() if of_levels else 0)
        if to_coefficients:
            for _ in range(layout.sweeps):
                gradient = topology.sweep.T @ gradient
            total += to_coefficients(untrimmed.pull_back(gradient))
        return total

    connectivity = topology.connectivity
    chart_nodes = connectivity.to_nodes @ in_chart
    middles = chart_nodes[topology.rim_nodes, connectivity.boundary_edges[:, None] % 2].mean(axis=1)
    settled = replace(layout, shares=shares)
    return FittedMesh(
        settled, levelset, SplineMesh(connectivity, control_points, middles), stages, chart_nodes, pull_back
    )

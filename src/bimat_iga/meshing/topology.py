"""This module builds everything about a mesh that follows from the signs of φ at the background mesh's vertices.

Those signs decide how the background mesh is cut, and so give the coarsest control mesh. From it follow the finer
levels of Catmull-Clark subdivision, the spline space, and the constant matrices of Kosta and Amir: Lᴳ of section 2.2.1,
and the factors of T of section 2.2.2. Designs with the same signs share all of that, and `pipeline.py` applies it.

The mesh is made in the chart, the rectangle on which φ is defined. A patch that closes to a ring is cut open there.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.cut.seam import SewnRing, sew
from bimat_iga.meshing.cut.untrim import Untrimmed
from bimat_iga.meshing.frame.lattice import Frame
from bimat_iga.meshing.place.curved_boundary import (
    CurvedBoundary,
    HermiteBoundary,
    build_hermite_boundary,
    curves_under_boundary,
    find_curved_boundary,
)
from bimat_iga.meshing.place.mapping import map_to_domain
from bimat_iga.meshing.place.project import Projector, build_projector
from bimat_iga.meshing.place.smooth import interior_sweep, sweep_after_cut
from bimat_iga.meshing.place.trace import DifferentiableMap
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import CORNERS
from bimat_iga.splines.control import ControlMesh
from bimat_iga.splines.ends import end_correction
from bimat_iga.splines.extract import Blending, Space, extract
from bimat_iga.splines.hierarchy import extract_locally, local_refinements
from bimat_iga.splines.mesh import Connectivity
from bimat_iga.splines.subdivide import halves_of, split_evenly, subdivide


@dataclass(frozen=True, eq=False)
class Topology:
    """A topology holds the constant maps from the cut mesh to the spline. Its lists begin at the coarsest level."""

    sweep: sparse.coo_array
    """This matrix makes one sweep of Laplacian smoothing on the coarsest level."""
    subdivisions: list[sparse.coo_array]
    """Matrix k takes the points of level k to those of level k + 1."""
    curved_boundaries: list[CurvedBoundary | None]
    """Each of these snaps one level's boundary to the outline, if that has curved edges."""
    projectors: list[Projector]
    """Each of these projects one level's interface onto the contour. The paper's smoothed interface has none."""
    final_sweep: sparse.csr_array | None
    """This matrix smooths the interior points after local refinement. Uniform refinement has None."""
    placement: sparse.coo_array
    """This matrix takes the control meshes' vertices to the spline's control points."""
    end_correction: sparse.coo_array | None
    """This matrix is added to the placement, so that a projected interface keeps its curvature up to its ends."""
    hermite_boundary: HermiteBoundary | None
    """This step then places the control points on the outline's curved edges."""
    connectivity: Connectivity
    """The elements have this connectivity in the chart."""
    ring: SewnRing | None
    """If the domain is a ring, they have this one once it is sewn together."""
    chart: Chart
    to_boundary_middles: sparse.csr_array
    """This matrix takes the control points to the middle of each boundary edge's Bézier polygon."""
    to_domain: DifferentiableMap
    """This map takes the control points from the chart to the domain."""


def build_topology(
    untrimmed: Untrimmed, frame: Frame, chart: Chart, refine: int, local: bool, exact: bool, blending: Blending
) -> Topology:
    """Subdivide the cut mesh `refine` times, and build the spline space on it.

    With `local`, the last levels are confined to the interface and the boundary, and `blending` counts as "full". With
    `exact`, the interface is projected onto the contour.
    """
    coarsest, hard_points = untrimmed.mesh, untrimmed.lattice.hard_points
    boundary = coarsest.boundary
    curves = curves_under_boundary(coarsest, hard_points, frame.starting_curves)
    levels, subdivisions = [coarsest], []
    curved_boundaries = [find_curved_boundary(coarsest, boundary, curves, frame.outline)]
    for _ in range(refine):
        finer, subdivision = subdivide(levels[-1])
        boundary = halves_of(levels[-1], boundary)
        curves = np.tile(curves, 2)  # All first halves come before all second halves.
        levels.append(finer)
        subdivisions.append(subdivision)
        curved_boundaries.append(find_curved_boundary(finer, boundary, curves, frame.outline))
    finest = levels[-1]

    space = extract_locally(levels, subdivisions) if local else extract(finest, blending)
    to_vertices = local_refinements(subdivisions) if local else subdivisions[::-1]
    connectivity = _connectivity(space, untrimmed, levels, boundary, curves, to_vertices)
    if chart.left_handed:  # The map to the domain would turn every element over.
        connectivity = connectivity.mirrored()

    projectors, correction, hermite_boundary = [], None, None
    if exact and len(finest.interface):
        for mesh, curved_boundary in zip(levels, curved_boundaries, strict=True):
            projectors.append(build_projector(mesh, curved_boundary, coarsest=mesh is coarsest))
        if finest.junctions.any():
            correction = end_correction(connectivity, finest.vertex_count, space.placement.shape[1])
    if finest_boundary := curved_boundaries[-1]:
        joints = hard_points[frame.starting_curves >= 0]
        hermite_boundary = build_hermite_boundary(connectivity, finest, joints, finest_boundary.outline)

    ring = None if chart.seam is None else sew(connectivity, len(chart.outline.curves))
    return Topology(
        sweep=sweep_after_cut(untrimmed, everywhere=frame.outline is None),
        subdivisions=subdivisions,
        curved_boundaries=curved_boundaries,
        projectors=projectors,
        final_sweep=interior_sweep(finest) if local else None,
        placement=space.placement,
        end_correction=correction,
        hermite_boundary=hermite_boundary,
        connectivity=connectivity,
        ring=ring,
        chart=chart,
        to_boundary_middles=_to_boundary_middles(ring.connectivity if ring else connectivity),
        to_domain=map_to_domain(chart, connectivity),
    )


def _to_boundary_middles(connectivity: Connectivity) -> sparse.csr_array:
    """Build the (boundary edges, control points) matrix that gives the mean of each edge's two inner Bézier points."""
    nodes = connectivity.curve_nodes(connectivity.boundary)
    return (connectivity.to_nodes[nodes[:, 1]] + connectivity.to_nodes[nodes[:, 2]]) / 2


def _connectivity(
    space: Space,
    untrimmed: Untrimmed,
    levels: list[ControlMesh],
    boundary: Ints,
    curves: Ints,
    to_vertices: list[sparse.coo_array],
) -> Connectivity:
    """Add the interface and the boundary to the space, given the finest boundary half-edges and their curves.

    The product of `to_vertices` takes the coarsest level's vertices to those from which the space is placed.
    """
    finest = levels[-1]
    element_of_face = np.full(len(finest.sizes) + 1, -1)  # The spare last entry absorbs the coarser elements' face, -1.
    element_of_face[space.faces] = np.arange(len(space.faces))

    def sides(half_edges: Ints) -> Ints:
        """Renumber half-edges, 4 × face + k, as the sides of elements, 4 × element + k."""
        face, side = np.divmod(half_edges, 4)
        return 4 * element_of_face[face] + side

    interface = np.stack([finest.twin[finest.interface], finest.interface], axis=1)
    return Connectivity(
        to_nodes=space.to_nodes,
        nodes=space.nodes,
        materials=space.materials,
        interface=sides(interface),
        boundary=sides(boundary),
        boundary_edges=curves,
        hard_points=untrimmed.lattice.hard_points,
        places=_element_centers(untrimmed.unstretched, levels, space),
        between=finest.materials[finest.face[interface]],
        refinements=(space.placement, *to_vertices),
    )


def _element_centers(points: Floats, levels: list[ControlMesh], space: Space) -> Floats:
    """Return the (elements, 2) centres when the coarsest (vertices, 2) points are refined without smoothing."""
    for mesh in levels[:-1]:
        points = split_evenly(mesh, points)
    corner = points.take(space.nodes[:, CORNERS[0]], axis=0)
    opposite = points.take(space.nodes[:, CORNERS[2]], axis=0)
    return (corner + opposite) / 2

"""Everything about a mesh that follows from the signs of φ at the lattice's vertices.

These are the constant matrices of Kosta and Amir, Lᴳ of section 2.2.1 and the factors of T of
section 2.2.2, and the numbering of the elements. Designs with the same signs share them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.cut.seam import Sewn, sewn
from bimat_iga.meshing.cut.untrim import Untrimmed
from bimat_iga.meshing.frame.lattice import Frame
from bimat_iga.meshing.place.mapping import mapper
from bimat_iga.meshing.place.project import Projector, projector
from bimat_iga.meshing.place.rim import HermiteRim, Rim, boundary_curves, hermite_rim, rim_of
from bimat_iga.meshing.place.smooth import interior_sweep, sweep_after_cut
from bimat_iga.meshing.place.trace import Stage
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import CORNERS
from bimat_iga.splines.control import ControlMesh
from bimat_iga.splines.ends import end_correction
from bimat_iga.splines.extract import Blending, Space, extract
from bimat_iga.splines.hierarchy import extract_locally
from bimat_iga.splines.mesh import Connectivity
from bimat_iga.splines.subdivide import halves_of, split_evenly, subdivide


@dataclass(frozen=True, eq=False)
class Topology:
    """The meshes of all levels and the maps between their points. Lists start at the coarsest level."""

    levels: list[ControlMesh]
    sweep: sparse.coo_array
    """One sweep of smoothing on the coarsest level."""
    subdivisions: list[sparse.coo_array]
    """From each level's points to the next one's."""
    rims: list[Rim | None]
    projectors: list[Projector]
    """Empty for the smoothed interface, and where there is none."""
    final_sweep: sparse.csr_array | None
    """The paper's smoothing of the interior points after local refinement; None after uniform refinement."""
    placement: sparse.coo_array
    """From the control meshes' vertices to the spline's control points."""
    end_correction: sparse.coo_array | None
    """Adds to the placement where an exact interface ends on a wall."""
    hermite_rim: HermiteRim | None
    """Then places the control points on the outline's curved edges."""
    connectivity: Connectivity
    """In the chart, where a ring is cut open."""
    sewn: Sewn | None
    """That of the ring."""
    chart: Chart
    to_middles: sparse.csr_array
    """From the control points to the middle of each boundary edge's control polygon."""
    to_domain: Stage
    """Takes the control points from the chart to the domain."""


def build_topology(
    untrimmed: Untrimmed, frame: Frame, chart: Chart, refine: int, local: bool, exact: bool, blending: Blending
) -> Topology:
    """Subdivide `refine` times and extract the spline space. That of a `local` mesh is always fully blended."""
    coarsest, hard_points = untrimmed.mesh, untrimmed.lattice.hard_points
    boundary, curves = coarsest.boundary, boundary_curves(coarsest, hard_points, frame.curves)
    levels, subdivisions, rims = [coarsest], [], [rim_of(coarsest, boundary, curves, frame.outline)]
    for _ in range(refine):
        finer, subdivision = subdivide(levels[-1])
        # Each subdivision lists all first halves and then all second halves, so the edges' curves repeat.
        boundary, curves = halves_of(levels[-1], boundary), np.tile(curves, 2)
        levels.append(finer)
        subdivisions.append(subdivision)
        rims.append(rim_of(finer, boundary, curves, frame.outline))
    finest = levels[-1]

    space = extract_locally(levels, subdivisions) if local else extract(finest, blending)
    connectivity = _connectivity(space, untrimmed, levels, boundary, curves)
    if chart.left_handed:
        connectivity = connectivity.mirrored()

    projectors, correction, hermite = [], None, None
    if exact and len(finest.interface):
        projectors = [projector(mesh, rim, coarsest=mesh is coarsest) for mesh, rim in zip(levels, rims, strict=True)]
        if finest.junctions.any():
            correction = end_correction(connectivity, finest.vertex_count, space.placement.shape[1])
    if rim := rims[-1]:
        hermite = hermite_rim(connectivity, finest, hard_points[frame.curves >= 0], rim.outline)

    ring = None if chart.seam is None else sewn(connectivity, len(chart.outline.curves))
    in_domain = ring.connectivity if ring else connectivity
    inner_nodes = in_domain.curve_nodes(in_domain.boundary)[:, 1:3].T
    return Topology(
        levels=levels,
        sweep=sweep_after_cut(untrimmed, everywhere=frame.outline is None),
        subdivisions=subdivisions,
        rims=rims,
        projectors=projectors,
        final_sweep=interior_sweep(finest) if local else None,
        placement=space.placement,
        end_correction=correction,
        hermite_rim=hermite,
        connectivity=connectivity,
        sewn=ring,
        chart=chart,
        to_middles=(in_domain.to_nodes[inner_nodes[0]] + in_domain.to_nodes[inner_nodes[1]]) / 2,
        to_domain=mapper(chart, connectivity),
    )


def _connectivity(
    space: Space, untrimmed: Untrimmed, levels: list[ControlMesh], boundary: Ints, curves: Ints
) -> Connectivity:
    """The space's elements, with the sides that lie on the interface and on the finest level's boundary."""
    finest = levels[-1]
    element_of_face = np.full(len(finest.sizes) + 1, -1)  # the spare entry takes the coarser elements' -1
    element_of_face[space.faces] = np.arange(len(space.faces))

    def sides(half_edges: Ints) -> Ints:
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
        places=_element_centers(untrimmed.places, levels, space),
        between=finest.materials[finest.face[interface]],
    )


def _element_centers(points: Floats, levels: list[ControlMesh], space: Space) -> Floats:
    """(elements, 2) centres, when the faces around the coarsest (vertices, 2) points are split evenly."""
    for mesh in levels[:-1]:
        points = split_evenly(mesh, points)
    corner = points.take(space.nodes[:, CORNERS[0]], axis=0)
    opposite = points.take(space.nodes[:, CORNERS[2]], axis=0)
    return (corner + opposite) / 2

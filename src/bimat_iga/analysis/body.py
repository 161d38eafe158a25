"""The part of a mesh that carries load, and the unknowns that the supports hold on it."""

from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.meshing.boundary import Ranges, covered
from bimat_iga.problem.problem import Problem, free_motion
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.splines.control import MATRIX
from bimat_iga.splines.mesh import Connectivity, SplineMesh


@dataclass(frozen=True, eq=False)
class Body:
    """Depends on the connectivity alone, so it serves every design that shares it."""

    connectivity: Connectivity
    elements: Mask
    """Which of the whole mesh's elements it keeps."""
    functions: Ints | slice
    """Which of the whole mesh's control points it keeps."""
    rim: Mask | slice
    """Which of the whole mesh's boundary edges it keeps."""
    islands: int
    """Pieces of solid that were dropped, because they float inside holes."""
    held_by: list[Mask]
    """For each support, the (control points, 2) components that it holds."""

    @property
    def held(self) -> Mask:
        return np.any(self.held_by, axis=0)

    @property
    def cut_off(self) -> set[int]:
        """The numbers of the supports that went with an island."""
        return {index for index, held in enumerate(self.held_by) if not held.any()}

    def of(self, whole: SplineMesh) -> SplineMesh:
        if self.connectivity is whole.connectivity:
            return whole
        return SplineMesh(self.connectivity, whole.control_points[self.functions], whole.boundary_places[self.rim])


def _supported(mesh: SplineMesh, place: Ranges | int) -> Ints:
    """The Bézier nodes that one support holds."""
    connectivity = mesh.connectivity
    if isinstance(place, tuple):
        return connectivity.side_nodes(connectivity.boundary[covered(mesh, place)])[:, :4].ravel()
    pin = connectivity.pins[[place]]
    return pin[pin >= 0]


def _load_bearing(problem: Problem, boundary: Boundary, whole: SplineMesh) -> tuple[Mask, int]:
    """(elements,) the pieces of solid that the supports hold still, and the number of the others."""
    connectivity = whole.connectivity
    piece = connectivity.components(whole.materials == MATRIX)
    of_nodes = np.full(len(whole.node_points), -1)
    of_nodes[connectivity.nodes[piece >= 0]] = piece[piece >= 0, None]
    held: list[list[Floats]] = [[np.empty(0, int)], [np.empty(0, int)]]
    for index, (support, place) in enumerate(zip(problem.supports, boundary.supports, strict=True)):
        nodes = _supported(whole, place)
        if (of_nodes[nodes] < 0).all():
            raise LoadPathError(f"supports[{index}] lies in a hole. Move the support or the hole.")
        for axis in support.fix:
            held["xy".index(axis)].append(nodes)
    along = [np.concatenate(nodes) for nodes in held]
    motions = [
        free_motion([whole.node_points[nodes[of_nodes[nodes] == k]] for nodes in along]) for k in range(piece.max() + 1)
    ]
    for index, edge_range in enumerate(boundary.loads):
        for k in np.unique(piece[connectivity.boundary[covered(whole, edge_range)] // 4]) if edge_range else ():
            if k < 0:
                raise LoadPathError(f"loads[{index}] acts on a hole. Move the hole, or limit the load's range.")
            if motions[k]:
                raise LoadPathError(
                    f"Holes leave the part under loads[{index}] free to {motions[k]}, or change the design."
                )
    steady = np.array([motion is None for motion in motions] + [False])
    if not steady.any():
        raise LoadPathError(f"Holes leave every piece of solid free to {motions[0]}, or change the design.")
    return steady[piece], int((~steady[:-1]).sum())


def find_body(problem: Problem, boundary: Boundary, whole: SplineMesh) -> Body:
    functions: Ints | slice = slice(None)
    rim: Mask | slice = slice(None)
    mesh, solid, islands = whole, np.ones(len(whole.materials), bool), 0
    if problem.materials.inclusion.void:
        solid, islands = _load_bearing(problem, boundary, whole)
        connectivity, functions, rim = whole.connectivity.select(solid)
        mesh = SplineMesh(connectivity, whole.control_points[functions], whole.boundary_places[rim])
    held_by = []
    for support, place in zip(problem.supports, boundary.supports, strict=True):
        held = np.zeros(mesh.control_points.shape, bool)
        held[mesh.connectivity.functions_on(_supported(mesh, place))] = ["x" in support.fix, "y" in support.fix]
        held_by.append(held)
    body = Body(mesh.connectivity, solid, functions, rim, islands, held_by)
    if motion := free_motion([mesh.control_points[held] for held in body.held.T]):
        raise LoadPathError(f"supports leave the plate free to {motion}.")
    return body

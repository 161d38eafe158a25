"""The part of a mesh that carries load, and the supports' grips on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.analysis.conditions import Boundary, sides_under
from bimat_iga.analysis.conduction import attached_solid, heated_pieces
from bimat_iga.analysis.revolution import held_by_axis
from bimat_iga.analysis.supports import Grip, grips_of, refuse_tearing
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.supports import Support, free_motion
from bimat_iga.runtime.arrays import Ints, Mask
from bimat_iga.runtime.errors import InputError, LoadPathError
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
    grips: list[Grip]
    """One for each support."""
    on_axis: Mask | None = None
    """If it is revolved, the (control points, 2) components that its axis holds."""

    @property
    def held_by(self) -> list[Mask]:
        """For each support, the (control points, 2) components that it holds."""
        return [grip.held for grip in self.grips]

    @cached_property
    def held(self) -> Mask:
        return np.any(self.held_by if self.on_axis is None else [*self.held_by, self.on_axis], axis=0)

    @property
    def cut_off(self) -> set[int]:
        """The numbers of the supports that went with an island."""
        return {index for index, grip in enumerate(self.grips) if not len(grip.nodes)}

    @cached_property
    def joins_supports(self) -> bool:
        """Whether one piece of the solid reaches every support."""
        of_nodes = np.zeros(self.connectivity.to_nodes.shape[0], int)
        of_nodes[self.connectivity.nodes] = self.connectivity.components(np.ones(self.elements.sum(), bool))[:, None]
        reached = [set(of_nodes[grip.nodes].tolist()) for grip in self.grips]
        return bool(set.intersection(*reached))

    def of(self, whole: SplineMesh) -> SplineMesh:
        revolved = self.on_axis is not None
        if self.connectivity is whole.connectivity and not revolved:
            return whole
        points, places = whole.control_points[self.functions], whole.boundary_places[self.rim]
        return SplineMesh(self.connectivity, points, places, revolved)


def _free_motion(problem: Problem, grips: list[Grip], chosen: Mask) -> str | None:
    """The rigid motion that the grips leave to the marked (nodes,)."""
    points = np.concatenate([grip.points[chosen[grip.nodes]] for grip in grips])
    directions = np.concatenate([grip.directions[chosen[grip.nodes]] for grip in grips])
    return free_motion(points, directions, problem.domain.revolved)


def _carried(
    problem: Problem, boundary: Boundary, whole: SplineMesh, piece: Ints, of_nodes: Ints
) -> Iterator[tuple[str, Ints]]:
    """Each entry that needs solid under all of it, with the pieces that lie there; -1 is a hole."""
    connectivity = whole.connectivity
    for table in ("loads", "masses"):
        for index, ranges in enumerate(getattr(boundary, table)):
            if ranges:
                yield f"{table}[{index}]", piece[sides_under(whole, ranges) // 4]
    for index, pin in boundary.point_forces.items():
        yield f"loads[{index}]", of_nodes[connectivity.hard_points[[pin]]]
    yield from heated_pieces(problem, boundary, whole, piece)


def may_go_unused(support: Support) -> bool:
    """A fixed edge is an offer, which a design that the others hold may decline."""
    return support.point is None and not support.stiffness and not support.moves


def _load_bearing(problem: Problem, boundary: Boundary, whole: SplineMesh, solid: Mask) -> tuple[Mask, int]:
    """(elements,) the pieces of the solid that the supports hold still, and the number of the others."""
    connectivity, grips = whole.connectivity, grips_of(problem, boundary, whole)
    piece = connectivity.components(solid)
    of_nodes = np.full(len(whole.node_points), -1)
    of_nodes[connectivity.nodes[solid]] = piece[solid, None]
    motions = [_free_motion(problem, grips, of_nodes == k) for k in range(piece.max() + 1)]
    for index, grip in enumerate(grips):
        needed = all(motions) or not may_go_unused(problem.supports[index])
        if needed and (of_nodes[grip.nodes] < 0).all():
            raise LoadPathError(f"supports[{index}] lies in a hole. Move the support or the hole.")
    for name, pieces in _carried(problem, boundary, whole, piece, of_nodes):
        for k in np.unique(pieces):
            if k < 0:
                raise LoadPathError(f"{name} acts on a hole. Move the hole, or limit its range.")
            if motions[k]:
                raise LoadPathError(f"Holes leave the part under {name} free to {motions[k]}, or change the design.")
    steady = np.array([motion is None for motion in motions] + [False])
    if not steady.any():
        raise LoadPathError(f"Holes leave every piece of solid free to {motions[0]}, or change the design.")
    return steady[piece], int((~steady[:-1]).sum())


def find_body(problem: Problem, boundary: Boundary, whole: SplineMesh) -> Body:
    functions: Ints | slice = slice(None)
    rim: Mask | slice = slice(None)
    is_solid = np.array([not material.void for material in problem.materials.listed])
    mesh, solid, islands = whole, is_solid[whole.materials], 0
    if not is_solid.all():
        solid, islands = (attached_solid if problem.only_heat else _load_bearing)(problem, boundary, whole, solid)
        connectivity, functions, rim = whole.connectivity.select(solid)
        mesh = SplineMesh(connectivity, whole.control_points[functions], whole.boundary_places[rim])
    grips = grips_of(problem, boundary, mesh)
    if not problem.only_heat and (motion := _free_motion(problem, grips, np.ones(len(mesh.node_points), bool))):
        raise LoadPathError(f"supports leave the plate free to {motion}.")
    refuse_tearing(problem, grips, mesh)
    on_axis = held_by_axis(boundary.chart.outline, mesh) if problem.domain.revolved else None
    for index, (support, grip) in enumerate(zip(problem.supports, grips, strict=True)):
        if on_axis is not None and support.shift()[0] and (grip.held & on_axis).any():
            raise InputError(
                f"supports[{index}].displacement moves a point of the axis along x, which would tear it open. "
                "Keep the support off the axis with range."
            )
    return Body(mesh.connectivity, solid, functions, rim, islands, grips, on_axis)

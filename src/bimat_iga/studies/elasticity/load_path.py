"""This module checks that the supports keep the solid from moving rigidly, and applies them to a mesh.

Holes may cut the solid into several connected pieces. A piece belongs to the part if its supports leave it no rigid
motion. Any other piece is an island, and is dropped. It is an error if a load acts on one.

An array named `pieces` gives the number of each element's piece, with −1 in holes. The `whole` mesh still has the
elements of the holes and the islands.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.analysis.body import Attached, Loaded, require_solid
from bimat_iga.analysis.conditions import Boundary, sides_under
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.supports import Support, free_motion
from bimat_iga.runtime.arrays import Ints, Mask
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.splines.mesh import Connectivity, SplineMesh
from bimat_iga.studies.elasticity.supports import Restraint, axis_restraint, refuse_tearing, restraints_of


@dataclass(frozen=True, eq=False)
class AppliedSupports:
    """These are all supports of a problem, as they act on one mesh."""

    connectivity: Connectivity
    restraints: list[Restraint]
    """Each support has one restraint, in the problem's order."""
    axis: Restraint
    """The axis of a revolved part acts like one more support."""

    @cached_property
    def fixed(self) -> Mask:
        """Mark the (control points, 2) components that have a Dirichlet condition."""
        return np.any([restraint.fixed for restraint in (*self.restraints, self.axis)], axis=0)

    @property
    def cut_off(self) -> list[int]:
        """List the numbers of the supports that touch no solid, since they lie in a hole or on an island."""
        return [number for number, restraint in enumerate(self.restraints) if not len(restraint.nodes)]

    @cached_property
    def joins_supports(self) -> bool:
        """Tell whether one piece of the solid reaches every support."""
        pieces = self.connectivity.components(np.ones(len(self.connectivity.nodes), bool))
        piece_of_node = _pieces_of_nodes(self.connectivity, pieces)
        reached = [set(piece_of_node[restraint.nodes].tolist()) for restraint in self.restraints]
        return bool(set.intersection(*reached))


def _pieces_of_nodes(connectivity: Connectivity, pieces: Ints) -> Ints:
    """Return the (nodes,) number of the piece on which each node lies, with −1 in holes."""
    piece_of_node = np.full(connectivity.to_nodes.shape[0], -1)
    solid = pieces >= 0
    piece_of_node[connectivity.nodes[solid]] = pieces[solid, None]
    return piece_of_node


def _free_motion(problem: Problem, restraints: list[Restraint], nodes: Mask) -> str | None:
    """Describe the rigid motion that the restraints leave to the marked (nodes,), with its cure, if they leave one."""
    points = np.concatenate([own.points[nodes[own.nodes]] for own in restraints])
    directions = np.concatenate([own.directions[nodes[own.nodes]] for own in restraints])
    return free_motion(points, directions, problem.domain.revolved)


def may_go_unused(support: Support) -> bool:
    """Tell whether a design may do without a support. Only a rigid edge that does not move may be left unused."""
    return support.point is None and not support.stiffness and not support.moves


def pieces_under_loads(boundary: Boundary, whole: SplineMesh, pieces: Ints) -> Loaded:
    """Find the pieces of solid on which each load and each carried mass acts."""
    loaded = {}
    for table in ("loads", "masses"):
        for number, ranges in enumerate(boundary.ranges_of(table)):
            if ranges:
                elements = sides_under(whole, ranges) // 4
                loaded[f"{table}[{number}]"] = pieces[elements]
    for number, hard_point in boundary.hard_points_of("loads").items():
        node = whole.connectivity.hard_points[[hard_point]]
        loaded[f"loads[{number}]"] = _pieces_of_nodes(whole.connectivity, pieces)[node]
    return loaded


def supported_pieces(problem: Problem, boundary: Boundary, whole: SplineMesh, pieces: Ints, loaded: Loaded) -> Attached:
    """Keep the pieces of solid that cannot move rigidly, and refuse a design whose loads act on any other."""
    restraints = restraints_of(problem, boundary, whole)
    piece_of_node = _pieces_of_nodes(whole.connectivity, pieces)
    motions = [_free_motion(problem, restraints, piece_of_node == piece) for piece in range(pieces.max() + 1)]
    supported = [piece for piece, motion in enumerate(motions) if motion is None]

    for number, restraint in enumerate(restraints):
        is_needed = not supported or not may_go_unused(problem.supports[number])
        if is_needed and (piece_of_node[restraint.nodes] < 0).all():
            raise LoadPathError(f"supports[{number}] lies in a hole. Move the support or the hole.")
    require_solid(loaded)
    for key, under_load in loaded.items():
        for piece in np.unique(under_load):
            if motions[piece]:
                raise LoadPathError(f"Holes leave the part under {key} free to {motions[piece]}, or change the design.")
    if not supported:
        raise LoadPathError(f"Holes leave every piece of solid free to {motions[0]}, or change the design.")
    return Attached(np.isin(pieces, supported), islands=len(motions) - len(supported))


def apply_supports(problem: Problem, boundary: Boundary, mesh: SplineMesh) -> AppliedSupports:
    """Apply the supports to the mesh of the part, and refuse those that leave it free or tear it."""
    restraints = restraints_of(problem, boundary, mesh)
    if motion := _free_motion(problem, restraints, np.ones(len(mesh.node_points), bool)):
        raise LoadPathError(f"supports leave the plate free to {motion}.")
    axis = axis_restraint(boundary.chart.outline, mesh)
    refuse_tearing(problem, restraints, axis, mesh)
    return AppliedSupports(mesh.connectivity, restraints, axis)

"""This module finds the solid that the supports hold, and applies them to its mesh.

Holes may cut the solid into several connected pieces. A piece belongs to the part if its supports leave it no more
rigid motions than they leave the whole domain, which is none as a rule. Any other piece is an island, and is dropped.
It is an error if a load acts on one.

An array named `pieces` gives the number of each element's piece, with −1 in holes. The `whole` mesh still has the
elements of the holes and the islands.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.analysis.body import Attached, Loaded, pieces_of, require_solid
from bimat_iga.analysis.conditions import Boundary, sides_under
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.supports import Support
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.splines.mesh import Connectivity, SplineMesh
from bimat_iga.studies.contact.motions import Freedom, freedom_of
from bimat_iga.studies.contact.seats import Pin, pins_of
from bimat_iga.studies.elasticity.supports import (
    Restraint,
    axis_restraint,
    refuse_shared_seats,
    refuse_tearing,
    restraints_of,
)


@dataclass(frozen=True, eq=False)
class AppliedSupports:
    """These are all supports of a problem, as they act on one mesh."""

    connectivity: Connectivity
    restraints: list[Restraint]
    """Each support has one restraint, in the problem's order."""
    axis: Restraint
    """The axis of a revolved part acts like one more support."""
    pins: list[Pin]
    pieces: Ints
    freedoms: list[Freedom]
    """The supports leave each piece these rigid motions, if its pins stay in contact."""
    without_pins: list[Freedom]
    """The other supports leave each piece these rigid motions. The stiffness matrix does not resist them."""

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
        piece_of_node = _pieces_of_nodes(self.connectivity, self.pieces)
        reached = [set(piece_of_node[restraint.nodes].tolist()) for restraint in self.restraints]
        return bool(set(self.pieces.tolist()).intersection(*reached))


def _pieces_of_nodes(connectivity: Connectivity, pieces: Ints) -> Ints:
    """Return the (nodes,) number of the piece on which each node lies, with −1 in holes."""
    piece_of_node = np.full(connectivity.to_nodes.shape[0], -1)
    solid = pieces >= 0
    piece_of_node[connectivity.nodes[solid]] = pieces[solid, None]
    return piece_of_node


def _freedom(problem: Problem, mesh: SplineMesh, restraints: Sequence[Restraint], nodes: Mask) -> Freedom:
    """Find the rigid motions that the restraints leave to the marked (nodes,)."""
    points, directions = [np.empty((0, 2))], [np.empty((0, 2))]
    for own in restraints:
        points.append(own.points[nodes[own.nodes]])
        directions.append(own.directions[nodes[own.nodes]])
    coordinates = (coordinate[nodes] for coordinate in mesh.node_points.T)
    middle = np.array([(coordinate.min() + coordinate.max()) / 2 for coordinate in coordinates])
    return freedom_of(np.concatenate(points), np.concatenate(directions), middle, problem.domain.revolved)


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
    """Keep the pieces of solid that the supports hold as well as the whole domain, and refuse loads on any other."""
    if pieces.max() < 0:
        raise LoadPathError("Holes leave no solid. Change the design.")
    restraints = restraints_of(problem, boundary, whole)
    piece_of_node = _pieces_of_nodes(whole.connectivity, pieces)
    of_domain = _freedom(problem, whole, restraints, np.ones(len(piece_of_node), bool))
    freedoms = [_freedom(problem, whole, restraints, piece_of_node == piece) for piece in range(pieces.max() + 1)]
    supported = [piece for piece, freedom in enumerate(freedoms) if freedom.motions <= of_domain.motions]

    def free_to(freedom: Freedom) -> str:
        slides_more = len(freedom.slides) > len(of_domain.slides) or freedom.center is None
        motion = freedom.slide_text if slides_more else freedom.rotation_text(boundary.chart.outline.size)
        return f"free to {motion}. Hold that motion with a support, or change the design."

    needed = [np.zeros(0, int), *loaded.values()]  # These pieces carry a load, or a support that has to be used.
    for number, restraint in enumerate(restraints):
        if not supported or not may_go_unused(problem.supports[number]):
            needed.append(piece_of_node[restraint.nodes])
            if (needed[-1] < 0).all():
                raise LoadPathError(f"supports[{number}] lies in a hole. Move the support or the hole.")
    require_solid(loaded)
    for key, under_load in loaded.items():
        for piece in np.setdiff1d(under_load, supported):
            raise LoadPathError(f"Holes leave the part under {key} {free_to(freedoms[piece])}")
    if not supported:
        raise LoadPathError(f"Holes leave every piece of solid {free_to(freedoms[0])}")
    if of_domain.motions:
        # No support tells the part from an island. The part is what the loads act on, or else the largest piece.
        areas = np.bincount(pieces[pieces >= 0], _areas(whole)[pieces >= 0])
        supported = list(np.intersect1d(supported, np.concatenate(needed))) or [max(supported, key=areas.item)]
    return Attached(np.isin(pieces, supported), islands=len(freedoms) - len(supported))


def _areas(mesh: SplineMesh) -> Floats:
    """Estimate the (elements,) areas from the corners. The cross product of the diagonals is twice the area."""
    corners = mesh.node_points[mesh.connectivity.corners]
    return np.abs(np.linalg.det(corners[:, 2:] - corners[:, :2])) / 2


def apply_supports(problem: Problem, boundary: Boundary, mesh: SplineMesh) -> AppliedSupports:
    """Apply the supports to the mesh of the part, and refuse those that tear it."""
    restraints = restraints_of(problem, boundary, mesh)
    axis = axis_restraint(boundary.chart.outline, mesh)
    refuse_tearing(problem, restraints, axis, mesh)
    refuse_shared_seats(problem, boundary, mesh)

    connectivity, pieces = mesh.connectivity, pieces_of(mesh)
    piece_of_node = _pieces_of_nodes(connectivity, pieces)
    not_pins = [own for support, own in zip(problem.supports, restraints, strict=True) if not support.pin]
    freedoms, without_pins = (
        [_freedom(problem, mesh, acting, piece_of_node == piece) for piece in range(pieces.max() + 1)]
        for acting in (restraints, not_pins)
    )
    return AppliedSupports(connectivity, restraints, axis, pins_of(problem, boundary), pieces, freedoms, without_pins)

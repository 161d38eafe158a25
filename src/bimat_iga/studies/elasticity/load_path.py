"""How the supports hold a body, and which pieces of solid they hold still.

A piece belongs to the part if its supports leave it no rigid motion. Any other piece is an island, and is dropped. It
is an error if a load acts on one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.analysis.body import Attached, Loaded, require_solid
from bimat_iga.analysis.conditions import Boundary, sides_under
from bimat_iga.analysis.revolution import ON_AXIS
from bimat_iga.geometry.outline import Outline
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.supports import Support, free_motion
from bimat_iga.runtime.arrays import Ints, Mask
from bimat_iga.runtime.errors import InputError, LoadPathError
from bimat_iga.splines.mesh import Connectivity, SplineMesh
from bimat_iga.studies.elasticity.supports import Restraint, refuse_tearing, restraints_of


@dataclass(frozen=True, eq=False)
class Holding:
    """What the supports do to one body."""

    connectivity: Connectivity
    restraints: list[Restraint]
    """One for each support."""
    on_axis: Mask
    """The (control points, 2) components that the axis of a revolved part fixes."""

    @property
    def fixed_by(self) -> list[Mask]:
        """For each support, the (control points, 2) components that it fixes."""
        return [restraint.fixed for restraint in self.restraints]

    @cached_property
    def fixed(self) -> Mask:
        return np.any([*self.fixed_by, self.on_axis], axis=0)

    @property
    def cut_off(self) -> list[int]:
        """The numbers of the supports that went with an island."""
        return [index for index, restraint in enumerate(self.restraints) if not len(restraint.nodes)]

    @cached_property
    def joins_supports(self) -> bool:
        """Whether one piece of the solid reaches every support."""
        pieces = self.connectivity.components(np.ones(len(self.connectivity.nodes), bool))
        of_nodes = _pieces_of_nodes(self.connectivity, pieces)
        reached = [set(of_nodes[restraint.nodes].tolist()) for restraint in self.restraints]
        return bool(set.intersection(*reached))


def _pieces_of_nodes(connectivity: Connectivity, pieces: Ints) -> Ints:
    """Return the (nodes,) piece of solid on which each node lies, from the pieces of the (elements,). A hole is −1."""
    of_nodes, solid = np.full(connectivity.to_nodes.shape[0], -1), pieces >= 0
    of_nodes[connectivity.nodes[solid]] = pieces[solid, None]
    return of_nodes


def _free_motion(problem: Problem, restraints: list[Restraint], chosen: Mask) -> str | None:
    """Describe the rigid motion that the restraints leave to the marked (nodes,), if they leave one."""
    points = np.concatenate([own.points[chosen[own.nodes]] for own in restraints])
    directions = np.concatenate([own.directions[chosen[own.nodes]] for own in restraints])
    return free_motion(points, directions, problem.domain.revolved)


def may_go_unused(support: Support) -> bool:
    """Tell whether a design may leave a support unused. It may leave a fixed edge, if the other supports hold it."""
    return support.point is None and not support.stiffness and not support.moves


def pieces_under_loads(boundary: Boundary, whole: SplineMesh, pieces: Ints) -> Loaded:
    """Find the pieces of solid on which each load and each carried mass acts."""
    loaded = {}
    for table in ("loads", "masses"):
        for index, ranges in enumerate(boundary.ranges_of(table)):
            if ranges:
                loaded[f"{table}[{index}]"] = pieces[sides_under(whole, ranges) // 4]
    for index, hard_point in boundary.hard_points_of("loads").items():
        node = whole.connectivity.hard_points[[hard_point]]
        loaded[f"loads[{index}]"] = _pieces_of_nodes(whole.connectivity, pieces)[node]
    return loaded


def supported_pieces(problem: Problem, boundary: Boundary, whole: SplineMesh, pieces: Ints, loaded: Loaded) -> Attached:
    """Keep the pieces of solid that the supports hold still."""
    restraints, of_nodes = restraints_of(problem, boundary, whole), _pieces_of_nodes(whole.connectivity, pieces)
    motions = [_free_motion(problem, restraints, of_nodes == piece) for piece in range(pieces.max() + 1)]
    for index, restraint in enumerate(restraints):
        needed = all(motions) or not may_go_unused(problem.supports[index])
        if needed and (of_nodes[restraint.nodes] < 0).all():
            raise LoadPathError(f"supports[{index}] lies in a hole. Move the support or the hole.")
    require_solid(loaded)
    for key, own in loaded.items():
        for piece in np.unique(own):
            if motions[piece]:
                raise LoadPathError(f"Holes leave the part under {key} free to {motions[piece]}, or change the design.")
    steady = [piece for piece, motion in enumerate(motions) if motion is None]
    if not steady:
        raise LoadPathError(f"Holes leave every piece of solid free to {motions[0]}, or change the design.")
    return Attached(np.isin(pieces, steady), len(motions) - len(steady))


def _fixed_by_axis(outline: Outline, mesh: SplineMesh) -> Mask:
    """Mark the (control points, 2) components that the axis fixes: a point on it cannot leave it."""
    connectivity, fixed = mesh.connectivity, np.zeros(mesh.control_points.shape, bool)
    if mesh.measure.revolved:
        nodes = connectivity.curve_nodes(connectivity.boundary)
        fixed[connectivity.functions_on(nodes[mesh.node_points[nodes, 0] < ON_AXIS * outline.size]), 0] = True
    return fixed


def find_holding(problem: Problem, boundary: Boundary, mesh: SplineMesh) -> Holding:
    """Apply the supports to a body's mesh, and refuse those that leave it free or tear it."""
    restraints = restraints_of(problem, boundary, mesh)
    if motion := _free_motion(problem, restraints, np.ones(len(mesh.node_points), bool)):
        raise LoadPathError(f"supports leave the plate free to {motion}.")
    refuse_tearing(problem, restraints, mesh)
    on_axis = _fixed_by_axis(boundary.chart.outline, mesh)
    for index, (support, restraint) in enumerate(zip(problem.supports, restraints, strict=True)):
        if support.shift()[0] and (restraint.fixed & on_axis).any():
            raise InputError(
                f"supports[{index}].displacement moves a point of the axis along x, which would tear it open. "
                "Keep the support off the axis with range."
            )
    return Holding(mesh.connectivity, restraints, on_axis)

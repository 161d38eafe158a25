"""`[[supports]]`: where the part is held, and the rigid motions that this leaves it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.places import edge_name, place_conflicts
from bimat_iga.problem.rules import Point, Record, case_name, choice, key, positive, valid
from bimat_iga.problem.tables.domain import EDGES, Domain, sides_of
from bimat_iga.runtime.arrays import Floats

_ROUNDING = 1e-9  # of the largest coordinate: a shorter lever resists no turn
_PARALLEL = 1e-4  # radians: the normals of a drawn line or circle are no more exact than this


@dataclass(frozen=True)
class Support(Record):
    """Holds the `fix` components along an edge, a range of it, or at a point: rigidly, or by a spring."""

    edge: str | None = key(edge_name, None)
    """The edge that is held."""
    range: Point | None = key(rules.interval, None)
    """The part of the edge that is held, as lengths along it."""
    point: Point | None = key(rules.point, None)
    """Instead of `edge`: a point on the boundary or inside."""
    fix: str = key(choice("x", "y", "xy", "normal"))
    """The components of the displacement that are held. With "normal" the edge slides without friction."""
    near: Point | None = key(rules.point, None)
    """Instead of `edge`: the smooth edge nearest this point."""
    displacement: Point | None = key(rules.point, None)
    """How far the support moves. Only the fixed components count."""
    case: str | None = key(case_name, None)
    """The load case in which it moves; all if absent. In the others it stays put."""
    stiffness: float | None = key(positive, None)
    """Makes it a spring, with this total force per displacement."""

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes along which it holds, whatever the direction of its edge."""
        return tuple(axis for axis, name in enumerate("xy") if self.fix in (name, "xy"))

    @property
    def moves(self) -> bool:
        return any(value and (self.fix == "normal" or axis in self.axes) for axis, value in enumerate(self.shift()))

    def shift(self, case: str | None = None) -> Point:
        """Its displacement in a load case, or without one wherever it has any."""
        applies = case is None or self.case in (None, case)
        return self.displacement if self.displacement and applies else (0.0, 0.0)

    def _conflicts(self) -> Iterator[str]:
        yield from place_conflicts(self, self.point)
        if self.fix == "normal" and self.point is not None:
            yield 'fix is "normal", but a point has no normal. Give an edge and a short range.'
        if self.case is not None and self.displacement is None:
            yield "case goes with displacement, since a support holds in every load case. Remove it."
        if valid(self.fix, self.displacement) and any(self.shift()) and not self.moves:
            yield f'displacement is only along the axis that fix = "{self.fix}" leaves free. Fix that axis.'


def free_motion(points: Floats, directions: Floats, revolved: bool = False) -> str | None:
    """The rigid motion, with its cure, that is left when (n, 2) points are held along (n, 2) unit directions.

    A `revolved` body has only one: any other motion of its section stretches its rings.
    """
    if revolved:
        held = (np.abs(directions[:, 1]) > _PARALLEL).any()
        return None if held else "slide along its axis. Fix y at a point or along an edge"
    for axis, name in enumerate("xy"):
        if not (np.abs(directions[:, axis]) > _PARALLEL).any():
            return f"slide along {name}. Fix {name} at a point or along an edge"
    free = directions[0, ::-1] * [-1, 1]
    if np.abs(directions @ free).max() <= _PARALLEL:
        return "slide along ({:.3g}, {:.3g}). Hold that direction too".format(*free * np.sign(free[0]))

    # A turn about some centre is free if a translation can undo what a turn about the points' mean does.
    arms = points - points.mean(axis=0)
    turned = arms[:, 0] * directions[:, 1] - arms[:, 1] * directions[:, 0]
    resisted = np.abs(turned - directions @ np.linalg.lstsq(directions, turned, rcond=None)[0]).max()
    oblique = (directions != 0).all(axis=1)
    if oblique.any() and resisted <= _PARALLEL * np.abs(arms[oblique]).max():
        return "rotate, since sliding on a circle stops no turn about its centre. Hold one more point or edge"
    if resisted <= _ROUNDING * np.abs(points).max():
        return "rotate. Fix x at two different heights, or y at two different places along x"
    return None


def _net(domain: Domain) -> Floats:
    """(along u, along v, 2) control points; a rectangle has its corners."""
    if domain.patch:
        return np.array(domain.patch.points)[..., :2]
    return np.array([[[0, 0], [0, 1]], [[1, 0], [1, 1]]]) * np.array(domain.size)


def support_faults(domain: Domain, supports: Sequence[Support]) -> Iterator[str]:
    """A rigid motion that shows without the outline: on four sides, with supports along the axes."""
    plain = all(support.axes and (support.point or support.edge in EDGES) for support in supports)
    if not (domain.four_sided and plain):
        return
    sides = sides_of(_net(domain))
    held = [
        (point, np.eye(2)[axis])
        for support in supports
        for point in (sides[support.edge] if support.edge else [support.point])
        for axis in support.axes
    ]
    points, directions = np.array(held).reshape(-1, 2, 2).swapaxes(0, 1)
    if motion := free_motion(points, directions, domain.revolved):
        yield f"supports leave the plate free to {motion}."

"""`[[supports]]`: where the part is fixed, or hangs on pins."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.places import edge_name, place_conflicts
from bimat_iga.problem.rules import Point, Record, case_name, choice, key, positive, valid
from bimat_iga.problem.tables.loads import stated_name
from bimat_iga.runtime.errors import InputError


def _pin(value: Any) -> bool | Point | None:
    """Check the value of `pin`, which is true or a direction. False means that there is no pin."""
    if isinstance(value, list | tuple | np.ndarray):
        return rules.direction(value)
    try:
        return rules.flag(value) or None
    except InputError:
        raise rules.refuse(value, "true, or the one direction along which the pin is held, such as [1, 0]") from None


@dataclass(frozen=True)
class Support(Record):
    """A support fixes components of the displacement, rigidly or through a spring, or puts a pin in round holes."""

    edge: str | None = key(edge_name, None)
    """The support acts on the edge of this name."""
    range: Point | None = key(rules.interval, None)
    """The support acts only between these two lengths along its edge."""
    point: Point | None = key(rules.point, None)
    """The support acts at this point, on the boundary or inside, and not on an edge."""
    fix: str | None = key(choice("x", "y", "xy", "normal"), None)
    """These components of the displacement are fixed. With "normal" the edge slides without friction."""
    near: Point | None = key(rules.point, None)
    """The support acts on the smooth edge, from corner to corner, that is nearest this point."""
    displacement: Point | None = key(rules.point, None)
    """The support moves by this prescribed displacement. Only the fixed components count."""
    case: str | None = key(case_name, None)
    """The support moves only in this load case, and stays at rest in the others. By default it moves in all."""
    stiffness: float | None = key(positive, None)
    """The support is a spring with this total force per displacement. By default it is rigid."""
    segment: Point | None = key(rules.point, None)
    """The support acts on the one line, arc or spline that is nearest this point."""
    pin: bool | Point | None = key(_pin, None)
    """Each round hole of the edge has a rigid, snug pin without friction, which only pushes.

    With true the pin stays in its place. With a direction it is held along that alone, as by a link."""
    out_of_plane: str | None = key(choice("clamped", "hinged", "free", "symmetric"), None)
    """A clamp fixes the deflection and both slopes, a hinge the deflection, and symmetry the slope across the edge."""

    @property
    def across(self) -> str:
        """This is `out_of_plane`, or its default. A point resists no moment, so it is a hinge whatever it fixes."""
        is_clamp = self.fix == "xy" and not self.stiffness and self.point is None
        return self.out_of_plane or ("clamped" if is_clamp else "hinged")

    @property
    def acts_in_plane(self) -> bool:
        return bool(self.fix or self.pin)

    @property
    def axes(self) -> tuple[int, ...]:
        """The support fixes these axes, 0 for x and 1 for y. A pin, or a support along the normal, has none."""
        return tuple(axis for axis, name in enumerate("xy") if self.fix in (name, "xy"))

    @property
    def is_glued(self) -> bool:
        """This is true if the part has to follow the support, which is neither a spring nor a pin."""
        return not self.stiffness and not self.pin

    @property
    def moves(self) -> bool:
        """This is true if the support has a prescribed displacement along a direction that it may fix."""
        if isinstance(self.pin, tuple):
            return bool(np.dot(self.pin, self.shift()))
        axes = (0, 1) if self.fix == "normal" or self.pin else self.axes
        return any(self.shift()[axis] for axis in axes)

    def shift(self, case: str | None = None) -> Point:
        """Return the prescribed displacement in a load case. Without a case, return it as it was stated."""
        applies = case is None or self.case in (None, stated_name(case))
        return self.displacement if self.displacement and applies else (0.0, 0.0)

    def _conflicts(self) -> Iterator[str]:
        yield from place_conflicts(self, self.point)
        if self.pin is not None:
            yield from self._pin_conflicts()
        elif self.fix is None and self.out_of_plane in (None, "free"):
            yield 'fix is missing. Add it, or give pin = true, or out_of_plane = "hinged" or "clamped".'
        elif self.fix is None:
            for name in self._given(("stiffness", "displacement")):
                yield f"{name} acts in the plane, along what fix names. Add fix, or remove it."
        if self.point is not None and self.out_of_plane in ("clamped", "symmetric"):
            yield f'out_of_plane is "{self.out_of_plane}", but a point resists no moment. Give an edge and a range.'
        if self.fix == "normal" and self.point is not None:
            yield 'fix is "normal", but a point has no normal. Give an edge and a short range.'
        if self.case is not None and self.displacement is None:
            yield "case goes with displacement, since a support holds in every load case. Remove it."
        if valid(self.fix, self.pin, self.displacement) and any(self.shift()) and not self.moves:
            if self.pin:
                yield "displacement is only across the direction along which the pin is held. Give one along it."
            elif self.fix:
                yield f'displacement is only along the axis that fix = "{self.fix}" leaves free. Fix that axis.'

    def _pin_conflicts(self) -> Iterator[str]:
        if self.fix is not None:
            yield "pin and fix exclude each other. For a pin that is held along one direction, give pin = [dx, dy]."
        if self.point is not None:
            yield "pin needs a round hole, and a point is none. Name the hole with edge or near."
        if self.stiffness is not None:
            yield "stiffness does not go with pin, which is rigid. Remove it, or give fix for a spring."

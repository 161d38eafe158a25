"""`[materials]`: the two linear materials, of which the second may be a hole."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Point, Record, finite, flag, key, positive, sound

MATERIALS = ("matrix", "inclusion")
"""In the order of the elements' material numbers."""
_MOST_CONTRAST = 1e11  # here rounding costs a stiff inclusion's stress 3%


def _one_or_two(rule: rules.Rule) -> rules.Rule:
    """One number for all directions, or one for each of the material's two axes."""
    return lambda value: (rules.pair(rule) if isinstance(value, list | tuple | np.ndarray) else rule)(value)


def _along_axes(value: float | Point | None) -> Point:
    return value if isinstance(value, tuple) else (value or 0.0, value or 0.0)


@dataclass(frozen=True)
class Material(Record):
    """A solid, or with `void` a hole. A pair holds the values along the material's axes 1 and 2."""

    young: float | Point | None = key(_one_or_two(positive), None)
    """Young's modulus. A pair makes the solid orthotropic."""
    poisson: float | None = key(finite, None)
    """Poisson's ratio; ν12 if orthotropic."""
    expansion: float | Point = key(_one_or_two(finite), 0.0)
    """Thermal strain per degree."""
    void: bool = key(flag, False)
    """A hole, which needs no other key."""
    density: float | None = key(rules.not_negative, None)
    """Mass per volume."""
    shear: float | None = key(positive, None)
    """The shear modulus G12 of an orthotropic solid."""
    angle: float | None = key(finite, None)
    """Degrees from x to axis 1, counter-clockwise; 0 if absent."""
    conductivity: float | Point | None = key(_one_or_two(positive), None)
    """Heat per time and area, for a slope of one degree per length."""

    @property
    def moduli(self) -> Point:
        """Young's modulus along axes 1 and 2; zero if none is stated."""
        return _along_axes(self.young)

    @property
    def expansions(self) -> Point:
        return _along_axes(self.expansion)

    @property
    def conductivities(self) -> Point:
        return _along_axes(self.conductivity)

    @property
    def orthotropic(self) -> bool:
        """Whether it strains differently along its two axes, under stress or under heat."""
        return not self.void and (isinstance(self.young, tuple) or self.expansions[0] != self.expansions[1])

    def _conflicts(self) -> Iterator[str]:
        # A solid that only conducts heat needs neither. The problem asks for them if it has supports.
        if self.void is False and (self.conductivity is None or (self.young, self.poisson) != (None, None)):
            yield from (f"{name} is missing. Add it." for name in ("young", "poisson") if getattr(self, name) is None)
        if not sound(self.young):
            return
        nu = self.poisson if sound(self.poisson) else None
        if not isinstance(self.young, tuple):
            if nu is not None and not -1 < nu < 0.5:
                yield f"poisson is {nu!r}. Give a number above -1 and below 0.5{', such as 0.4999' * (nu == 0.5)}."
            if self.shear is not None:
                yield "shear goes with young = [E1, E2]. Remove it, or give both moduli."
            return
        if self.shear is None:
            yield "shear is missing, and young = [E1, E2] needs it. Add the shear modulus G12."
        if nu is not None and abs(nu) >= (most := math.sqrt(self.young[0] / self.young[1])):
            yield (
                f"poisson is {nu:g}, with which the solid would not be stable. Give ν12, the contraction along axis 2 "
                f"under tension along axis 1: its size is below √(E1/E2) = {most:.4g}."
            )


@dataclass(frozen=True)
class Materials(Record):
    matrix: Material = key(rules.table(Material))
    """Where the level set is zero or positive."""
    inclusion: Material = key(rules.table(Material))
    """Where the level set is negative."""

    @property
    def names(self) -> tuple[str, ...]:
        """In the order of the elements' material numbers."""
        return MATERIALS

    @property
    def listed(self) -> tuple[Material, ...]:
        """In the same order."""
        return self.matrix, self.inclusion

    @property
    def without_density(self) -> list[str]:
        """The names of the solids that state none."""
        named = zip(self.names, self.listed, strict=True)
        return [name for name, material in named if not material.void and material.density is None]

    @property
    def densities(self) -> tuple[float, ...]:
        """In the order of the names; zero for a hole, and where none is stated."""
        return tuple(0.0 if material.void else material.density or 0.0 for material in self.listed)

    @property
    def contrast(self) -> float:
        """The inclusion's modulus over the matrix's; 1 where there is only one solid."""
        moduli = [None if material.void else max(material.moduli) for material in (self.inclusion, self.matrix)]
        return moduli[0] / moduli[1] if moduli[0] and moduli[1] else 1.0

    def _conflicts(self) -> Iterator[str]:
        if sound(self.matrix) and self.matrix.void:
            yield "matrix.void is true, but only the inclusion can be a hole. Exchange the materials."
        if sound(self.matrix, self.inclusion) and self.contrast > _MOST_CONTRAST:
            yield (
                f"inclusion.young is {self.contrast:.3g} times matrix.young, and rounding would spoil the stresses. "
                "Give both in the same unit. For a rigid inclusion, 1e6 times is enough."
            )

"""The table `[materials]`: two or more linear materials, of which one may be a hole.

Each `key` gives the rule that checks one value, and its default. `_conflicts` then yields a message for each fault
among several keys. Elsewhere a material is known by its number, which is 0 for the background.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.material_names import ALL, MATERIALS, material_name, material_or_all, number_of, unknown
from bimat_iga.problem.rules import Point, Record, finite, flag, key, positive, valid
from bimat_iga.runtime.errors import InputError

MOST_MATERIALS = 12
"""Each adds a level set to the design, and a cut to the mesher."""
NEARLY_INCOMPRESSIBLE = 0.48
"""A solid with a larger Poisson's ratio is a rubber. Without care, its tractions would be off by 0.3% and more."""
_MOST_CONTRAST = 1e11
"""At this ratio of two moduli, rounding already puts an error of about 2% into a stiff inclusion's stress."""


def _one_or_two(rule: rules.Rule) -> rules.Rule:
    """Extend a rule to accept one number for all directions, or one for each of the material's two axes."""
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
    """The thermal conductivity: heat per time and area, at a gradient of one degree per length."""
    thickness: float | None = key(positive, None)
    """The solid's own thickness, as of a pocket's floor; `domain.thickness` if absent."""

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
        # A solid that is not strained needs neither. The problem asks for them if it solves a displacement.
        if self.void is False and (self.young, self.poisson) != (None, None):
            yield from (f"{name} is missing. Add it." for name in ("young", "poisson") if getattr(self, name) is None)
        if not valid(self.young):
            return
        nu = self.poisson if valid(self.poisson) else None
        if not isinstance(self.young, tuple):
            if nu is not None and not -1 < nu < 0.5:
                hint = ", such as 0.4999" if nu == 0.5 else ""
                yield f"poisson is {nu!r}. Give a number above -1 and below 0.5{hint}."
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


class Contrast(NamedTuple):
    later: str
    earlier: str
    ratio: float
    """The later material's modulus over the earlier one's."""


@dataclass(frozen=True, init=False, repr=False)
class Materials(Record):
    """`Materials(matrix, inclusion)`, or any materials by name, as in `Materials(resin=..., glass=..., air=...)`.

    The background is `matrix`, or else the first. Each other material has a level set, and covers those before it.
    """

    matrix: Material
    """The background material, whatever its name. It lies where no level set is negative."""
    inclusion: Material
    """The second material, whatever its name."""
    _further: tuple[Material, ...]
    _names: tuple[str, ...]

    def __init__(
        self,
        matrix: Any = None,
        inclusion: Any = None,
        *,
        _further: Sequence[Material] = (),
        _names: Sequence[str] = MATERIALS,
        **named: Any,
    ) -> None:
        """Take the materials in order. The private arguments serve `dataclasses.replace`, which passes all fields."""
        given = zip(_names, (matrix, inclusion, *_further), strict=True)
        entries = [(name, material) for name, material in given if material is not None]
        # Without a matrix, the first material of another name is the background.
        background = list(named.items())[:1] if matrix is None else []
        self._set_entries(dict([*background, *entries, *named.items()]))

    @classmethod
    def from_table(cls, entries: Mapping[str, Any]) -> Self:
        materials = cls.__new__(cls)
        materials._set_entries(entries)
        return materials

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(MATERIALS)

    def _set_entries(self, entries: Mapping[str, Any]) -> None:
        """Check the materials by name, and store them with the background first."""
        if len(entries) > MOST_MATERIALS:
            name = list(entries)[MOST_MATERIALS]
            raise InputError(f"{name} is one material too many: the limit is {MOST_MATERIALS}. Merge some.")
        try:
            table = rules.by_name(rules.table(Material), material_name)(entries)
        except InputError as error:
            raise InputError(*(message.removeprefix(".") for message in error.messages)) from None
        if len(table) < 2:
            missing = "inclusion" if table and "inclusion" not in table else "matrix"
            raise InputError(f"{missing} is missing. Add a second material, under any name; a hole is void = true.")
        names = tuple(sorted(table, key=lambda name: name != MATERIALS[0]))
        first, second, *further = (table[name] for name in names)
        for entry, value in zip(fields(self), (first, second, tuple(further), names), strict=True):
            object.__setattr__(self, entry.name, value)
        self.__post_init__()

    def entries(self) -> dict[str, Any]:
        return dict(zip(self.names, self.listed, strict=True))

    def __repr__(self) -> str:
        return f"Materials({', '.join(f'{name}={material!r}' for name, material in self.entries().items())})"

    def __getitem__(self, name: str) -> Material:
        return self.listed[self.number(name)]

    @property
    def names(self) -> tuple[str, ...]:
        """The materials' names, in the order of their numbers."""
        return self._names

    @property
    def listed(self) -> tuple[Material, ...]:
        """The materials, in the order of their numbers."""
        return self.matrix, self.inclusion, *self._further

    def number(self, name: str) -> int:
        """Return the number of the material with this name."""
        number = number_of(rules.argument("material", name, rules.identifier), self.names)
        if number is None:
            raise InputError(f"material{unknown(name, self.names)}")
        return number

    def numbers(self, name: str) -> tuple[int, ...]:
        """Return the number of the named material, or for "all" the numbers of all materials."""
        if rules.argument("material", name, material_or_all) == ALL:
            return tuple(range(len(self.names)))
        return (self.number(name),)

    @property
    def solids(self) -> tuple[int, ...]:
        """The numbers of all materials but the hole."""
        return tuple(number for number, material in enumerate(self.listed) if not material.void)

    @property
    def hole(self) -> int | None:
        """The number of the material that is void, if one is."""
        return next((number for number, material in enumerate(self.listed) if material.void), None)

    @property
    def without_density(self) -> list[str]:
        """The names of the solids that state no density."""
        return [self.names[number] for number in self.solids if self.listed[number].density is None]

    @property
    def densities(self) -> tuple[float, ...]:
        """Each material's density, which is zero for a hole and where none is stated."""
        return tuple(0.0 if material.void else material.density or 0.0 for material in self.listed)

    @property
    def contrast(self) -> Contrast:
        """The pair of solids whose moduli differ by the largest factor."""
        moduli = {name: max(one.moduli) for name, one in self.entries().items() if one.young and not one.void}
        pairs = [Contrast(later, one, moduli[later] / moduli[one]) for one, later in combinations(moduli, 2)]
        no_contrast = Contrast(self.names[1], self.names[0], 1.0)
        return max(pairs, key=lambda pair: abs(math.log(pair.ratio)), default=no_contrast)

    def _conflicts(self) -> Iterator[str]:
        holes = [name for name, material in self.entries().items() if material.void]
        if self.matrix.void:
            yield f"{self.names[0]}.void is true, but the background cannot be a hole. Exchange the materials."
        elif len(holes) > 1:
            yield f"{holes[0]} and {holes[1]} are both holes. Keep one, and give it the shapes of both."
        later, earlier, ratio = self.contrast
        if ratio > _MOST_CONTRAST:
            yield (
                f"{later}.young is {ratio:.3g} times {earlier}.young, and rounding would spoil the stresses. "
                "Give both in the same unit. For a rigid inclusion, 1e6 times is enough."
            )

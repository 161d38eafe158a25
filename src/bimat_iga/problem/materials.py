"""`[materials]`: the two linear elastic materials, of which the second may be a hole."""

from collections.abc import Iterator
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Record, finite, flag, key, positive, sound

MATERIALS = ("matrix", "inclusion")
"""In the order of the elements' material numbers."""
_MOST_CONTRAST = 1e11  # here rounding costs a stiff inclusion's stress 3%


@dataclass(frozen=True)
class Material(Record):
    """An isotropic solid, or with `void` a hole."""

    young: float | None = key(positive, None)
    """Young's modulus."""
    poisson: float | None = key(rules.number("a number above -1 and below 0.5", lambda x: -1 < x < 0.5), None)
    """Poisson's ratio, within the bounds of a stable isotropic solid."""
    expansion: float = key(finite, 0.0)
    """Thermal strain per degree."""
    void: bool = key(flag, False)
    """A hole, which needs no other key."""
    density: float | None = key(rules.not_negative, None)
    """Mass per volume."""

    def _conflicts(self) -> Iterator[str]:
        for name in ("young", "poisson"):
            if getattr(self, name) is None and self.void is False:
                yield f"{name} is missing. Add it."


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
        moduli = [None if material.void else material.young for material in (self.inclusion, self.matrix)]
        return moduli[0] / moduli[1] if moduli[0] and moduli[1] else 1.0

    def _conflicts(self) -> Iterator[str]:
        if sound(self.matrix) and self.matrix.void:
            yield "matrix.void is true, but only the inclusion can be a hole. Exchange the materials."
        if sound(self.matrix, self.inclusion) and self.contrast > _MOST_CONTRAST:
            yield (
                f"inclusion.young is {self.contrast:.3g} times matrix.young, and rounding would spoil the stresses. "
                "Give both in the same unit. For a rigid inclusion, 1e6 times is enough."
            )

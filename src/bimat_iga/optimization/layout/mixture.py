"""The material law of the first stage: in each element, a mixture of all materials.

The materials are ranked from the softest up, and each rank above the first has a density ρⱼ from 0 to 1. The share of
rank j or stiffer is tⱼ = ρ₁ ⋯ ρⱼ, and a modulus is

    c = c₀ + Σ tⱼᵖ (cⱼ − cⱼ₋₁),

so with a penalty p above 1 a mixture is less stiff than its share pays for. With one solid and holes this is SIMP.
Each ρ is a filtered variable, pushed toward 0 or 1 by a smooth step.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.forms.batch import ElementBatch
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.problem.tables.objective import TEMPERATURES
from bimat_iga.runtime.arrays import Floats, Ints, Mask

AMOUNTS = ("body_x", "body_y", "centrifugal", "source", "density")
"""The constants that are so much per volume. They mix by share, and a hole has none."""
RATIOS = ("thermal_strain", "expansion", "confined")
"""How those begin that do not depend on how much solid there is."""
IN_HOLES = ("wall_cooling", "wall_heat")
"""Those that only a hole has. They are penalized by the hole's own share. All other constants are moduli."""

_HOLE = 1e-6  # of the softest solid's moduli: it carries nothing, and the solves keep ten digits
_UNPENALIZED = 0.02  # of a modulus: without it, faint solid would sag and vibrate under its own mass
_FAINT = 0.1  # the share of solid below which a mixture loses its stress in buckling
_COMPLEX_STEP = 1e-30  # f(x + ih) has the imaginary part h f′(x), to rounding


def ranked(problem: Problem) -> Ints:
    """The materials' numbers, from the softest up; in a design for temperature, from the poorest conductor up."""
    thermal = problem.only_heat or problem.objective.figure in TEMPERATURES
    moduli = [0.0 if m.void else max(m.conductivities if thermal else m.moduli) for m in problem.materials.listed]
    return np.argsort(moduli, kind="stable")


@dataclass(frozen=True)
class Law:
    penalty: float
    sharpness: float
    """The steepness β of the smooth step."""
    erosion: float = 0.0
    """How far above ½ the step stands for the moduli. A member thinner than the filter then carries nothing."""

    def step(self, filtered: Floats, threshold: float = 0.5) -> Floats:
        below, above = np.tanh(self.sharpness * threshold), np.tanh(self.sharpness * (1 - threshold))
        return (below + np.tanh(self.sharpness * (filtered - threshold))) / (below + above)


def slope_name(name: str, density: int) -> str:
    """Under this name a constant's derivative by one filtered density travels with it."""
    return f"{name}/{density}"


def varying(batch: ElementBatch) -> Iterable[str]:
    """The batch's constants that depend on the densities."""
    return (name for name in batch.constants if slope_name(name, 0) in batch.constants)


@dataclass(frozen=True, eq=False)
class Mixture:
    problem: Problem
    law: Law
    filtered: Floats
    """(materials − 1, elements) the densities before the step."""

    @property
    def materials(self) -> Materials:
        return self.problem.materials

    @cached_property
    def solid(self) -> Mask:
        return np.array([not material.void for material in self.materials.listed])

    def _weights(self, threshold: float, penalize: Callable[[Floats], Floats]) -> Floats:
        """(densities, materials, elements): each material's weight, with a complex step in each density in turn."""
        stepped = self.filtered + 1j * _COMPLEX_STEP * np.eye(len(self.filtered))[:, :, None]
        or_stiffer = penalize(np.cumprod(self.law.step(stepped, threshold), axis=1))
        by_rank = -np.diff(or_stiffer, axis=1, prepend=1.0, append=0.0)
        return by_rank[:, np.argsort(ranked(self.problem))]

    @cached_property
    def _shares(self) -> Floats:
        return self._weights(0.5, lambda share: share)

    @cached_property
    def _stiffness_shares(self) -> Floats:
        def penalize(share: Floats) -> Floats:
            return _UNPENALIZED * share + (1 - _UNPENALIZED) * (share + _HOLE) ** self.law.penalty

        return self._weights(0.5 + self.law.erosion, penalize)

    @property
    def shares(self) -> Floats:
        """(materials, elements); they add up to 1."""
        return self._shares[0].real

    @property
    def efficiency(self) -> Floats:
        """(elements,) the penalized stiffness, over the stiffness that the shares pay for."""
        moduli = np.array([0.0 if one.void else max(one.moduli) for one in self.materials.listed])
        return moduli @ self._stiffness_shares[0].real / (moduli @ self.shares + _HOLE * moduli.max())

    def amount(self, name: str, values: Floats) -> dict[str, Floats]:
        """The constant that mixes the (materials,) values by share, with its slopes."""
        return _with_slopes(name, values @ self._shares)

    def _stepped(self, name: str, values: Floats) -> Floats:
        """(densities, elements) a constant after the complex steps, from its (materials,) values."""
        if name in AMOUNTS:
            return (values * self.solid) @ self._shares
        if name in IN_HOLES:
            return values @ (self._shares**self.law.penalty + _HOLE)
        if name.startswith(RATIOS):
            solids = self._shares[:, self.solid] + _HOLE
            return values[self.solid] @ solids / solids.sum(axis=1)
        softest = next(number for number in ranked(self.problem) if self.solid[number])
        return np.where(self.solid, values, values + _HOLE * values[softest]) @ self._stiffness_shares

    def constants(self, by_material: Mapping[str, Floats], fading: bool = False) -> dict[str, Floats]:
        """(elements,) constants of the physics, with their slopes, from their (materials,) values.

        With `fading`, what is nearly a hole has no stress, so that it cannot buckle by itself.
        """
        solid = self.solid @ self._weights(0.5 + self.law.erosion, lambda share: share) if fading else 1.0
        fade = solid**4 * (1 + _FAINT**4) / (solid**4 + _FAINT**4)
        mixed: dict[str, Floats] = {}
        for name, values in by_material.items():
            mixed |= _with_slopes(name, self._stepped(name, values) * (1.0 if name.startswith(RATIOS) else fade))
        return mixed


def _with_slopes(name: str, stepped: Floats) -> dict[str, Floats]:
    """A constant and its slopes, from its (densities, elements) values after the complex steps."""
    slopes = {slope_name(name, density): row.imag / _COMPLEX_STEP for density, row in enumerate(stepped)}
    return {name: stepped[0].real.copy(), **slopes}

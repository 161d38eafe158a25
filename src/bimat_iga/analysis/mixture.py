"""The material law of the first stage: in each element, a mixture of all materials.

The materials are ranked from the softest up, and each rank above the first has a density ρⱼ from 0 to 1. The share of
rank j or stiffer is tⱼ = ρ₁ ⋯ ρⱼ, and a modulus is

    c = c₀ + Σ tⱼᵖ (cⱼ − cⱼ₋₁),

so with a penalty p above 1 a mixture is less stiff than its share pays for. With one solid and holes this is SIMP.
Each ρ is a filtered variable, pushed toward 0 or 1 by a smooth step.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.analysis.constants import ByMaterial, MaterialConstant, Mixing
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.runtime.arrays import Floats, Ints, Mask

HOLE = 1e-6  # of the softest solid's moduli: it carries nothing, and the solves keep ten digits
_UNPENALIZED = 0.02  # of a modulus: without it, faint solid would sag and vibrate under its own mass
_FAINT = 0.1  # the share of solid below which a mixture loses its stress in buckling
_COMPLEX_STEP = 1e-30  # f(x + ih) has the imaginary part h f′(x), to rounding


@dataclass(frozen=True)
class Interpolation:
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
    materials: Materials
    ranking: Ints
    """The materials' numbers, from the softest up."""
    interpolation: Interpolation
    filtered: Floats
    """(materials − 1, elements) the densities before the step."""

    @cached_property
    def solid(self) -> Mask:
        return np.array([not material.void for material in self.materials.listed])

    def _weights(self, threshold: float, penalize: Callable[[Floats], Floats]) -> Floats:
        """(densities, materials, elements): each material's weight, with a complex step in each density in turn."""
        stepped = self.filtered + 1j * _COMPLEX_STEP * np.eye(len(self.filtered))[:, :, None]
        or_stiffer = penalize(np.cumprod(self.interpolation.step(stepped, threshold), axis=1))
        by_rank = -np.diff(or_stiffer, axis=1, prepend=1.0, append=0.0)
        return by_rank[:, np.argsort(self.ranking)]

    @cached_property
    def _shares(self) -> Floats:
        return self._weights(0.5, lambda share: share)

    @cached_property
    def _stiffness_shares(self) -> Floats:
        def penalize(share: Floats) -> Floats:
            return _UNPENALIZED * share + (1 - _UNPENALIZED) * (share + HOLE) ** self.interpolation.penalty

        return self._weights(0.5 + self.interpolation.erosion, penalize)

    @property
    def shares(self) -> Floats:
        """(materials, elements); they add up to 1."""
        return self._shares[0].real

    @property
    def penalized_shares(self) -> Floats:
        """The (materials, elements) weights with which the moduli mix."""
        return self._stiffness_shares[0].real

    def amount(self, name: str, values: Floats) -> dict[str, Floats]:
        """Mix (materials,) values by share, the hole's too. The result is a constant of this name, with its slopes."""
        return _with_slopes(name, values @ self._shares)

    def _stepped(self, constant: MaterialConstant) -> Floats:
        """Mix a constant. The result is (densities, elements), with the complex step in each density in turn."""
        values, solid = constant.values, self.solid
        match constant.mixing:
            case Mixing.AMOUNT:
                return (values * solid) @ self._shares
            case Mixing.IN_HOLES:
                return values @ (self._shares**self.interpolation.penalty + HOLE)
            case Mixing.RATIO | Mixing.PENALIZED_RATIO:
                shares = self._shares if constant.mixing is Mixing.RATIO else self._stiffness_shares
                of_solids = shares[:, solid] + HOLE
                return values[solid] @ of_solids / of_solids.sum(axis=1)
        softest = next(number for number in self.ranking if solid[number])
        return np.where(solid, values, values + HOLE * values[softest]) @ self._stiffness_shares

    def constants(self, by_material: ByMaterial, fading: bool = False) -> dict[str, Floats]:
        """Mix constants of the materials into (elements,) values, each with its slopes.

        With `fading`, what is nearly a hole has no stress, so that it cannot buckle by itself.
        """
        fade: Floats | float = 1.0
        if fading:
            solid = self.solid @ self._weights(0.5 + self.interpolation.erosion, lambda share: share)
            fade = solid**4 * (1 + _FAINT**4) / (solid**4 + _FAINT**4)
        mixed: dict[str, Floats] = {}
        for name, constant in by_material.items():
            factor = 1.0 if constant.mixing is Mixing.RATIO else fade
            mixed |= _with_slopes(name, factor * self._stepped(constant))
        return mixed


def _with_slopes(name: str, stepped: Floats) -> dict[str, Floats]:
    """A constant and its slopes, from its (densities, elements) values after the complex steps."""
    slopes = {slope_name(name, density): row.imag / _COMPLEX_STEP for density, row in enumerate(stepped)}
    return {name: stepped[0].real.copy(), **slopes}

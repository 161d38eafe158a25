"""The material interpolation of the optimizer's first stage: SIMP, extended to several materials.

The materials are ranked from the softest up, and each rank above the first has a density ρⱼ from 0 to 1. The share of
rank j or stiffer is tⱼ = ρ₁ ⋯ ρⱼ, and a modulus is

    c = c₀ + Σ tⱼᵖ (cⱼ − cⱼ₋₁).

A penalty p above 1 makes a mixture less stiff than in proportion to its shares. Each ρ is a filtered design variable,
pushed toward 0 or 1 by a smooth Heaviside projection.

Where the materials differ in thickness h, an element has the mean h̄ of its solids, and its integrals are weighted by
that. What has to mix is the product c h, a stiffness or a mass per area. So the element's c is that mixture over h̄.

Derivatives by the filtered densities, called slopes here, come from the complex-step method. So the private arrays are
complex, and their first axis tells which density has taken the imaginary step.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.analysis.constants import ByMaterial, MaterialConstant, Mixing
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.runtime.arrays import Floats, Ints, Mask

HOLE = 1e-6
"""A hole has this fraction of the softest solid's moduli. It carries nothing, and the solves keep ten digits."""
_UNPENALIZED = 0.02
"""This fraction of a modulus mixes linearly. Without it, faint solid would sag and vibrate under its own mass."""
_FAINT = 0.1  # the share of solid below which a mixture loses its stress in buckling
_LEAST_EFFICIENCY = 0.25  # Half-dense gray keeps this share of its stiffness under the full penalty.
_COMPLEX_STEP = 1e-30  # f(x + ih) has the imaginary part h f′(x), to rounding


@dataclass(frozen=True)
class Interpolation:
    """The parameters of the interpolation: the SIMP exponent, and the shape of the Heaviside projection."""

    penalty: float
    sharpness: float
    """The steepness β of the projection."""
    erosion: float = 0.0
    """The moduli are projected at the threshold ½ + erosion. A member thinner than the filter then carries nothing."""

    def step(self, filtered: Floats, threshold: float = 0.5) -> Floats:
        """Project filtered densities toward 0 or 1 with a tanh step at the threshold."""
        below, above = np.tanh(self.sharpness * threshold), np.tanh(self.sharpness * (1 - threshold))
        return (below + np.tanh(self.sharpness * (filtered - threshold))) / (below + above)


def slope_name(name: str, density: int) -> str:
    """Name the constant that holds the derivative of the constant `name` by one filtered density."""
    return f"{name}/{density}"


def varying(batch: ElementBatch) -> Iterable[str]:
    """List the names of the batch's constants that depend on the densities."""
    constants = batch.constants  # One number for all elements has replaced a mixed constant, whatever slopes are left.
    return (name for name, values in constants.items() if slope_name(name, 0) in constants and np.ndim(values))


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture is a field of densities, from which each element's material constants follow."""

    materials: Materials
    ranking: Ints
    """The materials' numbers, from the softest up."""
    interpolation: Interpolation
    filtered: Floats
    """The (materials − 1, elements) filtered densities, before the projection."""
    thicknesses: Floats | float = 1.0
    """The (materials,) thicknesses over the domain's, or 1 if all materials have the domain's."""

    @cached_property
    def solid(self) -> Mask:
        return np.array([not material.void for material in self.materials.listed])

    def _weights(self, threshold: float, penalize: Callable[[Floats], Floats]) -> Floats:
        """Return the complex (densities, materials, elements) weights tⱼᵖ − tⱼ₊₁ᵖ with which the materials mix."""
        perturbed = self.filtered + 1j * _COMPLEX_STEP * np.eye(len(self.filtered))[:, :, None]
        projected = self.interpolation.step(perturbed, threshold)
        this_rank_or_stiffer = penalize(np.cumprod(projected, axis=1))
        by_rank = -np.diff(this_rank_or_stiffer, axis=1, prepend=1.0, append=0.0)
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
        """The (materials, elements) volume fractions, which add up to 1 in each element."""
        return self._shares[0].real

    @property
    def penalized_shares(self) -> Floats:
        """The (materials, elements) weights with which the moduli mix."""
        return self._stiffness_shares[0].real

    def faintness(self, areas: Floats) -> float:
        """Compare the stiffness that the penalty leaves to the solid in these (elements,) areas with what it needs.

        Above 1, the solid is so thinly spread that it stays a gray sheet, and forms no members.
        """
        solid, effective = (areas @ shares[self.solid].sum(axis=0) for shares in (self.shares, self.penalized_shares))
        return float(_LEAST_EFFICIENCY * solid / effective) if effective else 0.0

    def amount(self, name: str, values: Floats) -> dict[str, Floats]:
        """Mix (materials,) values by share, the hole's too. The result is a constant of this name, with its slopes."""
        return _with_slopes(name, values @ self._shares)

    def _mix(self, constant: MaterialConstant) -> Floats:
        """Mix a constant into complex (densities, elements) values. All but ratios mix per area, and not per volume."""
        if np.ndim(self.thicknesses) == 0 or constant.mixing in (Mixing.RATIO, Mixing.PENALIZED_RATIO):
            return self._by_rule(constant)
        per_area = self._by_rule(constant._replace(values=constant.values * self.thicknesses))
        return per_area / self._by_rule(MaterialConstant(np.asarray(self.thicknesses), Mixing.RATIO))

    def _by_rule(self, constant: MaterialConstant) -> Floats:
        """Mix a constant by its own rule, into complex (densities, elements) values."""
        values, solid = constant.values, self.solid
        match constant.mixing:
            case Mixing.AMOUNT:  # A density or a body force is proportional to each solid's share.
                return (values * solid) @ self._shares
            case Mixing.IN_HOLES:  # Convection on walls acts in holes alone. The penalty keeps it out of gray elements.
                return values @ (self._shares**self.interpolation.penalty + HOLE)
            case Mixing.RATIO | Mixing.PENALIZED_RATIO:  # A ratio such as Poisson's does not weaken with the solid.
                shares = self._shares if constant.mixing is Mixing.RATIO else self._stiffness_shares
                of_solids = shares[:, solid] + HOLE  # The tiny addition gives a pure hole a mean too.
                return values[solid] @ of_solids / of_solids.sum(axis=1)
        # What remains is a modulus.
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
            mixed |= _with_slopes(name, factor * self._mix(constant))
        return mixed


def _with_slopes(name: str, stepped: Floats) -> dict[str, Floats]:
    """Split complex (densities, elements) values into the constant, their real part, and its slopes."""
    slopes = {slope_name(name, density): row.imag / _COMPLEX_STEP for density, row in enumerate(stepped)}
    return {name: stepped[0].real.copy(), **slopes}

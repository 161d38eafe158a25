"""The responses of the geometry alone: volume fraction, mass and the length of the interface."""

from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import FINE_LENGTH, LENGTH, integrate
from bimat_iga.forms.symbols import field
from bimat_iga.problem.material_names import material_name
from bimat_iga.problem.rules import argument
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.responses.algebra import Linearization, Response, Term, chain, weighted_sum
from bimat_iga.responses.fields import AT
from bimat_iga.runtime.errors import InputError

_NORMAL_MOTION = ufl.dot(field("velocity", 2), AT.n)


def volume(solution: Solution, materials: tuple[int, ...]) -> Linearization:
    """Return the volume of these materials. When their surface moves by V, it changes by ∫ V·n dS."""
    mesh = solution.mesh
    sides = np.concatenate([mesh.connectivity.outline(number) for number in materials])
    # The term is linear in V, so its derivative is the same for any V. With V = x, its value also gives the volume.
    batch = solution.sides(sides).with_fields(velocity=mesh.node_points)
    if mesh.measure.revolved:
        # By Gauss's theorem, ∫ x·n dS is 3 times the volume. The factor 2π x raises the degree, hence a finer rule.
        rule, size = FINE_LENGTH, float(integrate(_NORMAL_MOTION, FINE_LENGTH, batch)[0]) / 3
    else:
        areas = {number: mesh.enclosed_area(mesh.connectivity.outline(number)) for number in materials}
        rule, size = LENGTH, sum(mesh.measure.thickness_of(number) * area for number, area in areas.items())
    return Linearization(size, (Term(_NORMAL_MOTION, rule, batch, None, by="velocity"),))


def surface(solution: Solution, sides: ElementBatch) -> Linearization:
    """Return the area of the part's faces along these sides. For an unweighted batch, that is their length."""
    term = Term(ufl.as_ufl(1.0), FINE_LENGTH, sides, None)
    return Linearization(term.value(solution), (term,))


@dataclass(frozen=True)
class VolumeFraction(Response):
    """The fraction of the domain's area that a material fills; in an axisymmetric part, of its volume."""

    material: str | None = None
    """The material's name. Without one, all but the background count: the inclusions and the holes."""

    def __post_init__(self) -> None:
        if self.material is not None:
            object.__setattr__(self, "material", argument("material", self.material, material_name))

    def counted(self, materials: Materials) -> set[int]:
        """Return the numbers of the materials that count."""
        return {materials.number(self.material)} if self.material else set(range(1, len(materials.names)))

    def linearize(self, solution: Solution) -> Linearization:
        materials, whole = solution.problem.materials, solution.model.boundary.volume
        counted = self.counted(materials)
        if materials.hole in counted:  # A hole has no elements, so the fraction is 1 less that of the other solids.
            measured, offset, slope = set(materials.solids) - counted, 1, -1 / whole
        else:
            measured, offset, slope = counted, 0, 1 / whole
        measure, parts = solution.mesh.measure, []
        for number in sorted(measured):  # A material counts by its area, as if it had the domain's thickness.
            parts.append((slope * measure.thickness / measure.thickness_of(number), volume(solution, (number,))))
        share = offset + sum(weight * part.value for weight, part in parts)
        # A reshaped part may outgrow its drawing. In any other, only rounding takes a share out of its range.
        return chain(share if solution.problem.design.reshape else np.clip(share, 0, 1), *parts)


@dataclass(frozen=True)
class Mass(Response):
    """The mass of the whole part."""

    def linearize(self, solution: Solution) -> Linearization:
        materials = solution.problem.materials
        for name in materials.without_density:
            raise InputError(f"materials.{name}.density is missing, and a mass needs it. Add it.")
        densities = [(number, density) for number, density in enumerate(materials.densities) if density]
        return weighted_sum([(density, volume(solution, (number,))) for number, density in densities])


@dataclass(frozen=True)
class InterfaceLength(Response):
    """The length in the plane of all interfaces, the rims of holes among them."""

    def linearize(self, solution: Solution) -> Linearization:
        return surface(solution, solution.sides(solution.mesh.connectivity.interface_once).unweighted())

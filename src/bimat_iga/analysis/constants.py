"""The constants that the materials give to the forms, such as moduli and densities.

On a mesh that follows the interface, each element takes the value of its own material. In the optimizer's first stage,
a density method, each element holds a share of every material. So every constant also states the rule by which it is
interpolated between the materials. `mixture.py` has the formulas.
"""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bimat_iga.forms.batch import Constants
from bimat_iga.forms.by_material import material_constants
from bimat_iga.forms.language import Expr, nodes_of, ufl
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.mesh import SplineMesh


class Mixing(Enum):
    MODULUS = auto()
    """The values are weighted by penalized shares, as in SIMP. A hole keeps a tiny stiffness."""
    AMOUNT = auto()
    """The values are weighted by the plain shares. This suits an amount per volume, such as a density."""
    RATIO = auto()
    """The values are averaged over the solids alone. This suits what is independent of the amount, such as ν."""
    PENALIZED_RATIO = auto()
    """The values are averaged over the solids alone, with the penalized shares as weights."""
    IN_HOLES = auto()
    """The value is weighted by the hole's penalized share. This suits what acts only in holes."""


def mixing_of(integrand: Expr) -> Mixing:
    """Choose how a user's integrand counts in a mixture.

    One that reads a gradient is a flux or an energy, and has to weaken as the moduli do. Gradients are steep where a
    mixture is weak, so weighed by its share alone, such a place would seem to carry more than solid does.
    """
    return Mixing.MODULUS if nodes_of(integrand, ufl.classes.CompoundDerivative) else Mixing.AMOUNT


class MaterialConstant(NamedTuple):
    values: Floats
    """The (materials,) values, in the order of the problem's materials."""
    mixing: Mixing


ByMaterial = Mapping[str, MaterialConstant]
"""Constants by the names of their symbols."""
PerElement = Callable[[ByMaterial], Constants]
"""A function of this type turns constants given per material into constants per element."""


def stated_constants(expression: Expr, materials: Materials, mixing: Mixing = Mixing.RATIO) -> ByMaterial:
    """Collect the coefficients that a user's expression has from `by_material`."""
    stated = material_constants(expression, materials)
    return {name: MaterialConstant(values, mixing) for name, values in stated.items()}


def tabulated(rows: Sequence[Mapping[str, float]], mixing: Mapping[str, Mixing]) -> ByMaterial:
    """Collect constants from a row for each material. One that a row lacks is zero there.

    `mixing` has the rule of each constant that is no modulus.
    """
    names = dict.fromkeys(name for row in rows for name in row)
    return {
        name: MaterialConstant(np.array([row.get(name, 0.0) for row in rows]), mixing.get(name, Mixing.MODULUS))
        for name in names
    }


def by_element(mesh: SplineMesh) -> PerElement:
    """Make the function that gives each element of the mesh its own material's values."""

    def per_element(constants: ByMaterial) -> Constants:
        return {name: values.take(mesh.materials) for name, (values, _) in constants.items() if values.any()}

    return per_element

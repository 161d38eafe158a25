"""The constants that the materials give to the forms, such as moduli and densities.

On the exact mesh each element takes the value of its own material. In the first stage each element holds a mixture of
all materials, so every constant also states the rule by which it mixes. `mixture.py` has the formulas.
"""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bimat_iga.forms.batch import Constants
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.mesh import SplineMesh


class Mixing(Enum):
    MODULUS = auto()
    """By penalized shares, so that a mixture is less stiff than its shares pay for. A hole keeps a trace."""
    AMOUNT = auto()
    """By shares, for what is so much per volume, such as a density. A hole has none."""
    RATIO = auto()
    """By the solids' shares among themselves, for what does not depend on how much solid there is."""
    PENALIZED_RATIO = auto()
    """By the solids' penalized shares among themselves. Times the modulus of a unit solid, that is a modulus."""
    IN_HOLES = auto()
    """By the hole's own penalized share, for what only a hole has."""


class MaterialConstant(NamedTuple):
    values: Floats
    """(materials,) in the order of the problem's materials."""
    mixing: Mixing


ByMaterial = Mapping[str, MaterialConstant]
"""Constants by the names of their symbols."""
Spread = Callable[[ByMaterial], Constants]
"""A function that takes such constants to the elements."""


def tabulated(rows: Sequence[Mapping[str, float]], mixing: Mapping[str, Mixing]) -> ByMaterial:
    """Collect constants from a row for each material. One that a row lacks is zero there.

    `mixing` has the rule of each constant that is no modulus.
    """
    names = dict.fromkeys(name for row in rows for name in row)
    return {
        name: MaterialConstant(np.array([row.get(name, 0.0) for row in rows]), mixing.get(name, Mixing.MODULUS))
        for name in names
    }


def by_element(mesh: SplineMesh) -> Spread:
    """Make the function that gives each element of the mesh its own material's values."""

    def spread(constants: ByMaterial) -> Constants:
        return {name: values.take(mesh.materials) for name, (values, _) in constants.items() if values.any()}

    return spread

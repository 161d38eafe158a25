"""A physics is a value: its field, its weak form, and what an integrand may read from it.

The field u solves a(u, v) = l(v) for every test function v that vanishes where u is fixed. Both sides are sums of
integrals: one over the area, and one over each range of edges that carries a condition. The material constants are
the `constant` symbols that those integrals name. They may also name the fields of physics that were solved before.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.symbols import FieldSymbol


@dataclass(frozen=True, eq=False)
class WeakForm:
    """What one integral adds to a(u, v) and to l(v). Each may hold values and first derivatives."""

    bilinear: Expr | None = None
    linear: Expr | None = None


@dataclass(frozen=True, eq=False)
class Averaged:
    """A stiffness against each element's mean of one strain: ∫ modulus · mean(strain(u) − free) · strain(v) dx."""

    modulus: Expr
    """Made of constants."""
    strain: Expr
    test_strain: Expr
    free_strain: Expr

    @property
    def stress(self) -> Expr:
        return self.modulus * ufl.cell_avg(self.strain - self.free_strain)

    @cached_property
    def weak_form(self) -> WeakForm:
        of_u, free = (self.modulus * ufl.cell_avg(strain) for strain in (self.strain, self.free_strain))
        return WeakForm(bilinear=of_u * self.test_strain, linear=free * self.test_strain)


@dataclass(frozen=True, eq=False)
class Physics:
    unknown: FieldSymbol
    """The field u. Any of its components can be fixed at given values."""
    area: WeakForm
    edges: Mapping[str, WeakForm] = field(default_factory=dict)
    """The conditions that an edge can carry, by name."""
    quantities: Mapping[str, Expr] = field(default_factory=dict)
    """What follows from u, such as the stress or the heat flux. An integrand reads each as a `quantity` symbol."""
    is_displacement: bool = False
    """Whether rotations cost no energy, as constants do. Multigrid needs to know."""
    averaged: Sequence[Averaged] = ()
    definite: bool = True
    """Whether a(u, u) is known to be positive, so that a symmetric matrix has Cholesky factors."""

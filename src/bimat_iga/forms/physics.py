"""The statement of one linear boundary value problem in UFL, independent of any mesh.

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
    """A weak form holds what one integral adds to a(u, v) and to l(v), with at most first derivatives."""

    bilinear: Expr | None = None
    linear: Expr | None = None


@dataclass(frozen=True, eq=False)
class Averaged:
    """A stiffness that resists only each element's mean of a scalar strain, as in the B-bar method against locking.

    Its virtual work is ∫ modulus · mean(strain(u) − free strain) · strain(v) dx.
    """

    modulus: Expr
    """The modulus is an expression of constants only, so it is uniform in each element."""
    strain: Expr
    test_strain: Expr
    free_strain: Expr
    """The strain that causes no stress, such as a thermal one."""

    @property
    def stress(self) -> Expr:
        return self.modulus * ufl.cell_avg(self.strain - self.free_strain)

    @cached_property
    def weak_form(self) -> WeakForm:
        stress_of_u = self.modulus * ufl.cell_avg(self.strain)
        free_stress = self.modulus * ufl.cell_avg(self.free_strain)
        return WeakForm(bilinear=stress_of_u * self.test_strain, linear=free_stress * self.test_strain)


@dataclass(frozen=True, eq=False)
class Physics:
    """A physics is an unknown field, its weak form, and the quantities that follow from the field."""

    unknown: FieldSymbol
    """The field u. Any of its components can be fixed at given values."""
    area: WeakForm
    edges: Mapping[str, WeakForm] = field(default_factory=dict)
    """The conditions that an edge can carry, by name."""
    quantities: Mapping[str, Expr] = field(default_factory=dict)
    """What follows from u, such as the stress or the heat flux. An integrand reads each as a `quantity` symbol."""
    is_displacement: bool = False
    """Whether u is a displacement. Multigrid then takes the rigid rotation into its near null space."""
    averaged: Sequence[Averaged] = ()
    definite: bool = True
    """Whether a(u, u) is known to be positive, so that a symmetric matrix has Cholesky factors."""

"""The fields that a user's integrand may read, as in `Integral(lambda at: at.von_mises**2)`.

Most are placeholders. When the integrand is evaluated, the physics that was solved supplies their formulas, so one
integrand serves plane stress, plane strain and axisymmetry alike.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.symbols import NORMAL, POSITION, field, quantity


@dataclass(frozen=True)
class Fields:
    """Each field is a UFL expression, and `ufl.grad` of it is its gradient in the plane of the part."""

    u: Expr
    """The displacement."""
    x: Expr
    """The position."""
    n: Expr
    """On an edge or the interface, the unit normal out of the material that is integrated on."""
    strain: Expr
    stress: Expr
    """The 2 × 2 stress in the plane, thermal part included."""
    von_mises: Expr
    stress_zz: Expr
    """The normal stress across the plane: zero in plane stress, and the hoop stress of an axisymmetric part."""
    temperature: Expr
    """The temperature that is solved for with [[heat]]."""
    heat_flux: Expr


Integrand = Callable[[Fields], Expr]

VON_MISES_SQUARED = quantity("von_mises_squared")
AT = Fields(
    u=field("u", 2),
    x=POSITION,
    n=NORMAL,
    strain=quantity("strain", 2, 2),
    stress=quantity("stress", 2, 2),
    von_mises=ufl.sqrt(VON_MISES_SQUARED),
    stress_zz=quantity("stress_zz"),
    temperature=quantity("temperature"),
    heat_flux=quantity("heat_flux", 2),
)
at = AT
"""The public name. With it, an equation reads the built-in fields, the position and the normal."""
DISPLACEMENT_SQUARED = ufl.dot(AT.u, AT.u)
NORMAL_TRACTION = ufl.dot(AT.n, AT.stress * AT.n)
SHEAR_TRACTION = ufl.dot(ufl.perp(AT.n), AT.stress * AT.n)

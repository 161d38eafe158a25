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
    """The displacement in the plane."""
    x: Expr
    """The position."""
    n: Expr
    """On an edge or the interface, the unit normal out of the material that is integrated on."""
    strain: Expr
    stress: Expr
    """The 2 × 2 stress in the plane, thermal part included. In a plate, that on the face which is stressed more."""
    von_mises: Expr
    stress_zz: Expr
    """The normal stress across the plane: zero in plane stress, and the hoop stress of an axisymmetric part."""
    temperature: Expr
    """The temperature that is solved for with [[heat]]."""
    heat_flux: Expr
    deflection: Expr
    """A plate's displacement along z."""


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
    deflection=quantity("deflection"),
)
at = AT
"""The public name. With it, an equation reads the built-in fields, the position and the normal."""

# The names of these two hold spaces, so that no unknown of a user's can take them.
IN_SPACE = quantity("displacement in space", 3)
TO_OTHER_FACE = quantity("stress to the other face", 2, 2)
"""A plate's other face has this much more stress than `AT.stress`. It is zero in every other model."""

DISPLACEMENT_SQUARED = ufl.dot(IN_SPACE, IN_SPACE)
_ON_FACES = AT.stress * AT.n, (AT.stress + TO_OTHER_FACE) * AT.n
_SHEARS = [ufl.dot(ufl.perp(AT.n), traction) for traction in _ON_FACES]
NORMAL_TRACTION = ufl.max_value(*(ufl.dot(AT.n, traction) for traction in _ON_FACES))
SHEAR_TRACTION = ufl.conditional(ufl.ge(abs(_SHEARS[0]), abs(_SHEARS[1])), *_SHEARS)

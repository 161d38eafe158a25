"""What an integrand may read."""

from collections.abc import Callable
from dataclasses import dataclass

from bimat_iga.physics.elasticity import ELASTICITY
from bimat_iga.physics.language import Expr, ufl
from bimat_iga.physics.symbols import NORMAL, POSITION


@dataclass(frozen=True)
class Fields:
    """UFL expressions. `ufl.grad` of them is the gradient in the plane of the part."""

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


Integrand = Callable[[Fields], Expr]

VON_MISES_SQUARED = ELASTICITY.quantities["von_mises_squared"]
AT = Fields(
    u=ELASTICITY.unknown,
    x=POSITION,
    n=NORMAL,
    strain=ELASTICITY.quantities["strain"],
    stress=ELASTICITY.quantities["stress"],
    von_mises=ufl.sqrt(VON_MISES_SQUARED),
)
NORMAL_TRACTION = ufl.dot(AT.n, AT.stress * AT.n)
SHEAR_TRACTION = ufl.dot(ufl.perp(AT.n), AT.stress * AT.n)

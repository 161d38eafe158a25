"""Nearly incompressible solids. A large λ does two kinds of harm, and each has its cure.

**Locking.** Cubics on curved elements cannot keep their volume at every Gauss point, so they come out too stiff. Here
only a moderate part of λ acts at each point, and the rest resists the change of each element's whole volume. Elements
near a material's rim have functions to spare, so there it also resists the slopes of that change: a pressure in steps
would spoil the stress across the interface.

**A pressure that oscillates**, since λ magnifies the error of div u. The stress is σ = 2μ (ε − div u I) + θ I, and only
θ holds λ. Equilibrium gives its gradient without λ, from the rotation ω = curl u and the body force: ∇θ = μ curl ω − b.
So θ is solved for after u, in each rubber on its own, as the field that best fits both that gradient and the raw θ₀:

    ∫ θ q + ℓ² ∇θ·∇q dx = ∫ θ₀ q − ℓ² b·∇q dx + ℓ² ∮ μ ω (n_y ∂q/∂x − n_x ∂q/∂y) ds.

The exact θ satisfies this for any length ℓ, and what oscillates over less than ℓ is filtered out.
"""

from dataclasses import replace
from functools import cache

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.physics import Averaged, Physics, WeakForm
from bimat_iga.forms.symbols import POSITION, constant, field, test_function
from bimat_iga.studies.elasticity.forms.hooke import (
    ISOTROPIC,
    Kinematics,
    elasticity,
    gradient,
    mu,
    n,
    thermal_strain,
    u,
    v,
)

NEARLY_INCOMPRESSIBLE = 0.48
"""Above this Poisson's ratio, the raw pressure puts tractions off by more than about 0.3% on the default mesh."""
RIM_LAYERS = 3
"""Of elements whose pressure has slopes. With one, the steps in the next still put the stress across it 2% off."""
_POINTWISE = 30
"""The most λ / μ that acts at each point. With 300, the stress in steel beside rubber is already 0.6% off."""
_ON_SLOPES = 10_000
"""The most λ / μ that acts on slopes. A tenth of it leaves steps in the pressure, and with no bound the layers lock."""


def unlocked(constants: dict[str, float]) -> dict[str, float]:
    """An isotropic solid's constants, with λ split in its parts."""
    pointwise = min(constants["lam"], _POINTWISE * constants["mu"])
    rest = constants["lam"] - pointwise
    return constants | {"lam": pointwise, "lam_on_mean": rest, "lam_on_slopes": min(rest, _ON_SLOPES * constants["mu"])}


def _linear_shapes() -> tuple[Expr, Expr]:
    """With 1, an orthonormal basis of the linear functions on each element."""
    mean = ufl.cell_avg
    x, y = (coordinate - mean(coordinate) for coordinate in POSITION)
    first = x / ufl.sqrt(mean(x**2))
    rest = y - mean(y * first) * first
    return first, rest / ufl.sqrt(mean(rest**2))


@cache
def rubber_elasticity(kinematics: Kinematics, heated: bool) -> Physics:
    """Isotropic elasticity in which the constant `lam_on_mean` adds to λ. `at_rim` is 1 in the elements near a rim."""
    rest, free = constant("lam_on_mean"), ufl.tr(thermal_strain(ISOTROPIC, heated))
    of_u, of_v = (ufl.tr(gradient(w, kinematics.strain_across)) for w in (u, v))
    at_rim = constant("lam_on_slopes") * constant("at_rim")
    slopes = [Averaged(at_rim, of_u * f, of_v * f, free * f) for f in _linear_shapes()]
    pointwise = elasticity(kinematics, replace(ISOTROPIC, modulus=ISOTROPIC.modulus + rest), heated)
    return replace(pointwise, averaged=[Averaged(rest, of_u, of_v, free), *slopes])


def marker(material: int) -> str:
    """The name of the constant that is 1 in this material's elements."""
    return f"in_material_{material}"


@cache
def pressure_in(material: int, kinematics: Kinematics, solid: Physics, before: Physics) -> Physics:
    """θ in one material of the elasticity `solid`. Its stress replaces that of the physics `before` it in the chain."""
    theta, inside, reach = field(f"theta_{material}"), constant(marker(material)), constant("reach")
    q, volume = test_function(theta), solid.averaged[0]

    read = solid.quantities
    raw = read["stress"][0, 0] + 2 * mu * (read["strain"][1, 1] + read["strain_zz"])
    change = inside * (theta - raw)
    turning = mu * (u[1].dx(0) - u[0].dx(1)) * (n[1] * q.dx(0) - n[0] * q.dx(1))
    return Physics(
        unknown=theta,
        area=WeakForm(
            bilinear=inside * (theta * q + reach**2 * ufl.dot(ufl.grad(theta), ufl.grad(q))),
            linear=inside * ((raw + volume.stress) * q - reach**2 * ufl.dot(kinematics.body_force, ufl.grad(q))),
        ),
        edges={"rim": WeakForm(linear=reach**2 * turning)},
        quantities={
            "stress": before.quantities["stress"] + change * ufl.Identity(2),
            "stress_zz": before.quantities["stress_zz"] + change,
        },
    )

"""This module states the forms of nearly incompressible solids. A large λ does two kinds of harm, each with its cure.

**Locking.** Cubics on curved elements cannot keep their volume at every Gauss point, so they come out too stiff. Here
only a moderate part of λ acts at each point, and the rest resists the change of each element's whole volume. Elements
near a material's rim have functions to spare, so there it also resists the slopes of that change: a pressure in steps
would spoil the stress across the interface. In other words, the rest of λ acts on the projection of div u onto constant
or linear functions. Nitsche's terms on a sliding edge hold that same projected stress, or they would be inconsistent.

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
    in_plane,
    mu,
    n,
    thermal_strain,
    u,
    v,
)
from bimat_iga.studies.elasticity.forms.supports import sliding

RIM_LAYERS = 3
"""The pressure has slopes in so many layers of elements. With one, the stress across the rim is still 2% off."""
_MOST_POINTWISE = 30
"""At most this λ / μ acts at each point. With 300, the stress in steel beside rubber is already 0.6% off."""
_MOST_ON_SLOPES = 10_000
"""At most this λ / μ acts on slopes. A tenth of it leaves steps in the pressure, and with no bound the layers lock."""


def split_lambda(constants: dict[str, float]) -> dict[str, float]:
    """Split an isotropic solid's λ into the parts that act at each point, on an element's mean, and on its slopes."""
    pointwise = min(constants["lam"], _MOST_POINTWISE * constants["mu"])
    on_mean = constants["lam"] - pointwise
    on_slopes = min(on_mean, _MOST_ON_SLOPES * constants["mu"])
    return constants | {"lam": pointwise, "lam_on_mean": on_mean, "lam_on_slopes": on_slopes}


def _linear_shapes() -> tuple[Expr, Expr]:
    """Return two linear functions that are orthonormal on each element, and orthogonal to 1, by Gram and Schmidt."""
    mean = ufl.cell_avg
    x, y = (coordinate - mean(coordinate) for coordinate in POSITION)
    first = x / ufl.sqrt(mean(x**2))
    second = y - mean(y * first) * first
    return first, second / ufl.sqrt(mean(second**2))


@cache
def rubber_elasticity(kinematics: Kinematics, heated: bool) -> Physics:
    """State isotropic elasticity with the λ of `split_lambda`. The constant `at_rim` is 1 in the layers near a rim."""
    on_mean = constant("lam_on_mean")
    on_slopes = constant("lam_on_slopes") * constant("at_rim")
    # Each pair is a basis function of the projection, after the part of λ that acts on it.
    projection = [(on_mean, 1), *((on_slopes, shape) for shape in _linear_shapes())]
    thermal = thermal_strain(ISOTROPIC, heated)

    def stress(strain: Expr) -> Expr:
        projected = sum(part * ufl.cell_avg(ufl.tr(strain) * shape) * shape for part, shape in projection)
        return in_plane(ISOTROPIC.hooke(strain)) + projected * ufl.Identity(2)

    div_u, div_v = ufl.tr(kinematics.gradient(u)), ufl.tr(kinematics.gradient(v))
    averaged = [Averaged(part, div_u * shape, div_v * shape, ufl.tr(thermal) * shape) for part, shape in projection]
    slides = sliding(
        u,
        stress_of=lambda w: stress(ufl.sym(kinematics.gradient(w))),
        prestress=-stress(thermal),
        modulus=ISOTROPIC.modulus + on_mean,
    )
    pointwise = elasticity(kinematics, ISOTROPIC, heated)
    return replace(pointwise, averaged=averaged, edges={**pointwise.edges, "sliding": slides})


def indicator_name(material: int) -> str:
    """Name the constant that is 1 in this material's elements, and 0 in all others."""
    return f"in_material_{material}"


@cache
def pressure_in(material: int, kinematics: Kinematics, solid: Physics, previous: Physics) -> Physics:
    """State the equation of θ in one material, after the displacement of the physics `solid`.

    In that material, the stress with θ replaces that of `previous`, which is the last physics that was solved.
    """
    theta = field(f"theta_{material}")
    q = test_function(theta)
    inside = constant(indicator_name(material))
    length = constant("filter_length")

    of_solid = solid.quantities
    pointwise_theta = of_solid["stress"][0, 0] + 2 * mu * (of_solid["strain"][1, 1] + of_solid["strain_zz"])
    raw_theta = pointwise_theta + solid.averaged[0].stress
    correction = inside * (theta - pointwise_theta)
    rotation = u[1].dx(0) - u[0].dx(1)
    return Physics(
        unknown=theta,
        area=WeakForm(
            bilinear=inside * (theta * q + length**2 * ufl.dot(ufl.grad(theta), ufl.grad(q))),
            linear=inside * (raw_theta * q - length**2 * ufl.dot(kinematics.body_force, ufl.grad(q))),
        ),
        edges={"rim": WeakForm(linear=length**2 * mu * rotation * (n[1] * q.dx(0) - n[0] * q.dx(1)))},
        quantities={
            "stress": previous.quantities["stress"] + correction * ufl.Identity(2),
            "stress_zz": previous.quantities["stress_zz"] + correction,
        },
    )

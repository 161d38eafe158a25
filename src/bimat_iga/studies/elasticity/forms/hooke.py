"""This module states the weak form of linear elasticity (Kosta and Amir, section 2.3).

    ∫ σ(u) : ε(v) dx = ∫ b·v dx + ∫ t·v ds,    σ = 2μ e + λ tr(e) I,

where e is the strain less its thermal part. The von Mises stress is their equations 9 to 11. Tensors are 3 × 3, with z
across the plane. A `Kinematics` says how the body strains along z, and a `MaterialLaw` how stress follows from strain.
In plane stress εzz is left at zero, and a reduced λ stands for the free thinning. The forms hold neither the thickness
nor the factor 2π x of a body of revolution, which the mesh's measure puts on every integral.

The forms hold no numbers. A `constant` is a named symbol, to which each element's material later gives a value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.physics import Physics, WeakForm
from bimat_iga.forms.symbols import NORMAL, POSITION, constant, constant_vector, field, test_function
from bimat_iga.problem.tables.materials import Material
from bimat_iga.responses.fields import IN_SPACE, TO_OTHER_FACE
from bimat_iga.studies.elasticity.forms.supports import ALONG, sliding, spring
from bimat_iga.studies.heat.forms import T

u = field("u", 2)
v = test_function(u)
n = NORMAL
traction = field("traction", 2)
mu, lam = constant("mu"), constant("lam")
confined = constant("confined")
"""This constant is 0 in plane stress, where the solid is free to strain along z, and 1 otherwise."""


@dataclass(frozen=True, eq=False)
class Kinematics:
    """The kinematics say which body the meshed plane stands for: a plate or a prism, or a body of revolution."""

    strain_across: Callable[[Expr], Expr]
    """This function gives εzz of a displacement, at Gauss points."""
    sampled_strain_across: Callable[[Expr], Expr]
    """This function gives εzz at any point, also on an axis of revolution."""
    body_force: Expr

    def gradient(self, displacement: Expr) -> Expr:
        """Return the 3 × 3 gradient of a displacement, at Gauss points."""
        return _gradient(displacement, self.strain_across(displacement))


@dataclass(frozen=True, eq=False)
class MaterialLaw:
    """A material law is a linear relation of stress to strain, with the constants that it reads."""

    hooke: Callable[[Expr], Expr]
    """This function gives the stress of an elastic strain."""
    free_strain: Callable[[str], Expr]
    """This function gives a stress-free strain by its constants' name: "thermal_strain", or "expansion" per degree."""
    modulus: Expr
    """This is an upper bound on the stiffness along any direction."""
    constants: Callable[[Material, str, float], dict[str, float]]
    """This function gives the constants' values for a solid, a `domain.model`, and a uniform change of temperature."""


def isotropic_constants(material: Material, model: str, warming: float) -> dict[str, float]:
    """Return Lamé's constants and the thermal strain. In plane stress, λ is the reduced one that makes σzz zero."""
    young, nu, expansion = material.moduli[0], material.poisson or 0.0, material.expansions[0]
    shear = young / (2 * (1 + nu))
    is_confined = model not in ("plane_stress", "plate")
    return {
        "mu": shear,
        "lam": 2 * shear * nu / (1 - 2 * nu if is_confined else 1 - nu),
        "confined": float(is_confined),
        "expansion": expansion,
        "thermal_strain": expansion * warming,
    }


PLANE = Kinematics(
    strain_across=lambda _: 0,
    sampled_strain_across=lambda _: 0,
    # A spin about c pulls with ρ ω² (x − c). "centrifugal" is ρ ω², and "body" holds the uniform part, −ρ ω² c.
    body_force=constant_vector("body") + constant("centrifugal") * POSITION,
)
ISOTROPIC = MaterialLaw(
    hooke=lambda e: 2 * mu * e + lam * ufl.tr(e) * ufl.Identity(3),
    free_strain=lambda name: constant(name) * ufl.diag(ufl.as_vector([1, 1, confined])),
    modulus=2 * mu + abs(lam),
    constants=isotropic_constants,
)


def _gradient(displacement: Expr, strain_zz: Expr) -> Expr:
    g = ufl.grad(displacement)
    return ufl.as_matrix([[g[0, 0], g[0, 1], 0], [g[1, 0], g[1, 1], 0], [0, 0, strain_zz]])


def in_plane(tensor: Expr) -> Expr:
    """Return the 2 × 2 part of a 3 × 3 tensor."""
    return ufl.as_matrix([[tensor[0, 0], tensor[0, 1]], [tensor[1, 0], tensor[1, 1]]])


def von_mises_squared(stress: Expr, zz: Expr) -> Expr:
    xx, yy, xy = stress[0, 0], stress[1, 1], stress[0, 1]
    return ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * xy**2


def thermal_strain(law: MaterialLaw, heated: bool) -> Expr:
    """Return the strain of a uniform change of temperature, and if `heated` also of the solved temperature T."""
    uniform = law.free_strain("thermal_strain")
    return uniform + T * law.free_strain("expansion") if heated else uniform


@cache
def elasticity(kinematics: Kinematics = PLANE, law: MaterialLaw = ISOTROPIC, heated: bool = False) -> Physics:
    """State equilibrium, the conditions that an edge can carry, and the quantities that responses may read."""
    thermal = thermal_strain(law, heated)

    def stress_of(w: Expr) -> Expr:
        return law.hooke(ufl.sym(kinematics.gradient(w)))

    strain = ufl.sym(_gradient(u, kinematics.sampled_strain_across(u)))
    stress = law.hooke(strain - thermal)
    stress_zz = confined * stress[2, 2]
    grad_v = kinematics.gradient(v)
    return Physics(
        unknown=u,
        area=WeakForm(
            bilinear=ufl.inner(stress_of(u), grad_v),
            linear=ufl.dot(kinematics.body_force, v) + ufl.inner(law.hooke(thermal), grad_v),
        ),
        edges={
            # A traction and a pressure.
            "load": WeakForm(linear=ufl.dot(traction - constant("pressure") * n, v)),
            # A pin without friction passes on only the normal part of its traction.
            "bearing": WeakForm(linear=ufl.dot(traction, n) * ufl.dot(n, v)),
            # Where a load lies on a sliding edge, the support takes its normal part, so this cancels that part.
            "taken_by_sliding": WeakForm(linear=(constant("pressure") - ufl.dot(traction, n)) * ufl.dot(n, v)),
            "spring": spring(u),
            # An edge that cannot move along its normal, enforced by Nitsche's method.
            "sliding": sliding(u, lambda w: in_plane(stress_of(w)), -in_plane(law.hooke(thermal)), law.modulus),
            # The same two for an edge that cannot move along a given direction, where no unknown can simply be fixed.
            "fixed": sliding(u, lambda w: in_plane(stress_of(w)), -in_plane(law.hooke(thermal)), law.modulus, ALONG),
            "taken_by_fixed": WeakForm(linear=ufl.dot(constant("pressure") * n - traction, ALONG) * ufl.dot(ALONG, v)),
        },
        quantities={
            "u": u,
            "displacement": u,
            IN_SPACE.name: ufl.as_vector([u[0], u[1], 0]),
            TO_OTHER_FACE.name: ufl.zero(2, 2),
            "von_mises": ufl.sqrt(von_mises_squared(stress, stress_zz)),
            "strain": in_plane(strain),
            "strain_zz": strain[2, 2],
            "stress": in_plane(stress),
            "stress_zz": stress_zz,
            "von_mises_squared": von_mises_squared(stress, stress_zz),
        },
        is_displacement=True,
    )


ELASTICITY = elasticity()
"""The paper's elasticity is plane, isotropic, and at a uniform temperature."""

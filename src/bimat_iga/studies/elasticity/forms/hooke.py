"""Linear elasticity (Kosta and Amir, section 2.3).

    ∫ σ(u) : ε(v) dx = ∫ b·v dx + ∫ t·v ds,    σ = 2μ e + λ tr(e) I,

where e is the strain less its thermal part. The von Mises stress is their equations 9 to 11. Tensors are 3 × 3, with z
across the plane. A `Kinematics` says how the body strains along z, and a `MaterialLaw` how stress follows from strain.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.physics import Physics, WeakForm
from bimat_iga.forms.symbols import NORMAL, constant, constant_vector, field, test_function
from bimat_iga.problem.tables.materials import Material
from bimat_iga.studies.elasticity.forms.supports import sliding, spring
from bimat_iga.studies.heat.forms import T

u = field("u", 2)
v = test_function(u)
n = NORMAL
traction = field("traction", 2)
mu, lam = constant("mu"), constant("lam")
confined = constant("confined")
"""0 in plane stress, where nothing holds the solid along z, and 1 otherwise."""


@dataclass(frozen=True, eq=False)
class Kinematics:
    """How the plane that is meshed stands for a body."""

    strain_across: Callable[[Expr], Expr]
    """εzz of a displacement, at Gauss points."""
    sampled_strain_across: Callable[[Expr], Expr]
    """The same at any point."""
    body_force: Expr


@dataclass(frozen=True, eq=False)
class MaterialLaw:
    hooke: Callable[[Expr], Expr]
    """The stress of an elastic strain."""
    free_strain: Callable[[str], Expr]
    """The strain that the constants of this name make: "thermal_strain", or "expansion" for one degree."""
    modulus: Expr
    """No stiffness along any direction is larger."""
    constants: Callable[[Material, str, float], dict[str, float]]
    """What these read, for a solid, a `domain.model`, and a uniform change of temperature."""


def isotropic_constants(material: Material, model: str, warming: float) -> dict[str, float]:
    young, nu, expansion = material.moduli[0], material.poisson or 0.0, material.expansions[0]
    shear = young / (2 * (1 + nu))
    is_confined = model != "plane_stress"
    return {
        "mu": shear,
        "lam": 2 * shear * nu / (1 - 2 * nu if is_confined else 1 - nu),
        "confined": float(is_confined),
        "expansion": expansion,
        "thermal_strain": expansion * warming,
    }


PLANE = Kinematics(lambda _: 0, lambda _: 0, constant_vector("body"))
ISOTROPIC = MaterialLaw(
    hooke=lambda e: 2 * mu * e + lam * ufl.tr(e) * ufl.Identity(3),
    free_strain=lambda name: constant(name) * ufl.diag(ufl.as_vector([1, 1, confined])),
    modulus=2 * mu + abs(lam),
    constants=isotropic_constants,
)


def gradient(w: Expr, across: Callable[[Expr], Expr]) -> Expr:
    """The 3 × 3 gradient of a displacement."""
    g = ufl.grad(w)
    return ufl.as_matrix([[g[0, 0], g[0, 1], 0], [g[1, 0], g[1, 1], 0], [0, 0, across(w)]])


def in_plane(s: Expr) -> Expr:
    return ufl.as_matrix([[s[0, 0], s[0, 1]], [s[1, 0], s[1, 1]]])


def von_mises_squared(s: Expr, zz: Expr) -> Expr:
    return ((s[0, 0] - s[1, 1]) ** 2 + (s[1, 1] - zz) ** 2 + (zz - s[0, 0]) ** 2) / 2 + 3 * s[0, 1] ** 2


def thermal_strain(law: MaterialLaw, heated: bool) -> Expr:
    """Of a uniform change of temperature, and if `heated` also of the solved temperature T."""
    uniform = law.free_strain("thermal_strain")
    return uniform + T * law.free_strain("expansion") if heated else uniform


@cache
def elasticity(kinematics: Kinematics = PLANE, law: MaterialLaw = ISOTROPIC, heated: bool = False) -> Physics:
    free = thermal_strain(law, heated)

    def stress_of(w: Expr) -> Expr:
        return law.hooke(ufl.sym(gradient(w, kinematics.strain_across)))

    strain = ufl.sym(gradient(u, kinematics.sampled_strain_across))
    stress = law.hooke(strain - free)
    stress_zz = confined * stress[2, 2]
    grad_v = gradient(v, kinematics.strain_across)
    return Physics(
        unknown=u,
        area=WeakForm(
            bilinear=ufl.inner(stress_of(u), grad_v),
            linear=ufl.dot(kinematics.body_force, v) + ufl.inner(law.hooke(free), grad_v),
        ),
        edges={
            "load": WeakForm(linear=ufl.dot(traction - constant("pressure") * n, v)),
            "bearing": WeakForm(linear=ufl.dot(traction, n) * ufl.dot(n, v)),
            "spring": spring(u),
            "sliding": sliding(u, lambda w: in_plane(stress_of(w)), -in_plane(law.hooke(free)), law.modulus),
        },
        quantities={
            "u": u,
            "displacement": u,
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
"""That of the paper: plane, isotropic, and at a uniform temperature."""

"""This module states the bending of a Reissner-Mindlin plate, and gives it the constants of each material's section.

A plate has a deflection w along z, and two slopes θ. A point at the height z above the mid-plane moves by −z θ in the
plane. So the energy of bending is that of plane stress for the displacement θ, times the mean of z² over the thickness.
The transverse shear strain is ∇w − θ, which vanishes as the plate gets thin:

    a = ∫ r² σ(θ) : ε(φ) + (5/6) G (∇w − θ)·(∇v − φ) dx,      r² = h² / 12.

Like every form, this one is per unit of thickness. It holds first derivatives only, so it needs no more continuity than
the splines have across an interface.

The splines cannot make ∇w − θ vanish exactly, so a very thin plate would lock. An element that is many thicknesses wide
therefore shears as one of a fifth of its width would (after Lyly, Stenberg and Vihinen). That fades as the fourth power
of its width, so refinement leads to the plate itself.
"""

from functools import cache

from bimat_iga.analysis.constants import ByMaterial, tabulated
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.physics import Physics, WeakForm
from bimat_iga.forms.symbols import ELEMENT_AREA, constant, field, test_function
from bimat_iga.problem.problem import Problem
from bimat_iga.studies.elasticity.forms.hooke import PLANE, MaterialLaw
from bimat_iga.studies.modes.forms import mode_symbol

SHEAR_FACTOR = 5 / 6
_LEAST_THICKNESS = 0.2
"""In shear, an element is at least this share of its width thick."""
DEFLECTION = 2
"""The deflection is this component of every field that has one. The slopes are the last two of a plate's five, and the
first two of the three in a plane part's lateral buckling."""

OFFSET = constant("first_moment") / constant("section_modulus")
"""The element's mid-plane lies this high above the reference plane."""
GYRATION_SQUARED = constant("second_moment") / constant("section_modulus") - OFFSET**2
"""This is r². Both are ratios of moduli, so that a mixture blends its materials' stiffnesses and not their shapes."""


def mid_heights(problem: Problem) -> list[float]:
    """List the height of each material's mid-plane above the reference plane, which is the thickest one's."""
    thickest = max(problem.thicknesses)
    return [(thickness - thickest) / 2 if problem.domain.flush else 0.0 for thickness in problem.thicknesses]


def section_constants(problem: Problem) -> ByMaterial:
    """Return each solid's modulus times the means of 1, z and z² over its thickness, and its stiffness in shear.

    An orthotropic solid has its shear modulus G12 across the thickness too.
    """
    rows: list[dict[str, float]] = []
    for solid, thickness, offset in zip(
        problem.materials.listed, problem.thicknesses, mid_heights(problem), strict=True
    ):
        if solid.void:
            rows.append({})
            continue
        young = max(solid.moduli)
        shear = solid.shear or young / (2 * (1 + (solid.poisson or 0.0)))
        rows.append(
            {
                "section_modulus": young,
                "first_moment": young * offset,
                "second_moment": young * (offset**2 + thickness**2 / 12),
                "transverse_shear": SHEAR_FACTOR * shear,
            }
        )
    return tabulated(rows, mixing={})


def bending(law: MaterialLaw, deflection: Expr, slopes: Expr, test_deflection: Expr, test_slopes: Expr) -> Expr:
    """Return the integrand of the stiffness against bending and transverse shear."""
    curvature_work = ufl.inner(law.hooke(ufl.sym(PLANE.gradient(slopes))), PLANE.gradient(test_slopes))
    shear_work = ufl.dot(ufl.grad(deflection) - slopes, ufl.grad(test_deflection) - test_slopes)
    slenderness = _LEAST_THICKNESS**2 * ELEMENT_AREA / (12 * GYRATION_SQUARED)
    shear_modulus = constant("transverse_shear") / ufl.sqrt(1 + slenderness**2)
    return GYRATION_SQUARED * curvature_work + shear_modulus * shear_work


@cache
def lateral_softening(stress: Expr, components: int) -> Expr:
    """Return the integrand −∇w·σ ∇v of buckling out of the plane, for a mode of so many components."""
    mode = mode_symbol(components)
    return -ufl.dot(stress * ufl.grad(mode[DEFLECTION]), ufl.grad(test_function(mode)[DEFLECTION]))


@cache
def bending_alone(law: MaterialLaw) -> Physics:
    """State the stiffness of a plane part against motion out of its plane. The unknown is (θx, θy, w)."""
    unknown = field("lateral", 3)
    test = test_function(unknown)
    slopes, test_slopes = (ufl.as_vector([vector[0], vector[1]]) for vector in (unknown, test))
    return Physics(unknown, WeakForm(bending(law, unknown[DEFLECTION], slopes, test[DEFLECTION], test_slopes)))

"""This module states a plate that stretches and bends, as one weak form for the unknown (ux, uy, w, θx, θy).

The displacement u belongs to the reference plane, and a point at the height z above that moves by u − z θ. Each layer
is in plane stress. So over a material whose mid-plane lies at the height e, the energy is

    that of plane stress for the displacement u − e θ,    plus that of bending about the mid-plane.

Where e is not zero, as under a pocket on one side, that couples stretching and bending. Every load and condition of
plane stress is taken over in the same way, and so acts at the mid-thickness of the material there.
"""

from functools import cache

from bimat_iga.forms.language import Expr, substitute, ufl
from bimat_iga.forms.physics import Physics, WeakForm
from bimat_iga.forms.symbols import constant, field, quantity, test_function
from bimat_iga.responses.fields import IN_SPACE, TO_OTHER_FACE
from bimat_iga.studies.elasticity.forms import hooke
from bimat_iga.studies.modes.forms import ModeForms, mode_symbol
from bimat_iga.studies.plate.bending import DEFLECTION, GYRATION_SQUARED, OFFSET, bending, lateral_softening

U = field("u", 5)
V = test_function(U)
OUT_OF_PLANE = [3, 4, DEFLECTION]
"""These components of the unknown are (θx, θy, w), in the order of `supports.py`."""
MEMBRANE_STRESS = quantity("membrane_stress", 2, 2)
"""This is the mean of the stress over the thickness."""
TRANSVERSE = "transverse"
"""This kind of condition on an edge is a force along z."""
_TIE = 1 + 1e-9  # In pure bending both faces are stressed alike, and rounding must not choose between them.

FACE_PRESSURE = WeakForm(
    linear=-constant("face_pressure") * field("region") * constant("per_thickness") * V[DEFLECTION]
)
"""A pressure acts within a region, whose field is 1 inside it. One on all solid is part of the body force."""


def slopes_of(vector: Expr) -> Expr:
    return ufl.as_vector([vector[3], vector[4]])


def at_height(vector: Expr, height: Expr) -> Expr:
    """Return the displacement in the plane at this height above the reference plane."""
    return ufl.as_vector([vector[0], vector[1]]) - height * slopes_of(vector)


def _in_space(vector: Expr) -> Expr:
    """Return the three components of the displacement at the mid-thickness."""
    return ufl.as_vector([*at_height(vector, OFFSET), vector[DEFLECTION]])


def _in_layer(of_plane: Expr, height: Expr) -> Expr:
    """Rewrite an expression of plane stress for the layer at this height. None stays None."""
    if of_plane is None:
        return None
    return substitute(of_plane, {hooke.u: at_height(U, height), hooke.v: at_height(V, height)})


def _at_mid_thickness(weak: WeakForm) -> WeakForm:
    return WeakForm(_in_layer(weak.bilinear, OFFSET), _in_layer(weak.linear, OFFSET))


def _quantities(plane: Physics) -> dict[str, Expr]:
    """Name what follows from the unknown. The stress and the strain are those of the face that is stressed more."""
    top, bottom = (
        {name: _in_layer(plane.quantities[name], constant(face)) for name in ("stress", "strain", "von_mises_squared")}
        for face in ("top", "bottom")
    )
    is_bottom = ufl.gt(bottom["von_mises_squared"], _TIE * top["von_mises_squared"])
    worse = {name: ufl.conditional(is_bottom, bottom[name], top[name]) for name in top}
    return {
        **worse,
        "u": at_height(U, 0),
        "displacement": _in_space(U),
        "deflection": U[DEFLECTION],
        "slopes": slopes_of(U),
        "von_mises": ufl.sqrt(worse["von_mises_squared"]),
        "stress_zz": ufl.zero(),
        "stress_top": top["stress"],
        "stress_bottom": bottom["stress"],
        MEMBRANE_STRESS.name: _in_layer(plane.quantities["stress"], OFFSET),
        IN_SPACE.name: _in_space(U),
        TO_OTHER_FACE.name: top["stress"] + bottom["stress"] - 2 * worse["stress"],
    }


@cache
def plate(law: hooke.MaterialLaw, heated: bool) -> Physics:
    """State the equilibrium of a plate. Its temperature is the same through the thickness."""
    plane = hooke.elasticity(hooke.PLANE, law, heated)
    stretching, in_plane_load = _in_layer(plane.area.bilinear, OFFSET), _in_layer(plane.area.linear, OFFSET)
    return Physics(
        unknown=U,
        area=WeakForm(
            bilinear=stretching + bending(law, U[DEFLECTION], slopes_of(U), V[DEFLECTION], slopes_of(V)),
            linear=in_plane_load + constant("body_z") * V[DEFLECTION],
        ),
        edges={
            **{kind: _at_mid_thickness(weak) for kind, weak in plane.edges.items()},
            # A force along z is stated like one along x, and only does its work on the deflection.
            TRANSVERSE: WeakForm(linear=hooke.traction[0] * V[DEFLECTION]),
        },
        quantities=_quantities(plane),
        is_displacement=True,
    )


def _energy() -> Expr:
    """Return the vector of both faces' stresses and then of their strains."""
    stresses = [quantity(f"stress_{face}", 2, 2) for face in ("top", "bottom")]
    strains = [ufl.sym(ufl.grad(at_height(U, constant(face)))) for face in ("top", "bottom")]
    return ufl.as_vector([tensor[i, j] for tensor in (*stresses, *strains) for i in (0, 1) for j in (0, 1)])


ENERGY = _energy()
"""The product of this vector's halves tells where the mesh's error lies."""


def _mode_forms() -> ModeForms:
    mode = mode_symbol(U.components)
    translation = constant("density") * ufl.dot(_in_space(mode), _in_space(V))
    rotation = constant("density") * GYRATION_SQUARED * ufl.dot(slopes_of(mode), slopes_of(V))
    in_plane = -ufl.inner(MEMBRANE_STRESS, ufl.grad(at_height(mode, OFFSET)).T * ufl.grad(at_height(V, OFFSET)))
    return ModeForms(translation + rotation, translation, in_plane + lateral_softening(MEMBRANE_STRESS, U.components))


PLATE_MODES = _mode_forms()
"""A plate's mass includes its rotary inertia, and it buckles under the mean stress over its thickness."""

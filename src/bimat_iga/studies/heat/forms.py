"""Steady heat conduction, with convection to the surroundings.

    ∫ k ∇T·∇v dx + ∫ h T v ds = ∫ s v dx + ∫ (q + h T∞) v ds,

for the conductivity k, the source s, the flux q that goes in, and the film coefficient h to the ambient T∞.
"""

from bimat_iga.forms.language import ufl
from bimat_iga.forms.physics import Physics, WeakForm
from bimat_iga.forms.symbols import constant, constant_tensor, field, test_function

T = field("T")
v = test_function(T)
heat_flux = -constant_tensor("conductivity") * ufl.grad(T)
film = constant("film")
cooling = constant("wall_cooling")
"""In the first stage, holes have no walls. This and "wall_heat" then replace the walls' h and q + h T∞ by terms per
volume. On a mesh that follows the interface, both are zero."""

CONDUCTION = Physics(
    unknown=T,
    area=WeakForm(
        bilinear=-ufl.dot(heat_flux, ufl.grad(v)) + cooling * T * v,
        linear=(constant("source") + constant("wall_heat")) * v,
    ),
    edges={"exchange": WeakForm(bilinear=film * T * v, linear=(constant("flux") + film * constant("ambient")) * v)},
    quantities={"T": T, "temperature": T, "heat_flux": heat_flux},
)

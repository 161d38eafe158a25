"""How should a busbar turn a corner, to run coolest? Two equations of your own, of which one reads the other.

The potential φ solves ∇·(σ ∇φ) = 0 between two cooled terminals. The rise θ in temperature solves −∇·(k ∇θ) = σ |∇φ|².
For any layout, θ = σ φ (U − φ) / 2k at the voltage U (Kohlrausch). So at a given current the coolest bar is the one of
least resistance, and that is a ring around the corner.
"""

import numpy as np
from lesson import OPTIONS, panels, save

import bimat_iga as bi
from bimat_iga import ufl

SIGMA, K = 58e3, 0.4  # copper's conductivities, in A / (V mm) and W / (K mm)
CURRENT = 1000  # in A for each mm of thickness
SIDE, BORE, AREA = 50, 15, 800  # the room, the radius to go around, and the copper, in mm and mm²

phi, v = bi.unknown("potential")
theta, w = bi.unknown("rise")
heating = SIGMA * ufl.dot(ufl.grad(phi), ufl.grad(phi))
conduction = bi.Equation(SIGMA * ufl.dot(ufl.grad(phi), ufl.grad(v)) * bi.dx == 0, fixed={"left": 0, "bottom": 1})
cooling = bi.Equation(
    K * ufl.dot(ufl.grad(theta), ufl.grad(w)) * bi.dx == heating * w * bi.dx, fixed={"left": 0, "bottom": 0}
)

# The fields are those of 1 V, at which the power equals the conductance. The rise grows with the voltage's square.
power = bi.Integral(heating, over="all")
voltage = CURRENT / power
mean_rise = voltage**2 * bi.Integral(heating * theta, over="all") / power  # weighted by where the heat arises

problem = bi.Problem(
    domain=bi.Domain(size=(SIDE, SIDE), cutouts=[bi.Cutout("circle", center=(0, 0), radius=BORE)], units="mm"),
    materials={"copper": {}, "air": {"void": True}},
    equations=[conduction, cooling],
    design=bi.Design(spans=(8, 8)),
    mesh=bi.Mesh(refine=1 if OPTIONS.quick else 2),
)
room = SIDE**2 - np.pi * BORE**2 / 4
result = bi.optimize(problem, objective=mean_rise, constraints=[bi.VolumeFraction("copper") <= AREA / room])

outer = np.sqrt(BORE**2 + 4 * AREA / np.pi)
ring_voltage = CURRENT * np.pi / (2 * SIGMA * np.log(outer / BORE))
print(f"Mean rise in K: {result.value(mean_rise):.3f}; the ring: {SIGMA * ring_voltage**2 / (12 * K):.3f}")
point = [[22, 9]]
(potential,), (rise,) = result.field_at("potential", point), result.field_at("rise", point)
print(f"Rise at a point, in K/V²: {rise:.2f}; Kohlrausch: {SIGMA * potential * (1 - potential) / (2 * K):.2f}")

figure, (left, right) = panels(2)
result.plot("potential", left).set_title("The potential in V")
result.plot("rise", right).set_title("The rise in K/V², hottest halfway")
save(figure, "joule_heating")

"""Which section of a given area is the stiffest in torsion? Your own equation, from no start.

Prandtl's stress function φ solves −Δφ = 2 in the section and is zero on its rim. The torsion constant is J = 2 ∫φ.
Of all sections without a bore, the disc has the largest: J = A² / 2π for the area A (Saint-Venant and Pólya).
"""

import numpy as np
from lesson import OPTIONS, panels, save

import bimat_iga as bi
from bimat_iga import ufl

AREA = 0.5

phi, v = bi.unknown("phi")
prandtl = bi.Equation(ufl.dot(ufl.grad(phi), ufl.grad(v)) * bi.dx == 2 * v * bi.dx, fixed={bi.ds: 0.0})
torsion_constant = bi.Integral(2 * phi, over="all")

problem = bi.Problem(
    domain=bi.Domain(size=(1, 1)),
    materials={"steel": {}, "air": {"void": True}},
    equations=[prandtl],
    design=bi.Design(spans=(8, 8)),
    mesh=bi.Mesh(refine=1 if OPTIONS.quick else 2),
)
square = bi.analyze(problem)
result = bi.optimize(problem, objective=-torsion_constant, constraints=[bi.VolumeFraction("steel") <= AREA])
print(f"J of the square: {square.value(torsion_constant):.6f}; Saint-Venant's series: 0.140577")
print(f"J of the best section: {result.value(torsion_constant):.6f}; the disc: {AREA**2 / (2 * np.pi):.6f}")

figure, (before, after) = panels(2)
square.plot("phi", before).set_title("Prandtl's function in the blank")
result.plot("phi", after).set_title("The stiffest section of half its area")
save(figure, "torsion")

"""Can SciPy optimize the paper's plate? Your own optimizer, on the problem as functions of a vector.

An inclusion of 15% of the area has to make a stretched plate as stiff as it can. `Reduced` gives SLSQP the compliance,
the limits and their exact gradients. Kosta and Amir reach a compliance of 41.02.
"""

import scipy.optimize
from lesson import OPTIONS, panels, save

import bimat_iga as bi

problem = bi.example("plate", {"mesh.refine": 1})
reduced = bi.Reduced(problem)
found = scipy.optimize.minimize(
    reduced.value,
    reduced.x0,
    jac=reduced.gradient,
    bounds=reduced.bounds,
    constraints=reduced.constraints,
    method="SLSQP",
    options={"ftol": 1e-2 if OPTIONS.quick else 1e-4},
)
scipys, ours = reduced.state(found.x), bi.optimize(problem)
print(f"{found.message} after {found.nit} iterations, with {scipys.volume_fraction:.4f} of the area in the inclusion")
print(f"Compliance by SLSQP: {scipys.compliance:.2f}; by optimize: {ours.compliance:.2f}; the paper: 41.02")

figure, (left, right) = panels(2)
scipys.plot("design", left).set_title(f"SLSQP, after {found.nit} iterations")
ours.plot("design", right).set_title(f"optimize, after {ours.iterations} iterations")
save(figure, "own_optimizer")

"""Your own equation on our mesh, through tIGAr: heat conduction past a well-conducting circle.

In an infinite plate the gradient inside the circle is 2 k₀/(k₀ + k₁) times the far one. We put
that solution's flux on the edges, and compare.
"""

import dolfin
import numpy as np
from lesson import SIZE, panels, save

import bimat_iga as bi

RADIUS, CONDUCTIVITIES = 2.2, (1.0, 9.0)
state = bi.analyze(bi.example("plate", SIZE | {"design.shapes.0.radius": RADIUS}))
mesh = state.to_tigar(fields=1)
spline, (k0, k1) = mesh.spline, CONDUCTIVITIES

r = spline.spatialCoordinates() - dolfin.Constant((5, 5))
outside = r[0] * (1 + (k0 - k1) / (k0 + k1) * RADIUS**2 / dolfin.dot(r, r))
u, v = dolfin.TrialFunction(spline.V), dolfin.TestFunction(spline.V)
conduction = (k0 + (k1 - k0) * mesh.material) * dolfin.dot(spline.grad(u), spline.grad(v)) * spline.dx
exchange = (u - outside - k0 * dolfin.dot(spline.grad(outside), spline.n)) * v
residual = conduction + sum(exchange * mesh.edge(name) for name in ("left", "right", "bottom", "top"))
temperature = dolfin.Function(spline.V)
spline.solveLinearVariationalProblem(residual, temperature)

side = mesh.interface("inclusion")
slope = dolfin.assemble(spline.grad(temperature)[0] * side) / dolfin.assemble(dolfin.Constant(1) * side)
print(f"Gradient on the inclusion's side of the interface: {slope:.6f}; theory: {2 * k0 / (k0 + k1):.6f}")

figure, ax = panels(1)
x, y, values = (f.compute_vertex_values() for f in (*spline.cpFuncs[:2], temperature))
triangles = (4 * np.arange(len(x) // 4)[:, None, None] + [[0, 1, 3], [0, 3, 2]]).reshape(-1, 3)
figure.colorbar(ax.tripcolor(x, y, triangles, values, shading="gouraud", cmap="RdBu_r"), label="temperature")
ax.plot(state.interface()["x"], state.interface()["y"], "k", linewidth=0.8)
ax.set_aspect("equal")
save(figure, "heat_with_tigar")

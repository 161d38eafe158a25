"""Where should a pipe's wall be stiffened? A patch from igakit, solved by tIGAr, handed back as patches."""

from dataclasses import replace

import numpy as np
from igakit import cad
from lesson import SIZE, panels, save

import bimat_iga as bi

# u runs along the arcs from the x-axis, and v from the bore outward.
annulus = cad.ruled(cad.circle(radius=3, angle=np.pi / 2), cad.circle(radius=8, angle=np.pi / 2))
problem = replace(
    bi.example("plate", {"mesh.refine": 1, "optimizer.max_iterations": 30} | SIZE),
    title="Quarter of a pipe under pressure",
    domain=bi.Domain(patch=annulus),
    supports=[bi.Support(edge="left", fix="y"), bi.Support(edge="right", fix="x")],
    loads=[bi.Load(edge="bottom", pressure=10)],
    design=bi.Design(spans=(10, 6), shapes=[bi.Shape("circle", center=(3.9, 3.9), radius=1.2)], enclosed=True),
    solver=bi.Solver(engine="tigar"),
)
start, result = bi.analyze(problem), bi.optimize(problem)
splines = result.to_igakit()
print(f"Compliance {start.compliance:.3f} became {result.compliance:.3f}.")
print(
    f"{len(splines.interface)} curves and", {name: len(patches) for name, patches in splines.patches.items()}, "patches"
)

figure, (before, after) = panels(2)
start.plot("problem", before)
t = np.linspace(0, 1, 4)
for name, color in (("matrix", "#cfe0f0"), ("inclusion", "#d9694f")):
    for grid in (patch(t, t)[..., :2] for patch in splines.patches[name]):
        after.fill(*np.concatenate([grid[:, 0], grid[-1], grid[::-1, -1], grid[0, ::-1]]).T, fc=color, ec="k", lw=0.15)
after.set(title="igakit's patches of the result", aspect="equal")
save(figure, "annulus_with_igakit")

"""Can a grid of holes turn into a truss?

The cantilever is FormOpt's benchmark: half the area solid, and a published compliance of 2.1826.
Holes merge and open to the boundary on the way. They hold no elements and no weak material.
Many of them stay, though. A run without a start finds a plainer truss that is stiffer.
"""

from dataclasses import replace

from lesson import LONGER, panels, save

import bimat_iga as bi

problem = bi.Problem(
    title="Cantilever with holes",
    domain=bi.Domain(size=(2, 1), model="plane_strain"),
    materials=bi.Materials(matrix=bi.Material(young=1, poisson=0.3), inclusion=bi.Material(void=True)),
    supports=[bi.Support(edge="left", fix="xy")],
    loads=[bi.Load(edge="right", range=(0.45, 0.55), traction=(0, -2))],
    design=bi.Design(spans=(20, 10), shapes=[bi.Shape("grid", count=(6, 3), radius=0.08)], symmetry="y"),
    mesh=bi.Mesh(refine=1),
    constraints=bi.Constraints(min_volume_fraction=0.5),
    optimizer=bi.Optimizer(max_iterations=LONGER.get("optimizer.max_iterations", 150)),
)
start, result = bi.analyze(problem), bi.optimize(problem)
print(f"{start.summary['inclusions']} holes became {result.summary['inclusions']} in {result.iterations} iterations.")
print(
    f"Compliance {result.compliance:.4f} with {1 - result.volume_fraction:.4f} of the area solid; FormOpt has 2.1826."
)
free = bi.optimize(replace(problem, design=replace(problem.design, shapes=())))
print(f"From no start: {free.compliance:.4f} in {free.iterations} iterations.")

figure, (before, after, beside) = panels(3, 2.8)
start.plot("problem", before)
result.plot("stress", after)
after.set_title("From the grid")
free.plot("stress", beside)
beside.set_title("From no start")
save(figure, "cantilever_with_holes")

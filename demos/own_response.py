"""Can the insert keep the loaded edge straight? A response of your own, with no derivation.

A stiff insert holds back the middle of the edge. We limit the variance of the edge's displacement.
The limit also drives the insert to fork, and so out of the local optimum that the free run ends in.
"""

from lesson import LONGER, panels, save

import bimat_iga as bi

mean = bi.Integral(lambda at: at.u[0], over="right") / 10
mean_square = bi.Integral(lambda at: at.u[0] ** 2, over="right") / 10
warp = (mean_square - mean**2) ** 0.5

problem = bi.example("plate", LONGER | {"design.shapes.0.radius": 1.5, "mesh.refine": 1})
print(*bi.check(problem, {"warp": warp}))
free = bi.optimize(problem)
straight = bi.optimize(problem, constraints=[warp <= 0.03])

figure, axes = panels(2)
for ax, result in zip(axes, (free, straight), strict=True):
    title = f"compliance {result.compliance:.2f}, warp {result.value(warp):.4f}"
    print(title)
    result.plot("design", ax).set_title(title)
save(figure, "own_response")

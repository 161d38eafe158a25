"""Which holes leave a periodic material the stiffest? A cell, stated on a quarter of it.

Under an even stretch, a cell's lines of symmetry stay straight and free of shear, so the quarter's edges slide. At a
dilatation of 1, the mean stress on them is the plane bulk modulus. With the share f of holes, it cannot pass
(1 − f) K G / (G + f K) (Hashin and Shtrikman). A circle falls short, and Vigdergauz's rounded square reaches it.
"""

import numpy as np
from lesson import OPTIONS, draw_cells, panels, save

import bimat_iga as bi

YOUNG, POISSON, HOLES = 1.0, 0.3, 0.4
K, G = YOUNG / (2 * (1 - POISSON)), YOUNG / (2 * (1 + POISSON))

problem = bi.Problem(
    domain=bi.Domain(size=(1, 1)),
    materials={"solid": {"young": YOUNG, "poisson": POISSON}, "hole": {"void": True}},
    supports=[
        bi.Support(edge="right", fix="x", displacement=(0.5, 0)),
        bi.Support(edge="top", fix="y", displacement=(0, 0.5)),
        bi.Support(edge="left", fix="x"),
        bi.Support(edge="bottom", fix="y"),
    ],
    # The cell needs a start, since under an even strain no place is better for a hole than another.
    design=bi.Design(spans=(6, 6), shapes=[bi.Shape("circle", center=(0, 0), radius=np.sqrt(4 * HOLES / np.pi))]),
    mesh=bi.Mesh(refine=1 if OPTIONS.quick else 2),
)
bulk = (bi.Reaction(0, direction=(1, 0)) + bi.Reaction(1, direction=(0, 1))) / 2
circle = bi.analyze(problem)
result = bi.optimize(problem, objective=-bulk, constraints=[bi.VolumeFraction("hole") >= HOLES])

bound = (1 - HOLES) * K * G / (G + HOLES * K)
print(f"Bulk modulus with round holes: {circle.value(bulk):.6f}")
print(f"Bulk modulus of the best cell: {result.value(bulk):.6f}; Hashin and Shtrikman's bound: {bound:.6f}")

figure, (before, after, cells) = panels(3)
circle.plot("stress", before).set_title("A round hole")
result.plot("stress", after).set_title("The best hole: an evenly stressed rim")
draw_cells(result, cells, colors=["#7fa6cc"])
save(figure, "stiffest_cell")

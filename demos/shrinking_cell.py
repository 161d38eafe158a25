"""Can two solids that expand make a material that shrinks when it is heated? A periodic cell, stated on an eighth.

Each solid may fill a quarter of the cell, which has to keep a tenth of the largest possible bulk modulus. One load
case stretches the cell, and gives that modulus K*. The other heats it between fixed edges, and gives the pressure
2 K* α*. For a given K*, the expansion α* cannot fall below Gibiansky and Torquato's bound.
"""

import numpy as np
from lesson import OPTIONS, draw_cells, panels, save

import bimat_iga as bi

YOUNG, POISSON, SHARE = 1.0, 0.3, 0.25
EXPANSIONS = {"low": 1.0, "high": 10.0}
K, G = YOUNG / (2 * (1 - POISSON)), YOUNG / (2 * (1 + POISSON))


def largest_bulk(solid):
    """Return Hashin and Shtrikman's bound for this share of solid."""
    return solid * K * G / (G + (1 - solid) * K)


def least_expansion(bulk, shares):
    """Return Gibiansky and Torquato's bound, for holes and two solids that differ in their expansion alone."""
    solid, expansions = sum(shares), np.array(list(EXPANSIONS.values()))
    mean = np.average(expansions, weights=shares)
    variance = np.average((expansions - mean) ** 2, weights=shares)
    return mean - np.sqrt(variance * solid * K * G / (K + G) * (1 / bulk - 1 / largest_bulk(solid)))


# In the start, a strut of the one solid pushes on the knee of a bar of the other, and that pulls the bar's ends in.
strut = bi.Shape("polygon", points=[(-0.2, -0.2), (0.6, -0.2), (0.66, 0.8), (-0.2, 0.8)], material="high")
inner_hole = bi.Shape("polygon", points=[(0.15, -0.1), (0.87, -0.1), (0.66, 0.5)], material="hole")
outer_hole = bi.Shape("polygon", points=[(1.1, -0.15), (1.1, 1.2), (0.74, 0.95)], material="hole")

solids = {name: {"young": YOUNG, "poisson": POISSON, "expansion": value} for name, value in EXPANSIONS.items()}
problem = bi.Problem(
    domain=bi.Domain(outline=[(0, 0), (1, 0), bi.Corner(at=(1, 1), edge="diagonal")]),
    materials=solids | {"hole": {"void": True}},
    supports=[
        bi.Support(edge="right", fix="x", displacement=(0.5, 0), case="stretch"),
        bi.Support(edge="bottom", fix="y"),
        bi.Support(edge="diagonal", fix="normal"),
    ],
    loads=[bi.Load(temperature_change=1, case="heat")],
    design=bi.Design(spans=(8, 8), shapes=[strut, inner_hole, outer_hole]),
    mesh=bi.Mesh(refine=1),
    optimizer=bi.Optimizer(max_iterations=8 if OPTIONS.quick else 150),
)
bulk = bi.Reaction(0, direction=(1, 0), case="stretch")
expansion = bi.Reaction(0, direction=(-1, 0), case="heat") / (2 * bulk)
least_bulk = 0.1 * largest_bulk(2 * SHARE)
limits = [bulk >= least_bulk, *(bi.VolumeFraction(name) <= SHARE for name in solids)]
start, result = bi.analyze(problem), bi.optimize(problem, objective=expansion, constraints=limits)

# By reciprocity, the stretched cell tells its expansion too: each solid counts by the stress that it carries (Levin).
carried = bi.ufl.tr(bi.at.stress)
levin = bi.Integral(bi.by_material(**EXPANSIONS) * carried, case="stretch") / bi.Integral(carried, case="stretch")
bound = least_expansion(result.value(bulk), [result.value(bi.VolumeFraction(name)) for name in solids])
print(f"Bulk modulus: {result.value(bulk):.5f}; required: {least_bulk:.5f}")
print(f"Expansion: {result.value(expansion):.4f}; Levin: {result.value(levin):.4f}; the lower bound: {bound:.4f}")

figure, axes = panels(2)
for ax, title, state in zip(axes, ("The start", "The result"), (start, result), strict=True):
    draw_cells(state, ax, colors=["#7fa6cc", "#d9694f"], is_eighth=True)
    ax.set_title(f"{title}: α* = {state.value(expansion):.2f}")
figure.supxlabel("The blue solid expands by 1, and the red one by 10.")
save(figure, "shrinking_cell")

"""Builds every table, and calls every function, with its arguments by position."""

import json

import bimat_iga as bi

matrix = bi.Material(200.0, 0.3, 1e-3, False)
inclusion = bi.Material(1000.0, 0.25, 2e-4)
ellipse = bi.Shape("ellipse", (5.3, 4.6), None, (2.4, 1.3), None, 25.0, None, None)
corner = bi.Keep("rectangle", (1, 9), None, None, (1, 1), 0.0, None, None, "matrix")
problem = bi.Problem(
    "By position",
    bi.Domain((10, 10), None, "plane_strain", 2.0),
    bi.Materials(matrix, inclusion),
    [bi.Support("left", None, None, "x"), bi.Support("bottom", (0, 10), None, "y")],
    [bi.Load("right", (2, 8), (10, 1), 0.5, None, None, "pull"), bi.Load(None, None, None, None, (0, -1), 5, "warm")],
    bi.Design((10, 10), [ellipse], None, True, 0.5, "none", [corner]),
    bi.Mesh(12, 2, False, "exact", False),
    bi.Stress("domain_mean", "matrix", 6, 12, 10.0),
    bi.Objective("compliance", 0.2, 0.01),
    bi.Constraints(0.2, 0.05, bi.StressLimits(90, 120), 500, 80, 70),
    bi.Optimizer("discrete", 3, 1, 1e-4, 0.05, False),
    bi.Solver("dolfin", "direct", {}),
    (),
)
state = bi.analyze(problem, None)
norm = bi.StressNorm("interface_mean", "matrix", 4, "shear_traction")
sag = bi.Integral(lambda at: at.u[0], "right", "all", "pull")
checks = bi.check(problem, {"sag": sag}, "discrete", 3)
rows = []
result = bi.optimize(problem, rows.append)
state.save("analysis", True, True)
state.export("part.svg")
state.plot("stress", None, material="matrix")

square = bi.Patch((1, 1), [[0, 0, 1, 1]] * 2, [[[0, 0, 1], [0, 10, 1]], [[10, 0, 1], [10, 10, 1]]])
on_patch = bi.Problem("", bi.Domain(None, square), problem.materials, problem.supports, problem.loads)

figures = {
    "compliance": state.compliance,
    "volume_fraction": state.volume_fraction,
    "stress_norm": state.stress_norm,
    "shear": state.value(norm),
    "sag": state.value(sag),
    "slope": state.gradient(bi.Compliance(), "reduced", 3).sum(),
    "uy": state.displacement_at([[7, 7]], "matrix", "warm")[0, 1],
    "sxx": state.stress_at([[5, 5]], "inclusion", "pull")[0, 0],
    "passed": int(checks[0].passed),
    "rows": len(rows),
    "iterations": result.iterations,
    "on_patch": bi.analyze(on_patch).compliance,
}
print(json.dumps(figures))

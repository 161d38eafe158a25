"""Reads every documented attribute of a state and a result, and passes arguments by name."""

import json
from dataclasses import replace

import bimat_iga as bi

problem = bi.example(name="plate", overrides={"optimizer.max_iterations": 2})
bent = replace(problem, loads=[bi.Load(edge="right", traction=lambda x: (x[1] - 4, 0))])
state = bi.analyze(problem=bent, design=bi.analyze(problem).design)


def opening(at):
    return bi.ufl.dot(at.n, at.stress * at.n) ** 2 + at.x[0] * at.u[1] + at.strain[0, 0] * at.von_mises


bond = bi.Integral(integrand=opening, over="interface", material="matrix") / bi.InterfaceLength()
limits = [bond <= 500, bi.VolumeFraction() >= 0.01]
goal = 2 * bi.Compliance() ** 0.5 - 1
result = bi.optimize(problem, callback=None, objective=goal, constraints=limits, folder="run", resume=False, force=True)
again = bi.load_problem(path="run/problem.toml", overrides={"design.values": "design.csv"})
(check,) = bi.check(problem=problem, responses=bi.Compliance(), method="cea", layers=None)

for kind in ("design", "problem", "stress", "interface", "tractions", "history"):
    result.plot(kind=kind, ax=None)
for name in ("part.dxf", "part.step", "part.vtu"):
    result.export(path=name)
try:
    bi.Mesh(cells=-1)
except bi.InputError as error:
    refusals = len(error.messages) * isinstance(error, bi.BimatError)

mesh = state.mesh
assert mesh.extraction.shape == (16 * len(mesh.nets), len(mesh.control_points))
assert len(mesh.materials) == len(mesh.nets)
assert issubclass(bi.ComputationError, bi.BimatError)
assert isinstance(result, bi.Result) and isinstance(result, bi.State) and isinstance(goal, bi.Response)
assert abs(bi.analyze(again).compliance / result.compliance - 1) < 1e-9
assert result.stop_reason and result.feasible and not result.converged and result.resumed_from is None
assert result.objective < result.history[0]["objective"]
assert (check.name, check.passed) == ("Compliance", True) and check.error < 0.1 and check.taylor_order

figures = {
    "compliance": state.summary["compliance"],
    "peak": state.summary["stress"]["matrix"]["interface_max"],
    "bond": state.value(response=bond),
    "slope": state.gradient(response=bond, method="discrete").sum(),
    "length": state.interface()["s"][-1],
    "ratio": state.problem.materials.inclusion.young / state.problem.materials.matrix.young,
    "warnings": len(state.warnings),
    "checked": check.value,
    "refusals": refusals,
}
print(json.dumps(figures))

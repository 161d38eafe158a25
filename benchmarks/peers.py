"""Against NGSolve and tIGAr."""

import json
import subprocess
import time
from importlib.util import find_spec
from itertools import product
from operator import itemgetter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from iteration import ellipse_problem, measure, stepping_model
from others import peer_python

import bimat_iga as bi
from bimat_iga.studies.elasticity.statics import displacement_of

# Each case, and NGSolve's converged largest interface stress in the matrix and in the inclusion.
CASES = {
    "ellipse": ({"radii": (3, 1.6), "young": 1000}, (16.4932, 16.4127)),
    "circle": ({"radii": (2.2, 2.2), "young": 1000}, (13.3155, 13.2875)),
    "soft": ({"radii": (2.2, 2.2), "young": 20}, (30.8932, 3.34952)),
}
_OUR_SETTINGS = [
    *product(range(4, 13), [1], [False]),
    *product(range(4, 9), [2], [False]),
    *product(range(4, 13), [2], [True]),
]
"""Cells, refinement, and whether the step is on the run's coarse mesh. The error is that of the mesh that is timed."""


def with_ngsolve(folder, script, jobs):
    """Give the jobs to a script beside this one. NGSolve is installed into an environment of its own on first use."""
    command = [peer_python(folder, "ngsolve", "ngsolve", "numpy", "scipy"), Path(__file__).with_name(script)]
    printed = subprocess.run(command, input=json.dumps(jobs), stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(printed.splitlines()[-1])


def ngsolve(folder, jobs):
    plate = {"size": (10, 10), "center": (5, 5), "angle": 0, "grading": 0.6}
    return with_ngsolve(folder, "ngsolve_peer.py", [plate | job | {"young": (200, job["young"])} for job in jobs])


def interface_maxima(state):
    return np.array([peaks["interface_max"] for peaks in state.summary["stress"].values()])


def front(points):
    """The (seconds, error, label) points that no other beats in both."""
    kept = []
    for point in sorted(points, key=itemgetter(0)):
        if not kept or point[1] < kept[-1][1]:
            kept.append(point)
    return kept


def _ngsolve_curve(folder, case, exact):
    """(seconds, error, setting) for each of NGSolve's settings."""
    grid = product(range(4, 11), (2, 5, 10), (0.7, 1, 1.5, 2, 3))
    settings = [dict(zip(("order", "maxh", "safety"), values, strict=True)) for values in grid]
    results = ngsolve(folder, [case | setting for setting in settings])
    return [
        (result["seconds"], np.abs(np.divide(result["stresses"], exact) - 1).max(), setting)
        for result, setting in zip(results, settings, strict=True)
    ]


def _problem(case, setting):
    return ellipse_problem(**case, **{"mesh.cells": setting[0], "mesh.refine": setting[1]})


def _our_curve(case, exact, reuse):
    points = []
    for setting in _OUR_SETTINGS:
        problem, coarse = _problem(case, setting), setting[2]
        solution = stepping_model(problem, coarse).solve(bi.analyze(problem).design)
        peaks = [bi.StressNorm("interface", name).peak(solution) for name in problem.materials.names]
        error = np.abs(np.divide(peaks, exact) - 1).max()
        points.append((measure(problem, reuse=reuse, coarse=coarse)["seconds"]["total"], error, setting))
    return points


def _race(folder, case, theirs, ours, rounds=7):
    """Median seconds of NGSolve's best setting, and ratios of ours to it. Taking turns evens out a drifting clock."""
    rows, problem = [], _problem(case, ours)
    for _ in range(rounds):
        peer = min(result["seconds"] for result in ngsolve(folder, [case | s | {"repeats": 9} for s in theirs]))
        runs = [measure(problem, 9, reuse, coarse=ours[2]) for reuse in (False, True)]
        rows.append([peer, *(run["seconds"]["total"] / peer for run in runs)])
    return np.median(rows, axis=0)


def against_ngsolve(folder):
    figure, axes = plt.subplots(1, len(CASES), figsize=(14, 4.2), layout="constrained", sharey=True)
    for ax, (name, (case, exact)) in zip(axes, CASES.items(), strict=True):
        curves = {
            "NGSolve: mesh and solve": _ngsolve_curve(folder, case, exact),
            "ours: iteration, new connectivity": _our_curve(case, exact, False),
            "ours: iteration, same connectivity": _our_curve(case, exact, True),
        }
        for target in (1e-3, 1e-4):
            theirs, ours, _ = (
                [setting for _, error, setting in sorted(points, key=itemgetter(0)) if error <= target]
                for points in curves.values()
            )
            seconds, new, same = _race(folder, case, theirs[:3], ours[0])
            print(
                f"{name} at {target:.2%}: NGSolve {1000 * seconds:.1f} ms with {theirs[0]}; ours takes {new:.2f} "
                f"times that with a new connectivity and {same:.2f} with the same, with {ours[0]}"
            )
        for label, points in curves.items():
            seconds, errors = np.transpose([point[:2] for point in front(points)])
            ax.semilogy(1000 * seconds, errors, "o-", label=label)
        ax.set(title=name, xlabel="milliseconds", xlim=0, ylim=(5e-7, 2e-2))
    axes[0].set_ylabel("error of the largest interface stress")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(curves))
    figure.savefig(folder / "ngsolve.png", dpi=90)


def slender_ellipses(folder, count=30):
    """Accuracy on small, tilted ellipses, against NGSolve at order 8."""
    rng, cases = np.random.default_rng(1), []
    for number in range(count):
        size = [(10, 10), (10, 6), (7, 10)][number % 3]
        minor = 10 / 12 * rng.choice([1 / 3, 1 / 3, 0.45, 0.6])
        major = minor * rng.choice([4, 4, 2.5, 1.2])
        center = [rng.uniform(major + 0.3, side - major - 0.3) for side in size]
        cases.append(
            {
                "size": size,
                "center": center,
                "radii": (major, minor),
                "angle": rng.uniform(0, 180),
                "young": 200 * rng.choice([1e-3, 5, 1e3]),
            }
        )
    exact = ngsolve(
        folder, [case | {"order": 8, "maxh": 1, "safety": 6, "grading": 0.3, "repeats": 1} for case in cases]
    )
    for cells in (12, 24):
        rows = []
        for case, reference in zip(cases, exact, strict=True):
            state = bi.analyze(ellipse_problem(**case, **{"mesh.cells": cells}))
            stress = np.abs(interface_maxima(state) / reference["stresses"] - 1).max()
            rows.append((abs(state.compliance / reference["compliance"] - 1), stress, len(state.mesh.materials)))
        print(
            "{} ellipses at {} cells: worst compliance {:.1e}, stress {:.1e}, {:.0f} elements".format(
                count, cells, *np.max(rows, axis=0)
            )
        )


def _stock_tigar(state):
    """Seconds and compliance when tIGAr builds M point by point and solves, as its own splines do."""
    from bimat_iga.fem.engines.squares import squares
    from bimat_iga.fem.engines.tigar_engine import tigar
    from bimat_iga.forms.pull_back import QUADRATURE_DEGREE
    from bimat_iga.splines.bezier import shape_functions

    t, solution, start = tigar(), state._solution, time.perf_counter()
    layout, extraction = squares(len(state.mesh.materials)), state.mesh.extraction
    rows = [extraction[16 * e : 16 * e + 16] for e in range(len(state.mesh.materials))]
    blocks = [(np.unique(block.indices), block[:, np.unique(block.indices)].toarray()) for block in rows]
    table = {(i, j): shape_functions(np.array([[i / 3, j / 3]]))[0, 0] for i, j in product(range(4), repeat=2)}

    class Basis(t.AbstractScalarBasis):
        def getNodesAndEvals(self, xi):
            (column, i), (row, j) = (divmod(round(3 * x), 6) for x in xi)
            functions, block = blocks[row * layout.width + column]
            return list(zip(functions, table[i, j] @ block, strict=True))

        def getNcp(self):
            return extraction.shape[1]

        def generateMesh(self, comm):
            return layout.mesh

        def getDegree(self):
            return 3

        def getPrealloc(self):
            return 32

    class Net(t.AbstractControlMesh):
        def getHomogeneousCoordinate(self, node, direction):
            return state.mesh.control_points[node, direction] if direction < 2 else 1.0

        def getScalarSpline(self):
            return Basis()

        def getNsd(self):
            return 2

    generator = t.EqualOrderSpline(t.selfcomm, 2, Net())
    generator.addZeroDofsGlobal(np.flatnonzero(displacement_of(solution).equation.fixed.T).tolist())
    spline = t.ExtractedSpline(generator, QUADRATURE_DEGREE)
    u, v, answer = t.TrialFunction(spline.V), t.TestFunction(spline.V), t.Function(spline.V)
    a = layout.form(displacement_of(solution).equation.bilinear[0], x=spline.F, u=u, test=v)
    labels = np.zeros(4 * len(rows), int)
    labels[state.mesh.connectivity.boundary] = state.mesh.connectivity.boundary_edges == 1
    load = 10 * v[0] * spline.ds.J * t.ds(1, subdomain_data=layout.side_markers(labels), degree=7)
    spline.solveLinearVariationalProblem(a == load, answer)
    return time.perf_counter() - start, t.assemble(t.action(load, answer))


def against_tigar(_):
    if not find_spec("tIGAr"):
        print("tIGAr is not installed.")
        return
    problem = ellipse_problem(radii=(2.6, 2.6))
    _stock_tigar(bi.analyze(ellipse_problem(**{"mesh.cells": 4, "mesh.refine": 1})))  # compiles its forms
    state = bi.analyze(problem)
    stock, compliance = _stock_tigar(state)
    print(
        f"{len(state.mesh.materials)} elements: stock tIGAr {stock:.2f} s, compliance off by "
        f"{compliance / state.compliance - 1:.0e}"
    )
    for engine, reuse in (("dolfin", False), ("dolfin", True), ("tigar", False)):
        seconds = measure(ellipse_problem(radii=(2.6, 2.6), **{"solver.engine": engine}), 3, reuse)["seconds"]["total"]
        print(
            f"iteration on the {engine} engine, {'same' if reuse else 'new'} connectivity: "
            f"{seconds:.3f} s; stock tIGAr takes {stock / seconds:.1f} times that"
        )

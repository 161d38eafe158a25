"""What an outline, or a third material, costs: an iteration's time per element, against the plain case, in turns."""

import time
from dataclasses import replace

import numpy as np
from iteration import ellipse_problem, measure

import bimat_iga as bi
from bimat_iga.studies.registry import model_of

BRACKET = {
    "domain": {
        "outline": [[0, 0], [10, 0], [10, 5], {"at": [5, 5], "fillet": 1.2}, [5, 10], [0, 10]],
        "cutouts": [{"kind": "circle", "center": at, "radius": 0.6} for at in ([2, 8.5], [8.6, 2.5])],
    },
    "design.shapes": [{"kind": "ellipse", "center": [4, 2.6], "radii": [2.6, 1.1], "angle": -10}],
}
THIRD = {"kind": "circle", "center": [7.2, 6.2], "radius": 1.6}


def _with_elements(problem, elements):
    """The problem with the number of cells that comes nearest to so many elements."""
    design = bi.analyze(problem).design
    meshes = [replace(problem, mesh=replace(problem.mesh, cells=cells)) for cells in range(8, 70, 2)]
    counts = [len(model_of(one).mesh(design).materials) for one in meshes]
    return meshes[int(np.argmin(abs(np.array(counts) - elements)))]


def _compare(general, plain, turns=3):
    for cells in (12, 40):
        one = replace(general, mesh=replace(general.mesh, cells=cells))
        other = _with_elements(plain, len(bi.analyze(one).mesh.materials))
        runs = [[measure(problem, 3) for problem in (one, other)] for _ in range(turns)]
        seconds = np.min([[run["seconds"]["total"] for run in turn] for turn in runs], axis=0)
        elements = np.array([run["elements"] for run in runs[0]])
        ratio = np.divide(*(seconds / elements))
        print(f"{elements[0]} elements against {elements[1]}: {ratio:.2f} times as long for each")


def outline_against_rectangle(_):
    _compare(ellipse_problem(**BRACKET), ellipse_problem())


def three_materials_against_two(_):
    two = ellipse_problem()
    changes = {
        "materials.third": {"young": 40.0, "poisson": 0.3},
        "design.shapes": [*two.design.shapes, THIRD | {"material": "third"}],
    }
    _compare(ellipse_problem(**changes), ellipse_problem(**{"design.shapes": [*two.design.shapes, THIRD]}))


def two_hundred_holes(_):
    domain = {"size": [20, 10], "cutouts": [{"kind": "grid", "count": [20, 10], "radius": 0.25}]}
    start = time.perf_counter()
    state = bi.analyze(ellipse_problem(radii=(6, 2.7), center=(10, 5), domain=domain))
    seconds = time.perf_counter() - start
    print(f"{len(state.mesh.materials)} elements, compliance {state.compliance:.6g}, {seconds:.1f} s")

"""What six modes add to an iteration, and the clamped beam of Du and Olhoff."""

import time

import numpy as np

import bimat_iga as bi

ROUNDS, ITERATIONS = 3, 4
STRUT = {
    "domain.size": [4.0, 1.0],
    "materials.matrix.density": 1.0,
    "materials.inclusion.density": 0.1,
    "loads": [{"edge": "right", "force": [-1.0, -0.1]}],
    "design.spans": [24, 6],
    "design.shapes": [{"kind": "grid", "count": [4, 1], "radius": 0.3}],
    "constraints": {"min_volume_fraction": 0.25},
    "objective": {},
    "optimizer.max_iterations": ITERATIONS + 1,
}
GOALS = {
    "no modes": {},
    "six frequencies": {"vibration.modes": 6, "objective": {"maximize": "frequency"}},
    "six buckling factors": {"buckling.modes": 6, "objective": {"maximize": "buckling_factor"}},
}


class _Done(Exception):
    """Ends a run before it reports."""


def _seconds(problem):
    """The processor's median time for an iteration, and the elements."""
    times, rows = [], []

    def note(row):
        times.append(time.process_time())
        rows.append(row)
        if len(rows) > ITERATIONS:
            raise _Done

    try:
        bi.optimize(problem, note)
    except _Done:
        return np.median(np.diff(times)), rows[-1]["elements"]


def cost_of_modes(_):
    for cells in (24, 72):
        size = {"mesh.refine": 1, "mesh.cells": cells}
        problems = {name: bi.example("cantilever", STRUT | size | keys) for name, keys in GOALS.items()}
        rounds = np.array([[_seconds(problem) for problem in problems.values()] for _ in range(ROUNDS)])
        seconds, elements = np.median(rounds, axis=0).T
        for name, taken, count in zip(problems, seconds, elements, strict=True):
            print(f"{name:<22}{count:8.0f} elements {taken:7.3f} s {taken / seconds[0]:6.2f} times", flush=True)


def clamped_beam(output):
    result = bi.optimize(bi.example("clamped-beam"), folder=output / "clamped-beam", force=True)
    first, second = 2 * np.pi * np.array(result.summary["frequencies"][:2])
    print(f"{first:.1f} and {second:.1f} rad per unit of time after {result.iterations} iterations; published: 456.4")

"""The cost of contact: an iteration on three pins in two load cases, beside the same with glued rims."""

import time
from contextlib import suppress

import numpy as np

import bimat_iga as bi

ITERATIONS = 7
GOALS = {
    "least compliance": {"constraints": {"min_volume_fraction": 0.3}},
    "least mass under a stress limit": {"objective": {"minimize": "mass"}, "constraints": {"max_stress": 150}},
}
POCKETS = [
    {"kind": "ellipse", "center": [45, 40], "radii": [14, 12]},
    {"kind": "ellipse", "center": [100, 48], "radii": [16, 10]},
]


def circle(x, y, radius, edge):
    return {"kind": "circle", "center": [x, y], "radius": radius, "edge": edge}


def plate(support, goal, shapes):
    """A plate on three bolts. Its steps are tiny, so that both kinds of support analyse the same designs."""
    bolts = [circle(x, y, 6, "bolts") for x, y in ((15, 15), (15, 65), (70, 15))]
    return bi.Problem(
        domain={"size": [150, 80], "thickness": 6, "cutouts": [*bolts, circle(135, 40, 6, "eye")]},
        materials={"aluminium": {"young": 70000, "poisson": 0.33, "density": 2.7e-9}, "air": {"void": True}},
        supports=[{"edge": "bolts", **support}],
        loads=[{"edge": "eye", "bearing": [0, -3000]}, {"edge": "eye", "bearing": [4000, 1000], "case": "pull"}],
        design={"shapes": shapes},
        optimizer={"move_limit": 1e-7, "tolerance": 0},
        **GOALS[goal],
    )


def seconds_per_iteration(problem):
    """The median processor time between the first few callbacks."""
    times = []

    def note(_):
        times.append(time.process_time())
        if len(times) > ITERATIONS:
            raise TimeoutError  # Unlike a stop, this spares the sign-off.

    with suppress(TimeoutError):
        bi.optimize(problem, note)
    return float(np.median(np.diff(times)))


def against_glued_rims(_):
    for stage, shapes in (("first stage", []), ("exact stage", POCKETS)):
        for goal in GOALS:
            glued, pinned = (
                seconds_per_iteration(plate(kind, goal, shapes)) for kind in ({"fix": "xy"}, {"pin": True})
            )
            print(f"{stage}, {goal}: {pinned:.3f} s on pins, {glued:.3f} s glued, {pinned / glued:.2f} times as long")

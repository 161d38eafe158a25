"""Today's iteration against that of the first release, which had a solver of its own. It needs the git history.

As a script it runs one optimization with whichever version is on the path.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from statistics import median
from unittest.mock import patch

RELEASE = "7881200"
ROOT = Path(__file__).parents[1]
SIZES = ((12, 1, 30, 7), (12, 2, 12, 7), (31, 3, 2, 3))
"""Cells, refinement, iterations in a run, and rounds."""


def _timed_run(cells, refine, iterations):
    """Mean elements and processor seconds of an iteration. Most steps lead to a new connectivity."""
    import bimat_iga as bi
    from bimat_iga import cli

    cli.main(["init"])  # The command line's settings of the process then hold.
    if hasattr(bi, "Probe"):  # Later versions would begin on a coarser mesh, and the comparison is on the same one.
        patch("bimat_iga.optimization.run.coarsened", lambda model, _: model).start()
    shape = {"kind": "ellipse", "center": [5, 5], "radii": [3, 1.6]}
    changes = {"design.shapes": [shape], "objective.stress_weight": 0.5, "mesh.cells": cells, "mesh.refine": refine}
    clock = []
    problem = bi.example("plate", changes | {"optimizer.max_iterations": iterations + 1, "optimizer.move_limit": 0.01})
    history = bi.optimize(problem, lambda _: clock.append(time.process_time())).history[2:]
    return sum(row["elements"] for row in history) / len(history), (clock[-1] - clock[1]) / len(history)


def _measured(source, size):
    line = [sys.executable, __file__, *map(str, size)]
    run = subprocess.run(line, env=os.environ | {"PYTHONPATH": str(source)}, stdout=subprocess.PIPE, check=True)
    return json.loads(run.stdout.splitlines()[-1])


def release_source(folder, release=RELEASE):
    """Unpacks a release's package into the folder, and returns the path from which to import it."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", release, "src"], stdout=subprocess.PIPE, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder / release)
    return folder / release / "src"


def against_release(folder):
    sources = ROOT / "src", release_source(folder)
    for *size, rounds in SIZES:
        turns = [[_measured(source, size) for source in sources] for _ in range(rounds)]
        ratios = [now[1] / then[1] for now, then in turns]
        print(
            f"{turns[0][0][0]:.0f} elements (then {turns[0][1][0]:.0f}): {median(now[1] for now, _ in turns):.3g} s, "
            f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) times the release's",
            flush=True,
        )


if __name__ == "__main__":
    print(json.dumps(_timed_run(*map(int, sys.argv[1:]))))

"""Whole runs, from the command's start to its last file, in seconds of processor time on one thread.

OpenLSTO is not part of this project. To compare with it, build its `compliance` and `stress_min` examples outside the
checkout, and give the programs' paths in OPENLSTO_COMPLIANCE and OPENLSTO_STRESS_MIN. Each runs in its example's
folder, the one above its `bin`.
"""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from release import RELEASE, ROOT, release_source

EXAMPLES = ROOT / "src" / "bimat_iga" / "examples"
ROUNDS = 3
_AS_INSTALLED = {"PYTHONDONTWRITEBYTECODE": ""}  # An installed package has its bytecode cached.


def _seconds(line, **options):
    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    subprocess.run(list(map(str, line)), check=True, capture_output=True, **options)
    return used() - before


def _command(name, example, folder, source=ROOT / "src"):
    """The seconds that a command takes on an example, and its result.json."""
    output = folder / f"{name}-{example}"
    line = [sys.executable, "-m", "bimat_iga", name, EXAMPLES / f"{example}.toml", "-o", output, "--force"]
    seconds = _seconds(line, env=os.environ | _AS_INSTALLED | {"PYTHONPATH": str(source)})
    return seconds, json.loads((output / "result.json").read_text())


def plate_against_release(folder, rounds=ROUNDS):
    sources = ROOT / "src", release_source(folder)
    for source in sources:  # Each version compiles its forms first.
        _command("analyze", "plate", folder, source)
    turns = [[_command("optimize", "plate", folder, source) for source in sources] for _ in range(rounds)]
    for name, runs in zip(("today", RELEASE), zip(*turns, strict=True), strict=True):
        result = runs[0][1]
        print(
            f"{name}: {median(seconds for seconds, _ in runs):.1f} s, {result['iterations']} iterations, "
            f"compliance {result['compliance']:.4f} on {result['elements']} elements"
        )
    ratios = [then[0] / now[0] for now, then in turns]
    print(f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) times as fast")


def small_analysis(folder, rounds=ROUNDS):
    _, *seconds = (_command("analyze", "plate", folder)[0] for _ in range(rounds + 1))
    print(f"analyze of the plate, once compiled: {median(seconds):.1f} s")


def two_ranks(folder):
    """On the clock, since two ranks share the processor's time. All of the ten steps are on the one large mesh."""
    keys = "mesh.cells=130", "mesh.refine=1", "optimizer.max_iterations=10"
    line = [sys.executable, "-m", "bimat_iga", "optimize", EXAMPLES / "stress-limit.toml", "-o", folder / "ranks"]
    seconds = []
    for launcher in ([], ["mpirun", "-n", "2"]):
        began = time.perf_counter()
        _seconds([*launcher, *line, "--force", *(f"--set={key}" for key in keys)], env=os.environ | _AS_INSTALLED)
        seconds.append(time.perf_counter() - began)
    elements = json.loads((folder / "ranks" / "result.json").read_text())["elements"]
    print(f"{elements} elements: {seconds[0]:.0f} s on one rank, {seconds[0] / seconds[1]:.2f} times as fast on two")


def against_openlsto(folder):
    for variable, example, figure in (
        ("OPENLSTO_COMPLIANCE", "cantilever-truss", lambda result: f"compliance {result['compliance']:.3f}"),
        ("OPENLSTO_STRESS_MIN", "l-bracket", lambda result: f"stress {result['stress']['matrix']['max']:.3f}"),
    ):
        if not os.environ.get(variable):
            print(f"{example}: skipped, since {variable} names no program")
            continue
        program = Path(os.environ[variable]).absolute()
        _command("analyze", example, folder)
        (ours, result), theirs = _command("optimize", example, folder), _seconds([program], cwd=program.parents[1])
        print(f"{example}: {figure(result)} in {ours:.1f} s")
        print(f"OpenLSTO takes {theirs:.0f} s, {theirs / ours:.1f} times as long")

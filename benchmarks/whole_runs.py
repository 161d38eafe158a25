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

from others import RELEASE, ROOT, importing_from, peer_python, release_checkout

EXAMPLES = Path("src/bimat_iga/examples")
ROUNDS = 5
_MOST_TO_TARGET = 30  # iterations


def _seconds(line, **options):
    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    subprocess.run(list(map(str, line)), check=True, capture_output=True, **options)
    return used() - before


def _command(name, example, folder, checkout=ROOT, flags=("--force",)):
    """The seconds that a command takes on an example, and its result.json."""
    output = folder / f"{name}-{example}"
    line = [sys.executable, "-m", "bimat_iga", name, checkout / EXAMPLES / f"{example}.toml", "-o", output, *flags]
    seconds = _seconds(line, env=importing_from(checkout))
    return seconds, json.loads((output / "result.json").read_text())


def _describe(name, runs):
    result = runs[0][1]
    seconds = median(seconds for seconds, _ in runs)
    print(f"  {name}: {seconds:.1f} s, {result['iterations']} iterations, compliance {result['compliance']:.4f}")


def _compare(ours, theirs, name):
    _describe("today", ours)
    _describe(name, theirs)
    ratios = [our[0] / their[0] for our, their in zip(ours, theirs, strict=True)]
    print(f"  we take {median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) times as long", flush=True)


def against_release(folder):
    checkouts = ROOT, release_checkout(folder)
    for example, rounds in ("plate", ROUNDS), ("bracket", 1):
        print(example)
        for checkout in checkouts:  # Each version compiles its forms first.
            _command("optimize", example, folder, checkout, ("--force", "--set=optimizer.max_iterations=1"))
        turns = [[_command("optimize", example, folder, checkout) for checkout in checkouts] for _ in range(rounds)]
        _compare(*zip(*turns, strict=True), f"release {RELEASE}")


def against_pymoto(folder, rounds=ROUNDS):
    """The standard cantilever. Our time includes all result files, and pyMOTO writes none."""
    line = [peer_python(folder, "pymoto", "pymoto==2.0.1", "cvxopt"), Path(__file__).with_name("pymoto_peer.py")]
    result = json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)
    _command("optimize", "cantilever-truss", folder)
    turns = [(_command("optimize", "cantilever-truss", folder), (_seconds(line), result)) for _ in range(rounds)]
    _compare(*zip(*turns, strict=True), "pyMOTO")


def small_analysis(folder, rounds=ROUNDS):
    _, *seconds = (_command("analyze", "plate", folder)[0] for _ in range(rounds + 1))
    print(f"analyze of the plate, once compiled: {median(seconds):.1f} s")


def two_ranks(folder):
    """On the clock, since two ranks share the processor's time. All of the ten steps are on the one large mesh."""
    keys = "mesh.cells=130", "mesh.refine=1", "optimizer.max_iterations=10"
    problem = ROOT / EXAMPLES / "stress-limit.toml"
    line = [sys.executable, "-m", "bimat_iga", "optimize", problem, "-o", folder / "ranks"]
    seconds = []
    for launcher in ([], ["mpirun", "-n", "2"]):
        began = time.perf_counter()
        _seconds([*launcher, *line, "--force", *(f"--set={key}" for key in keys)], env=importing_from(ROOT))
        seconds.append(time.perf_counter() - began)
    elements = json.loads((folder / "ranks" / "result.json").read_text())["elements"]
    print(f"{elements} elements: {seconds[0]:.0f} s on one rank, {seconds[0] / seconds[1]:.2f} times as fast on two")


def _first_to_meet(example, folder, figure, target):
    """The flags of the shortest run whose result, on the user's mesh, is feasible and meets the target."""
    for iterations in range(1, _MOST_TO_TARGET):
        limit = f"--set=optimizer.max_iterations={iterations}"
        _, result = _command("optimize", example, folder, flags=(limit, "--resume" if iterations > 1 else "--force"))
        if result["feasible"] and figure(result) <= target:
            return limit, "--force"
    raise SystemExit(f"{example} does not reach {target} in {_MOST_TO_TARGET} iterations")


def against_openlsto(folder):
    """Two runs of ours: the default one to convergence, and one that is cut short where it meets the target."""
    for variable, example, figure, target in (
        ("OPENLSTO_COMPLIANCE", "cantilever-truss", lambda result: result["compliance"], 15.0),
        ("OPENLSTO_STRESS_MIN", "l-bracket", lambda result: result["stress"]["matrix"]["max"], 1.6),
    ):
        if not os.environ.get(variable):
            print(f"{example}: skipped, since {variable} names no program")
            continue
        program = Path(os.environ[variable]).absolute()
        runs = {"to convergence": ("--force",), f"to {target}": _first_to_meet(example, folder, figure, target)}

        def ours(example=example, runs=runs):
            return [_command("optimize", example, folder, flags=flags) for flags in runs.values()]

        # The clock drifts while OpenLSTO runs, so ours run both before it and after it.
        before, theirs, after = ours(), _seconds([program], cwd=program.parents[1]), ours()
        print(f"{example}: OpenLSTO takes {theirs:.0f} s")
        for name, (first, result), (second, _) in zip(runs, before, after, strict=True):
            seconds = (first + second) / 2
            print(
                f"  {name}: {figure(result):.3f} after {result['iterations']} iterations and {seconds:.1f} s, "
                f"{theirs / seconds:.1f} times as fast"
            )

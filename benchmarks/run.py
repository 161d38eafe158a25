"""All benchmarks, or those named. Each ratio comes from one run, with one thread."""

import argparse
import os
from importlib import import_module
from pathlib import Path

from bimat_iga.runtime.heap import keep_freed_memory
from bimat_iga.runtime.threads import one_thread

BENCHMARKS = {
    "ngsolve": "peers.against_ngsolve",
    "tigar": "peers.against_tigar",
    "pymoto": "whole_runs.against_pymoto",
    "release": "whole_runs.against_release",
    "analyze": "whole_runs.small_analysis",
    "openlsto": "whole_runs.against_openlsto",
    "two-ranks": "whole_runs.two_ranks",
    "designs": "designs.against_release",
    "first-try": "first_try.first_try",
    "elements": "scale.elements",
    "variables": "scale.variables",
    "memory": "scale.memory",
    "solvers": "scale.solvers",
    "ranks": "scale.ranks",
    "million": "scale.million",
    "slender": "peers.slender_ellipses",
    "tolerance": "signing_off.tolerances",
    "netgen": "signing_off.step_in_netgen",
    "bracket": "signing_off.bracket_in_ngsolve",
    "random": "robustness.random_designs",
    "random-outlines": "robustness.random_outlines",
    "random-materials": "robustness.random_materials",
    "outline": "generality.outline_against_rectangle",
    "holes": "generality.two_hundred_holes",
    "materials": "generality.three_materials_against_two",
    "pins": "pins.against_glued_rims",
    "modes": "modes.cost_of_modes",
    "lateral": "plates.cost_of_the_lateral_check",
    "plates": "plates.against_references",
    "solids": "plates.examples_as_solids",
    "clamped-beam": "modes.clamped_beam",
}

if __name__ == "__main__":
    # The peers and the measured processes inherit these; the heap is set as the command line sets it.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_THREAD_LIMIT"):
        os.environ[variable] = "1"
    keep_freed_memory()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("results/benchmarks"), help="folder for the results and the peers"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.names or BENCHMARKS:
        module, function = BENCHMARKS[name].split(".")
        print(f"\n== {name}", flush=True)
        with one_thread():
            getattr(import_module(module), function)(arguments.output)

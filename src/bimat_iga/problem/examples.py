"""The commented problem files that come with the package."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bimat_iga.problem.problem import Problem
from bimat_iga.problem.problem_file import load_problem
from bimat_iga.problem.rules import option

NAMES = (
    *("plate", "stress-limit", "cooling", "cantilever", "hole", "debonding"),
    *("cantilever-truss", "mbb", "l-bracket", "inverter", "bolted", "bracket"),  # holes, from no start
    *("two-solids", "hybrid"),  # three materials
    "rib",  # pockets
    *("heat-sink", "flywheel", "seal"),  # heat, and bodies of revolution
    *("crank", "hook"),  # pins with contact
    "rotor",  # equal sectors, a torque and a spin
    *("clamped-beam", "post", "thin-bracket"),  # vibration and buckling
    "ribbed-panel",  # a plate
    "shoulder",  # a drawn part, reshaped
)


def example_file(name: str) -> Path:
    """Return the path of an example's problem file. "paper" is another name for "plate"."""
    if name.lower() == "paper":
        name = "plate"
    options = [known.replace("-", "_") for known in NAMES]  # `option` spells every word with underscores.
    stem = option("example", name, *options).replace("_", "-")
    return Path(__file__).parents[1] / "examples" / f"{stem}.toml"


def example(name: str, overrides: Mapping[str, Any] | None = None) -> Problem:
    """Load one of the problems that `bimat-iga init` lists. `overrides` replaces keys, as in `{"mesh.cells": 24}`."""
    return load_problem(example_file(name), overrides)

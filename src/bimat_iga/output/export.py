"""One design as a CAD or mesh file, chosen by the extension."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.output.drawings import write_dxf, write_svg
from bimat_iga.output.folder import require_writable, write
from bimat_iga.output.step_file import write_step
from bimat_iga.output.vtu import write_vtu
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.problem_file import PYTHON_FUNCTION, read_tables
from bimat_iga.runtime import parallel
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh

_OUTLINES = {".dxf": write_dxf, ".svg": write_svg, ".step": write_step, ".stp": write_step}


def _stored_problem(folder: Path, overrides: Mapping[str, Any], target: Path) -> Problem:
    """The problem of a run's folder, with its final design as the start."""
    source = folder / "problem.toml"
    if not source.is_file():
        raise InputError(f"{folder}: the folder holds no run. Name one that analyze or optimize wrote.")
    try:
        entries, _ = read_tables(source, {**overrides, "design.values": str((folder / "design.csv").absolute())})
        # An outline depends on where the loads act, but not on a traction that the file cannot hold.
        for load in entries.get("loads", ()) if target.suffix.lower() in _OUTLINES else ():
            if isinstance(load, dict) and load.get("traction") == PYTHON_FUNCTION:
                load["traction"] = [1.0, 0.0]
        return Problem.from_table(entries)
    except InputError as error:
        raise error.within(source) from None


def _require_target(path: Path) -> None:
    if path.suffix.lower() not in (*_OUTLINES, ".vtu"):
        raise InputError(
            f"{path}: the extension names no format that can be exported. Use {', '.join(_OUTLINES)} or .vtu."
        )
    parallel.on_root(lambda: require_writable(path.parent))


def _write_outline(mesh: SplineMesh, problem: Problem, path: Path) -> None:
    writer = _OUTLINES[path.suffix.lower()]
    parallel.on_root(lambda: write(path, lambda partial: writer(partial, mesh, problem.title)))


def export(solution: Solution, path: Path) -> None:
    _require_target(path)
    if path.suffix.lower() in _OUTLINES:
        _write_outline(solution.mesh, solution.problem, path)
    else:
        parallel.on_root(lambda: write(path, lambda partial: write_vtu(partial, solution)))


def export_run(folder: Path, overrides: Mapping[str, Any], path: Path) -> None:
    """Export the design in a run's folder. Only a file of fields needs a solve."""
    problem = _stored_problem(folder, overrides, path)
    _require_target(path)
    model, design = Model(problem), np.array(problem.design.values)
    if path.suffix.lower() in _OUTLINES:
        _write_outline(model.mesh(design), problem, path)
    else:
        export(model.solve(design), path)

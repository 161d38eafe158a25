"""One design as a CAD, print or mesh file, chosen by the extension."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.meshing.frame.sizing import HotSpots
from bimat_iga.output.cad.bodies import bodies_of
from bimat_iga.output.cad.print_files import write_3mf, write_stl
from bimat_iga.output.cad.section import section_of
from bimat_iga.output.drawings import write_svg
from bimat_iga.output.folder import require_writable, write
from bimat_iga.output.vtu import mode_shapes, write_vtu
from bimat_iga.problem.files.design_file import design_files
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.problem_file import PYTHON_FUNCTION, read_tables
from bimat_iga.problem.rules import argument, table
from bimat_iga.problem.tables.domain import METRES
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.runtime import optional, parallel
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh

_FLAT, _STEP, _PRINTS = (".dxf", ".svg"), (".step", ".stp"), (".3mf", ".stl")
_GEOMETRY = (*_FLAT, *_STEP, *_PRINTS)
_SMALLEST = 0.5e-6  # metres: CAD programs merge points within 1e-10 m, which spoils a smaller part's short edges


class Exported(NamedTuple):
    paths: list[Path]
    warnings: list[str]


def _stored_problem(folder: Path, overrides: Mapping[str, Any], target: Path) -> Problem:
    """The problem of a run's folder, with its final design as the start."""
    source = folder / "problem.toml"
    if not source.is_file():
        raise InputError(f"{folder}: the folder holds no run. Name one that analyze or optimize wrote.")
    try:
        stored, _ = read_tables(source, {})
        names = argument("materials", stored.get("materials"), table(Materials)).names
        files = {name: str((folder / file).absolute()) for name, file in design_files("design", names).items()}
        entries, _ = read_tables(source, {**overrides, "design.values": files})
        # An outline depends on where the loads act, but not on a traction that the file cannot hold.
        for load in entries.get("loads", ()) if target.suffix.lower() in _GEOMETRY else ():
            if isinstance(load, dict) and load.get("traction") == PYTHON_FUNCTION:
                load["traction"] = [1.0, 0.0]
        return Problem.from_table(entries)
    except InputError as error:
        raise error.within(source) from None


def _model_of_result(folder: Path, problem: Problem) -> Model:
    """With the refinement that mesh.tolerance gave a finished run, so that the curves are those that were analysed."""
    if problem.mesh.tolerance is None:
        return Model(problem)
    try:
        result = json.loads((folder / "result.json").read_bytes())
        spots = np.array(result["hot_spots"], float).reshape(-1, 3)
        splits = max(int(result["refine"]) - problem.mesh.refine, 0)
    except (OSError, ValueError, KeyError, TypeError):  # The run is not finished, and has refined nothing yet.
        return Model(problem)
    return Model(problem, (HotSpots(spots[:, :2], spots[:, 2]),), splits)


def _require_target(path: Path, solid: bool) -> None:
    suffix = path.suffix.lower()
    if suffix not in (*_GEOMETRY, ".vtu"):
        raise InputError(
            f"{path}: the extension names no format that can be exported. Use {', '.join(_GEOMETRY)} or .vtu."
        )
    if solid and suffix not in (*_STEP, *_PRINTS):
        raise InputError(f"{path}: this format holds no solids. Use .step, .3mf or .stl, or leave out --solid.")
    if suffix in _STEP:
        optional.opencascade(f"{path}: writing STEP")
    parallel.on_root(lambda: require_writable(path.parent))


def _writers(mesh: SplineMesh, problem: Problem, path: Path, solid: bool) -> dict[Path, Callable[[Path], None]]:
    """For each file, the function that writes it. OpenCASCADE and ezdxf load slowly, so only when they are needed."""
    suffix = path.suffix.lower()
    if suffix == ".svg":
        return {path: partial(write_svg, mesh=mesh, problem=problem)}
    section = section_of(mesh, problem)
    if suffix == ".dxf":
        from bimat_iga.output.cad.dxf_file import write_dxf

        return {path: partial(write_dxf, section=section)}
    if suffix in _STEP:
        from bimat_iga.output.cad.step_file import write_step

        return {path: partial(write_step, section=section, solid=solid)}
    if suffix == ".3mf":
        return {path: partial(write_3mf, section=section)}
    bodies = bodies_of(section)
    return {path.with_stem(f"{path.stem}-{name}"): partial(write_stl, body=body) for name, body in bodies.items()}


def _size_warnings(mesh: SplineMesh, problem: Problem, path: Path) -> list[str]:
    size, units = np.ptp(mesh.node_points, axis=0).max(), problem.domain.units
    if path.suffix.lower() not in _STEP or size * METRES[units or "mm"] >= _SMALLEST:
        return []
    cure = "Check domain.units." if units else "State the unit, as in --set domain.units=m."
    return [f"{path}: the part is {size:.3g} {units or 'mm'} long, too small for CAD programs to read it well. {cure}"]


def _export_geometry(mesh: SplineMesh, problem: Problem, path: Path, solid: bool) -> Exported:
    def write_all() -> list[Path]:
        writers = _writers(mesh, problem, path, solid)
        for target, writer in writers.items():
            write(target, writer)
        return list(writers)

    return Exported(parallel.on_root(write_all), _size_warnings(mesh, problem, path))


def export(solution: Solution, path: Path, solid: bool = False) -> Exported:
    _require_target(path, solid)
    if path.suffix.lower() in _GEOMETRY:
        return _export_geometry(solution.mesh, solution.problem, path, solid)
    mode_shapes(solution)  # The first rank cannot find them alone.
    parallel.on_root(lambda: write(path, partial(write_vtu, solution=solution)))
    return Exported([path], [])


def export_run(folder: Path, overrides: Mapping[str, Any], path: Path, solid: bool = False) -> Exported:
    """Export the design in a run's folder. Only a file of fields needs a solve."""
    problem = _stored_problem(folder, overrides, path)
    _require_target(path, solid)
    model, design = _model_of_result(folder, problem), np.array(problem.design.values)
    if path.suffix.lower() in _GEOMETRY:
        return _export_geometry(model.mesh(design), problem, path, solid)
    return export(model.solve(design), path)

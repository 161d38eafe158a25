"""Export one design as a CAD, print or mesh file. The extension of the file's name picks the format."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.accuracy.positions import at_worst_positions
from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.geometry.build import unit_in_metres
from bimat_iga.meshing.frame.sizing import HotSpots
from bimat_iga.optimization.goals import OWN_LIMIT, Goals
from bimat_iga.output.cad.face_graph import FaceGraph, face_graph
from bimat_iga.output.cad.print_files import write_3mf, write_stl
from bimat_iga.output.cad.surfaces import material_surfaces
from bimat_iga.output.cad.svg_file import write_svg
from bimat_iga.output.fitting.simplify import simplify
from bimat_iga.output.fitting.wording import sign_off_lines
from bimat_iga.output.folder import require_writable, write
from bimat_iga.output.vtu import point_data, write_vtu
from bimat_iga.problem.files.design_file import design_files
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.problem_file import PYTHON_FUNCTION, read_tables
from bimat_iga.problem.rules import argument, positive, table
from bimat_iga.problem.tables.domain import METRES
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.runtime import optional, parallel
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.registry import model_of

_STEP_FORMATS = (".step", ".stp")
_SOLID_FORMATS = (*_STEP_FORMATS, ".3mf", ".stl")
_GEOMETRY_FORMATS = (".dxf", ".svg", *_SOLID_FORMATS)
_SMALLEST_METRES = 0.5e-6  # CAD programs merge points within 1e-10 m, which spoils a smaller part's short edges.


class Exported(NamedTuple):
    paths: list[Path]
    warnings: list[str]
    sign_off: Sequence[str] = ()
    """With a tolerance, these lines tell the count of curves, and each figure and limit before and after."""


def _stored_problem(folder: Path, overrides: Mapping[str, Any], needs_loads: bool) -> Problem:
    """Read the problem in a run's folder, with the run's final design as its start."""
    source = folder / "problem.toml"
    if not source.is_file():
        raise InputError(f"{folder}: the folder holds no run. Name one that analyze or optimize wrote.")
    try:
        stored, _ = read_tables(source, {})
        names = argument("materials", stored.get("materials"), table(Materials)).names
        files = {name: str((folder / file).absolute()) for name, file in design_files("design", names).items()}
        entries, _ = read_tables(source, {**overrides, "design.values": files})
        if not needs_loads:
            # The file cannot hold a traction that was a function. The mesh depends only on where it acts.
            for load in entries.get("loads", ()):
                if isinstance(load, dict) and load.get("traction") == PYTHON_FUNCTION:
                    load["traction"] = [1.0, 0.0]
        return Problem.from_table(entries)
    except InputError as error:
        raise error.within(source) from None


def _result_in(folder: Path) -> dict[str, Any]:
    """Read a run's result.json. A run that is not finished has none."""
    try:
        return dict(json.loads((folder / "result.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _model_of_result(folder: Path, problem: Problem) -> Model:
    """Repeat the refinement that mesh.tolerance gave a finished run, so that the curves are the analysed ones."""
    if problem.mesh.tolerance is None:
        return model_of(problem)
    try:
        result = _result_in(folder)
        spots = np.array(result["hot_spots"], float).reshape(-1, 3)  # Each row is x, y and a cell's size.
        extra_splits = max(int(result["refine"]) - problem.mesh.refine, 0)
    except (ValueError, KeyError, TypeError):  # The run is not finished, and has refined nothing yet.
        return model_of(problem)
    return model_of(problem, (HotSpots(spots[:, :2], spots[:, 2]),), extra_splits)


def _require_target(path: Path, solid: bool, tolerance: float | None) -> None:
    """Refuse a file that cannot be written, before any work is done."""
    suffix = path.suffix.lower()
    if suffix not in (*_GEOMETRY_FORMATS, ".vtu"):
        raise InputError(
            f"{path}: the extension names no format that can be exported. Use {', '.join(_GEOMETRY_FORMATS)} or .vtu."
        )
    if solid and suffix not in _SOLID_FORMATS:
        raise InputError(f"{path}: this format holds no solids. Use .step, .3mf or .stl, or leave out --solid.")
    if tolerance is not None:
        argument("tolerance", tolerance, positive)
        if suffix not in _GEOMETRY_FORMATS:
            raise InputError(f"{path}: this format holds no curves to simplify. Leave out the tolerance.")
    if suffix in _STEP_FORMATS:
        optional.opencascade(f"{path}: writing STEP")
    parallel.on_root(lambda: require_writable(path.parent))


def _writers(
    mesh: SplineMesh, problem: Problem, path: Path, solid: bool, metres: float | None, simplified: FaceGraph | None
) -> dict[Path, Callable[[Path], None]]:
    """Return each file's path and the function that writes it. OpenCASCADE and ezdxf are slow to import."""
    suffix = path.suffix.lower()
    if suffix == ".svg":
        return {path: partial(write_svg, mesh=mesh, problem=problem, metres=metres, simplified=simplified)}
    graph = simplified or face_graph(mesh, problem)
    if suffix == ".dxf":
        from bimat_iga.output.cad.dxf_file import write_dxf

        return {path: partial(write_dxf, graph=graph, metres=metres)}
    if suffix in _STEP_FORMATS:
        from bimat_iga.output.cad.step_file import write_step

        return {path: partial(write_step, graph=graph, solid=solid, metres=metres)}
    if suffix == ".3mf":
        return {path: partial(write_3mf, graph=graph, metres=metres)}
    surfaces = material_surfaces(graph).items()
    return {path.with_stem(f"{path.stem}-{name}"): partial(write_stl, surface=surface) for name, surface in surfaces}


def _size_warnings(mesh: SplineMesh, path: Path, metres: float | None) -> list[str]:
    """Warn of a file that other programs will read at the wrong size, or cannot read well at its true one."""
    suffix, size = path.suffix.lower(), np.ptp(mesh.node_points, axis=0).max()
    millimetres = metres / METRES["mm"] if metres else 1.0
    if suffix == ".stl" and not np.isclose(millimetres, 1):
        cure = f"Scale it by {millimetres:g} there, or export 3MF."
        return [f"{path}: STL holds no unit, and most programs take its numbers for millimetres. {cure}"]
    if suffix in _STEP_FORMATS and size * millimetres * METRES["mm"] < _SMALLEST_METRES:
        cure = "Check domain.units." if metres else "State the unit, as in --set domain.units=m."
        return [f"{path}: the part is {size * millimetres:.3g} mm long, too small for CAD programs to read it. {cure}"]
    return []


def _export_geometry(
    mesh: SplineMesh,
    problem: Problem,
    path: Path,
    solid: bool,
    metres: float | None,
    simplified: FaceGraph | None = None,
) -> Exported:
    """Write the meshed design's curves or surfaces. `metres` is the length of the problem's unit, if that is known."""

    def write_all() -> list[Path]:
        writers = _writers(mesh, problem, path, solid, metres, simplified)
        for target, writer in writers.items():
            write(target, writer)
        return list(writers)

    return Exported(parallel.on_root(write_all), _size_warnings(mesh, path, metres))


def _export_simplified(
    solution: Solution,
    goals: Goals,
    tolerance: float,
    path: Path,
    solid: bool,
    metres: float | None,
    run_limits: Iterable[str],
) -> Exported:
    """Simplify the design, sign it off, and write it. `run_limits` names the limits of the run that made it."""
    part = simplify(solution, goals, float(tolerance))
    paths, warnings, _ = _export_geometry(solution.mesh, solution.problem, path, solid, metres, part.graph)
    checked = {before.name for before, _ in part.limits}
    for name in run_limits:
        if name.startswith(OWN_LIMIT) and name not in checked:
            warnings.append(
                f"{path}: the run's limit {name} was stated in Python, and is not checked here. To have it checked, "
                "export the result that optimize returns."
            )
    return Exported(paths, part.warnings + warnings, sign_off_lines(part))


def _export_fields(solution: Solution, path: Path) -> Exported:
    fields = point_data(solution)
    parallel.on_root(lambda: write(path, partial(write_vtu, solution=solution, fields=fields)))
    return Exported([path], [])


def export(
    solution: Solution, path: Path, solid: bool, tolerance: float | None, goals: Goals, run_limits: Iterable[str]
) -> Exported:
    """Export a solved design. With a tolerance it is simplified, and must meet the limits of the `goals`."""
    _require_target(path, solid, tolerance)
    if path.suffix.lower() not in _GEOMETRY_FORMATS:
        return _export_fields(solution, path)
    metres = unit_in_metres(solution.problem.domain)
    if tolerance is None:
        return _export_geometry(solution.mesh, solution.problem, path, solid, metres)
    return _export_simplified(solution, goals, tolerance, path, solid, metres, run_limits)


def export_run(
    folder: Path, overrides: Mapping[str, Any], path: Path, solid: bool, tolerance: float | None
) -> Exported:
    """Export the design in a run's folder. Only a file of fields, or a tolerance, needs a solve.

    An override of the unit only names the unit of the run's numbers. If it reached the problem, it would convert a
    drawing, and leave the thickness, the cutouts and the loads as they were.
    """
    keys = {key: key.strip().lower() for key in overrides}
    if "domain.drawn_in" in keys.values():
        raise InputError("domain.drawn_in would rescale the drawing alone. Set it in the problem file, and run again.")
    without_unit = {key: value for key, value in overrides.items() if keys[key] != "domain.units"}
    has_fields = path.suffix.lower() not in _GEOMETRY_FORMATS
    needs_loads = has_fields or tolerance is not None
    problem = _stored_problem(folder, without_unit, needs_loads)
    renamed = _stored_problem(folder, overrides, needs_loads) if overrides else problem
    _require_target(path, solid, tolerance)
    metres, run_metres = unit_in_metres(renamed.domain), unit_in_metres(problem.domain)
    model, design = _model_of_result(folder, problem), np.array(problem.design.values)
    if has_fields:
        return _export_fields(model.solve(design), path)
    if tolerance is None:
        exported = _export_geometry(model.mesh(design), problem, path, solid, metres)
    else:
        solution, run_limits = at_worst_positions(model.solve(design)), _result_in(folder).get("limits", ())
        exported = _export_simplified(solution, Goals(problem), tolerance, path, solid, metres, run_limits)
    if metres and run_metres and not np.isclose(metres / run_metres, 1):
        exported.warnings.append(
            f"{path}: --set renames the run's unit and converts nothing, so the part is {metres / run_metres:.4g} "
            "times the size that the run or its drawing states. Leave it out to keep that size."
        )
    return exported

"""What `analyze` and `optimize` return: a `State` is one analysed design, and a `Result` adds how its run went.

Both wrap a solution, and compute each figure, picture or file from it only when it is asked for.
"""

import html
import json
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

from numpy.typing import ArrayLike

from bimat_iga.accuracy.estimate import Estimate, estimate_error, solve_finer
from bimat_iga.accuracy.refinement import refine_to_tolerance
from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.engines.tigar_plugin import TigarMesh, tigar_mesh
from bimat_iga.forms.symbols import symbols_in
from bimat_iga.optimization.exact.stopping import CONVERGED, REASONS
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.progress import Progress
from bimat_iga.output import folder as files
from bimat_iga.output.cautions import cautions
from bimat_iga.output.findings import Findings, examine
from bimat_iga.output.igakit_splines import IgakitSplines, to_igakit
from bimat_iga.output.interface_table import interface_table
from bimat_iga.output.limits import LimitCheck, check_limits
from bimat_iga.output.summary import standard_gradients, summarize
from bimat_iga.output.to_dolfin import dolfin_function, system_matrix
from bimat_iga.output.vtu import point_data, write_vtu
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import option
from bimat_iga.responses.algebra import Response
from bimat_iga.responses.fields import AT, IN_SPACE
from bimat_iga.responses.geometric import VolumeFraction
from bimat_iga.responses.probe import field_named, probe
from bimat_iga.responses.selection import case_named
from bimat_iga.responses.views import View
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.cache import font_lists
from bimat_iga.runtime.calls import computing
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.gradient import design_gradient
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.equations.functional import as_response
from bimat_iga.studies.registry import STUDIES, model_of, standard_responses, views_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GENERAL_PLOTS = "design", "problem", "interface", "tractions"
"""Every problem has these kinds of picture. The studies add their fields."""
_PICKLED_FIGURES = "compliance", "volume_fraction", "stress_norm", "warnings"


class State:
    """A state is one analysed design. Under MPI all ranks make the same calls, and get the same answers."""

    _progress: Progress | None = None
    _goals: Goals | None = None
    """A run's goals hold the caller's own responses. A pickle leaves them out, since they may not be picklable."""
    _run_limits: Sequence[str] = ()
    """The names of a run's limits do go into a pickle, so that an export can warn of those that it cannot check."""

    def __init__(self, solution: Solution, notes: list[str], *, estimate: Estimate | None = None) -> None:
        self._solution = solution
        self._estimate = estimate
        self._problem = solution.problem
        self._design = solution.coefficients
        self._notes = notes

    @cached_property
    def _solution(self) -> Solution:
        """A state that comes out of a pickle meshes and solves again, once it is asked for more than it stored."""
        with computing():
            return refine_to_tolerance(model_of(self._problem).solve(self._design)).solution

    def __getstate__(self) -> dict[str, Any]:
        """Pickle everything but the solution, which holds PETSc's objects.

        The main figures go along, so that reading them solves nothing. Under MPI only those already known do, since
        one rank may be pickling alone.
        """
        figures = {}
        if parallel.size() == 1:
            figures = {name: getattr(self, name) for name in _PICKLED_FIGURES}
        return {name: value for name, value in vars(self).items() if name not in ("_solution", "_goals")} | figures

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def design(self) -> Floats:
        """Return the level set's coefficients, laid out like design.csv."""
        return self._design.copy()

    @property
    @computing()
    def mesh(self) -> SplineMesh:
        """Return the spline mesh of the design, with its `control_points`, `extraction`, `nets` and `materials`."""
        return self._solution.mesh

    def _standard_figure(self, name: str) -> float | None:
        response = standard_responses(self.problem).get(name)
        return None if response is None else self.value(response)

    @cached_property
    def compliance(self) -> float | None:
        """Return the compliance, or None if no displacement is solved."""
        return self._standard_figure("compliance")

    @cached_property
    def volume_fraction(self) -> float:
        return self.value(VolumeFraction())

    @cached_property
    def stress_norm(self) -> float | None:
        """Return the measure that the problem's [stress] table names, or None if no displacement is solved."""
        return self._standard_figure("stress_norm")

    @cached_property
    def _limits(self) -> list[LimitCheck]:
        return check_limits(Goals(self.problem), self._solution)

    @cached_property
    def _findings(self) -> Findings:
        return examine(self._solution, self._limits)

    @cached_property
    @computing()
    def warnings(self) -> list[str]:
        """List the warnings about the input and the solution, each as a sentence."""
        return [*self.problem.notes, *self._notes, *cautions(self._solution), *self._findings.warnings]

    @cached_property
    @computing()
    def summary(self) -> dict[str, Any]:
        """The summary is the dictionary that result.json holds."""
        figures, estimate = summarize(self._solution) | self._findings.as_tables(), self._estimate
        if self.problem.mesh.estimate_error and not estimate:
            estimate = estimate_error(self._solution, solve_finer(self._solution))
        if estimate:
            figures["error_estimate"] = estimate.as_tables()
        return figures | self._outcome() | {"warnings": self.warnings}

    def _outcome(self) -> dict[str, Any]:
        """Return the summary's entries on how a run went. A single analysis has none."""
        return {}

    @computing()
    def value(self, response: Response) -> float:
        """Evaluate a response, such as `Compliance()`, for this design."""
        return as_response(response, "response").linearize(self._solution).value

    @computing()
    def gradient(self, response: Response, method: str | None = None, layers: int | str | None = None) -> Floats:
        """Return a response's gradient by the design's coefficients, in the design's shape.

        `method` is "discrete", "cea" or "reduced". `layers` counts the rings of elements around the interface that the
        reduced gradient takes. Both default to the problem's.
        """
        linearization = as_response(response, "response").linearize(self._solution)
        return design_gradient(self._solution, linearization, method, layers)

    def _one_case(self, case: str | None) -> int:
        """Return the number of the named load case. The name may be left out if the problem has only one."""
        cases = case_named(self._solution, case)
        if len(cases) > 1:
            raise InputError(
                f"case is missing, and the problem has several. Name one of: {', '.join(self.problem.cases)}."
            )
        return cases[0]

    def _case_of(self, name: str, case: str | None) -> int:
        """Return the number of the load case in which to read a field. One that is the same in all needs no case."""
        read = {symbol.name for symbol in symbols_in(field_named(self._solution, name))}
        varies = any(len(solved.values) > 1 for solved in self._solution.fields if solved.name in read)
        return self._one_case(case) if varies or case else 0

    @computing()
    def field_at(self, name: str, points: ArrayLike, material: str = "all", case: str | None = None) -> Floats:
        """Evaluate a field at (n, 2) points. The result is (n,) for a scalar, and (n, components) for a vector.

        The name is that of an unknown of yours, or a built-in one such as "displacement", "temperature" or "stress".
        """
        expression = field_named(self._solution, name)
        values = probe(self._solution, points, material, self._case_of(name, case), expression)
        return values.reshape(len(values), *expression.ufl_shape)

    @computing()
    def displacement_at(self, points: ArrayLike, material: str = "all", case: str | None = None) -> Floats:
        """Return the (n, 2) displacements at (n, 2) points. Those of a plate are (n, 3), at its mid-thickness."""
        displacements = probe(self._solution, points, material, self._one_case(case), IN_SPACE)
        return displacements[:, : self.problem.domain.dimensions]

    @computing()
    def stress_at(self, points: ArrayLike, material: str = "all", case: str | None = None) -> Floats:
        """Return the (n, 3) stresses σxx, σyy and σxy at (n, 2) points. On the interface, `material` picks the side."""
        tensors = probe(self._solution, points, material, self._one_case(case), AT.stress)
        return tensors[:, [0, 3, 1]]  # Each 2 × 2 tensor is flattened row by row.

    @computing()
    def temperature_at(self, points: ArrayLike, material: str = "all") -> Floats:
        """Return the (n,) solved temperatures at (n, 2) points."""
        return probe(self._solution, points, material, 0, AT.temperature)[:, 0]

    @computing()
    def function(self, name: str, case: str | None = None) -> Any:
        """Return a field as a `dolfin.Function` on a triangle mesh of the part. Each rank gets the whole of it."""
        return dolfin_function(self._solution, name, self._case_of(name, case))

    @computing()
    def matrix(self, name: str) -> Any:
        """Return the PETSc matrix of a field's equation, in which each fixed unknown is uncoupled from the others.

        Component c of control point k has the row k · components + c.
        """
        return system_matrix(self._solution, name)

    @computing()
    def interface(self) -> dict[str, Floats]:
        """Return the columns of interface.csv, by their names."""
        return interface_table(self._solution)

    @computing()
    def plot(self, kind: str = "design", ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw a picture on Matplotlib axes.

        The kinds are "design" (option `mesh`), "problem", "stress" (options `material` and `case`), "deformed" and
        "contact_pressure" (option `case`), "temperature", "vibration", "buckling" and "lateral_buckling" (option
        `mode`), "interface", "tractions", the name of an unknown of yours, and a result's "history".
        """
        fields = {name: make for study in STUDIES for name, make in study.plots(self.problem).items()}
        if kind not in fields:
            kinds = [*_GENERAL_PLOTS, *fields]
            if self._progress:
                kinds.append("history")
            kind = option("kind", kind, *kinds)
        view = fields[kind](self._solution, **options) if kind in fields else None
        with font_lists():
            from bimat_iga.output.pictures import plots

            ax = ax or import_module("matplotlib.pyplot").subplots(layout="constrained")[1]
        if kind in fields:
            plots.plot_view(ax, self._solution, view)
        elif self._progress and kind == "history":
            plots.plot_history(ax, self._progress.log.rows)
        else:
            getattr(plots, f"plot_{kind}")(ax, self._solution, **options)
        return ax

    @computing()
    def export(self, path: str | os.PathLike[str], solid: bool = False, tolerance: float | None = None) -> list[Path]:
        """Write a .step, .3mf, .stl, .dxf, .svg or .vtu file, and return the paths: STL takes one for each material.

        With `solid`, STEP holds solids instead of faces. With a `tolerance`, the interface becomes few lines, arcs and
        splines within that distance. That part is analysed again, and a ComputationError says if it misses a limit.
        """
        from bimat_iga.output.export import export

        with font_lists():
            goals = self._goals or Goals(self.problem)
            exported = export(self._solution, Path(path), solid, tolerance, goals, self._run_limits)
        if exported.sign_off and parallel.rank() == 0:
            logging.getLogger("bimat_iga").info("\n".join(exported.sign_off))
        for warning in exported.warnings:
            warn(warning, stacklevel=3)
        return exported.paths

    @computing()
    def to_tigar(self, fields: int = 1, zero_on: Sequence[str] = ()) -> TigarMesh:
        """Return the mesh as tIGAr's ExtractedSpline, with all fields fixed at zero on the named edges."""
        return tigar_mesh(self.mesh, self._solution.outline, self.problem.materials.names, fields, zero_on)

    @computing()
    def to_igakit(self) -> IgakitSplines:
        """Return the design's splines as igakit's NURBS objects."""
        return to_igakit(self._solution)

    @computing()
    def save(self, folder: str | os.PathLike[str], force: bool = False, gradients: bool = False) -> None:
        """Write the result files. An earlier run in the folder is replaced only with `force`."""
        path = Path(folder)
        parallel.on_root(lambda: files.require_free(path, self.problem, force))
        summary = self.summary
        if gradients:
            found, lacking = standard_gradients(self._solution)
            # The summary holds this very list, so it gets the new warnings too.
            self.warnings.extend(warning for warning in lacking if warning not in self.warnings)
            summary = summary | {"gradients": found}
        views, fields = views_of(self._solution), point_data(self._solution)
        with font_lists():
            parallel.on_root(lambda: self._write(path, summary, views, fields))

    def _write(self, path: Path, summary: dict[str, Any], views: list[View], fields: dict[str, Floats]) -> None:
        from bimat_iga.output.pictures.sheet import design_picture
        from bimat_iga.output.report.page import report_html

        solution, table = self._solution, self.interface()
        files.remove(path, ["result.json"])
        if self._progress:
            files.write_progress(path, self.problem, self._progress)
        else:
            files.remove(path, [files.CHECKPOINT, "history.csv"])
        files.write_problem(path, self.problem)
        files.write_design(path, self.problem, self.design)
        table["curve"] = table["curve"].astype(int)
        rows = zip(*(column.tolist() for column in table.values()), strict=True)
        files.write(path / "interface.csv", files.format_table(list(table), rows))
        files.write(path / "design.png", design_picture(solution, views, self._findings.singular))
        files.write(path / "report.html", report_html(solution, summary, self._findings, views, self._progress))
        files.write(path / "solution.vtu", lambda partial: write_vtu(partial, solution, fields))
        files.write(path / "result.json", json.dumps(summary, indent=2) + "\n")  # last: it marks a whole run

    def __repr__(self) -> str:
        figures = "" if self.compliance is None else f"compliance {self.compliance:.6g}, "
        return f"<{type(self).__name__} {self.problem.title!r}: {figures}volume fraction {self.volume_fraction:.4g}>"

    @computing()
    def _repr_html_(self) -> str:
        with font_lists():
            from bimat_iga.output.report.page import report_html

        views = views_of(self._solution)
        page = html.escape(report_html(self._solution, self.summary, self._findings, views, self._progress))
        return (
            f'<iframe sandbox="allow-scripts" style="width: 100%; height: 45rem; border: 0" srcdoc="{page}"></iframe>'
        )


class RunningState(State, Mapping[str, float]):
    """A callback gets the current design of a run as this state. It is found and solved only when it is asked for.

    It also reads as the history's row, for a callback that expects the row and happens to call its parameter `state`.
    """

    def __init__(self, problem: Problem, solve: Callable[[], Solution], row: Mapping[str, float]) -> None:
        self._problem, self._solve, self._estimate, self._notes = problem, solve, None, []
        self._row = row

    def __getitem__(self, column: str) -> float:
        return self._row[column]

    def __iter__(self) -> Iterator[str]:
        return iter(self._row)

    def __len__(self) -> int:
        return len(self._row)

    @cached_property
    def _solution(self) -> Solution:
        with computing():
            return self._solve()

    @cached_property
    def _design(self) -> Floats:  # type: ignore[override]
        return self._solution.coefficients

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a plain State, since the function that solves cannot be pickled."""
        return object.__new__, (State,), State(self._solution, []).__getstate__()


class Result(State):
    """A result is the best feasible design of a run, or failing that the least infeasible, with how the run went."""

    _progress: Progress

    def __init__(
        self,
        solution: Solution,
        notes: list[str],
        resumed_from: int | None = None,
        *,
        progress: Progress,
        estimate: Estimate | None,
        limits: list[LimitCheck],
        objective: float,
        figure: dict[str, Any],
        goals: Goals | None = None,
    ) -> None:
        super().__init__(solution, notes, estimate=estimate)
        self._limits, self._goals = limits, goals
        self._run_limits = [limit.name for limit in limits]
        self._objective = objective
        self._figure = figure  # It has the name and the value of the quantity that was optimized, in its own units.
        self._progress = progress
        self.resumed_from = resumed_from

    @property
    def objective(self) -> float:
        """Return the weighted, scaled objective by which the run ranked its designs."""
        return self._objective

    @property
    def feasible(self) -> bool:
        """Tell whether the design meets every limit."""
        return all(limit.met for limit in self._limits)

    @property
    def converged(self) -> bool:
        return self._progress.stop in CONVERGED

    @property
    def optimality(self) -> float:
        """Return the share of the objective that another step could gain. A run converges below its tolerance."""
        return self._progress.optimality

    @property
    def stop_reason(self) -> str:
        """Say in words why the run ended."""
        return REASONS[self._progress.stop]

    @property
    def iterations(self) -> int:
        return self._progress.iteration

    @property
    def history(self) -> list[dict[str, float]]:
        """Return the rows of history.csv."""
        return self._progress.log.rows

    def _outcome(self) -> dict[str, Any]:
        names = "objective", "iterations", "converged", "feasible", "optimality", "stop_reason", "resumed_from"
        return {name: getattr(self, name) for name in names} | {"figure": self._figure}

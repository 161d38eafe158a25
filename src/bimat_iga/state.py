"""What `analyze` and `optimize` return."""

import html
import json
import os
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

from numpy.typing import ArrayLike

from bimat_iga.accuracy.estimate import Estimate, estimate_error, solve_finer
from bimat_iga.accuracy.refinement import refine_to_tolerance
from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.fem.engines.tigar_plugin import TigarMesh, tigar_mesh
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.progress import Progress
from bimat_iga.optimization.stopping import CONVERGED, REASONS
from bimat_iga.output import folder as files
from bimat_iga.output.cautions import cautions
from bimat_iga.output.findings import Findings, examine
from bimat_iga.output.igakit_splines import IgakitSplines, to_igakit
from bimat_iga.output.limits import LimitCheck, check_limits
from bimat_iga.output.summary import standard_gradients, summarize
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import option
from bimat_iga.responses.algebra import Response
from bimat_iga.responses.basic import Compliance, VolumeFraction
from bimat_iga.responses.fields import AT
from bimat_iga.responses.probe import interface_table, probe
from bimat_iga.responses.selection import case_named
from bimat_iga.responses.stress import stated_norm
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.cache import font_lists
from bimat_iga.runtime.calls import computing
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.gradient import design_gradient
from bimat_iga.splines.mesh import SplineMesh

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bimat_iga.output.pictures.views import View

PLOTS = ("design", "problem", "stress", "deformed", "temperature", "vibration", "buckling", "interface", "tractions")


class State:
    """One analysed design. Under MPI all ranks make the same calls, and get the same answers."""

    _progress: Progress | None = None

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
            return refine_to_tolerance(Model(self._problem).solve(self._design)).solution

    def __getstate__(self) -> dict[str, Any]:
        """All but the solution, which holds PETSc's objects. The main figures go along, so that reading them
        solves nothing. Under MPI only those already known do, since one rank may be pickling alone."""
        names = ("compliance", "volume_fraction", "stress_norm", "warnings") if parallel.size() == 1 else ()
        figures = {name: getattr(self, name) for name in names}
        return {name: value for name, value in vars(self).items() if name != "_solution"} | figures

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def design(self) -> Floats:
        """The level set's coefficients, laid out like design.csv."""
        return self._design.copy()

    @property
    @computing()
    def mesh(self) -> SplineMesh:
        """Its `control_points`, `extraction`, `nets` and `materials`."""
        return self._solution.mesh

    @cached_property
    def compliance(self) -> float | None:
        """None where only heat is solved."""
        return None if self.problem.only_heat else self.value(Compliance())

    @cached_property
    def volume_fraction(self) -> float:
        return self.value(VolumeFraction())

    @cached_property
    def stress_norm(self) -> float | None:
        """The measure that the problem's [stress] table names."""
        return None if self.problem.only_heat else self.value(stated_norm(self.problem.stress))

    @cached_property
    def _limits(self) -> list[LimitCheck]:
        return check_limits(Goals(self.problem), self._solution)

    @cached_property
    def _findings(self) -> Findings:
        return examine(self._solution, self._limits)

    @cached_property
    @computing()
    def warnings(self) -> list[str]:
        return [*self.problem.notes, *self._notes, *cautions(self._solution), *self._findings.warnings]

    @cached_property
    @computing()
    def summary(self) -> dict[str, Any]:
        """What result.json holds."""
        figures, estimate = summarize(self._solution) | self._findings.as_tables(), self._estimate
        if self.problem.mesh.estimate_error and not estimate:
            estimate = estimate_error(self._solution, solve_finer(self._solution))
        if estimate:
            figures["error_estimate"] = estimate.as_tables()
        return figures | self._outcome() | {"warnings": self.warnings}

    def _outcome(self) -> dict[str, Any]:
        return {}

    @computing()
    def value(self, response: Response) -> float:
        return response.linearize(self._solution).value

    @computing()
    def gradient(self, response: Response, method: str | None = None, layers: int | str | None = None) -> Floats:
        """Shaped like the design. `method` is "discrete", "cea" or "reduced"; by default the problem's."""
        return design_gradient(self._solution, response.linearize(self._solution), method, layers)

    @computing()
    def _probe(self, points: ArrayLike, material: str, case: str | None) -> Floats:
        cases = case_named(self._solution, case)
        if len(cases) > 1:
            raise InputError(
                f"case is missing, and the problem has several. Name one of: {', '.join(self.problem.cases)}."
            )
        return probe(self._solution, points, material, cases[0])

    def displacement_at(self, points: ArrayLike, material: str = "all", case: str | None = None) -> Floats:
        """(n, 2) displacements at (n, 2) points."""
        return self._probe(points, material, case)[:, :2]

    def stress_at(self, points: ArrayLike, material: str = "all", case: str | None = None) -> Floats:
        """(n, 3) σxx, σyy, σxy at (n, 2) points. On the interface, `material` picks the side."""
        return self._probe(points, material, case)[:, 2:5]

    @computing()
    def temperature_at(self, points: ArrayLike, material: str = "all") -> Floats:
        """(n,) solved temperatures at (n, 2) points."""
        return probe(self._solution, points, material, 0, AT.temperature)[:, 0]

    @computing()
    def interface(self) -> dict[str, Floats]:
        """The columns of interface.csv."""
        return interface_table(self._solution)

    @computing()
    def plot(self, kind: str = "design", ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw "design" (option `mesh`), "problem", "stress" (options `material` and `case`), "deformed" (option
        `case`), "temperature", "vibration" or "buckling" (option `mode`), "interface", "tractions", or a
        result's "history"."""
        kind = option("kind", kind, *((*PLOTS, "history") if self._progress else PLOTS))
        with font_lists():
            plots = import_module("bimat_iga.output.pictures.plots")
            ax = ax or import_module("matplotlib.pyplot").subplots(layout="constrained")[1]
        subject = self._progress.log.rows if self._progress and kind == "history" else self._solution
        getattr(plots, f"plot_{kind}")(ax, subject, **options)
        return ax

    @computing()
    def export(self, path: str | os.PathLike[str], solid: bool = False) -> list[Path]:
        """Write a .step, .3mf, .stl, .dxf, .svg or .vtu file, and return the paths: STL takes one for each material.

        With `solid`, STEP holds solids instead of faces."""
        from bimat_iga.output.export import export

        with font_lists():
            exported = export(self._solution, Path(path), solid)
        for warning in exported.warnings:
            warn(warning, stacklevel=3)
        return exported.paths

    @computing()
    def to_tigar(self, fields: int = 1, zero_on: Sequence[str] = ()) -> TigarMesh:
        """The mesh as tIGAr's ExtractedSpline, with all fields held at zero on the named edges."""
        return tigar_mesh(self.mesh, self._solution.outline, self.problem.materials.names, fields, zero_on)

    @computing()
    def to_igakit(self) -> IgakitSplines:
        return to_igakit(self._solution)

    @computing()
    def save(self, folder: str | os.PathLike[str], force: bool = False, gradients: bool = False) -> None:
        """Write the result files. An earlier run in the folder is replaced only with `force`."""
        path = Path(folder)
        parallel.on_root(lambda: files.claim(path, self.problem, force))
        summary = self.summary
        if gradients:
            found, lacking = standard_gradients(self._solution)
            self.warnings.extend(warning for warning in lacking if warning not in self.warnings)
            summary = summary | {"gradients": found}
        with font_lists():
            views = self._views()
            parallel.on_root(lambda: self._write(path, summary, views))

    def _views(self) -> "list[View]":
        from bimat_iga.output.pictures.views import views_of

        return views_of(self._solution, self._findings.singular)

    def _write(self, path: Path, summary: dict[str, Any], views: "list[View]") -> None:
        from bimat_iga.output.pictures.sheet import design_picture
        from bimat_iga.output.report.page import report_html
        from bimat_iga.output.vtu import write_vtu

        solution, table = self._solution, self.interface()
        files.remove(path, ["result.json", *(() if self._progress else (files.CHECKPOINT, "history.csv"))])
        if self._progress:
            files.write_progress(path, self.problem, self._progress)
        files.write_problem(path, self.problem)
        files.write_design(path, self.problem, self.design)
        columns = [table["curve"].astype(int).tolist(), *(column.tolist() for column in list(table.values())[1:])]
        files.write(path / "interface.csv", files.format_table(list(table), zip(*columns, strict=True)))
        files.write(path / "design.png", design_picture(solution, views, self._findings.singular))
        files.write(path / "report.html", report_html(solution, summary, self._findings, views, self._progress))
        files.write(path / "solution.vtu", lambda partial: write_vtu(partial, solution))
        files.write(path / "result.json", json.dumps(summary, indent=2) + "\n")  # last: it marks a whole run

    def __repr__(self) -> str:
        figures = "" if self.compliance is None else f"compliance {self.compliance:.6g}, "
        return f"<{type(self).__name__} {self.problem.title!r}: {figures}volume fraction {self.volume_fraction:.4g}>"

    @computing()
    def _repr_html_(self) -> str:
        with font_lists():
            from bimat_iga.output.report.page import report_html

        page = html.escape(report_html(self._solution, self.summary, self._findings, self._views(), self._progress))
        return (
            f'<iframe sandbox="allow-scripts" style="width: 100%; height: 45rem; border: 0" srcdoc="{page}"></iframe>'
        )


class Result(State):
    """The best feasible design of a run, or failing that the least infeasible, and how the run went."""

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
    ) -> None:
        super().__init__(solution, notes, estimate=estimate)
        self._limits = limits
        self._objective = objective
        self._figure = figure
        self._progress = progress
        self.resumed_from = resumed_from

    @property
    def objective(self) -> float:
        return self._objective

    @property
    def feasible(self) -> bool:
        return all(limit.met for limit in self._limits)

    @property
    def converged(self) -> bool:
        return self._progress.stop in CONVERGED

    @property
    def optimality(self) -> float:
        """The share of the objective that a further step could gain. A run converges when it is below the tolerance."""
        return self._progress.optimality

    @property
    def stop_reason(self) -> str:
        return REASONS[self._progress.stop]

    @property
    def iterations(self) -> int:
        return self._progress.iteration

    @property
    def history(self) -> list[dict[str, float]]:
        """The rows of history.csv."""
        return self._progress.log.rows

    def _outcome(self) -> dict[str, Any]:
        names = "objective", "iterations", "converged", "feasible", "optimality", "stop_reason", "resumed_from"
        return {name: getattr(self, name) for name in names} | {"figure": self._figure}

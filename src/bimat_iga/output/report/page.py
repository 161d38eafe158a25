"""The file report.html: this module gathers the data of its sections, and fills the Jinja template page.html."""

from collections.abc import Sequence
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2

from bimat_iga.analysis.solution import Solution
from bimat_iga.optimization.progress import Progress
from bimat_iga.output.findings import Findings
from bimat_iga.output.pictures.layout import fills
from bimat_iga.output.pictures.sheet import size_text
from bimat_iga.output.report import charts, tables, verdict
from bimat_iga.output.report.captions import MODELS
from bimat_iga.output.report.viewer import viewer
from bimat_iga.output.understood import understood_lines
from bimat_iga.problem.wording import Units, plain, thickness_text
from bimat_iga.responses.views import View
from bimat_iga.studies.registry import studies_of


def _template() -> jinja2.Template:
    loader = jinja2.FunctionLoader(lambda name: files(__package__).joinpath(name).read_text("utf-8"))
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "undefined": jinja2.StrictUndefined}
    return jinja2.Environment(loader=loader, autoescape=True, **options).get_template("page.html")


def report_html(
    solution: Solution, summary: dict[str, Any], findings: Findings, views: Sequence[View], progress: Progress | None
) -> str:
    """Render the report as one self-contained page. One MPI rank can do this alone."""
    problem, outline = solution.problem, solution.outline
    units, limits = Units(problem.domain.units), verdict.limit_rows(problem, findings)
    return _template().render(
        title=plain(problem.title) or "bimat-iga result",
        version=version("bimat-iga"),
        problem=problem,
        cases=[plain(case) for case in problem.cases],
        units=units,
        size=size_text(problem, outline),
        model=MODELS[problem.domain.model].format(thickness=thickness_text(problem, units)),
        understood=understood_lines(problem, solution.model.boundary),
        notes=[note for study in studies_of(problem) for note in study.notes(problem)]
        + [state.system.note for state in solution.fields if state.system.note],
        colors=fills(problem),
        headline=verdict.headline(findings),
        run=verdict.run_text(summary),
        limits=limits,
        findings=findings,
        warnings=[warning for warning in summary["warnings"] if warning not in findings.warnings],
        materials=list(tables.material_rows(problem)),
        reactions=list(tables.reaction_rows(summary)),
        joints=list(tables.joint_rows(problem, summary, outline.size)),
        viewer=viewer(solution, views, findings.singular),
        figures=list(tables.figure_rows(problem, summary, findings, outline.size)),
        mesh=list(tables.mesh_rows(problem, summary)),
        estimate=summary.get("error_estimate"),
        reshaped=list(charts.reshape_charts(solution, summary)),
        along_interface=list(charts.interface_charts(solution, views)),
        histories=list(charts.history_charts(problem, progress, limits)) if progress else [],
        designs=charts.design_frames(solution, progress) if progress else None,
    )

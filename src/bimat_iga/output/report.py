"""design.png, and report.html: one file that needs no network."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

import contourpy
import jinja2
import numpy as np
from matplotlib.figure import Figure

from bimat_iga.analysis.solution import Solution
from bimat_iga.domain.shapes import sample_grid
from bimat_iga.optimization.progress import Progress
from bimat_iga.output import plots
from bimat_iga.output.drawings import COLORS, plain
from bimat_iga.runtime.arrays import Floats


def _png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a title in a script that the font lacks
        figure.savefig(image, format="png", dpi=120, bbox_inches="tight")
    return image.getvalue()


def _height(solution: Solution) -> float:
    """Inches for axes 5.5 wide that show the domain."""
    width, height = np.ptp(solution.mesh.node_points, axis=0)
    return float(np.clip(5 * height / width, 1.5, 7))


def design_picture(solution: Solution) -> bytes:
    figure = Figure((12, _height(solution) + 0.6), layout="compressed")
    left, right = figure.subplots(1, 2)
    plots.plot_problem(left, solution)
    plots.plot_stress(right, solution)
    figure.suptitle(plain(solution.problem.title)[:120], parse_math=False)
    return _png(figure)


def _embedded(draw: Callable[[Any], None], height: float) -> str:
    figure = Figure((6, height))
    draw(figure.subplots())
    return base64.b64encode(_png(figure)).decode()


def _frames(solution: Solution, progress: Progress | None) -> dict[str, Any]:
    """SVG outlines of the domain, and of the inclusions at each kept iteration and in the result."""
    chart, spans = solution.model.boundary.chart, solution.problem.design.spans
    points, along, up = sample_grid(chart, spans, max(2, 240 // max(spans)))
    images = chart.map(points)[0]
    low, extent = images.min(axis=0), np.ptp(images, axis=0)
    x, y = ((images - low) * 1000 / extent.max()).reshape(len(up), len(along), 2).transpose(2, 0, 1)
    width, height = extent * 1000 / extent.max()

    def outline(coefficients: Floats) -> str:
        generator = contourpy.contour_generator(x, height - y, up @ coefficients @ along.T, fill_type="OuterOffset")
        polygons: Any = generator.filled(-np.inf, -1e-12)
        loops = [loop for corners, starts in zip(*polygons, strict=True) for loop in np.split(corners, starts[1:-1])]
        return "".join("M" + " ".join(f"{a:.1f},{b:.1f}" for a, b in loop) + "Z" for loop in loops)

    frames = []
    for iteration, coefficients in zip(progress.frame_iterations, progress.frames, strict=True) if progress else ():
        assert progress
        label = "Iteration {iteration}: objective {objective:.5g}, volume fraction {volume_fraction:.4g}".format(
            **progress.rows[iteration + len(progress.density_history)]
        )
        frames.append({"label": label, "path": outline(coefficients)})
    frames.append({"label": "The result", "path": outline(solution.coefficients)})
    return {
        "frames": frames,
        "domain": outline(-np.ones_like(solution.coefficients)),
        "box": f"-5 -5 {width + 10:.0f} {height + 10:.0f}",
    }


def report_html(solution: Solution, summary: dict[str, Any], progress: Progress | None) -> str:
    height, void = _height(solution), solution.problem.materials.inclusion.void
    pictures = {
        "Supports and loads": _embedded(partial(plots.plot_problem, solution=solution), height),
        "Stress": _embedded(partial(plots.plot_stress, solution=solution), height),
    }
    if len(solution.mesh.connectivity.interface):
        pictures["Stress along the interface"] = _embedded(partial(plots.plot_interface, solution=solution), 3.2)
        if not void:
            pictures["Tractions along the interface"] = _embedded(partial(plots.plot_tractions, solution=solution), 3.2)
    if progress:
        pictures["Convergence"] = _embedded(partial(plots.plot_history, history=progress.rows), 3.2)
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    )
    colors = COLORS | {"inclusion": "#ffffff"} if void else COLORS
    return template.render(
        title=plain(solution.problem.title) or "bimat-iga result",
        result=summary,
        pictures=pictures,
        colors=colors,
        **_frames(solution, progress),
    )

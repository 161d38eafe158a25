"""The fields that a result can show. design.png, the report and `State.plot` all draw from this list.

To show a new field, write one function that returns its `View`, and add it to `views_of`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.colors import Normalize

from bimat_iga.accuracy.singular import Singularities
from bimat_iga.analysis.modes import Mode, buckling_modes, natural_modes
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import DENSE, inside, sample
from bimat_iga.output.pictures.canvas import Axes, padded
from bimat_iga.output.pictures.layout import draw_domain, draw_ignored, draw_regions
from bimat_iga.problem.rules import Point
from bimat_iga.problem.wording import Units, number, plain
from bimat_iga.responses.fields import AT, DISPLACEMENT_SQUARED
from bimat_iga.responses.peaks import Peak, Samples, find_peak
from bimat_iga.responses.selection import elements_of, materials_named
from bimat_iga.responses.stress import StressNorm
from bimat_iga.responses.temperature import MaxTemperature
from bimat_iga.runtime.arrays import Floats

COLOR_MAP = "viridis"
_MOTION = 0.05
"""Of the part's size: the largest displacement, as it is drawn."""
MOST_CASES = 12
"""Load cases with views of their own. The worst of all is always shown."""
MOST_MODES = 6
"""Of each kind, with views."""
_MOST_POINTS = 30_000  # of a field: more would be smaller than a few pixels each
_NEARLY_UNIFORM = 1e-3  # of the peak: a field that varies by less is drawn in one colour, not as its own noise
_LENGTH = ufl.sqrt(DISPLACEMENT_SQUARED)
_VON_MISES = "The von Mises stress is the tension that would bring a ductile material as near to yielding."
_NO_CRITERION = "The von Mises stress is no failure criterion for an orthotropic solid, whose strength has a direction."


@dataclass(frozen=True, eq=False)
class View:
    name: str
    """Such as "Stress in steel"."""
    case: int | None
    """The load case, or None for the worst of all, or for a field that has no cases."""
    label: str
    """What the colours stand for."""
    quantity: str
    """For its unit, as `Units` knows it."""
    explanation: str
    value: Expr
    batches: Sequence[ElementBatch]
    """The elements, with the fields that `value` reads. The largest value over these is shown."""
    peak: float
    at: Point
    top: float
    """Of the colour scale. It is below a peak at a singular point, which would take the whole scale."""
    singular: bool = False
    """Whether the peak lies at a singular point."""
    magnification: float = 0.0
    """Of the displacement by which the part is drawn deformed."""
    figure: str = ""
    """What stands for the view in a heading, if that is not its peak."""
    main: bool = True
    """Whether design.png has room for it."""

    @cached_property
    def sampled(self) -> tuple[Floats, Floats, Floats]:
        """On a grid in each element: (elements, n, n, 2) points, the same as drawn, and (elements, n, n) values."""
        first = self.batches[0]
        count = int(np.clip(np.sqrt(_MOST_POINTS / len(first)), 2, 5))
        rule, shape = inside(np.linspace(0, 1, count)), (len(first), count, count)
        values = np.max([sample(self.value, rule, batch)[0] for batch in self.batches], axis=0)
        points = rule.tables[0] @ first.net("x")
        moved = points + self.magnification * (rule.tables[0] @ first.net("u")) if self.magnification else points
        return points.reshape(*shape, 2), moved.reshape(*shape, 2), values.reshape(shape)


def stress_view(solution: Solution, singular: Singularities, material: str, case: int | None) -> View | None:
    cases = solution.cases if case is None else [case]
    measure, elements = StressNorm("domain", material), elements_of(solution, materials_named(solution, material))
    peak = measure.largest(solution, cases=cases)
    if not peak:
        return None
    shown = [solution.problem.materials.listed[number] for number in materials_named(solution, material)]
    at_singular = singular.touch(peak.at)
    away = measure.largest(solution, singular.left_out, cases) if at_singular else None
    return View(
        name="Stress" if material == "all" else f"Stress in {material}",
        case=case,
        label="von Mises stress",
        quantity="stress",
        explanation=_NO_CRITERION if any(isinstance(solid.young, tuple) for solid in shown) else _VON_MISES,
        value=AT.von_mises,
        batches=[solution.elements(elements, own) for own in cases],
        peak=peak.value,
        at=peak.at,
        top=(away or peak).value,
        singular=at_singular,
    )


def _displaced(solution: Solution, batch: ElementBatch, case: int) -> tuple[Peak, float]:
    """The largest displacement, and the round factor that draws it well."""
    peak = find_peak(solution, DISPLACEMENT_SQUARED, [Samples(DENSE, batch, case)])
    assert peak
    exact = _MOTION * solution.outline.size / peak.value if peak.value else 1.0
    return peak, float(f"{exact:.2g}")


def deformed_view(solution: Solution, case: int) -> View:
    batch = solution.everywhere(case)
    peak, magnification = _displaced(solution, batch, case)
    return View(
        name="Deformed",
        case=case,
        label="displacement",
        quantity="length",
        explanation=f"Displacements are drawn {number(magnification)} times their size, over the unloaded outline.",
        value=_LENGTH,
        batches=[batch],
        peak=peak.value,
        at=peak.at,
        top=peak.value,
        magnification=magnification,
    )


def temperature_view(solution: Solution) -> View:
    peak = MaxTemperature().largest(solution)
    return View(
        name="Temperature",
        case=None,
        label="temperature",
        quantity="temperature",
        explanation="The steady temperature, on the scale in which the problem states its own.",
        value=AT.temperature,
        batches=[solution.everywhere(0)],
        peak=peak.value,
        at=peak.at,
        top=peak.value,
    )


def _mode_view(solution: Solution, mode: Mode, name: str, figure: str, explanation: str) -> View:
    batch = solution.everywhere(0).with_fields(u=mode.at_nodes)
    peak, magnification = _displaced(solution, batch, 0)
    return View(
        name=name,
        case=None,
        label="motion, as a share of the largest",
        quantity="",
        explanation=f"{explanation} A mode is a shape, and has no size of its own.",
        value=_LENGTH,
        batches=[batch.with_fields(u=mode.at_nodes / peak.value)],
        peak=1.0,
        at=peak.at,
        top=1.0,
        magnification=magnification * peak.value,
        figure=figure,
    )


def vibration_view(solution: Solution, mode: Mode, count: int) -> View:
    figure = Units(solution.problem.domain.units).text(mode.frequency, "frequency", 4)
    return _mode_view(solution, mode, f"Vibration {count}", figure, f"Its natural frequency is {figure}.")


def buckling_view(solution: Solution, mode: Mode, count: int) -> View:
    cases = solution.problem.cases
    loads = "the loads" + f" of case “{plain(cases[mode.case])}”" * (len(cases) > 1)
    explanation = f"The part buckles in this way at {number(mode.factor)} times {loads}."
    return _mode_view(solution, mode, f"Buckling {count}", f"factor {number(mode.factor)}", explanation)


def _mode_views(solution: Solution) -> Iterator[View]:
    for view, modes in ((vibration_view, natural_modes(solution)), (buckling_view, buckling_modes(solution))):
        for count, mode in enumerate(modes[:MOST_MODES], 1):
            yield replace(view(solution, mode, count), main=count == 1)


def _mechanical_views(solution: Solution, singular: Singularities) -> Iterator[View | None]:
    names, own_views = solution.problem.materials.names, solution.cases[:MOST_CASES]
    for material in np.unique(solution.mesh.materials):
        for case in (None, *own_views) if len(solution.cases) > 1 else (None,):
            yield stress_view(solution, singular, names[material], case)
    for case in own_views:
        yield deformed_view(solution, case)


def views_of(solution: Solution, singular: Singularities) -> list[View]:
    """All ranks call this together. Drawing a view then needs no other rank."""
    problem = solution.problem
    thermal = [temperature_view(solution)] if problem.heat else []
    strained = not problem.only_heat and (problem.is_loaded or problem.heat)
    mechanical = _mechanical_views(solution, singular) if strained else ()
    return [*thermal, *filter(None, mechanical), *_mode_views(solution)]


def common_frame(box: Floats, views: Sequence[View]) -> Floats:
    """(2, 2) a box around another, and around the part in each view."""
    points = [box]
    for view in views:
        if view.magnification:
            points.append(view.batches[0].fields["x"] + view.magnification * view.batches[0].fields["u"])
    corners = np.concatenate(points)
    return padded(np.array([corners.min(axis=0), corners.max(axis=0)]), 0.01)


def draw_view(ax: Axes, solution: Solution, view: View) -> tuple[Any, Point]:
    """Element by element, so that nothing is smeared over an interface.

    Returns what a colour bar is made from, and where the peak is drawn.
    """
    points, moved, values = view.sampled
    count = values.shape[1]
    corners = np.arange(values.size).reshape(values.shape)[:, :-1, :-1].reshape(-1, 1, 1)
    triangles = (corners + np.array([[0, 1, count + 1], [0, count + 1, count]])).reshape(-1, 3)
    least = values.min()
    if view.top - least <= _NEARLY_UNIFORM * abs(view.top):
        least = view.top - (abs(view.top) or 1.0)
    scale = Normalize(least, view.top)

    outline = solution.outline
    draw_domain(ax, outline)
    draw_regions(ax, solution, ["#ececec"] * len(solution.problem.materials.names), linewidth=0.5, zorder=1)
    look = {"shading": "gouraud", "cmap": COLOR_MAP, "norm": scale, "rasterized": True, "zorder": 2}
    field = ax.tripcolor(*moved.reshape(-1, 2).T, triangles, values.ravel(), **look)
    if view.magnification:
        draw_regions(ax, solution, None, edgecolor="#888888", linewidth=0.5, zorder=3)
    else:
        draw_regions(ax, solution, None, linewidth=0.5, zorder=3)
    if view.quantity == "stress":
        draw_ignored(ax, solution.problem, outline)
    nearest = np.linalg.norm(points - view.at, axis=-1).argmin()
    x, y = view.at + (moved - points).reshape(-1, 2)[nearest]
    return field, (x, y)

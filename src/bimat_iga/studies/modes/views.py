"""The pictures of natural modes and buckling modes: the part, deformed by a mode and coloured by its motion."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from bimat_iga.analysis.solution import Solution
from bimat_iga.problem.wording import Units, number, plain
from bimat_iga.responses.views import View
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.elasticity.views import DISPLACEMENT_LENGTH, largest_motion
from bimat_iga.studies.modes.responses import mode_number
from bimat_iga.studies.modes.search import Mode, buckling_modes, natural_modes

_MOST_MODES = 6
"""At most this many modes of each kind get a view."""


def _mode_view(solution: Solution, mode: Mode, name: str, figure: str, explanation: str) -> View:
    batch = solution.everywhere(0).with_fields(u=mode.at_nodes)
    peak, magnification = largest_motion(solution, batch, 0)
    return View(
        name=name,
        case=None,
        label="motion, as a share of the largest",
        quantity="",
        explanation=f"{explanation} A mode is a shape, and has no size of its own.",
        value=DISPLACEMENT_LENGTH,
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
    loads = f"the loads of case “{plain(cases[mode.case])}”" if len(cases) > 1 else "the loads"
    explanation = f"The part buckles in this way at {number(mode.factor)} times {loads}."
    return _mode_view(solution, mode, f"Buckling {count}", f"factor {number(mode.factor)}", explanation)


def mode_views(solution: Solution) -> Iterator[View]:
    for view, modes in ((vibration_view, natural_modes(solution)), (buckling_view, buckling_modes(solution))):
        for count, mode in enumerate(modes[:_MOST_MODES], 1):
            yield replace(view(solution, mode, count), main=count == 1)


def _chosen(modes: Sequence[Mode], number: int) -> Mode:
    if number > len(modes):
        raise InputError(f"mode is {number}, but the part has {len(modes)} modes of this kind.")
    return modes[number - 1]


def chosen_vibration(solution: Solution, mode: int = 1) -> View:
    """Make the view of the natural mode of this number, whether or not the problem asks for so many."""
    return vibration_view(solution, _chosen(natural_modes(solution, mode_number(mode)), mode), mode)


def chosen_buckling(solution: Solution, mode: int = 1) -> View:
    """Make the view of the buckling mode of this number, whether or not the problem asks for so many."""
    return buckling_view(solution, _chosen(buckling_modes(solution, mode_number(mode)), mode), mode)

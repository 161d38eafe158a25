"""The pictures of natural modes and buckling modes: the part, deformed by a mode and coloured by its motion.

A mode that leaves the plane is drawn flat, and coloured by its deflection.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import ufl
from bimat_iga.forms.symbols import field
from bimat_iga.problem.wording import Units, number, plain
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import TO_NODES
from bimat_iga.studies.elasticity.views import largest_motion
from bimat_iga.studies.modes.responses import mode_number
from bimat_iga.studies.modes.search import Mode, buckling_modes, natural_modes

MOST_VIEWS = 6
"""At most this many modes of each kind get a view."""
_MOTION = field("u", 3)
_MOTION_SQUARED = ufl.dot(_MOTION, _MOTION)
_LENGTH = ufl.sqrt(_MOTION_SQUARED)


def _mode_view(solution: Solution, mode: Mode, name: str, figure: str, explanation: str) -> View:
    shape = mode.shape
    batch = solution.everywhere().with_fields(u=shape)
    peak, magnification = largest_motion(solution, batch, 0, _MOTION_SQUARED)
    deflects = np.abs(shape).max(axis=0).argmax() == 2
    return View(
        name=name,
        case=None,
        label=f"{'deflection' if deflects else 'motion'}, as a share of the largest",
        quantity="",
        explanation=f"{explanation} A mode is a shape, and has no size of its own.",
        value=_MOTION[2] if deflects else _LENGTH,
        batches=[batch.with_fields(u=shape / peak.value)],
        peak=1.0,
        at=peak.at,
        top=1.0,
        magnification=0.0 if deflects else magnification * peak.value,
        figure=figure,
    )


def vibration_view(solution: Solution, mode: Mode, count: int) -> View:
    figure = Units(solution.problem.domain.units).text(mode.frequency, "frequency", 4)
    return _mode_view(solution, mode, f"Vibration {count}", figure, f"Its natural frequency is {figure}.")


def buckling_view(solution: Solution, mode: Mode, count: int, title: str = "Buckling") -> View:
    cases = solution.problem.cases
    loads = f"the loads of case “{plain(cases[mode.case])}”" if len(cases) > 1 else "the loads"
    explanation = f"The part buckles in this way at {number(mode.factor)} times {loads}."
    return _mode_view(solution, mode, f"{title} {count}", f"factor {number(mode.factor)}", explanation)


def mode_views(solution: Solution) -> Iterator[View]:
    for view, modes in ((vibration_view, natural_modes(solution)), (buckling_view, buckling_modes(solution))):
        for count, mode in enumerate(modes[:MOST_VIEWS], 1):
            yield replace(view(solution, mode, count), main=count == 1)


def mode_point_data(solution: Solution, kind: str, modes: Sequence[Mode]) -> dict[str, Floats]:
    """Return the modes of one kind as fields for ParaView."""
    nodes = solution.mesh.connectivity.nodes
    return {f"{kind}_mode_{k}": (TO_NODES @ mode.shape[nodes]).reshape(-1, 3) for k, mode in enumerate(modes, 1)}


def chosen(modes: Sequence[Mode], number: int) -> Mode:
    """Pick the mode of this number, counted from 1."""
    if number > len(modes):
        raise InputError(f"mode is {number}, but the part has {len(modes)} modes of this kind.")
    return modes[number - 1]


def chosen_vibration(solution: Solution, mode: int = 1) -> View:
    """Make the view of the natural mode of this number, whether or not the problem asks for so many."""
    return vibration_view(solution, chosen(natural_modes(solution, mode_number(mode)), mode), mode)


def chosen_buckling(solution: Solution, mode: int = 1) -> View:
    """Make the view of the buckling mode of this number, whether or not the problem asks for so many."""
    return buckling_view(solution, chosen(buckling_modes(solution, mode_number(mode)), mode), mode)

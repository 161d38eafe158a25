"""This module makes the views of the stress and of the deformed part.

A `View` is one field as a picture shows it: what to sample and where, its peak, and the top of its colour scale.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import DENSE
from bimat_iga.problem import wording
from bimat_iga.responses.fields import AT, DISPLACEMENT_SQUARED
from bimat_iga.responses.peaks import Peak, Samples, find_peak
from bimat_iga.responses.selection import elements_of, materials_named, one_case
from bimat_iga.responses.views import View
from bimat_iga.studies.elasticity.responses.stress import StressNorm
from bimat_iga.studies.elasticity.singular import elastic_singularities

_DRAWN_MOTION = 0.05
"""The largest displacement is drawn as this share of the part's size."""
_MOST_CASES = 12
"""So many load cases get views of their own. The worst of all is always shown."""
DISPLACEMENT_LENGTH = ufl.sqrt(DISPLACEMENT_SQUARED)
_VON_MISES = "The von Mises stress is the tension that would bring a ductile material as near to yielding."
_NO_CRITERION = "The von Mises stress is no failure criterion for an orthotropic solid, whose strength has a direction."


def stress_view(solution: Solution, material: str, case: int | None) -> View | None:
    """Make the view of a material's von Mises stress, in one load case or with None in the worst of all.

    There is no view if the design has none of the material.
    """
    cases = solution.cases if case is None else [case]
    search = StressNorm("domain", material)
    peak = search.largest(solution, cases=cases)
    if not peak:
        return None

    # A peak at a singular point would wash out the picture, so the scale then ends at the largest stress elsewhere.
    singular = solution.once(elastic_singularities)
    is_singular = singular.touch(peak.at)
    away = search.largest(solution, singular.left_out, cases) if is_singular else None

    materials = materials_named(solution, material)
    is_orthotropic = any(isinstance(solution.problem.materials.listed[number].young, tuple) for number in materials)
    return View(
        name="Stress" if material == "all" else f"Stress in {material}",
        case=case,
        label="von Mises stress",
        quantity="stress",
        explanation=_NO_CRITERION if is_orthotropic else _VON_MISES,
        value=AT.von_mises,
        batches=[solution.elements(elements_of(solution, materials), own) for own in cases],
        peak=peak.value,
        at=peak.at,
        top=(away or peak).value,
        singular=is_singular,
    )


def largest_motion(
    solution: Solution, batch: ElementBatch, case: int, square: Expr = DISPLACEMENT_SQUARED
) -> tuple[Peak, float]:
    """Find the largest displacement on a batch of elements, and a round magnification that draws it well."""
    peak = find_peak(solution, square, [Samples(DENSE, batch, case)])  # It takes the square's root.
    assert peak
    magnification = _DRAWN_MOTION * solution.outline.size / peak.value if peak.value else 1.0
    return peak, float(f"{magnification:.2g}")


def deformed_view(solution: Solution, case: int) -> View:
    batch = solution.everywhere(case)
    peak, magnification = largest_motion(solution, batch, case)
    times = wording.number(magnification)
    return View(
        name="Deformed",
        case=case,
        label="displacement",
        quantity="length",
        explanation=f"Displacements are drawn {times} times their size, over the unloaded outline.",
        value=DISPLACEMENT_LENGTH,
        batches=[batch],
        peak=peak.value,
        at=peak.at,
        top=peak.value,
        magnification=magnification,
    )


def shown_cases(solution: Solution) -> Sequence[int]:
    """Choose the load cases that get views of their own. Those of a travelling load cover its whole track."""
    cases = solution.cases
    stride = math.ceil(len(cases) / _MOST_CASES) if solution.problem.has_travelling_load else 1
    return cases[::stride][:_MOST_CASES]


def worst_and_shown_cases(solution: Solution) -> list[int | None]:
    """List None, which stands for the worst of all load cases, and then the shown cases if there are several."""
    return [None, *shown_cases(solution)] if len(solution.cases) > 1 else [None]


def all_views(solution: Solution) -> Iterator[View]:
    """List the views of the report: each material's stress, and then the deformed part in each load case."""
    for material in np.unique(solution.mesh.materials):
        for case in worst_and_shown_cases(solution):
            if view := stress_view(solution, solution.problem.materials.names[material], case):
                yield view
    for case in shown_cases(solution):
        yield deformed_view(solution, case)


def chosen_stress(solution: Solution, material: str = "all", case: str | None = None) -> View | None:
    """Make the view for `plot("stress")`, in the load case of this name or else in the worst of all."""
    return stress_view(solution, material, None if case is None else one_case(solution, case))


def chosen_deformation(solution: Solution, case: str | None = None) -> View:
    """Make the view for `plot("deformed")`, in the load case of this name."""
    return deformed_view(solution, one_case(solution, case))

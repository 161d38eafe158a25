"""The views of the stress and of the deformed part."""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import DENSE
from bimat_iga.problem.wording import number
from bimat_iga.responses.fields import AT, DISPLACEMENT_SQUARED
from bimat_iga.responses.peaks import Peak, Samples, find_peak
from bimat_iga.responses.selection import elements_of, materials_named, one_case
from bimat_iga.responses.views import View
from bimat_iga.studies.elasticity.responses.stress import StressNorm
from bimat_iga.studies.elasticity.singular import elastic_singularities

_MOTION = 0.05
"""The largest displacement is drawn as this share of the part's size."""
_MOST_CASES = 12
"""So many load cases get views of their own. The worst of all is always shown."""
DISPLACEMENT_LENGTH = ufl.sqrt(DISPLACEMENT_SQUARED)
_VON_MISES = "The von Mises stress is the tension that would bring a ductile material as near to yielding."
_NO_CRITERION = "The von Mises stress is no failure criterion for an orthotropic solid, whose strength has a direction."


def stress_view(solution: Solution, material: str, case: int | None) -> View | None:
    """Make the view of a material's von Mises stress, in one load case or with None in the worst of all."""
    singular = solution.once(elastic_singularities)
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


def largest_motion(solution: Solution, batch: ElementBatch, case: int) -> tuple[Peak, float]:
    """The largest displacement, and the round factor that draws it well."""
    peak = find_peak(solution, DISPLACEMENT_SQUARED, [Samples(DENSE, batch, case)])
    assert peak
    exact = _MOTION * solution.outline.size / peak.value if peak.value else 1.0
    return peak, float(f"{exact:.2g}")


def deformed_view(solution: Solution, case: int) -> View:
    batch = solution.everywhere(case)
    peak, magnification = largest_motion(solution, batch, case)
    return View(
        name="Deformed",
        case=case,
        label="displacement",
        quantity="length",
        explanation=f"Displacements are drawn {number(magnification)} times their size, over the unloaded outline.",
        value=DISPLACEMENT_LENGTH,
        batches=[batch],
        peak=peak.value,
        at=peak.at,
        top=peak.value,
        magnification=magnification,
    )


def all_views(solution: Solution) -> Iterator[View | None]:
    names, own_views = solution.problem.materials.names, solution.cases[:_MOST_CASES]
    for material in np.unique(solution.mesh.materials):
        for case in (None, *own_views) if len(solution.cases) > 1 else (None,):
            yield stress_view(solution, names[material], case)
    for case in own_views:
        yield deformed_view(solution, case)


def chosen_stress(solution: Solution, material: str = "all", case: str | None = None) -> View | None:
    """Make the view of the stress in the load case of this name, or in the worst of all."""
    return stress_view(solution, material, None if case is None else one_case(solution, case))


def chosen_deformation(solution: Solution, case: str | None = None) -> View:
    return deformed_view(solution, one_case(solution, case))

"""The joints as a study: their forces, the pins' pressure, and what to say about them. `Study` documents each method.

It solves no field, since the contact is found together with the displacement.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.problem import wording
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.sampling import case_suffix
from bimat_iga.responses.selection import one_case
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import NODES, TO_NODES
from bimat_iga.studies.contact.joints import joint_figures
from bimat_iga.studies.contact.rims import PRESSURE
from bimat_iga.studies.contact.solving import ContactField
from bimat_iga.studies.elasticity.statics import displacement_of
from bimat_iga.studies.elasticity.views import worst_and_shown_cases
from bimat_iga.studies.study import Study

_SOME_TENSION = 0.1  # A support that lets its hole turn or slide stands for a pin, and may pull by this share.
_MOSTLY_TENSION = 2 / 3  # A clamp may stand for a tight bolt. Amid a wide plate, half of its force is tension.
_SLIGHT = 0.05  # No warning is given for a joint that carries less than this share of the largest force.
_BAND = 0.06, 0.8  # The pressure is drawn as a band around the hole, between these shares of its radius deep.


def _on_pins(solution: Solution) -> ContactField | None:
    static = displacement_of(solution)
    return static if isinstance(static, ContactField) and len(static.rims.sides) else None


def _pressures(static: ContactField) -> Floats:
    """Return the (cases, nodes) Bézier coefficients of the contact pressure."""
    return np.array([static.pressure(case) for case in range(len(static.values))])


def pressure_view(solution: Solution, case: int | None) -> View | None:
    """Make the view of the pins' pressure, in one load case or with None in the worst of all."""
    static = _on_pins(solution)
    if static is None:
        return None
    rims, by_case = static.rims, _pressures(static)
    at_nodes = by_case.max(axis=0) if case is None else by_case[case]
    peak, batch = float(at_nodes.max()), rims.batch()
    # Each side's element gives way to a piece of the band. Its net has four rows, from the rim outward.
    pressures, rim = at_nodes[batch.nodes[:, None, :4], None], batch.net("x")[:, None, :4]
    centers = np.array([pin.seat.center for pin in rims.pins])[rims.pin_of_side, None, None]
    depths = np.interp(pressures, (0, peak or 1.0), _BAND)
    band = rim + NODES[:, None, None] * depths * (rim - centers)
    fields = {"x": band.reshape(-1, 16, 2), PRESSURE.name: pressures.repeat(4, axis=1).reshape(-1, 16, 1)}
    return View(
        name="Contact pressure",
        case=case,
        label="contact pressure",
        quantity="stress",
        explanation="The band around each pin is as deep as its pressure on the hole is high.",
        value=PRESSURE,
        batches=[batch.with_fields(**fields)],
        peak=peak,
        at=tuple(solution.mesh.node_points[rims.vertices[at_nodes[rims.vertices].argmax()]].tolist()),
        top=peak,
    )


def _chosen_pressure(solution: Solution, case: str | None = None) -> View | None:
    return pressure_view(solution, None if case is None else one_case(solution, case))


class Joints(Study):
    position = 2

    def applies(self, problem: Problem) -> bool:
        return problem.solves_elasticity

    def blank_figures(self, problem: Problem) -> dict[str, Any]:
        return {"joints": None}

    def figures(self, solution: Solution) -> dict[str, Any]:
        return {"joints": solution.once(joint_figures)}

    def cautions(self, solution: Solution) -> Iterator[str]:
        """Warn of each support whose glued rims carry much of their force by pulling."""
        joints = [joint for of_case in solution.once(joint_figures).values() for joint in of_case]
        largest = max((np.hypot(*joint["force"][:2]) for joint in joints), default=0.0)
        loaded = [joint for joint in joints if "tension" in joint and np.hypot(*joint["force"][:2]) > _SLIGHT * largest]
        for number, support in enumerate(solution.problem.supports):
            own = [joint for joint in loaded if joint["support"] == number]
            worst = max(own, key=lambda joint: joint["tension"], default=None)
            if worst and worst["tension"] > (_MOSTLY_TENSION if support.fix == "xy" else _SOME_TENSION):
                link = {"x": "[1, 0]", "y": "[0, 1]"}.get(support.fix or "", "true")
                yield (
                    f"supports[{number}] is glued to its hole at {wording.place(worst['at'], solution.outline.size)}, "
                    f"and {worst['tension']:.0%} of that reaction is tension on the rim. A pin or a loose bolt only "
                    f"pushes, and the stress may then be far higher. For one, give pin = {link} in place of fix."
                )

    def notes(self, problem: Problem) -> Iterator[str]:
        if any(support.pin for support in problem.supports):
            yield "Pins are rigid, fit snugly at the stress-free temperature, and have no friction."

    def rough_points(self, solution: Solution) -> Floats:
        """Return the ends of the contact arcs, to within a side. The pressure rises as a square root there."""
        static = _on_pins(solution)
        if static is None:
            return np.empty((0, 2))
        rims = static.rims
        presses = _pressures(static)[:, rims.vertices[rims.ends]] > 0
        holds_an_end = (presses[..., 0] != presses[..., 1]).any(axis=0)
        return solution.mesh.curves(rims.sides[holds_an_end]).mean(axis=1)

    def views(self, solution: Solution) -> Iterator[View]:
        for case in worst_and_shown_cases(solution):
            if solution.problem.is_loaded and (view := pressure_view(solution, case)):
                yield view

    def plots(self, problem: Problem) -> Mapping[str, Callable[..., View | None]]:
        return {"contact_pressure": _chosen_pressure} if any(support.pin for support in problem.supports) else {}

    def point_data(self, solution: Solution) -> dict[str, Floats]:
        """Return the contact pressure for ParaView, named as the stresses of the load cases are."""
        static = _on_pins(solution)
        if static is None:
            return {}
        by_case = (_pressures(static)[:, solution.mesh.connectivity.nodes] @ TO_NODES.T).reshape(len(static.values), -1)
        of_cases = {PRESSURE.name + case_suffix(solution, case): values for case, values in enumerate(by_case)}
        return {PRESSURE.name: by_case.max(axis=0), **of_cases}

"""This module refuses loads that a part cannot carry, since it is free to move or lifts off its pins.

Typed loads balance only to their last digit, and a pressure on a meshed curve only to the mesh's error. So a small
share of the loads may be left over. `motions.py` distributes it over the solid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.forms.quadrature import assembly_rule, differentiate
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.wording import Units
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.studies.contact.motions import Freedom

LEFT_OVER = 1e-3
"""This share of a load case's forces may be out of balance."""
LEFT_OVER_IN_MIXTURES = 0.03
"""The densities of the first stage place the part's own mass only roughly, even under a symmetry."""
_ROUNDING = 1e-7  # of the load vector, which also holds the large forces of thermal strains and of supports that move


def size_of_loads(equation: DiscreteEquation, case: int) -> float:
    """Add up the sizes of a load case's forces on all elements and sides. A thermal strain puts none on any."""
    zero = np.zeros((len(equation.mesh.node_points), equation.physics.unknown.components))
    of_supports = [weak.linear for weak in equation.physics.edges.values() if weak.bilinear is not None]
    size = np.abs(equation.cases[case].concentrated).sum()
    for form in equation.linear[case]:
        if not any(form.integrand is integrand for integrand in of_supports):
            batch = form.batch.with_fields(test=zero)
            at_nodes = differentiate(form.integrand, assembly_rule(batch), batch, ("test",))["test"]
            size += np.linalg.norm(at_nodes.sum(axis=1)[:, :3], axis=1).sum()
    return float(size)


def is_negligible(force: float, equation: DiscreteEquation, case: int, loads: Floats, share: float = LEFT_OVER) -> bool:
    """Tell whether a force may be left over in a load case that has this (functions, components) load vector."""
    return force <= _ROUNDING * np.abs(loads).sum() or force <= share * size_of_loads(equation, case)


def of_case(problem: Problem, case: int) -> str:
    """Name the loads of a load case, for a message."""
    return f"the loads of the case {problem.cases[case]!r}" if len(problem.cases) > 1 else "the loads"


@dataclass(frozen=True)
class Balance:
    """These are the checks that one design can carry its loads."""

    problem: Problem
    freedoms: Sequence[Freedom]
    """The supports leave each piece these rigid motions, if its pins stay in contact."""
    share: float
    """This share of a load case's forces may be out of balance."""

    def _text(self, value: float | list[float], quantity: str) -> str:
        return Units(self.problem.domain.units).text(value, quantity, 4).replace("\u00a0", " ")

    def _force_text(self, force: Floats) -> str:
        return self._text(np.where(np.abs(force) > LEFT_OVER * np.hypot(*force), force, 0.0).tolist(), "force")

    def require_no_work(self, equation: DiscreteEquation, loads: Floats, piece_of_function: Ints) -> None:
        """Refuse (cases, functions, components) loads that do work on a rigid motion which a piece is free to make."""
        for (piece, freedom), case in product(enumerate(self.freedoms), range(len(loads))):
            own = piece_of_function == piece
            forces, faults = loads[case, own, :2], {}
            force = forces.sum(axis=0) @ freedom.slides.T @ freedom.slides
            if not is_negligible(np.hypot(*force), equation, case, loads[case], self.share):
                faults[freedom.slide_text] = f"a force of {self._force_text(force)}"
            if freedom.center is not None:
                arms = equation.mesh.control_points[own] - freedom.center
                moment, reach = arms[:, 0] @ forces[:, 1] - arms[:, 1] @ forces[:, 0], np.hypot(*arms.T).max()
                if not is_negligible(abs(moment) / reach, equation, case, loads[case], self.share):
                    faults[freedom.rotation_text(reach)] = f"a moment of {self._text(moment, 'work')}"
            if faults:
                raise LoadPathError(
                    f"supports leave the part free to {' and to '.join(faults)}, and {of_case(self.problem, case)} "
                    f"leave {' and '.join(faults.values())} over. Hold that motion with a support, or balance the "
                    "loads."
                )

    def require_carried(self, uncarried: Floats, equation: DiscreteEquation, case: int, loads: Floats) -> None:
        """Refuse a (functions, components) load vector if no pressure on the pins balances this much of its work."""
        # What `require_no_work` lets pass on each of the three motions may add up on one.
        if not is_negligible(np.abs(uncarried).max(initial=0) / 3, equation, case, loads, self.share):
            raise LoadPathError(
                f"supports cannot carry {of_case(self.problem, case)}, which add up to "
                f"{self._force_text(loads[:, :2].sum(axis=0))}: the part lifts off its pins, since they only push. "
                "Let each seat reach around the side that its pin presses on, or add a support."
            )

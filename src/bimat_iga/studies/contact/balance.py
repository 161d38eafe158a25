"""This module refuses loads that a part cannot carry, since it is free to move or lifts off its pins.

Typed loads balance only to their last digit, and a pressure on a meshed curve only to the mesh's error. So a small
share of the loads may be left over. `motions.py` distributes it over the solid.
"""

from collections.abc import Sequence

import numpy as np

from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.forms.quadrature import assembly_rule, differentiate
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.wording import Units
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.studies.contact.motions import Freedom, RigidMotions

LEFT_OVER = 1e-3
"""This share of a load case's forces may be out of balance."""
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
            size += np.linalg.norm(at_nodes.sum(axis=1)[:, :2], axis=1).sum()
    return float(size)


def is_negligible(force: float, equation: DiscreteEquation, case: int, loads: Floats) -> bool:
    """Tell whether a force may be left over in a load case that has this (functions, components) load vector."""
    return force <= _ROUNDING * np.abs(loads).sum() or force <= LEFT_OVER * size_of_loads(equation, case)


def of_case(problem: Problem, case: int) -> str:
    return f"the loads of the case {problem.cases[case]!r}" if len(problem.cases) > 1 else "the loads"


def _force_text(problem: Problem, force: Floats) -> str:
    shown = np.where(np.abs(force) > LEFT_OVER * np.hypot(*force), force, 0.0)
    return Units(problem.domain.units).text(shown.tolist(), "force", 4).replace("\u00a0", " ")


def require_balance(
    problem: Problem, equation: DiscreteEquation, loads: Floats, freedoms: Sequence[Freedom], motions: RigidMotions
) -> None:
    """Refuse (cases, functions, components) loads that do work on a rigid motion which a piece is free to make."""
    for piece, freedom in enumerate(freedoms):
        if not freedom.motions:
            continue
        own = motions.piece_of_function == piece
        points = equation.mesh.control_points[own]
        for case, of_all_pieces in enumerate(loads):
            forces, faults = of_all_pieces[own, :2], {}
            force = forces.sum(axis=0) @ freedom.slides.T @ freedom.slides
            if not is_negligible(np.hypot(*force), equation, case, of_all_pieces):
                faults[freedom.slide_text] = f"a force of {_force_text(problem, force)}"
            if freedom.center is not None:
                arms = points - freedom.center
                moment, reach = (arms[:, 0] @ forces[:, 1] - arms[:, 1] @ forces[:, 0]), np.hypot(*arms.T).max()
                if not is_negligible(abs(moment) / reach, equation, case, of_all_pieces):
                    text = Units(problem.domain.units).text(moment, "work", 4).replace("\u00a0", " ")
                    faults[freedom.rotation_text(reach)] = f"a moment of {text}"
            if faults:
                raise LoadPathError(
                    f"supports leave the part free to {' and to '.join(faults)}, and {of_case(problem, case)} leave "
                    f"{' and '.join(faults.values())} over. Hold that motion with a support, or balance the loads."
                )


def lifting_off(problem: Problem, case: int, loads: Floats) -> LoadPathError:
    """Make the error for a (functions, components) load vector that no pressure on the pins can balance."""
    total = _force_text(problem, loads[:, :2].sum(axis=0))
    return LoadPathError(
        f"supports cannot carry {of_case(problem, case)}, which add up to {total}: the part lifts off its pins, since "
        "they only push. Let each seat reach around the side that its pin presses on, or add a support."
    )

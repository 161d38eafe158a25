"""What a reader of a result must be told: where the mesh or a solve is inexact, and what the input may not mean."""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.bearing import is_lopsided
from bimat_iga.analysis.idle import idle_loads
from bimat_iga.analysis.modes import buckling_modes, strains
from bimat_iga.analysis.solution import Solution
from bimat_iga.meshing.mesher import EXACT, THIN
from bimat_iga.runtime.arrays import Floats

_MOST_PLACES = 4  # named in one warning
_SAFE_CONTRAST = 1e9  # of two moduli: the soft material then keeps seven of the sixteen digits
_LARGE_STRAIN = 0.2  # half of that at which the linear equations let the material itself buckle


def _places(points: Floats, apart: float) -> str:
    """The first few of the (n, 2) points that lie apart, as text."""
    listed: list[str] = []
    while len(points) and len(listed) < _MOST_PLACES:
        x, y = np.round(points[0] / apart, 6) * apart + 0.0  # A zero then prints without noise, and without a sign.
        listed.append(f"({x:.4g}, {y:.4g})")
        points = points[np.hypot(*(points - points[0]).T) > apart]
    return ", ".join(listed) + (" and more" if len(points) else "")


def _about_loads(solution: Solution) -> Iterator[str]:
    boundary = solution.model.boundary
    for number, (load, ranges) in enumerate(zip(solution.problem.loads, boundary.loads, strict=True)):
        if number in boundary.point_forces:
            yield (
                f"loads[{number}] is a true point force, since its point is inside the domain. The exact stress and "
                "displacement are unbounded there, so they and the compliance grow with refinement. To spread it, "
                "load the rim of a cutout."
            )
        if load.bearing and ranges and is_lopsided(boundary.chart.outline, ranges, load.bearing):
            yield (
                f"loads[{number}].bearing finds only a part of the half hole that it pushes on. Its pressure has the "
                "stated total along the force, and also pushes sideways. That is right for half of a symmetric part."
            )


def _about_modes(solution: Solution) -> Iterator[str]:
    problem = solution.problem
    if solution.mesh.revolved and (problem.natural_modes or problem.buckling_modes):
        yield (
            "Only the modes that are the same all round the axis are found. Those that bend, twist or wave around it "
            "are not, and are often lower."
        )
    for mode in buckling_modes(solution)[:1]:
        if (strain := mode.factor * strains(solution, mode.case).compression) > _LARGE_STRAIN:
            yield (
                f"At the lowest buckling factor, the most compressed spot has a strain of {strain:.2g}. A linear "
                "analysis does not hold there, and the factor may depend on the mesh: the part is too stocky to buckle."
            )
        if any(load.pressure and load.case == problem.cases[mode.case] for load in problem.loads):
            yield (
                "Buckling takes each pressure to keep its direction. One that turns with a curved wall, as a fluid's "
                "does, can buckle it at three quarters of the factor."
            )


def _about_materials(solution: Solution) -> Iterator[str]:
    problem = solution.problem
    for name, material in zip(problem.materials.names, problem.materials.listed, strict=True):
        if isinstance(material.young, tuple) and not (material.void or problem.only_heat):
            yield (
                f"materials.{name} is orthotropic, and the von Mises stress is no failure criterion for it. Judge the "
                "stresses along its axes, as by Tsai and Wu's criterion."
            )


def cautions(solution: Solution) -> Iterator[str]:
    meshing, chart = solution.meshing, solution.model.boundary.chart
    exact, apart = solution.model.boundary.mesher.exact, meshing.cell / 2
    if exact and meshing.interface_error > EXACT * meshing.cell:
        worst = meshing.fitted.interface_points(np.arange(4) / 4)[[meshing.interface_errors.argmax()]]
        yield (
            f"The interface is not exact: it is up to {meshing.interface_error:.2g} off the zero contour, "
            f"near {_places(chart.map(worst)[0], apart)}."
        )
    if len(dropped := meshing.dropped(0.0 if exact else meshing.interface_error)):
        yield (
            f"A feature narrower than {THIN:g} cells was dropped near "
            f"{_places(chart.map(dropped)[0], apart)}. Raise mesh.cells to keep it."
        )
    later, earlier, contrast = solution.problem.materials.contrast
    if not 1 / _SAFE_CONTRAST <= contrast <= _SAFE_CONTRAST:
        yield (
            f"The {later}'s modulus is {contrast:.3g} times the {earlier}'s, so rounding may spoil the stresses in a "
            "stiff part that only the soft material holds. 1e6 times is as good as rigid, and a hole is void = true."
        )
    if unread := set.intersection(*(state.system.unread_options for state in solution.fields)):
        yield (
            f"PETSc did not use these of solver.petsc_options: {', '.join(sorted(unread))}. "
            "Check their spelling, and that they apply to solver.method."
        )
    yield from (state.warning for state in solution.fields if state.warning)
    yield from idle_loads(solution)
    yield from _about_loads(solution)
    yield from _about_materials(solution)
    yield from _about_modes(solution)
    if (pieces := solution.mesh.connectivity.components(np.ones(len(solution.mesh.materials), bool)).max() + 1) > 1:
        yield f"The solid is in {pieces} separate pieces. If it has to be one, join them with design.keep."
    if solution.body.islands:
        yield f"Floating islands of solid were dropped, and count as hole: {solution.body.islands}."
    for index in sorted(solution.body.cut_off):
        yield f"supports[{index}] holds nothing, since holes cut it off from the part."

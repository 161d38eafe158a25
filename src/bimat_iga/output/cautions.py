"""What a reader of a result must be told: where the mesh is inexact, and where stress has no bound."""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.bearing import is_lopsided
from bimat_iga.analysis.idle import idle_loads
from bimat_iga.analysis.modes import buckling_modes, strains
from bimat_iga.analysis.solution import Solution
from bimat_iga.domain.outline import TOUCH
from bimat_iga.meshing.boundary import range_ends
from bimat_iga.meshing.mesher import EXACT, THIN
from bimat_iga.responses.ignored import clearance
from bimat_iga.runtime.arrays import Floats

_SAFE_CONTRAST = 1e9
_NO_FORCE = 1e-4  # A point support that takes less of the loads only stops a rigid motion.
_LARGE_STRAIN = 0.2  # half of that at which the linear equations let the material itself buckle
_UNBOUNDED = "The exact stress may be unbounded there, so the largest stress grows with refinement."


def _places(points: Floats, apart: float) -> str:
    """The first few of the (n, 2) points that lie apart, as text."""
    listed: list[str] = []
    while len(points) and len(listed) < 4:
        listed.append("({:.4g}, {:.4g})".format(*(np.round(points[0] / apart, 6) * apart + 0.0)))
        points = points[np.hypot(*(points - points[0]).T) > apart]
    return ", ".join(listed) + (" and more" if len(points) else "")


def _junctions(solution: Solution) -> Floats:
    """(n, 2) ends of the interface, but for harmless ones: square on a roller, or a hole's off a clamp."""
    mesh, problem = solution.mesh, solution.problem
    connectivity, materials = mesh.connectivity, problem.materials
    rim = connectivity.side_nodes(connectivity.boundary)[:, [0, 3]]
    held = np.zeros((len(mesh.node_points), 2), bool)
    for grip, support in zip(solution.body.grips, problem.supports, strict=True):
        if support.point is None and not support.stiffness:
            np.logical_or.at(held, grip.nodes, np.abs(grip.directions) == 1)
    if solution.body.on_axis is not None:
        held[:, 0] |= connectivity.to_nodes @ solution.body.on_axis[:, 0] > 0.999
    found = []
    nodes = connectivity.curve_nodes(connectivity.interface_once)
    ends = np.concatenate([nodes[:, [0, 1]], nodes[:, [3, 2]]])
    at_rim = np.isin(ends[:, 0], rim)
    for (end, beside), pair in zip(ends[at_rim], np.tile(connectivity.between, (2, 1))[at_rim], strict=True):
        if materials.listed[pair[0]] == materials.listed[pair[1]]:
            continue
        fixed = held[end]
        heading = np.abs(mesh.node_points[beside] - mesh.node_points[end])
        mirrored = fixed.sum() == 1 and heading[~fixed][0] < 0.02 * heading[fixed][0]
        if fixed.all() or not (mirrored or materials.hole in pair):
            found.append(mesh.node_points[end])
    return np.array(found).reshape(-1, 2)


def _triple_points(solution: Solution) -> Floats:
    """(n, 2) where three materials meet that all differ."""
    connectivity, listed = solution.mesh.connectivity, solution.problem.materials.listed
    kind = np.array([listed.index(material) for material in listed])
    differing = np.not_equal(*kind[connectivity.between].T)
    nodes, counts = np.unique(connectivity.end_nodes(connectivity.interface_once[differing]), return_counts=True)
    return solution.mesh.node_points[nodes[counts > 2]]


def _support_ends(solution: Solution) -> Floats:
    """(n, 2) ends of clamps and of partial supports, and point supports that carry a force."""
    boundary, connectivity, found = solution.model.boundary, solution.mesh.connectivity, [np.empty((0, 2))]
    for support, place, held in zip(solution.problem.supports, boundary.supports, solution.body.held_by, strict=True):
        if support.stiffness:
            continue
        if isinstance(place, tuple):
            outline = boundary.chart.outline
            ends = range_ends(outline, place)
            corners = outline.joints
            at_corner = np.linalg.norm(ends[:, None] - corners, axis=2).min(axis=1) < TOUCH * outline.size
            ends = ends[~at_corner | (support.fix == "xy")]
            materials = solution.meshing.fitted.levelsets.materials(boundary.chart.locate(ends))
            found.append(ends[materials != solution.problem.materials.hole])
            continue
        state = solution.displacement
        largest = np.abs(state.reactions[:, held]).max(axis=1, initial=0)
        forces = np.maximum(*(np.abs(vectors).sum(axis=(1, 2)) for vectors in (state.loads, state.reactions)))
        if (largest > _NO_FORCE * forces).any():
            found.append(solution.mesh.node_points[connectivity.pins[[place]]])
    return np.concatenate(found)


def _counted(solution: Solution, points: Floats) -> Floats:
    """Those of the (n, 2) points at which the stress is not ignored."""
    return points[clearance(solution.problem.stress.ignore, solution.model.boundary.chart.outline.size, points) >= 0]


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
    yield from _about_modes(solution)
    if solution.body.islands:
        yield f"Floating islands of solid were dropped, and count as hole: {solution.body.islands}."
    for index in sorted(solution.body.cut_off):
        yield f"supports[{index}] holds nothing, since holes cut it off from the part."
    if solution.problem.only_heat:
        return
    if len(points := _counted(solution, _junctions(solution))):
        yield f"The interface meets the boundary at {_places(points, apart)}. {_UNBOUNDED}"
    if len(points := _counted(solution, _triple_points(solution))):
        yield f"Three materials meet at {_places(points, apart)}. {_UNBOUNDED}"
    if len(points := _counted(solution, _support_ends(solution))):
        yield f"A clamp or support ends, or holds a single point, at {_places(points, apart)}. {_UNBOUNDED}"

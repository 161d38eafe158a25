"""This module states a plate's equilibrium on one mesh: that of plane stress, and then all that leaves the plane."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bimat_iga.analysis.chain import Chain
from bimat_iga.analysis.constants import ByMaterial
from bimat_iga.fem.equation import LoadCase
from bimat_iga.fem.solve import SolvedField, load_vectors
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.batch import ElementBatch, Form, on_elements
from bimat_iga.forms.physics import Physics, WeakForm
from bimat_iga.forms.quadrature import MIDPOINTS, sample
from bimat_iga.problem.wording import Units, place
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.studies.contact.balance import is_negligible, of_case
from bimat_iga.studies.elasticity.forms.hooke import PLANE, elasticity
from bimat_iga.studies.elasticity.loads import EdgeLoad, even_force, placed_force, point_forces
from bimat_iga.studies.elasticity.materials import law_of
from bimat_iga.studies.elasticity.statics import Statics, solve_statics, state_statics
from bimat_iga.studies.elasticity.supports import Restraint
from bimat_iga.studies.plate.bending import DEFLECTION, OFFSET, section_constants
from bimat_iga.studies.plate.forms import FACE_PRESSURE, OUT_OF_PLANE, TRANSVERSE, U, plate
from bimat_iga.studies.plate.pressure import PressedRegion, element_width
from bimat_iga.studies.plate.supports import FreePiece, fixed_by_supports, free_pieces


@dataclass(frozen=True, eq=False)
class PlateCase(LoadCase):
    pressed: Sequence[ElementBatch] = ()
    """Each pressure within a region acts on one of these batches."""


@dataclass(frozen=True, eq=False)
class PlateStatics(Statics):
    plane: Physics
    """The loads on the edges were stated with these forms of plane stress."""

    def _integrals(self, case: LoadCase) -> Iterator[tuple[WeakForm, ElementBatch]]:
        assert isinstance(case, PlateCase)
        yield from super()._integrals(case)
        for batch in case.pressed:
            yield FACE_PRESSURE, batch.with_constants(**case.constants)

    def load_corrections(self, case: int, test: Floats) -> Iterator[Form]:
        """List the corrections of plane stress, each for the motion on which its load works."""
        for load in self.edge_loads:
            if load.case != case or not load.mean_motion:
                continue
            kind, batch = load.condition.kind, self.edge_batch(self.cases[case], load.condition)
            nets = test[batch.nodes]
            if kind == TRANSVERSE:
                kind, motion = "load", nets[..., [DEFLECTION]] * [1, 0]
            else:
                motion = nets[..., :2] - sample(OFFSET, MIDPOINTS, batch)[0, :, :, None] * nets[..., 3:]
            yield Form(self.plane.edges[kind].linear, load.mean_motion(batch, motion))


def _transverse_loads(chain: Chain, plane: Physics) -> Iterator[EdgeLoad]:
    """List the forces along z on the outline, and the weight along z of the carried masses."""
    problem, boundary, mesh = chain.problem, chain.boundary, chain.mesh
    masses = list(zip(problem.masses, boundary.ranges_of("masses"), strict=True))
    for number, (load, ranges) in enumerate(zip(problem.loads, boundary.ranges_of("loads"), strict=True)):
        force, gravity = load.along_z("force"), load.along_z("gravity")
        for index, case in enumerate(problem.cases):
            if not load.acts_in(case):
                continue
            parts = []
            if ranges and force:
                parts.append(placed_force(load, (force, 0.0), ranges, case, boundary.chart.outline, plane, mesh))
            if gravity:
                parts += [even_force(plane, mesh, "load", under, (one.mass * gravity, 0.0)) for one, under in masses]
            for condition, mean_motion in parts:
                yield EdgeLoad(number, index, replace(condition, kind=TRANSVERSE), mean_motion)


def _pressed(chain: Chain, case: str) -> Iterator[ElementBatch]:
    element = element_width(chain.problem, chain.boundary)
    for number, load in enumerate(chain.problem.loads):
        if load.region and load.face_pressure and load.acts_in(case):
            batch = PressedRegion(load.region, element).on(on_elements(chain.mesh))
            if not len(batch):
                raise LoadPathError(f"loads[{number}].region holds no solid. Move it, or keep solid there.")
            yield batch.with_constants(face_pressure=load.face_pressure)


def _in_five_components(values: Floats | float, functions: int) -> Floats:
    """Add zeros to the (functions, 2 or 3) values of the translations, or to the number that stands for them."""
    padded = np.zeros((functions, U.components))
    padded[:, : np.shape(values)[-1] if np.ndim(values) else 2] = values
    return padded


def _also_fixing(restraint: Restraint, out_of_plane: Mask) -> Restraint:
    fixed = np.pad(restraint.fixed, [(0, 0), (0, 3)])
    fixed[:, OUT_OF_PLANE] = out_of_plane
    return replace(restraint, fixed=fixed)


def _state_plate(chain: Chain, by_material: Sequence[ByMaterial]) -> PlateStatics:
    problem, boundary, mesh = chain.problem, chain.boundary, chain.mesh
    law, heated, functions = law_of(problem), bool(problem.heat), len(mesh.control_points)
    plane = elasticity(PLANE, law, heated)
    flat = state_statics(chain, plane, by_material, of_mesh=chain.per_element(section_constants(problem)))

    across = chain.body.once(fixed_by_supports, problem, boundary, mesh)
    restraints = [_also_fixing(*pair) for pair in zip(flat.supports.restraints, across, strict=True)]
    axis = _also_fixing(flat.supports.axis, np.zeros((functions, 3), bool))
    supports = replace(flat.supports, restraints=restraints, axis=axis)

    transverse, cases = list(_transverse_loads(chain, plane)), []
    for index, (name, case) in enumerate(zip(problem.cases, flat.cases, strict=True)):
        forces = sum(point_forces(problem, boundary, mesh, name))
        cases.append(
            PlateCase(
                constants=case.constants,
                edges=[*case.edges, *(load.condition for load in transverse if load.case == index)],
                fixed_values=_in_five_components(case.fixed_values, functions),
                concentrated=_in_five_components(forces, functions),
                fields=case.fields,
                pressed=list(_pressed(chain, name)),
            )
        )
    loads = [*flat.edge_loads, *transverse]
    physics = plate(law, heated)
    return PlateStatics(physics, mesh, supports.fixed, cases, supports, by_material, loads, flat.weak_supports, plane)


def _require_balance(chain: Chain, statics: PlateStatics, pieces: Sequence[FreePiece]) -> None:
    """Refuse loads that do work on a rigid motion out of the plane, which these pieces are free to make."""
    problem, mesh, units = chain.problem, chain.mesh, Units(chain.problem.domain.units)
    cure = 'Hold it with supports.out_of_plane: "clamped" on an edge, or "hinged" at places that are not in one line.'
    # A support in the plane that is off the reference plane would resist the tilts that are stated about that.
    if problem.domain.flush and problem.is_stepped and any(statics.weak_supports):
        raise LoadPathError(f"supports leave a plate with domain.flush free to move out of its plane. {cure}")
    all_loads = load_vectors(statics, System(mesh.connectivity, problem.solver, chain.numbering))
    for piece in pieces:
        points = mesh.control_points[piece.functions]
        for case, loads in enumerate(all_loads):
            forces, couples = loads[piece.functions, DEFLECTION], loads[piece.functions, 3:].sum(axis=0)
            work = piece.deflections(mesh) @ forces + piece.planes[:, 1:] @ couples
            if is_negligible(float(np.linalg.norm(work)), statics, case, loads):
                continue
            middle = (points.min(axis=0) + points.max(axis=0)) / 2
            about_y, about_x = (forces @ (points - middle) + couples) * [-1, 1]
            left_over = np.array([forces.sum(), about_x, about_y])
            left_over[np.abs(left_over) < 1e-9 * np.abs(forces).sum() * np.ptp(points)] = 0
            raise LoadPathError(
                f"Nothing holds the plate against {of_case(problem, case)}, which leave a force of "
                f"{units.text(left_over[0], 'force', 4)} along z, and moments about x and y of "
                f"{units.text(left_over[1:].tolist(), 'work', 4)} at {place(tuple(middle), np.ptp(points))}. "
                f"{cure}".replace("\u00a0", " ")
            )


def _as_linear_fields(chain: Chain, statics: PlateStatics, pieces: Sequence[FreePiece]) -> Floats:
    """Write the pieces' motions as `linear_fields` does those in the plane."""
    origin, fields = chain.boundary.chart.outline.bounds.mean(axis=0), []
    for piece in pieces:
        for level, *tilt in piece.planes:
            field = np.zeros((len(statics.supports.freedoms), U.components, 3))
            field[piece.number, DEFLECTION] = level + origin @ tilt, *tilt
            field[piece.number, 3:, 0] = tilt
            fields.append(field)
    return np.array(fields)


def solve_plate(chain: Chain, by_material: Sequence[ByMaterial]) -> SolvedField:
    """Solve a plate with each load case's material constants. It may be free to move where no load moves it."""
    statics = _state_plate(chain, by_material)
    if not (pieces := free_pieces(chain.mesh, statics.fixed[:, OUT_OF_PLANE])):
        return solve_statics(chain, statics)
    _require_balance(chain, statics, pieces)
    return solve_statics(chain, statics, _as_linear_fields(chain, statics, pieces))

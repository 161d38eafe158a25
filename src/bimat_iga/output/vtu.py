"""The fields for ParaView: curved cubic cells that share no point, so that no stress is averaged."""

from pathlib import Path

import meshio
import numpy as np

from bimat_iga.analysis.modes import buckling_modes, natural_modes
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr
from bimat_iga.forms.quadrature import inside, sample
from bimat_iga.responses.fields import AT
from bimat_iga.responses.probe import FIELD_VALUES
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import NODES, TO_NODES

_VTK_ORDER = [0, 3, 15, 12, 1, 2, 7, 11, 13, 14, 4, 8, 5, 6, 9, 10]
"""An element's nodes as VTK lists them: the corners, then those on each side, then the inner ones."""


def _in_space(x: Floats, y: Floats) -> Floats:
    return np.column_stack([x, y, np.zeros_like(x)])


def _sampled(solution: Solution, values: Expr, case: int) -> Floats:
    """(components, 16 elements) at the cells' points."""
    found = sample(values, inside(NODES), solution.everywhere(case))
    return found.reshape(len(found), -1)


def _mechanical(solution: Solution) -> dict[str, Floats]:
    """With several load cases, each field's name ends in the case's number, from 1."""
    fields: dict[str, Floats] = {}
    for case in solution.cases:
        ux, uy, xx, yy, xy, von_mises = _sampled(solution, FIELD_VALUES, case)
        named = {"displacement": _in_space(ux, uy), "stress_xx": xx, "stress_yy": yy, "stress_xy": xy}
        if solution.problem.domain.model != "plane_stress":
            named["stress_hoop" if solution.mesh.revolved else "stress_zz"] = _sampled(solution, AT.stress_zz, case)[0]
        named["von_mises"] = von_mises
        fields |= {name + f"_{case + 1}" * (len(solution.cases) > 1): values for name, values in named.items()}
    if len(solution.cases) > 1:
        fields["von_mises"] = np.max([fields[f"von_mises_{case + 1}"] for case in solution.cases], axis=0)
    return fields


def _thermal(solution: Solution) -> dict[str, Floats]:
    (temperature,), flux = (_sampled(solution, values, 0) for values in (AT.temperature, AT.heat_flux))
    return {"temperature": temperature, "heat_flux": _in_space(*flux)}


def mode_shapes(solution: Solution) -> dict[str, Floats]:
    """The modes that the problem asks for, numbered from 1. All ranks make the first call together."""
    return {
        f"{kind}_mode_{number}": _in_space(*(TO_NODES @ mode.shape[solution.mesh.connectivity.nodes]).reshape(-1, 2).T)
        for kind, modes in (("vibration", natural_modes(solution)), ("buckling", buckling_modes(solution)))
        for number, mode in enumerate(modes, 1)
    }


def write_vtu(path: Path, solution: Solution) -> None:
    problem, elements = solution.problem, np.arange(len(solution.mesh.materials))
    points = (TO_NODES @ solution.mesh.nets).reshape(-1, 2)
    fields = ({} if problem.only_heat else _mechanical(solution)) | (_thermal(solution) if problem.heat else {})
    fields |= mode_shapes(solution)
    cells = [("VTK_LAGRANGE_QUADRILATERAL", 16 * elements[:, None] + _VTK_ORDER)]
    materials = solution.mesh.materials
    # ParaView colours and thresholds by numbers alone, so each solid's name heads a field that is 1 within it.
    masks = {f"in_{problem.materials.names[k]}": [(materials == k).astype(np.uint8)] for k in np.unique(materials)}
    grid = meshio.Mesh(_in_space(*points.T), cells, fields, {"material": [materials], **masks})
    meshio.vtu.write(str(path), grid, compression=None, header_type="UInt64")

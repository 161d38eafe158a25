"""The fields for ParaView: curved cubic cells that share no point, so that no stress is averaged."""

from pathlib import Path

import meshio
import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.quadrature import inside, sample
from bimat_iga.responses.probe import FIELD_VALUES
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import NODES, TO_NODES

_VTK_ORDER = [0, 3, 15, 12, 1, 2, 7, 11, 13, 14, 4, 8, 5, 6, 9, 10]


def write_vtu(path: Path, solution: Solution) -> None:
    """With several load cases, each field's name ends in the case's number, from 1."""
    elements = np.arange(len(solution.mesh.materials))
    fields: dict[str, Floats] = {}
    points = (TO_NODES @ solution.mesh.nets).reshape(-1, 2)
    for case in solution.cases:
        ux, uy, xx, yy, xy, von_mises = sample(FIELD_VALUES, inside(NODES), solution.elements(elements, case)).reshape(
            6, -1
        )
        named = {
            "displacement": np.column_stack([ux, uy, np.zeros_like(ux)]),
            "stress_xx": xx,
            "stress_yy": yy,
            "stress_xy": xy,
            "von_mises": von_mises,
        }
        fields |= {name + f"_{case + 1}" * (len(solution.cases) > 1): values for name, values in named.items()}
    if len(solution.cases) > 1:
        fields["von_mises"] = np.max([fields[f"von_mises_{case + 1}"] for case in solution.cases], axis=0)
    cells = [("VTK_LAGRANGE_QUADRILATERAL", 16 * elements[:, None] + _VTK_ORDER)]
    grid = meshio.Mesh(
        np.column_stack([points, np.zeros(len(points))]), cells, fields, {"material": [solution.mesh.materials]}
    )
    meshio.vtu.write(str(path), grid, compression=None, header_type="UInt64")

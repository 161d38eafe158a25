"""The file solution.vtu for ParaView. Each element is a cubic cell with its own 16 points, so nothing is averaged."""

from pathlib import Path

import meshio
import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.responses.sampling import in_space
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import TO_NODES
from bimat_iga.studies.registry import studies_of

_VTK_ORDER = [0, 3, 15, 12, 1, 2, 7, 11, 13, 14, 4, 8, 5, 6, 9, 10]
"""An element's nodes as VTK lists them: the corners, then those on each side, then the inner ones."""


def point_data(solution: Solution) -> dict[str, Floats]:
    """Collect the fields of all studies. All ranks call this together, since it may search for modes."""
    return {name: own for study in studies_of(solution.problem) for name, own in study.point_data(solution).items()}


def write_vtu(path: Path, solution: Solution, fields: dict[str, Floats]) -> None:
    problem, elements = solution.problem, np.arange(len(solution.mesh.materials))
    points = (TO_NODES @ solution.mesh.nets).reshape(-1, 2)
    cells = [("VTK_LAGRANGE_QUADRILATERAL", 16 * elements[:, None] + _VTK_ORDER)]
    materials = solution.mesh.materials
    # ParaView colours and thresholds by numbers alone, so each solid's name heads a field that is 1 within it.
    masks = {f"in_{problem.materials.names[k]}": [(materials == k).astype(np.uint8)] for k in np.unique(materials)}
    grid = meshio.Mesh(in_space(*points.T), cells, fields, {"material": [materials], **masks})
    meshio.vtu.write(str(path), grid, compression=None, header_type="UInt64")

"""The table of interface.csv: values along each curve between two materials."""

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.responses.sampling import InterfaceCurve
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.registry import STUDIES, studies_of


def _along(curve: InterfaceCurve) -> dict[str, Floats]:
    """Return the columns of one curve: the arc length s, the coordinates, and the values that each physics adds."""
    x, y = curve.points
    columns = {"s": np.r_[0, np.cumsum(np.hypot(np.diff(x), np.diff(y)))], "x": x, "y": y}
    for study in studies_of(curve.solution.problem):
        columns |= study.interface_columns(curve)
    return columns


def interface_table(solution: Solution) -> dict[str, Floats]:
    """Return the (points,) columns. A value that a curve lacks, such as the stress in a hole, is NaN."""
    heads = ["curve", "s", "x", "y"]
    for study in STUDIES:
        heads += study.blank_interface_columns(solution.problem)
    parts: dict[str, list[Floats]] = {head: [np.empty(0)] for head in heads}
    for number, edges in enumerate(solution.mesh.connectivity.interface_curves()):
        columns = _along(InterfaceCurve(solution, edges))
        columns["curve"] = np.full(len(columns["s"]), float(number))
        for head, column in parts.items():
            column.append(columns.get(head, np.full(len(columns["s"]), np.nan)))
    return {head: np.concatenate(column) for head, column in parts.items()}

"""The unit of length that an exported file names."""

import math

from bimat_iga.problem.tables.domain import METRES

FILE_UNITS = METRES | {"ft": 0.3048}
"""The units that DXF, STEP and 3MF can all name, with their lengths in metres."""


def file_unit(metres: float | None) -> tuple[str, float]:
    """Choose a file's unit for a problem whose own unit is this long, and the factor on the problem's lengths.

    A rare unit, such as a drawing's yard, is converted to millimetres. An unknown one is taken for millimetres.
    """
    if metres is None:
        return "mm", 1.0
    for name, length in FILE_UNITS.items():
        if math.isclose(length, metres):
            return name, 1.0
    return "mm", metres / METRES["mm"]

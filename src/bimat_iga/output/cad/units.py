"""The units of length that DXF, STEP and 3MF can all name."""

import math
from typing import NamedTuple


class FileUnit(NamedTuple):
    metres: float
    in_dxf: int
    in_step: str
    in_3mf: str


_MILLIMETRE = FileUnit(1e-3, 4, "MM", "millimeter")
_METRIC = FileUnit(1e-6, 13, "UM", "micron"), FileUnit(1e-2, 5, "CM", "centimeter"), FileUnit(1.0, 6, "M", "meter")
_IMPERIAL = FileUnit(0.0254, 1, "INCH", "inch"), FileUnit(0.3048, 2, "FT", "foot")


def file_unit(metres: float | None) -> tuple[FileUnit, float]:
    """Choose a file's unit for a problem whose own unit is this long, and the factor on the problem's lengths.

    A rare unit, such as a drawing's yard, is converted to millimetres. An unknown one is taken for millimetres.
    """
    metres = metres or _MILLIMETRE.metres
    for unit in (_MILLIMETRE, *_METRIC, *_IMPERIAL):
        if math.isclose(unit.metres, metres):
            return unit, 1.0
    return _MILLIMETRE, metres / _MILLIMETRE.metres

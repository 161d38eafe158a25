"""Names for the array types that the signatures use."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Complexes = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]

Pullback = Callable[[Floats], Floats]
"""Takes a gradient with respect to a map's output, returns the one with respect to its input."""

"""Names for the array types that the signatures use, and one operation that SciPy makes slow."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Complexes = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]

Pullback = Callable[[Floats], Floats]
"""A map's transposed derivative. It takes a gradient by the map's output, and returns the one by its input."""

Csr = TypeVar("Csr", bound=Any)


def scaled(matrix: Csr, rows: Floats | None = None, columns: Floats | None = None) -> Csr:
    """Multiply each row and column of a CSR matrix by its factor, ten times as fast as by diagonal matrices."""
    product = matrix.copy()
    if rows is not None:
        product.data *= rows.repeat(np.diff(matrix.indptr))
    if columns is not None:
        product.data *= columns.take(matrix.indices)
    return product

"""`[mesh]`: how fine the spline mesh is, by default and at most."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bimat_iga.problem.rules import Record, between, choice, flag, key, whole

MAX_ELEMENTS = 5_000_000
MAX_CELLS = 2000
_BYTES_PER_ELEMENT = 21_000  # A refusal estimates the memory by this figure, from a run of half a million elements.
_CELLS_PER_SPAN = 1.2
_FEWEST_CELLS = 12  # The default is never below the cells that ten knot spans get.
# These only keep the count of elements finite; `size_faults` holds that count to its real limit.
_MOST_CELLS = 10**9
_MOST_LEVELS = 30
_TOLERANCES = 1e-6, 0.5  # Below the least tolerance, sampling a largest stress errs by more than the mesh does.


@dataclass(frozen=True)
class Mesh(Record):
    """The mesh starts as a coarse lattice of cells, which the interface cuts and which is then subdivided."""

    cells: int | None = key(whole(1, _MOST_CELLS), None)
    """The lattice has this many cells along the longer side. By default they follow the level set's knot spans."""
    refine: int = key(whole(1, _MOST_LEVELS), 2)
    """The mesh is subdivided this many times. Each level splits an element into four."""
    local: bool = key(flag, False)
    """If this is true, only the elements along the interface and the boundary are subdivided."""
    interface: str = key(choice("exact", "smoothed"), "exact")
    """An exact interface lies on the zero contour. The smoothed one is that of Kosta and Amir."""
    estimate_error: bool = key(flag, False)
    """If this is true, the result is analysed again with one more level, to estimate its error."""
    tolerance: float | None = key(between(*_TOLERANCES), None)
    """The result is refined until the estimated relative error of its figures is below this."""


def default_cells(size: Sequence[float], spans: Sequence[int]) -> int:
    """Choose the number of cells along the longer side of a box of this size, whose level set has these knot spans."""
    width, height = size
    spans_along_longer = spans[1] if height > width else spans[0]
    # The longer side would hold this many knot spans if they were squares of the same area.
    square_spans = max(size) * math.sqrt(spans[0] * spans[1] / (width * height))
    return max(_FEWEST_CELLS, round(_CELLS_PER_SPAN * max(square_spans, spans_along_longer)))


def too_large(elements: float) -> str:
    """Word the refusal of a mesh with this many elements."""
    return (
        f"mesh.cells and mesh.refine ask for about {elements:,.0f} elements, which would need about "
        f"{elements * _BYTES_PER_ELEMENT / 2**30:,.0f} GiB of memory. The limits are {MAX_ELEMENTS:,} "
        f"elements and {MAX_CELLS:,} cells. Lower mesh.cells, mesh.refine or design.spans."
    )


def size_faults(size: Sequence[float], spans: Sequence[int], mesh: Mesh) -> Iterator[str]:
    """Yield a fault if the mesh of a box of this size is too large, even before any contour cuts it."""
    cells = mesh.cells or default_cells(size, spans)
    cells_across = max(1, cells * min(size) / max(size))
    elements = cells * cells_across * 4**mesh.refine
    if elements > MAX_ELEMENTS or cells > MAX_CELLS:
        yield too_large(elements)

"""`[mesh]`: how fine the spline mesh is, by default and at most."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bimat_iga.problem.rules import Record, between, choice, flag, key, whole

MAX_ELEMENTS = 5_000_000
MAX_CELLS = 2000
_BYTES_PER_ELEMENT = 21_000  # a run of half a million elements takes that; for the message that refuses a mesh
_CELLS_PER_SPAN = 1.2
_FEWEST_CELLS = 12  # by default: as many as ten knot spans get
# These only keep the count of elements finite; `size_faults` holds that count to its real limit.
_MOST_CELLS = 10**9
_MOST_LEVELS = 30
_TOLERANCES = 1e-6, 0.5  # below the first, sampling a largest stress errs by more than the mesh


@dataclass(frozen=True)
class Mesh(Record):
    cells: int | None = key(whole(1, _MOST_CELLS), None)
    """Lattice cells along the longer side; they follow the knot spans if absent."""
    refine: int = key(whole(1, _MOST_LEVELS), 2)
    """Levels of subdivision, each of which splits an element into four."""
    local: bool = key(flag, False)
    """Whether to refine only toward the interface and the boundary."""
    interface: str = key(choice("exact", "smoothed"), "exact")
    """An exact interface lies on the zero contour; the smoothed one is that of Kosta and Amir."""
    estimate_error: bool = key(flag, False)
    """Whether to analyse the result again with one more level."""
    tolerance: float | None = key(between(*_TOLERANCES), None)
    """Refine until the estimated relative error of the result's figures is below this."""


def default_cells(size: Sequence[float], spans: Sequence[int]) -> int:
    """Cells along the chart's longer side. They follow the knot spans along it, or by area where that gives more."""
    along_longer = spans[int(size[1] > size[0])]
    by_area = max(size) * math.sqrt(spans[0] * spans[1] / (size[0] * size[1]))
    return max(_FEWEST_CELLS, round(_CELLS_PER_SPAN * max(by_area, along_longer)))


def too_large(elements: float) -> str:
    return (
        f"mesh.cells and mesh.refine ask for about {elements:,.0f} elements, which would need about "
        f"{elements * _BYTES_PER_ELEMENT / 2**30:,.0f} GiB of memory. The limits are {MAX_ELEMENTS:,} "
        f"elements and {MAX_CELLS:,} cells. Lower mesh.cells, mesh.refine or design.spans."
    )


def size_faults(size: Sequence[float], spans: Sequence[int], mesh: Mesh) -> Iterator[str]:
    """The fault of a mesh that is too large on a chart of this size, even before any contour cuts it."""
    cells = mesh.cells or default_cells(size, spans)
    elements = cells * max(1, cells * min(size) / max(size)) * 4**mesh.refine
    if elements > MAX_ELEMENTS or cells > MAX_CELLS:
        yield too_large(elements)

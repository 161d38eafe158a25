"""`[mesh]`: how fine the spline mesh is."""

from dataclasses import dataclass

from bimat_iga.problem.rules import Record, between, choice, flag, key, whole

# These only keep the count of elements finite; the whole problem holds that count to its real limit.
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

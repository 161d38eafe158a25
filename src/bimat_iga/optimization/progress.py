"""The whole state of a run between two iterations. A checkpoint holds exactly this."""

from dataclasses import dataclass, field

import numpy as np

from bimat_iga.runtime.arrays import Floats


@dataclass(eq=False)
class Progress:
    design: Floats
    """The accepted coefficients; the next three arrays have the same shape."""
    best: Floats
    """The best feasible design so far, or failing that the least infeasible one."""
    spread: Floats
    """Distance of MMA's asymptotes."""
    last_step: Floats
    references: list[float]
    frames: Floats
    """(frames, rows, columns) a selection of the designs so far, for the report."""
    frame_iterations: list[int]
    iteration: int = 0
    best_rank: list[float] = field(default_factory=list)
    """Violation beyond the tolerance, then objective: the smaller, the better."""
    trust: float = 1.0
    """The share of the move limit that the next step may use."""
    stiffness: float = 0.0
    """The curvature that the last step met, per length of interface that moves."""
    growth: float = 0.0
    """The last uniform shift of φ."""
    changes: list[float] = field(default_factory=list)
    """Relative changes of the objective, or of the violation, in the latest trials."""
    next_seeding: int = 0
    failed_seedings: int = 0
    stop: str = ""
    """Empty while the run goes on; else a key of `loop.REASONS`."""
    history: list[dict[str, float]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def starting_progress(design: Floats, references: list[float], warnings: list[str]) -> Progress:
    spread, frames = np.full(design.shape, 0.5), np.empty((0, *design.shape), np.float32)
    return Progress(design, design, spread, np.zeros(design.shape), references, frames, [], warnings=warnings)

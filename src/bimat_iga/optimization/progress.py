"""The whole state of a run between two iterations. A checkpoint holds exactly this."""

from dataclasses import dataclass, field

import numpy as np

from bimat_iga.optimization.settings import SETTINGS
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
    """The latest one that was accepted."""
    secants: Floats
    """(steps, 2, coefficients) the latest flat steps, each with the change of the gradient along it."""
    references: list[float]
    frames: Floats
    """(frames, rows, columns) a selection of the designs so far, for the report."""
    frame_iterations: list[int]
    iteration: int = 0
    best_rank: list[float] = field(default_factory=list)
    """Violation beyond the tolerance, then objective: the smaller, the better. It is of the mesh in use."""
    final_rank: list[float] = field(default_factory=list)
    """The same on the user's mesh, once the run has ended."""
    coarse: bool = False
    """Whether the run is still on the coarse mesh."""
    trust: float = 1.0
    """The share of the move limit that the next step may use."""
    prices: list[float] = field(default_factory=list)
    """For each limit, the running mean of its multipliers; empty before the first step."""
    changes: list[float] = field(default_factory=list)
    """Relative changes of the objective in the latest steps."""
    since: int = 0
    """The iteration from which the history is comparable: it has the present mesh, exponents and topology."""
    coarse_stop: str = ""
    """Why the run left the coarse mesh, if not for lack of iterations."""
    coarse_tolerance: float = 0.0
    """The tolerance that held then. A run that is resumed with a lower one has to settle again."""
    fine_steps: int = 0
    """The steps that a design which settled on the coarse mesh gets on the user's."""
    failures: list[str] = field(default_factory=list)
    """Why each of the latest steps could not be analysed, as keys of `stopping.REASONS`; empty if the last could."""
    next_removal: int = 0
    """The iteration from which a removal may be tried again."""
    refused_removals: int = 0
    """How many in a row, as far as that still lengthens the pause."""
    removals: list[list[float]] = field(default_factory=list)
    """The place in the chart, and the iteration, of each recent removal that was tried."""
    stop: str = ""
    """Empty while the run goes on; else a key of `stopping.REASONS`."""
    history: list[dict[str, float]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    density_history: list[dict[str, float]] = field(default_factory=list)
    """The first stage's rows, if the run had one."""

    @property
    def rows(self) -> list[dict[str, float]]:
        """The history of both stages. A figure that the first stage lacks is NaN."""
        blank = dict.fromkeys(self.history[0], np.nan)
        return [blank | row for row in self.density_history] + self.history


@dataclass(eq=False)
class DensityProgress:
    """The state while the run is still in its first stage."""

    variables: Floats
    """(densities, variables); the next two arrays have the same shape."""
    spread: Floats
    last_step: Floats
    frames: Floats
    """(frames, rows, columns) level sets of some of the layouts so far, for the report."""
    iteration: int
    """It counts up to −1."""
    frame_iterations: list[int] = field(default_factory=list)
    references: list[float] = field(default_factory=list)
    history: list[dict[str, float]] = field(default_factory=list)

    @property
    def rows(self) -> list[dict[str, float]]:
        return self.history


def starting_progress(design: Floats, references: list[float], warnings: list[str]) -> Progress:
    spread, still = np.full(design.shape, SETTINGS.first_spread), np.zeros(design.shape)
    frames = np.empty((0, *design.shape), np.float32)
    return Progress(
        design, design, spread, still, np.empty((0, 2, design.size)), references, frames, [], warnings=warnings
    )

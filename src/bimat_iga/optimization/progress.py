"""The state of a run between two iterations. `checkpoint.py` states how it is stored."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.runtime.arrays import Floats

Row = dict[str, float]
"""One line of history.csv."""


@dataclass(frozen=True)
class Scales:
    """What divides each part of the objective, and each limit's excess."""

    figure: float
    stress: float
    length: float
    limits: list[float]


class Rank(NamedTuple):
    """Designs are compared by this pair: the smaller, the better."""

    excess: float
    """The violation beyond the tolerance."""
    objective: float

    @property
    def feasible(self) -> bool:
        return self.excess == 0


class Ranked(NamedTuple):
    design: Floats
    rank: Rank


@dataclass(frozen=True, eq=False)
class Strategy:
    """What the method has learned about the problem so far. Arrays over the coefficients are flat."""

    p: float
    """The exponent of the aggregates."""
    last_p: float
    """The exponent in which the run is to end."""
    offsets: Floats
    """(limits,) what is added to each smooth figure, to stand for the true extreme."""
    overshoots: Floats
    """(limits,) by how much each figure exceeded its linear prediction in the last accepted step."""
    penalties: Floats
    """(limits,) on each one's violation."""
    multipliers: Floats
    """(limits,) the guess for the next step."""
    damping: Floats
    """(coefficients,) the factor on the metric, which is raised where the interface swings to and fro."""
    last_step: Floats
    """(coefficients,) the latest that was accepted."""
    secants: Floats
    """(pairs, 2, coefficients) the latest steps, each with the change of the gradient of the Lagrangian, less its
    largest stresses."""
    radius: float = SETTINGS.largest_motion
    """The trust radius, in knot spans."""

    @staticmethod
    def untrained(p: float, last_p: float, limits: int, coefficients: int) -> "Strategy":
        per_limit = np.zeros(limits), np.zeros(limits), np.zeros(limits), np.ones(limits)
        return Strategy(
            p, last_p, *per_limit, np.ones(coefficients), np.zeros(coefficients), np.empty((0, 2, coefficients))
        )


@dataclass(eq=False)
class Log:
    """What a run remembers for its user."""

    frames: Floats
    """(frames, rows, columns) a selection of the designs so far, for the report."""
    frame_iterations: list[int] = field(default_factory=list)
    layout_history: list[Row] = field(default_factory=list)
    """The first stage's rows, if the run has one."""
    history: list[Row] = field(default_factory=list)
    """The exact stage's rows."""
    warnings: list[str] = field(default_factory=list)

    @property
    def rows(self) -> list[Row]:
        """The history of both stages. A figure that the first stage lacks is NaN."""
        blank = dict.fromkeys(self.history[0] if self.history else (), np.nan)
        return [blank | row for row in self.layout_history] + self.history


@dataclass(eq=False)
class Progress:
    """The state in the exact stage."""

    design: Floats
    """The accepted coefficients."""
    scales: Scales
    strategy: Strategy
    log: Log
    iteration: int = 0
    coarse: bool = False
    """Whether the run is still on the coarse mesh."""
    best: Ranked | None = None
    """The best feasible design on the user's mesh, or failing that the least infeasible one."""
    coarse_best: Ranked | None = None
    """The best design on the coarse mesh."""
    unranked: Floats | None = None
    """The best design of an earlier release's checkpoint, until it has been analysed again."""
    failure: str = ""
    """Why the latest trial could not be analysed, as a key of `stopping.REASONS`; empty if it could."""
    removals: list[list[float]] = field(default_factory=list)
    """The chart point of each removal that was tried since the topology or the exponent last changed."""
    stop: str = ""
    """Empty while the run goes on; else a key of `stopping.REASONS`."""
    optimality: float = np.inf
    """The accepted design's optimality."""
    multipliers: Floats = field(default_factory=lambda: np.empty(0))
    """(limits,) the accepted design's multipliers."""

    @property
    def best_design(self) -> Floats:
        """The best on the mesh in use."""
        best = self.coarse_best if self.coarse else self.best
        return best.design if best else self.design


@dataclass(eq=False)
class LayoutProgress:
    """The state in the first stage."""

    variables: Floats
    """(densities, variables); the next two arrays have the same shape."""
    asymptote_distances: Floats
    last_step: Floats
    log: Log
    iteration: int
    """It counts up to −1."""
    scales: Scales | None = None
    budget: float | None = None
    """The volume or the mass that is allowed, as a share of the first one."""

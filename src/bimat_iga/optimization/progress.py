"""The state of a run between two iterations. `checkpoint.py` states how it is stored.

A run's first stage finds a layout with densities, and its state is a `LayoutProgress`. The exact stage then moves the
interface by sequential quadratic programming (SQP), first on a coarse mesh and then on the user's. Its state is a
`Progress`. A design is the array of the level sets' spline coefficients, and a limit is a constraint that the user set.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.runtime.arrays import Floats

Row = dict[str, float]
"""A row is one line of history.csv."""


@dataclass(frozen=True)
class Scales:
    """The scales divide each part of the objective, and each limit's excess, to make them dimensionless."""

    figure: float
    """This is the size, at the start, of the figure that is minimized or maximized, such as the mass."""
    stress: float
    """This divides the stress norm that the objective may add."""
    length: float
    """This divides the length of the interface, which the objective may add."""
    limits: list[float]
    """Each limit's scale is its bound, or if that is zero its figure's size at the start."""


class Rank(NamedTuple):
    """Designs are compared by this pair, in this order. The smaller pair is the better."""

    excess: float
    """The excess is the share by which the worst limit is missed, less the share that is tolerated."""
    objective: float

    @property
    def feasible(self) -> bool:
        return self.excess == 0


class Ranked(NamedTuple):
    """A design's coefficients are kept together with its rank."""

    design: Floats
    rank: Rank


@dataclass(frozen=True, eq=False)
class Strategy:
    """The strategy holds the SQP method's adaptive parameters. Arrays over the coefficients are flat."""

    p: float
    """The exponent of the aggregates, which are the p-norms that stand for largest and least values."""
    last_p: float
    """The exponent rises during a run, and is to end at this value."""
    offsets: Floats
    """These (limits,) offsets are added to the smooth violations, so that a step aims at the true limits."""
    overshoots: Floats
    """In the last accepted step, the violations exceeded their linear predictions by these (limits,) amounts."""
    penalties: Floats
    """A step may violate the limits at these (limits,) ℓ₁ penalties."""
    multipliers: Floats
    """These (limits,) Lagrange multipliers are the guess for the next step."""
    damping: Floats
    """These (coefficients,) factors on the step's metric are raised where the interface oscillates."""
    last_step: Floats
    """The latest accepted step made this (coefficients,) change."""
    secants: Floats
    """The (pairs, 2, coefficients) BFGS pairs hold steps and gradient changes, without the largest stresses."""
    radius: float = SETTINGS.largest_motion
    """The trust radius is in knot spans."""

    @staticmethod
    def untrained(p: float, last_p: float, limits: int, coefficients: int) -> "Strategy":
        """Return the strategy with which a run starts, for these numbers of limits and coefficients."""
        return Strategy(
            p,
            last_p,
            offsets=np.zeros(limits),
            overshoots=np.zeros(limits),
            penalties=np.zeros(limits),
            multipliers=np.ones(limits),
            damping=np.ones(coefficients),
            last_step=np.zeros(coefficients),
            secants=np.empty((0, 2, coefficients)),
        )


@dataclass(eq=False)
class Log:
    """The log holds what a run remembers for its user."""

    frames: Floats
    """The report shows this (frames, rows, columns) selection of the designs so far."""
    frame_iterations: list[int] = field(default_factory=list)
    layout_history: list[Row] = field(default_factory=list)
    """These are the first stage's rows, if the run has one."""
    history: list[Row] = field(default_factory=list)
    """These are the exact stage's rows."""
    warnings: list[str] = field(default_factory=list)

    @property
    def rows(self) -> list[Row]:
        """Return the history of both stages. A figure that the first stage lacks is NaN."""
        blank = dict.fromkeys(self.history[0] if self.history else (), np.nan)
        return [blank | row for row in self.layout_history] + self.history


@dataclass(eq=False)
class Progress:
    """This is the state of a run in the exact stage, which optimizes the level sets' coefficients."""

    design: Floats
    """The design is the array of the latest accepted coefficients."""
    scales: Scales
    strategy: Strategy
    log: Log
    iteration: int = 0
    coarse: bool = False
    """This flag tells whether the run is still on the coarse mesh."""
    best: Ranked | None = None
    """This is the best feasible design on the user's mesh, or failing that the least infeasible one."""
    coarse_best: Ranked | None = None
    """This is the best design on the coarse mesh."""
    unranked: Floats | None = None
    """The best design of an earlier release's checkpoint waits here until it has been analysed again."""
    failure: str = ""
    """This key of `stopping.REASONS` says why the latest trial could not be analysed. It is empty if it could."""
    removals: list[list[float]] = field(default_factory=list)
    """Removals of thin features were tried at these chart points since the topology or the exponent last changed."""
    stop: str = ""
    """This key of `stopping.REASONS` says why the run has ended. It is empty while the run goes on."""
    optimality: float = np.inf
    """A further step could gain this share of the objective. The run has converged once it is below the tolerance."""
    multipliers: Floats = field(default_factory=lambda: np.empty(0))
    """The accepted design has these (limits,) Lagrange multipliers."""

    @property
    def best_design(self) -> Floats:
        """Return the best design on the mesh in use."""
        best = self.coarse_best if self.coarse else self.best
        return best.design if best else self.design


@dataclass(eq=False)
class LayoutProgress:
    """This is the state of a run in the first stage, which optimizes densities by the method of moving asymptotes."""

    variables: Floats
    """The unfiltered densities have the shape (densities, variables), as do MMA's two arrays below."""
    asymptote_distances: Floats
    last_step: Floats
    log: Log
    iteration: int
    """The first stage's iterations are negative and count up to −1, so that the exact stage begins at 0."""
    scales: Scales | None = None
    budget: float | None = None
    """The budget is the volume or the mass that is allowed, as a share of the first one."""

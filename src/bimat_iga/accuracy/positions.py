"""The search for the worst positions of a travelling load, between those at which a design was solved.

Each figure is a function of the load's position. The load's width w rounds that function's peaks, so between two
positions that are h apart it rises above both by at most about (h / w)² / 2 of itself. An interval is halved while that
rise could take the figure to its largest value so far. The positions of the new peaks then become load cases.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.responses.algebra import Limit, true_value
from bimat_iga.studies.registry import studies_of

_RISE = 0.5
"""This factor of (h / w)² bounds the rise. It is that of the bending moment in a span which is twice the width."""
_FINEST = 1 / 8
"""Intervals are halved down to this share of the width. A figure then rises by about 0.1% between two positions."""
_AT_ONCE = 32
"""So many positions share one factorization, which bounds the memory of their fields."""
_CLEARLY = 1e-4
"""A position is worse than another if its figure is larger by this share."""

_Curve = dict[float, float]
"""A curve maps positions to a figure's values there, with the sign by which the larger is the worse."""


def _solved_at(solution: Solution, positions: dict[int, list[float]]) -> Solution:
    """Solve on the same mesh, with these positions for the travelling loads of these numbers."""
    model, loads = solution.model, list(solution.problem.loads)
    for number, own in positions.items():
        loads[number] = replace(loads[number], solved_positions=tuple(sorted(own)))
    return replace(model, problem=replace(model.problem, loads=loads)).solve_on(solution.meshing)


def _read(solution: Solution, number: int, position: float, figures: list[Limit]) -> list[float]:
    """Evaluate each figure in just the load cases in which the travelling load of this number has this position."""
    load = solution.problem.loads[number]
    cases = [k for k, case in enumerate(solution.problem.cases) if load.acts_in(case) and case.position == position]
    alone = replace(solution, only_cases=tuple(cases))
    values = [true_value(figure.response, alone) for figure in figures]  # A load may cause no buckling, for example.
    return [-np.inf if value is None else figure.sign * value for figure, value in zip(figures, values, strict=True)]


def _halfway(curve: _Curve, width: float) -> list[float]:
    """List the middles of the intervals within which the figure may exceed its largest value so far."""
    values = np.array([value for value in curve.values() if np.isfinite(value)])
    if not len(values) or np.ptp(values) == 0:  # The figure does not depend on this load.
        return []
    size, middles = abs(values.max()) or np.ptp(values), []
    for left, right in pairwise(sorted(curve)):
        widths = (right - left) / width
        if widths > _FINEST and max(curve[left], curve[right]) + _RISE * widths**2 * size > values.max():
            middles.append((left + right) / 2)
    return middles


def _new_peaks(curve: _Curve, solved: tuple[float, ...], width: float) -> list[float]:
    """List the positions at which the figure peaks above all its values at the solved ones, the highest first.

    A peak is left out if a higher one mirrors it in place and nearly in height. In a symmetric part, one serves both.
    """
    highest = max(curve[position] for position in solved)
    positions = sorted(curve)
    triples = zip(positions, positions[1:], positions[2:], strict=False)
    peaks = [here for left, here, right in triples if curve[left] <= curve[here] > curve[right]]
    higher = [peak for peak in peaks if curve[peak] - highest > _CLEARLY * abs(curve[peak])]
    distinct: list[float] = []
    for peak in sorted(higher, key=lambda peak: -curve[peak]):
        mirrored = [other for other in distinct if abs(peak + other - solved[0] - solved[-1]) < 2 * _FINEST * width]
        if not np.isclose([curve[other] for other in mirrored], curve[peak], rtol=_RISE * _FINEST**2, atol=0).any():
            distinct.append(peak)
    return distinct


def _worse_positions(solution: Solution, number: int, figures: list[Limit]) -> set[float]:
    """Find the positions of one travelling load at which some figure is worse than at all that were solved."""
    loads = solution.problem.loads
    solved, width = loads[number].positions, loads[number].width or 0.0
    at_rest = {other: [load.positions[0]] for other, load in enumerate(loads) if load.travel}
    readings = np.array([_read(solution, number, position, figures) for position in solved])
    curves = [dict(zip(solved, column, strict=True)) for column in readings.T]
    while any(wanted := [_halfway(curve, width) for curve in curves]):
        positions = sorted(set().union(*wanted))
        for start in range(0, len(positions), _AT_ONCE):
            some = positions[start : start + _AT_ONCE]
            between = _solved_at(solution, at_rest | {number: some})
            for position in some:
                asking = [k for k, own in enumerate(wanted) if position in own]
                values = _read(between, number, position, [figures[k] for k in asking])
                for k, value in zip(asking, values, strict=True):
                    curves[k][position] = value
    most_per_figure = len(solved) // 2
    return {peak for curve in curves for peak in _new_peaks(curve, solved, width)[:most_per_figure]}


def at_worst_positions(solution: Solution) -> Solution:
    """Add the worst positions of the travelling loads to the load cases. All ranks call this together."""
    problem, positions = solution.problem, {}
    for number, load in enumerate(problem.loads):
        if load.travel:
            figures = [figure for study in studies_of(problem) for figure in study.worst_figures(problem)]
            distinct = list({(figure.response, figure.sign): figure for figure in figures}.values())
            if worse := _worse_positions(solution, number, distinct):
                positions[number] = [*load.positions, *worse]
    return _solved_at(solution, positions) if positions else solution

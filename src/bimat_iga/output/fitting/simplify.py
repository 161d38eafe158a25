"""This module simplifies a design for export, and signs the result off.

    fit within the tolerance → move the mesh onto the fit → analyse it → are all limits met? → its graph of faces
                 ↑                                                              │
                 └───────────── linearize the limits at this fit ───────────────┘

The objective is watched like a limit, a little above its value. Missing that draws a warning, and is no failure.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bimat_iga.accuracy.positions import at_worst_positions
from bimat_iga.analysis.solution import Solution
from bimat_iga.optimization.goals import Goals, named_figures
from bimat_iga.output.cad.face_graph import FaceGraph, face_graph
from bimat_iga.output.fitting.fit import PERCENT, Fit, Fitter
from bimat_iga.output.fitting.morph import Morph
from bimat_iga.output.fitting.redraw import redrawn
from bimat_iga.output.fitting.samples import LEFT, RIGHT, InterfaceSamples
from bimat_iga.output.fitting.strokes import Strokes, stated_symmetry
from bimat_iga.output.fitting.watch import Watch, headrooms, linear_limits
from bimat_iga.output.fitting.widths import SketchWidth
from bimat_iga.output.limits import LimitCheck, check_limits
from bimat_iga.responses.algebra import Limit, Response, true_value
from bimat_iga.responses.geometric import Mass, volume
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.splines.bezier import scaled_jacobians
from bimat_iga.studies.elasticity.responses.stress import stated_norm

_MOST_ATTEMPTS = 10
"""At most so many fits are analysed, and each is tightened at most so often. One to five are usual."""
_FUTILE_ATTEMPTS = 3  # A design that itself misses a limit gets only so many, since a closer fit cannot help it.
_OBJECTIVE_LOSS = 0.01  # The objective may get worse by this share.
_OBJECTIVE_AIM = 0.008  # The fit aims at this share, since the objective is not quite linear.
_ROOM_SLACK = 0.04  # A fit may pass its room beside a wall or a kept region by this share of the tolerance.
_DEVIATION_SPACING = 1 / 2000  # The fit's distance from the design is checked at points this share of the size apart.


class Change(NamedTuple):
    """A figure has these values in the design and in the simplified part."""

    name: str
    before: float | None
    after: float | None


@dataclass(frozen=True)
class Simplified:
    """This is a simplified part that has met its limits, with what the simplification changed."""

    graph: FaceGraph
    deviation: float
    """No curve lies farther than this from the design."""
    figures: list[Change]
    """These are the mass, or without densities the volume, and then the objective."""
    limits: list[tuple[LimitCheck, LimitCheck]]
    """Each limit was checked on the design, and on the simplified part."""
    warnings: list[str]


def _objectives(goals: Goals) -> dict[str, tuple[Response, float]]:
    """Name the parts of the objective, each with 1 if it is minimized and -1 if it is maximized."""
    problem, parts = goals.problem, {}
    if goals.own_objective is not None:
        parts["objective"] = goals.figure, 1.0
    elif goals.weight and problem.objective.figure in named_figures(problem):
        parts[problem.objective.figure.replace("_", " ")] = goals.figure, float(np.sign(goals.weight))
    if problem.objective.stress_weight:
        parts["stress norm"] = stated_norm(problem.stress), 1.0
    return parts


def _scale(response: Response, value: float, design: Solution) -> float:
    """Return the scale by which a figure's changes are divided to give percentages."""
    return abs(value - response.origin(design.problem)) or response.natural_scale(design) or 1.0


def _objective_watches(goals: Goals, design: Solution, morph: Morph) -> list[Watch]:
    """Turn each part of the objective into a limit that is slightly worse than the design's value."""
    watches = []
    for name, (response, sign) in _objectives(goals).items():
        value = true_value(response, design)
        if value and np.isfinite(value):
            scale = max(_scale(response, value, design), PERCENT * response.natural_scale(design))
            watches.append(Watch(Limit(response, value + sign * _OBJECTIVE_AIM * scale, sign, name), scale, morph))
    return watches


def _worse(objectives: Sequence[Watch], solution: Solution) -> list[str]:
    """Write a warning for each part of the objective that has lost more than it may."""
    warnings = []
    for watch in objectives:
        value = true_value(watch.limit.response, solution)
        loss = 0.0 if value is None else _OBJECTIVE_AIM + PERCENT * float(watch.excess(value))
        if loss > _OBJECTIVE_LOSS:
            warnings.append(f"The simplified part's {watch.limit.name} is {loss:.1%} worse. Give a smaller tolerance.")
    return warnings


def _figures(goals: Goals, design: Solution, part: Solution) -> list[Change]:
    materials, both = design.problem.materials, (design, part)
    if materials.without_density:
        amount = Change("volume", *(volume(solution, tuple(materials.solids)).value for solution in both))
    else:
        amount = Change("mass", *(Mass().linearize(solution).value for solution in both))
    figures = [amount]
    for name, (response, _) in _objectives(goals).items():
        if name not in ("mass", "volume"):
            figures.append(Change(name, *(true_value(response, solution) for solution in both)))
    return figures


def _failure(tolerance: float, limits: Sequence[tuple[LimitCheck, LimitCheck]]) -> ComputationError:
    """Say which limits the last fit missed, or that no fit could be analysed."""
    lines = [f"No part within the tolerance {tolerance:g} could be signed off, so nothing was written."]
    for before, after in limits:
        if not after.met:
            cure = (
                "Give a smaller tolerance."
                if before.met
                else "The design misses it too: optimize on, or relax the limit, as with --set."
            )
            lines.append(
                f"The limit {after.name} = {after.bound:g} is not met: the design has {before.value:.6g}, and the "
                f"simplified part {after.value:.6g}. {cure}"
            )
    if len(lines) == 1:
        lines.append("The curves cannot follow the design that closely. Give another tolerance, or export without one.")
    return ComputationError("\n".join(lines))


def _analysed(fit: Fit, fitter: Fitter, morph: Morph) -> tuple[Solution, float] | None:
    """Return the fit's solution and its largest deviation. If it strays or folds the mesh, tighten it there instead."""
    design, strokes, sketch = fitter.samples.design, fitter.samples.strokes, fit.sketch
    at = sketch.evenly(_DEVIATION_SPACING * design.outline.size)
    points = sketch.frames(fit.values, at).points
    deviations = abs(strokes.curves.foot(points, sketch.spans.stroke[at.spans])[0].points - points)
    meshing = morph.onto(fit)
    nets = design.body.of(meshing.fitted.mesh).nets
    folds = nets[~(scaled_jacobians(nets) > 0)].mean(axis=1)
    room = fitter.samples.room + _ROOM_SLACK * strokes.tolerance
    has_room = (-room[RIGHT] <= fit.offsets) & (fit.offsets <= room[LEFT])
    if fit.is_closed and has_room.all() and deviations.max() <= strokes.tolerance and not len(folds):
        return design.model.solve_on(meshing), float(deviations.max())
    fitter.tighten_at(fit, at.take(deviations > strokes.tolerance))
    fitter.tighten_at(fit, fit.feet.take(fitter.samples.tree.query(folds)[1]))
    return None


def _checked(
    before: Sequence[LimitCheck], goals: Goals, part: Solution, widths: Sequence[SketchWidth], fit: Fit
) -> list[tuple[LimitCheck, LimitCheck]]:
    """Pair each check of the design with that of a fit. The widths come last, and are measured on the curves."""
    values = [true_value(limit.response, part) for limit in goals.limits]
    values += [width.measure(fit.sketch, fit.values) for width in widths]
    return [(check, replace(check, value=value)) for check, value in zip(before, values, strict=True)]


def simplify(design: Solution, goals: Goals, tolerance: float) -> Simplified:
    """Fit few curves to a solved design, such that the part still meets its limits. All ranks call this together."""
    problem, before = design.problem, check_limits(goals, design)
    graph = face_graph(design.mesh, problem)
    if not any(edge.on_interface for edge in graph.edges):  # The part is its drawing.
        limits = list(zip(before, before, strict=True))
        if not all(check.met for check in before):
            raise _failure(tolerance, limits)
        return Simplified(replace(graph, simplified=True), 0.0, _figures(goals, design, design), limits, [])

    strokes = Strokes(graph, tolerance)
    samples = InterfaceSamples(design, strokes)
    samples.require_open_features()
    stated = {number: problem.design.width_of(name) for number, name in enumerate(problem.materials.names)}
    widths = [SketchWidth(samples, number, least) for number, least in stated.items() if least]
    morph = Morph(samples)
    objectives = _objective_watches(goals, design, morph)
    watches = [Watch(limit, _scale(limit.response, limit.bound, design), morph) for limit in goals.limits] + objectives

    for watch in watches:
        watch.update(design, np.zeros(len(samples.points)))
    fitter = Fitter(samples, widths, headrooms(watches, samples))
    limits, signed_off = [], None
    attempts = _MOST_ATTEMPTS if all(check.met for check in before) else _FUTILE_ATTEMPTS
    for attempt in range(attempts):
        fit = fitter.fit(linear_limits(watches, len(samples.points)), attempts)
        analysed = _analysed(fit, fitter, morph)
        if analysed is None:
            continue
        part, deviation = analysed
        limits = _checked(before, goals, part, widths, fit)
        if all(after.met for _, after in limits):
            # A travelling load may be worst at other positions now. If those break a limit, they join the load cases.
            worst = at_worst_positions(part)
            limits = limits if worst is part else _checked(before, goals, worst, widths, fit)
            if not all(after.met for _, after in limits):
                return simplify(worst.model.solve_on(design.meshing), goals, tolerance)
            simplified = redrawn(face_graph(morph.with_junctions_shifted(), problem), fit)
            warnings = _worse(objectives, part)
            signed_off = Simplified(simplified, deviation, _figures(goals, design, part), limits, warnings)
            # The first fit knew only the design's peaks of stress, and may have raised others close to the limit.
            needs_refit = attempt == 0 and any(watch.lacks_margin(part) for watch in watches)
            if not warnings and not needs_refit:
                break
        for watch in watches:
            watch.update(part, fit.offsets)
    if signed_off is None:
        raise _failure(tolerance, limits)
    if len(strokes.symmetry) < len(stated_symmetry(graph)):
        signed_off.warnings.append(
            "The part is not symmetric within the tolerance, so its curves do not have design.symmetry exactly. "
            "Check that the outline has that symmetry, or give a larger tolerance."
        )
    return signed_off

"""This module puts a fit's curves in place of the interface, in the graph of faces from which the files are written.

Each edge of the interface becomes a chain of edges, which the faces on its two sides share as before.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bimat_iga.geometry.curves import Curve, continues, joined
from bimat_iga.geometry.outline import reversed_loop
from bimat_iga.output.cad.face_graph import FaceGraph, with_chains
from bimat_iga.output.fitting.fit import Fit

_ROUNDING = 1e-7  # A junction within this share of a span from its end lies on that end.


def _primitives(fit: Fit, stroke: int, low: float, high: float) -> Iterator[Curve]:
    """Yield the curves of a stroke between two positions. The position k + t is the parameter t of its span k."""
    spans = np.flatnonzero(fit.sketch.spans.stroke == stroke)
    breaks = [low, *range(int(low + _ROUNDING) + 1, int(np.ceil(high - _ROUNDING))), high]
    own, ranges = [], []
    for start, end in pairwise(breaks):
        rank = int((start + end) / 2)
        own.append(spans[rank % len(spans)])
        ranges.append((start - rank, end - rank))
        if fit.sketch.ends_primitive[own[-1]] or end == high:
            yield fit.sketch.curve(fit.values, np.array(own), np.array(ranges))
            own, ranges = [], []


def _chain(curves: list[Curve], ends: tuple[complex, complex] | None) -> list[Curve]:
    """Let curves meet exactly, between these ends or in a loop. Join those that a symmetry had cut in two."""
    start, end = ends or (curves[0].start, curves[0].start)
    joints = [start, *(curve.start for curve in curves[1:]), end]
    runs: list[list[Curve]] = []
    for curve, (first, last) in zip(curves, pairwise(joints), strict=True):
        if not runs or not continues(runs[-1][-1], curve):
            runs.append([])
        runs[-1].append(curve.between(first, last))
    if not ends and len(runs) > 1 and continues(runs[-1][-1], runs[0][0]):
        last_run = runs.pop()
        runs[0] = last_run + runs[0]
    return [joined(run) for run in runs]


def redrawn(graph: FaceGraph, fit: Fit) -> FaceGraph:
    """Return the graph with the fit as its interface. The fit is cut at the junctions through which it passes."""
    sketch, strokes = fit.sketch, fit.sketch.strokes
    chains = [[] if edge.on_interface else [edge.curve] for edge in graph.edges]
    passed = sketch.at_passed_junctions(fit.values)
    for stroke, edges in enumerate(strokes.edges):
        spans = np.flatnonzero(sketch.spans.stroke == stroke)
        # Each chain begins at a position, and replaces the edge that begins there.
        starts = [] if strokes.closed[stroke] else [(0.0, edges[0])]
        for junction, span, t in zip(strokes.passed, *passed, strict=True):
            if junction.stroke == stroke:
                starts.append((span - spans[0] + t, junction.edge))
        starts.sort()
        vertices = [graph.curves([edge])[0].start for _, edge in starts]
        if strokes.closed[stroke]:
            starts = starts or [(1.0 + int(np.argmax(sketch.ends_primitive[spans])), edges[0])]
            last_position, vertices = starts[0][0] + len(spans), vertices + vertices[:1]
        else:
            last_position, vertices = len(spans), [*vertices, graph.curves(edges)[-1].end]
        positions = [*(position for position, _ in starts), last_position]
        for number, (_, (edge, forward)) in enumerate(starts):
            curves = list(_primitives(fit, stroke, positions[number], positions[number + 1]))
            chain = _chain(curves, (vertices[number], vertices[number + 1]) if vertices else None)
            chains[edge] = chain if forward else reversed_loop(chain)
    return replace(with_chains(graph, chains), simplified=True)

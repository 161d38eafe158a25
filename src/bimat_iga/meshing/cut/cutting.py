"""This module cuts the lattice, the polygonal background mesh, by the contour φ = 0 of each level set in turn.

A material covers those of lower index, so the highest is cut first, and later contours end on its interface. With two
materials there is one cut. `untrim.py` makes each: it adds a vertex, the crossing, on every edge where φ changes sign.

Every cut but the last is smoothed and projected onto its contour at once, so that the next contour meets its interface
where it truly lies. Those positions are only a start: the last projection moves all the interfaces, and so it alone
has a derivative. This goes beyond Kosta and Amir, who have one level set.
"""

import numpy as np

from bimat_iga.meshing.cut.seam import match_signs_across_seam
from bimat_iga.meshing.cut.survey import Survey
from bimat_iga.meshing.cut.untrim import Untrimmed, crossing_fractions, untrim
from bimat_iga.meshing.frame.lattice import Frame, Lattice
from bimat_iga.meshing.place.curved_boundary import curves_under_boundary, find_curved_boundary
from bimat_iga.meshing.place.project import build_projector
from bimat_iga.meshing.place.smooth import sweep_after_cut
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.splines.levelset import LevelSets

SWEEPS = 2  # A cut gets this many sweeps of Laplacian smoothing. With one, or with many, elements fold.
_EDGE_PARTS = 9  # A crossing that will be projected starts from the middle of one of this many parts of its edge.


def cut_in_turn(lattice: Lattice, survey: Survey, frame: Frame, floating: Mask) -> Untrimmed:
    """Cut by every contour, and return the last cut. `floating` marks the lattice's hard points that may move."""
    for material in range(len(survey.contours), 0, -1):
        contour = survey.contours[material - 1]
        inside = match_signs_across_seam(contour.inside(lattice), lattice.unstretched, frame.seam)
        untrimmed = untrim(lattice, inside, contour.levelset, material, floating)
        if material > 1:
            lattice = _lattice_for_next_cut(untrimmed, survey.levelsets, frame)
    return untrimmed


def rounded_fractions(untrimmed: Untrimmed, levelsets: LevelSets) -> Floats:
    """Return the (cuts,) fractions of their edges at which the crossings start, rounded so as to have no derivative.

    The mesh then follows φ through projection alone. Its derivative stays bounded where the contour runs along an edge,
    while that of an interpolated crossing does not.
    """
    fractions, _ = crossing_fractions(untrimmed, levelsets.each[untrimmed.material - 1])
    part = np.clip(np.floor(fractions * _EDGE_PARTS), 0, _EDGE_PARTS - 1)
    return (part + 0.5) / _EDGE_PARTS


def _lattice_for_next_cut(untrimmed: Untrimmed, levelsets: LevelSets, frame: Frame) -> Lattice:
    """Smooth and project the polygons of a cut, and return them as a lattice."""
    lattice, mesh = untrimmed.lattice, untrimmed.mesh
    if not len(untrimmed.cut_edges):
        return untrimmed.as_lattice(lattice.points, lattice.sign_points)
    curves = curves_under_boundary(mesh, lattice.hard_points, frame.starting_curves)
    curved_boundary = find_curved_boundary(mesh, mesh.boundary, curves, frame.outline)

    def on_outline(points: Floats) -> Floats:
        return curved_boundary.snapped(points) if curved_boundary else points

    points, _ = untrimmed.fit(rounded_fractions(untrimmed, levelsets))
    points = on_outline(points)
    sweep = sweep_after_cut(untrimmed, everywhere=False)
    for _ in range(SWEEPS):
        points = on_outline(sweep @ points)
    projector = build_projector(mesh, curved_boundary, coarsest=True)
    points = on_outline(projector(points, levelsets).points)

    # The interface's vertices are control points, off its curve. The next cut reads its signs on the curve itself.
    sign_points = points.copy()
    sign_points[projector.vertices] = projector.to_knots @ points
    return untrimmed.as_lattice(points, sign_points)

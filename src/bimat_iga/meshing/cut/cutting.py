"""Cut the lattice by each contour in turn, the covering material's first. With two materials there is one cut.

Every cut but the last is smoothed and projected at once, so that the next contour meets its interface
where it truly lies. Those points are only a start: the last projection moves all the interfaces, and
so it alone has a derivative. This goes beyond Kosta and Amir, who have one level set.
"""

import numpy as np

from bimat_iga.meshing.cut.seam import alike_on_lips
from bimat_iga.meshing.cut.survey import Survey
from bimat_iga.meshing.cut.untrim import Untrimmed, crossing_fractions, untrim
from bimat_iga.meshing.frame.lattice import Frame, Lattice
from bimat_iga.meshing.place.project import projector
from bimat_iga.meshing.place.rim import boundary_curves, rim_of
from bimat_iga.meshing.place.smooth import sweep_after_cut
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.splines.levelset import LevelSets

SWEEPS = 2
"""Sweeps of Laplacian smoothing. One folds elements, and many do too."""
STATIONS = 9
"""An exact interface starts from the nearest of this many places on each cut edge. The mesh then
follows φ through projection alone, whose derivative stays bounded when the contour runs along an
edge; that of the crossing does not."""


def cut_in_turn(lattice: Lattice, survey: Survey, frame: Frame, loose: Mask) -> Untrimmed:
    """The last cut, whose polygons have all the materials. `loose`, (hard_points,), marks those that may move."""
    for material, contour in reversed(list(enumerate(survey.contours, 1))):
        inside = alike_on_lips(contour.inside(lattice), lattice.places, frame.seam)
        untrimmed = untrim(lattice, inside, contour.levelset, material, loose)
        if material > 1:
            lattice = _settled(untrimmed, survey.levelsets, frame)
    return untrimmed


def stations(untrimmed: Untrimmed, levelsets: LevelSets) -> Floats:
    """(cuts,) the fraction of each cut edge at which its crossing starts out."""
    fractions, _ = crossing_fractions(untrimmed, levelsets.each[untrimmed.material - 1])
    return (np.clip(np.floor(fractions * STATIONS), 0, STATIONS - 1) + 0.5) / STATIONS


def _settled(untrimmed: Untrimmed, levelsets: LevelSets, frame: Frame) -> Lattice:
    """The polygons of a cut, after smoothing and projection."""
    if not len(untrimmed.cut_edges):
        return untrimmed.as_lattice(untrimmed.lattice.points, untrimmed.lattice.knots)
    mesh = untrimmed.mesh
    rim = rim_of(mesh, mesh.boundary, boundary_curves(mesh, untrimmed.lattice.hard_points, frame.curves), frame.outline)
    on_rim = rim.snapped if rim else np.asarray
    points = on_rim(untrimmed.fit(stations(untrimmed, levelsets))[0])
    sweep = sweep_after_cut(untrimmed, everywhere=False)
    for _ in range(SWEEPS):
        points = on_rim(sweep @ points)
    project = projector(mesh, rim, coarsest=True)
    points = on_rim(project(points, levelsets).points)
    knots = points.copy()
    knots[project.vertices] = project.to_knots @ points
    return untrimmed.as_lattice(points, knots)

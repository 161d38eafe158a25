"""Conversions between the first stage's densities and the exact stage's level sets.

The densities are thresholded on a fine grid of pixels, at the level that keeps each material's volume. That is called a
cut. Its thin members are widened, its specks are dropped, and spline level sets are fitted to what is left.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely
from scipy import ndimage

from bimat_iga.analysis.mixture import Interpolation, Mixture
from bimat_iga.design.features import lone_rings, without
from bimat_iga.design.starts.pixels import Pixels, fit_pixels, level_below, pixels_for
from bimat_iga.optimization.layout.grid import Grid
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.layout.settings import SETTINGS
from bimat_iga.optimization.layout.stage import Stage
from bimat_iga.optimization.progress import LayoutProgress
from bimat_iga.optimization.run import Run
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import ComputationError, LoadPathError
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSet, LevelSets
from bimat_iga.studies.registry import model_of, studies_of

_GENTLE = Interpolation(penalty=1.0, sharpness=0.1)  # its step is nearly a straight line
_CUTS = (1, 1), (1.25, 1), (1.6, 1), (2.2, 1), (2.2, 2.2), (5, 5), (np.inf, np.inf)
"""These cuts are tried in order. Each has the two volumes of `_cut`, as multiples of the mixture's volume of solid."""


def densities_of(grid: Grid, design: Floats) -> Floats:
    """Return the (densities, variables) zeros and ones that describe a design of level sets."""
    materials = LevelSets(design, grid.pixels.chart.size).materials(grid.places)
    ranks = np.argsort(ranked(grid.problem))[materials]
    return 1.0 * (ranks > np.arange(len(grid.fixed))[:, None])  # Density j is 1 where the material's rank exceeds j.


def _cut(pixels: Pixels, values: Floats, within: Mask, volumes: Floats, width: float) -> Mask:
    """Mark the pixels of the lowest values inside `within`, given two volumes: one to search and one to keep.

    The members of the searched volume are kept as strips of the given width. The lowest values fill the kept volume.
    """
    searched, kept = volumes
    areas, known = pixels.areas * within, pixels.inside & within
    members = pixels.strips(known & (values <= level_below(values, areas, searched)), width)
    level = level_below(values, areas * ~members, kept - areas[members].sum())
    return within & pixels.extended(members | (values <= level), known)


def _cuts(stage: Stage, pixels: Pixels, variables: Floats) -> Iterator[Ints]:
    """Yield each cut's (pixels,) materials: first with the mixture's volumes, then with more of its faint solid."""
    grid, problem = stage.grid, stage.grid.problem
    projected = stage.interpolation(1.0).step(stage.filter(variables))
    volumes = np.cumprod(projected, axis=0) @ stage.areas  # of each rank of material together with all stiffer ones
    filtered = np.zeros((len(variables), len(pixels.areas)))
    filtered[:, pixels.inside] = grid.filter_at(pixels.centers[pixels.inside])(variables)
    cuts = _CUTS[:1] if problem.materials.hole is None else _CUTS  # Only a hole can cut a load path.
    for multiples in cuts:
        ranks = np.zeros(len(pixels.areas), int)
        for rank, (density, volume) in enumerate(zip(filtered, volumes, strict=True)):
            wanted = max(volume, TINY) * np.array(multiples)
            ranks[_cut(pixels, -density, ranks == rank, wanted, SETTINGS.thinnest * grid.span)] += 1
        yield ranked(problem)[ranks]


def _without_specks(grid: Grid, pixels: Pixels, materials: Ints) -> Ints:
    """Give each piece of the (pixels,) materials that is tiny, or thin all over, to its neighbours."""
    stays = np.ones(len(materials), bool)
    for number, name in enumerate(grid.problem.materials.names):
        region, scale = materials == number, max(grid.span, grid.problem.design.width_of(name) or 0)
        pieces = ndimage.label(region.reshape(pixels.shape))[0].ravel()
        deep = np.isin(pieces, pieces[pixels.depth(region) > SETTINGS.thinnest / 2 * scale])
        large = np.bincount(pieces)[pieces] * pixels.size.prod() > np.pi * (SETTINGS.thinnest * grid.span) ** 2
        stays &= ~region | (deep & large)
    in_relief = shapely.contains_xy(grid.reliefs, pixels.chart.map(pixels.centers)[0])  # the holes at sharp corners
    return pixels.extended(materials, stays | in_relief)


def rough_design(grid: Grid, variables: Floats, shape: tuple[int, ...]) -> Floats:
    """Make level sets of this shape that are good enough for a picture, from the variables nearest each coefficient."""
    places = LevelSet(np.zeros(shape[-2:]), grid.pixels.chart.size).greville_points.reshape(-1, 2)
    shares = Mixture(grid.problem.materials, ranked(grid.problem), _GENTLE, variables[:, grid.nearest(places)]).shares
    earlier_shares = np.cumsum(shares, axis=0)[:-1]
    return (earlier_shares - shares[1:]).reshape(shape)  # φ is negative where its material outweighs the earlier ones.


def _softening(run: Run, design: Floats, progress: LayoutProgress) -> float:
    """Return the share by which a design's compliance exceeds the mixture's.

    It is infinite if the design cuts off a load, a probe or a support that it needs.
    """
    try:
        solution = run.solve(run.admissible(design)[0], run.coarse_model)
        run.goals.require_whole(solution)
    except (LoadPathError, ComputationError):
        return np.inf
    compliance = studies_of(solution.problem)[0].load_path
    of_mixture = progress.log.layout_history[-1].get("compliance")
    if compliance is None or not of_mixture:
        return 0.0
    return (compliance.linearize(solution).value - of_mixture) / abs(of_mixture)


def _without_lone_rings(run: Run, design: Floats) -> Floats:
    """Remove the rings around the supports that the layout does not use. The densities had to keep them all."""
    solution = run.solve(run.admissible(design)[0], run.coarse_model)
    for feature in lone_rings(solution, run.regions):
        if (x := without(feature, solution.meshing.fitted.levelsets, run.regions)) is not None:
            return x.reshape(design.shape)
    return design


def fitted_design(run: Run, stage: Stage, progress: LayoutProgress) -> Floats:
    """Fit level sets to the layout.

    Where solid is scarce, a faint member may carry much. So each cut is analysed, and one that has lost such a
    member gives way to a more generous one.
    """
    problem = run.model.problem
    if problem.has_travelling_load:  # The cuts are compared at the positions that the mixture has had.
        run = replace(run, model=model_of(replace(problem, loads=stage.model.problem.loads)))
    pixels, tried = pixels_for(run.model.boundary.chart, problem.design.spans), []
    for materials in _cuts(stage, pixels, progress.variables):
        materials = _without_specks(stage.grid, pixels, materials)
        design = fit_pixels(pixels, materials, len(problem.materials.names), problem.design.spans)
        softening = _softening(run, design, progress)
        if softening < SETTINGS.lost_stiffness:
            return _without_lone_rings(run, design)
        tried.append((softening, design))
    _, least_bad = min(tried, key=lambda trial: trial[0])
    return least_bad

"""Between densities and level sets: the first stage's result as the start of the exact stage, and the way back."""

from collections.abc import Iterator

import numpy as np
import shapely
from scipy import ndimage

from bimat_iga.analysis.mixture import Interpolation, Mixture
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
from bimat_iga.splines.levelset import LevelSet
from bimat_iga.studies.registry import studies_of

_GENTLE = Interpolation(penalty=1.0, sharpness=0.1)  # its step is nearly a straight line
_CUTS = (1, 1), (1.25, 1), (1.6, 1), (2.2, 1), (2.2, 2.2), (5, 5), (np.inf, np.inf)
"""These are tried in turn, as multiples of the solid's volume: where members are looked for, and what the cut keeps."""


def densities_of(grid: Grid, design: Floats) -> Floats:
    """(densities, variables) zeros and ones that describe the design."""
    materials = np.zeros(len(grid.places), int)
    for number, coefficients in enumerate(design.reshape(-1, *design.shape[-2:]), 1):
        materials[LevelSet(coefficients, grid.pixels.chart.size)(grid.places) < 0] = number
    ranks = np.argsort(ranked(grid.problem))[materials]
    return 1.0 * (ranks > np.arange(len(grid.fixed))[:, None])


def _cut(pixels: Pixels, values: Floats, within: Mask, volumes: Floats, width: float) -> Mask:
    """(pixels,) the region of the lowest values that has the second of two volumes.

    It holds every member of the region that has the first, and none is thinner than the width.
    """
    areas, known, (searched, kept) = pixels.areas * within, pixels.inside & within, volumes
    members = pixels.strips(known & (values <= level_below(values, areas, searched)), width)
    level = level_below(values, areas * ~members, kept - areas[members].sum())
    return within & pixels.extended(members | (values <= level), known)


def _cuts(stage: Stage, pixels: Pixels, variables: Floats) -> Iterator[Ints]:
    """(pixels,) materials: first with the mixture's volumes, and then with more and more of its faint solid."""
    grid, problem = stage.grid, stage.grid.problem
    volumes = np.cumprod(stage.interpolation(1.0).step(stage.filter(variables)), axis=0) @ stage.areas
    filtered = np.zeros((len(variables), len(pixels.areas)))
    filtered[:, pixels.inside] = grid.filter_at(pixels.centers[pixels.inside])(variables)
    for multiples in _CUTS[: 1 if problem.materials.hole is None else None]:
        ranks = np.zeros(len(pixels.areas), int)
        for rank, (density, volume) in enumerate(zip(filtered, volumes, strict=True)):
            wanted = max(volume, TINY) * np.array(multiples)
            ranks[_cut(pixels, -density, ranks == rank, wanted, SETTINGS.thinnest * grid.span)] += 1
        yield ranked(problem)[ranks]


def _without_specks(grid: Grid, pixels: Pixels, materials: Ints) -> Ints:
    """The (pixels,) materials, with each piece that is tiny, or thin all over, given to its neighbours."""
    stays = np.ones(len(materials), bool)
    for number, name in enumerate(grid.problem.materials.names):
        region, scale = materials == number, max(grid.span, grid.problem.design.width_of(name) or 0)
        pieces = ndimage.label(region.reshape(pixels.shape))[0].ravel()
        deep = np.isin(pieces, pieces[pixels.depth(region) > SETTINGS.thinnest / 2 * scale])
        large = np.bincount(pieces)[pieces] * pixels.size.prod() > np.pi * (SETTINGS.thinnest * grid.span) ** 2
        stays &= ~region | (deep & large)
    return pixels.extended(materials, stays | shapely.contains_xy(grid.reliefs, pixels.chart.map(pixels.centers)[0]))


def rough_design(grid: Grid, variables: Floats, shape: tuple[int, ...]) -> Floats:
    """A design of this shape that is good enough for a picture: each coefficient is read off the nearest variables."""
    places = LevelSet(np.zeros(shape[-2:]), grid.pixels.chart.size).greville_points.reshape(-1, 2)
    shares = Mixture(grid.problem.materials, ranked(grid.problem), _GENTLE, variables[:, grid.nearest(places)]).shares
    covered = np.cumsum(shares, axis=0)[:-1]
    return (covered - shares[1:]).reshape(shape)


def _softening(run: Run, design: Floats, progress: LayoutProgress) -> float:
    """Return the share by which a design's compliance exceeds the mixture's.

    It is infinite if the design cuts off a load, a probe or a support that it needs.
    """
    try:
        solution = run.solve(run.admissible(design)[0], run.coarse_model)
        run.goals.require_whole(solution)
    except (LoadPathError, ComputationError):
        return np.inf
    compliance, of_mixture = (
        studies_of(solution.problem)[0].load_path,
        progress.log.layout_history[-1].get("compliance"),
    )
    if compliance is None or not of_mixture:
        return 0.0
    return (compliance.linearize(solution).value - of_mixture) / abs(of_mixture)


def fitted_design(run: Run, stage: Stage, progress: LayoutProgress) -> Floats:
    """Fit level sets to the layout.

    Where solid is scarce, a faint member may carry much. So each cut is analysed, and one that has lost such a
    member gives way to a more generous one.
    """
    problem = run.model.problem
    pixels, tried = pixels_for(run.model.boundary.chart, problem.design.spans), []
    for materials in _cuts(stage, pixels, progress.variables):
        materials = _without_specks(stage.grid, pixels, materials)
        design = fit_pixels(pixels, materials, len(problem.materials.names), problem.design.spans)
        softening = _softening(run, design, progress)
        if softening < SETTINGS.lost_stiffness:
            return design
        tried.append((softening, design))
    _, least_bad = min(tried, key=lambda trial: trial[0])
    return least_bad

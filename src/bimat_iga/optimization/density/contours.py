"""Between densities and level sets: the first stage's result as the start of the exact stage, and the way back."""

from contextlib import suppress

import numpy as np
from scipy import ndimage

from bimat_iga.analysis.solution import Model
from bimat_iga.domain.pixels import Pixels, fit_pixels, level_below, pixels_for
from bimat_iga.optimization.density.grid import Grid
from bimat_iga.optimization.density.mixture import Law, Mixture, ranked
from bimat_iga.optimization.density.settings import SETTINGS
from bimat_iga.optimization.density.stage import Stage
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.splines.levelset import LevelSet

_GENTLE = Law(penalty=1.0, sharpness=0.1)  # its step is nearly a straight line
_SPECK = 0.3  # knot spans: a piece whose middle is no farther from its rim is an accident of the contour


def densities_of(grid: Grid, design: Floats) -> Floats:
    """(densities, variables) zeros and ones that describe the design."""
    materials = np.zeros(len(grid.places), int)
    for number, coefficients in enumerate(design.reshape(-1, *design.shape[-2:]), 1):
        materials[LevelSet(coefficients, grid.pixels.chart.size)(grid.places) < 0] = number
    ranks = np.argsort(ranked(grid.problem))[materials]
    return 1.0 * (ranks > np.arange(len(grid.fixed))[:, None])


def _cut(pixels: Pixels, values: Floats, within: Mask, volume: float, width: float) -> Mask:
    """(pixels,) the region of the lowest values that has this volume once its thin members have the width."""
    areas, known = pixels.areas * within, pixels.inside & within
    members = pixels.widened_members(pixels.extended(values <= level_below(values, areas, volume), known), width)
    level = level_below(values, areas * ~members, volume - areas[members].sum())
    return within & (members | pixels.extended(values <= level, known))


def _materials(stage: Stage, pixels: Pixels, variables: Floats, thickening: float) -> Ints:
    """(pixels,) cut from the filtered densities at the levels where each material keeps its volume."""
    grid = stage.grid
    volumes = np.cumprod(SETTINGS.law(1.0).step(stage.filter(variables)), axis=0) @ stage.areas
    holes = sum(material.void for material in grid.problem.materials.listed)
    volumes[:holes] = volumes[:holes] + thickening * (1 - volumes[:holes])

    filtered = np.zeros((len(variables), len(pixels.areas)))
    filtered[:, pixels.inside] = grid.filter_at(pixels.centers[pixels.inside])(variables)
    ranks = np.zeros(len(pixels.areas), int)
    for rank, (density, volume) in enumerate(zip(filtered, volumes, strict=True)):
        ranks[_cut(pixels, -density, ranks == rank, volume, SETTINGS.thinnest * grid.span)] += 1
    return ranked(grid.problem)[ranks]


def _without_specks(grid: Grid, pixels: Pixels, materials: Ints) -> Ints:
    """The (pixels,) materials, with each piece that is thin all over given to its neighbours."""
    sound = np.ones(len(materials), bool)
    for number in np.unique(materials):
        region = materials == number
        pieces = ndimage.label(region.reshape(pixels.shape))[0].ravel()
        sound &= ~region | np.isin(pieces, pieces[pixels.depth(region) > _SPECK * grid.span])
    return pixels.extended(materials, sound)


def rough_design(grid: Grid, variables: Floats, shape: tuple[int, ...]) -> Floats:
    """A design of this shape that is good enough for a picture: each coefficient is read off the nearest variables."""
    places = LevelSet(np.zeros(shape[-2:]), grid.pixels.chart.size).greville_points.reshape(-1, 2)
    shares = Mixture(grid.problem, _GENTLE, variables[:, grid.nearest(places)]).shares
    covered = np.cumsum(shares, axis=0)[:-1]
    return (covered - shares[1:]).reshape(shape)


def fitted_design(model: Model, stage: Stage, variables: Floats) -> Floats:
    """The level sets of the layout, with as little more solid as it takes to carry the loads."""
    spans, count = model.problem.design.spans, len(model.problem.materials.names)
    pixels = pixels_for(model.boundary.chart, spans)
    for thickening in SETTINGS.thickenings:
        materials = _without_specks(stage.grid, pixels, _materials(stage, pixels, variables, thickening))
        design = fit_pixels(pixels, materials, count, spans)
        with suppress(LoadPathError):  # If even the last fails, the exact stage says why.
            model.mesh(design)
            break
    return design

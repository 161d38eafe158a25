"""Between densities and level sets: the first stage's result as the start of the exact stage, and the way back."""

import numpy as np
from scipy import ndimage

from bimat_iga.analysis.solution import Model
from bimat_iga.domain.pixels import Pixels, fit_pixels, level_below, pixels_for
from bimat_iga.optimization.density.grid import Grid
from bimat_iga.optimization.density.mixture import ranked
from bimat_iga.optimization.density.settings import SETTINGS
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.splines.levelset import LevelSet

_SPECK = 0.3  # knot spans: a piece whose middle is no farther from its rim is an accident of the contour


def densities_of(grid: Grid, design: Floats) -> Floats:
    """(densities, variables) zeros and ones that describe the design."""
    materials = np.zeros(len(grid.places), int)
    for number, coefficients in enumerate(design.reshape(-1, *design.shape[-2:]), 1):
        materials[LevelSet(coefficients, grid.pixels.chart.size)(grid.places) < 0] = number
    ranks = np.argsort(ranked(grid.problem))[materials]
    return 1.0 * (ranks > np.arange(len(grid.fixed))[:, None])


def _blurred(pixels: Pixels, inside_values: Floats, width: float) -> Floats:
    """The mean around each pixel of the domain, of values on those pixels."""
    fields = np.zeros((2, len(pixels.inside)))
    fields[0, pixels.inside], fields[1, pixels.inside] = inside_values, 1
    total, weight = ndimage.gaussian_filter(fields.reshape(2, *pixels.shape), (0, *width / pixels.size[::-1]))
    return total.ravel()[pixels.inside] / weight.ravel()[pixels.inside]


def _cut(pixels: Pixels, values: Floats, within: Mask, volume: float, width: float) -> Mask:
    """(pixels,) the region of the lowest values that has this volume once its thin members have the width."""
    areas, known = pixels.areas * within, pixels.inside & within
    members = pixels.widened_members(pixels.extended(values <= level_below(values, areas, volume), known), width)
    level = level_below(values, areas * ~members, volume - areas[members].sum())
    return within & (members | pixels.extended(values <= level, known))


def _materials(grid: Grid, pixels: Pixels, variables: Floats, thickening: float = 0.0) -> Ints:
    """(pixels,) cut from the filtered densities at the levels where each material keeps its volume."""
    listed, areas = grid.problem.materials.listed, pixels.areas[pixels.inside]
    at_pixels = grid.filter_at(pixels.centers[pixels.inside])
    filtered = at_pixels(variables)
    volumes = np.cumprod(SETTINGS.law(1.0).step(filtered), axis=0) @ areas
    holes = sum(material.void for material in listed)
    volumes[:holes] += thickening * (1 - volumes[:holes])

    ranks = np.zeros(len(pixels.areas), int)
    for rank, (density, fixed, volume) in enumerate(zip(filtered, at_pixels.fixed, volumes, strict=True)):
        smooth = _blurred(pixels, density, SETTINGS.smoothing * grid.pixels.size.max())
        softness = np.zeros(len(ranks))
        softness[pixels.inside] = -np.where(np.isnan(fixed), smooth, fixed)
        ranks += _cut(pixels, softness, ranks == rank, volume, SETTINGS.thinnest * grid.span)
    return ranked(grid.problem)[ranks]


def _without_specks(grid: Grid, pixels: Pixels, materials: Ints) -> Ints:
    """The (pixels,) materials, with each piece that is thin all over given to its neighbours."""
    sound = np.ones(len(materials), bool)
    for number in np.unique(materials):
        region = materials == number
        pieces = ndimage.label(region.reshape(pixels.shape))[0].ravel()
        sound &= ~region | np.isin(pieces, pieces[pixels.depth(region) > _SPECK * grid.span])
    return pixels.extended(materials, sound)


def _fitted(grid: Grid, pixels: Pixels, variables: Floats, thickening: float = 0.0) -> Floats:
    materials = _without_specks(grid, pixels, _materials(grid, pixels, variables, thickening))
    return fit_pixels(pixels, materials, len(grid.problem.materials.names), grid.problem.design.spans)


def rough_design(grid: Grid, variables: Floats) -> Floats:
    """Level sets that are good enough for a picture."""
    along, up = grid.problem.design.spans
    return _fitted(grid, Pixels(grid.pixels.chart, (4 * along, 4 * up)), variables)


def fitted_design(model: Model, grid: Grid, variables: Floats) -> Floats:
    """The level sets of the layout, with as little more solid as it takes to carry the loads."""
    pixels = pixels_for(grid.pixels.chart, grid.problem.design.spans)
    for thickening in SETTINGS.thickenings:
        design = _fitted(grid, pixels, variables, thickening)
        try:
            model.mesh(design)
            break
        except LoadPathError:
            continue  # If even the last fails, the exact stage says why.
    return design

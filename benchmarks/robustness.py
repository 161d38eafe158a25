"""The mesher on seeded random designs: on the plate, on random outlines, and with up to five materials."""

import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter

import bimat_iga as bi
from bimat_iga.geometry.chart import chart_of
from bimat_iga.meshing.mesher import Mesher
from bimat_iga.splines.levelset import basis
from bimat_iga.studies.registry import model_of

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # The tests draw a few of the same parts.
from random_parts import random_domain, random_levelset, random_levelsets  # noqa: E402


def one_design(seed):
    design = gaussian_filter(np.random.default_rng(seed).uniform(-1, 1, (13, 13)), 1.2 * (seed % 2))
    design /= np.abs(design).max()
    meshing = model_of(bi.example("plate")).boundary.mesher(design)
    mesh, grid = meshing.fitted.mesh, basis(10, (np.arange(1000) + 0.5) / 1000)
    missed_area = abs(mesh.enclosed_area(mesh.connectivity.outline(1)) / 100 - (grid @ design @ grid.T < 0).mean())
    lengths = np.repeat(np.hypot(*np.ptp(mesh.curves(mesh.connectivity.interface[:, 0]), axis=1).T), 4)
    exact = lengths[meshing.interface_errors < 1e-3].sum()
    return (
        meshing.min_jacobian,
        meshing.interface_error / meshing.cell,
        missed_area,
        len(mesh.materials),
        exact,
        lengths.sum(),
    )


def random_designs(_, count=2000):
    with get_context("spawn").Pool() as pool:
        jacobian, error, area, elements, exact, length = np.transpose(pool.map(one_design, range(count), 10))
    print(
        f"{count} designs: smallest scaled Jacobian {jacobian.min():.3f}, volume fraction off by at "
        f"most {area.max():.1e}"
    )
    print(
        f"interface_error under a twentieth of a cell in {(error < 0.05).mean():.2%}; median "
        f"{np.median(error):.1e}, worst {error.max():.1e} cells"
    )
    print(f"{exact.sum() / length.sum():.3%} of the interface's length is within 0.001 of the contour")
    print(f"median elements: rough {np.median(elements[::2]):.0f}, smooth {np.median(elements[1::2]):.0f}")


def one_part(seed, several):
    """On an outline with two materials; or with three to five, on an outline or a rectangle. None if it fails."""
    rng = np.random.default_rng(seed)
    chart = chart_of(bi.Domain(size=(100, 70)) if several and seed % 2 else random_domain(rng))
    design = random_levelsets(rng, chart, rng.integers(3, 6)) if several else random_levelset(rng, chart)
    try:
        meshing = Mesher(chart, 12, 2, False, True, np.empty((0, 2)), np.empty(0))(design)
    except bi.ComputationError:
        return None
    mesh, levelsets = meshing.fitted.mesh, meshing.fitted.levelsets
    points = rng.random((100_000, 2)) * chart.size
    sampled = levelsets.materials(points[shapely.contains_xy(chart.outline.polygon(1e-3), points + chart.origin)])
    missed = [
        mesh.enclosed_area(mesh.connectivity.outline(material)) / chart.area - (sampled == material).mean()
        for material in range(len(levelsets.each) + 1)
    ]
    area_error = mesh.enclosed_area(mesh.connectivity.boundary) / chart.area - 1
    error = meshing.interface_error / meshing.cell
    return meshing.min_jacobian, error, abs(area_error), np.abs(missed).max(), len(mesh.materials)


def _random_parts(several, count):
    with get_context("spawn").Pool() as pool:
        rows = pool.starmap(one_part, [(seed, several) for seed in range(count)], 10)
    failed = [seed for seed, row in enumerate(rows) if row is None]
    jacobian, error, area, fraction, elements = np.transpose([row for row in rows if row])
    print(f"{count} designs: {len(failed)} fail {failed}; smallest scaled Jacobian {jacobian.min():.3f}")
    print(f"interface_error: median {np.median(error):.1e}, worst {error.max():.1e} cells")
    print(f"area off by at most {area.max():.1e}; fractions within {fraction.max():.1e} of 100,000 random samples")
    print(f"median elements {np.median(elements):.0f}")


def random_outlines(_, count=2000):
    _random_parts(False, count)


def random_materials(_, count=2000):
    _random_parts(True, count)

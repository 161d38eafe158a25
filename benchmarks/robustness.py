"""The mesher on seeded random designs, half of them rough and half smooth."""

from multiprocessing import get_context

import numpy as np
from scipy.ndimage import gaussian_filter

import bimat_iga as bi
from bimat_iga.analysis.conditions import locate_conditions
from bimat_iga.splines.levelset import basis


def one_design(seed):
    design = gaussian_filter(np.random.default_rng(seed).uniform(-1, 1, (13, 13)), 1.2 * (seed % 2))
    design /= np.abs(design).max()
    meshing = locate_conditions(bi.example("plate")).mesher(design)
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

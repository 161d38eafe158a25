"""Coefficients that are tied together: the mirror images of `design.symmetry`, and the two lips of a ring's seam."""

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Ints


def mirror_images(shape: tuple[int, ...], symmetry: str) -> Ints:
    """(images, coefficients) where each flat coefficient lies in the design and in each of its mirror images."""
    images = [np.arange(np.prod(shape)).reshape(shape)]
    for name, axis in (("x", -1), ("y", -2)):
        if name in symmetry:
            images += [np.flip(image, axis) for image in images]
    return np.reshape(images, (len(images), -1))


def mirror_matrix(shape: tuple[int, ...], symmetry: str) -> sparse.csr_array:
    """(coefficients, coefficients): takes a flat design to the mean of its mirror images."""
    images = mirror_images(shape, symmetry)
    rows = np.broadcast_to(images[0], images.shape)
    return sparse.csr_array((np.full(images.size, 1 / len(images)), (rows.ravel(), images.ravel())))


def tie_matrix(shape: tuple[int, ...], symmetry: str, seam: int | None) -> sparse.csr_array:
    """(coefficients, groups) of zeros and ones: it gives all coefficients of a tied group that group's value."""
    groups = mirror_images(shape, symmetry).min(axis=0).reshape(shape)
    if seam is not None:
        across_seam = np.moveaxis(groups, -1 - seam, 0)
        across_seam[-1] = across_seam[0]
    _, columns = np.unique(groups.ravel(), return_inverse=True)
    return sparse.csr_array((np.ones(groups.size), (np.arange(groups.size), columns)))

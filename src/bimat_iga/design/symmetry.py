"""Coefficients that must be equal: the mirror images under `design.symmetry`, and those on both sides of a seam.

A design's coefficients have the shape (rows, columns) or (level sets, rows, columns), with the columns along x.
The symmetry is "none", "x", "y" or "xy". A patch that closes to a ring has a seam across axis 0 (x) or 1 (y).
"""

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Ints


def mirror_images(shape: tuple[int, ...], symmetry: str) -> Ints:
    """List the flat index of each coefficient and of its mirror images, as (images, coefficients). Row 0 is its own."""
    images = [np.arange(np.prod(shape)).reshape(shape)]
    for name, axis in (("x", -1), ("y", -2)):
        if name in symmetry:
            images += [np.flip(image, axis) for image in images]
    return np.reshape(images, (len(images), -1))


def mirror_matrix(shape: tuple[int, ...], symmetry: str) -> sparse.csr_array:
    """Build the square matrix that takes a flat design to the mean of its mirror images."""
    images = mirror_images(shape, symmetry)
    rows = np.broadcast_to(images[0], images.shape)
    return sparse.csr_array((np.full(images.size, 1 / len(images)), (rows.ravel(), images.ravel())))


def tie_matrix(shape: tuple[int, ...], symmetry: str, seam: int | None) -> sparse.csr_array:
    """Build the (coefficients, groups) matrix that copies each group's value to all its equal coefficients."""
    groups = mirror_images(shape, symmetry).min(axis=0).reshape(shape)  # A group is known by its lowest index.
    if seam is not None:
        across_seam = np.moveaxis(groups, -1 - seam, 0)  # This is a view, so the next line changes `groups`.
        across_seam[-1] = across_seam[0]
    _, columns = np.unique(groups.ravel(), return_inverse=True)
    return sparse.csr_array((np.ones(groups.size), (np.arange(groups.size), columns)))

"""Which rank works on which elements."""

import numpy as np

from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.mesh import Connectivity


def _bisect(places: Floats, parts: int) -> Ints:
    """Split (n, 2) points into equal parts, by cuts across the longer extent."""
    owners = np.zeros(len(places), int)
    if parts > 1 and len(places):
        longer = np.ptp(places, axis=0).argmax()
        order = np.lexsort((places[:, 1 - longer], places[:, longer]))
        low, high = np.split(order, [len(order) * (parts // 2) // parts])
        owners[low] = _bisect(places[low], parts // 2)
        owners[high] = parts // 2 + _bisect(places[high], parts - parts // 2)
    return owners


def element_owners(connectivity: Connectivity) -> Ints:
    """(elements,) the rank of each."""
    return _bisect(connectivity.places, parallel.size())

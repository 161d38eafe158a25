"""The direct solver: each rank eliminates the functions that only its elements touch."""

import ctypes
import time
import weakref
from contextlib import suppress

import numpy as np

from bimat_iga.fem import compiled, dolfin_engine
from bimat_iga.fem.quadrature import ElementBatch
from bimat_iga.fem.skeleton import INDEFINITE, skeleton
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.runtime.heap import workspace
from bimat_iga.splines.mesh import Connectivity


def _keys(connectivity: Connectivity, elements: Ints) -> Ints:
    """(n, 3) what the dissection may cut by: both axes, and the material, since few functions span the interface."""
    places = connectivity.places[elements]
    x, y = (places * 2 ** np.floor(np.log2(2**28 / (places.max(initial=0) + 1)))).T
    return np.stack([x, y, connectivity.materials[elements]], axis=1).astype(np.int32)


class Condensed:
    """Keeps the order of elimination between designs. It follows from the connectivity alone, so
    that a resumed run rounds as the unbroken one does."""

    def __init__(self, connectivity: Connectivity, owners: Ints, fixed: Mask) -> None:
        self.elements, self._to_nodes = np.flatnonzero(owners == parallel.rank()), connectivity.to_nodes
        self.factoring_seconds = 0.0
        """What the last factorization took, without its elements' matrices."""
        nodes = connectivity.nodes[self.elements]
        self._touched = np.ones(len(fixed), bool)
        if parallel.size() > 1:
            self._touched = connectivity.from_nodes @ np.bincount(nodes.ravel(), minlength=self._to_nodes.shape[0]) != 0
        self._shared, self._sizes = parallel.total(self._touched * 1.0) > 1, np.zeros(3, np.int64)
        self._skeleton = skeleton(fixed[self._shared], self._touched[self._shared])
        arrays = _keys(connectivity, self.elements), self._shared, np.ascontiguousarray(fixed), self._sizes
        extraction, loops = compiled.Extraction(nodes, self._to_nodes), compiled.loops()
        self._plan = ctypes.c_void_p(loops.create_plan(ctypes.byref(extraction), *(array.ctypes for array in arrays)))
        weakref.finalize(self, loops.destroy_plan, self._plan)
        self.release()

    def release(self) -> None:
        self._storage = np.empty(0)
        self._skeleton.release()

    def prepare(self, batch: ElementBatch, _: Floats) -> None:
        factor_size, stack_size, staying = self._sizes
        stack = None
        with suppress(MemoryError):
            if len(self._storage) != factor_size:
                self._storage = workspace(factor_size)
            stack = workspace(stack_size)
        if any(parallel.gather(stack is None)) or stack is None:
            raise ComputationError(
                f"The direct solver needs {(factor_size + stack_size) / 2**27:.1f} GiB, which are not free. "
                'Lower mesh.refine, or try solver.method = "iterative".'
            )
        arguments, start = dolfin_engine.stiffness_arguments(batch, self._to_nodes), time.perf_counter()
        assembling = compiled.loops().condense(
            self._plan, compiled.blas(), *arguments, self._storage.ctypes, stack.ctypes
        )
        self.factoring_seconds = time.perf_counter() - start - assembling
        if min(parallel.gather(assembling)) < 0:
            raise ComputationError(INDEFINITE)
        self._skeleton.prepare(stack[: 4 * staying**2].reshape(2 * staying, 2 * staying))

    def _substitute(self, values: Floats, forward: bool) -> None:
        for case in values:
            compiled.loops().substitute(self._plan, self._storage.ctypes, forward, case.ctypes)

    def solve(self, loads: Floats) -> Floats:
        shared = self._shared
        # Every function has one rank that brings in its load and gives out its displacement.
        counted = np.where(shared, parallel.rank() == 0, self._touched)[:, None]
        values = np.ascontiguousarray(np.where(counted, loads, 0.0))
        self._substitute(values, True)
        values[:, shared] = self._skeleton.solve(values[:, shared])
        self._substitute(values, False)
        return parallel.total(np.where(counted, values, 0.0))

"""The assembly of bilinear forms into a PETSc matrix. Each MPI rank assembles its own rows.

`assemble` fills the nonzero values of a known sparsity pattern, and `petsc_matrix` hands those to PETSc. The element
integrals are left to an engine, which is either DOLFIN's compiled kernels or tIGAr.

Neither engine can take a mean over an element, as the B-bar method for rubber needs. `means.py` assembles such forms:
the method's own term quickly, as a product of sparse matrices, and any other by differentiating it on each element.
"""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np

from bimat_iga.fem import means
from bimat_iga.fem.sparsity import Sparsity
from bimat_iga.forms.batch import Form
from bimat_iga.forms.symbols import FieldSymbol
from bimat_iga.runtime import backend, parallel
from bimat_iga.runtime.arrays import Floats


def engine_named(name: str) -> Any:
    """Import the module of an engine. It defines `start`, `assemble_matrix` and `assemble_vector`."""
    return import_module(f"bimat_iga.fem.engines.{name}_engine")


def assemble(forms: Iterable[Form], unknown: FieldSymbol, sparsity: Sparsity, engine: str = "dolfin") -> Floats:
    """Return the (entries,) nonzero values of the sum of the forms, in this rank's rows."""
    values = np.zeros(len(sparsity.columns.members))
    for form in forms:
        own = form.within(sparsity.numbering.assembled)  # These elements touch this rank's rows.
        if isinstance(own, means.AveragedForm):
            means.assemble_matrix(own, sparsity, values)
        elif means.holds_mean(own.integrand):
            means.assemble_by_elements(own, unknown, sparsity, values)
        else:
            engine_named(engine).assemble_matrix(own, unknown, sparsity, values)
    return values


def petsc_matrix(sparsity: Sparsity, values: Floats, reuse: Any = None) -> Any:
    """Make the PETSc matrix with these values, or put them into `reuse`, an earlier matrix of the same sparsity.

    A sparsity that holds only the upper triangle gives PETSc's symmetric format, SBAIJ.
    """
    petsc, columns = backend.petsc(), sparsity.columns
    csr = columns.starts, columns.members, values  # `columns` lists the column indices of each of this rank's rows.
    rows_here, rows_in_all = columns.count, sparsity.components * len(sparsity.numbering.order)
    rows = rows_here, rows_in_all
    if sparsity.triangle and parallel.size() == 1:
        # petsc4py wraps arrays only as a general matrix. Copying from that is far quicker than inserting entries.
        wrapped = petsc.Mat().createAIJWithArrays((rows, rows), csr, comm=petsc.COMM_SELF)
        wrapped.setOption(petsc.Mat.Option.SYMMETRIC, True)
        matrix = wrapped.convert("seqsbaij", reuse or petsc.Mat())
        wrapped.destroy()
    elif reuse:
        matrix = reuse
        matrix.setValuesCSR(*csr)
    elif sparsity.triangle:
        matrix = petsc.Mat().createSBAIJ((rows, rows), 1, csr=csr, comm=petsc.COMM_WORLD)
    else:
        matrix = petsc.Mat().createAIJ((rows, rows), sparsity.components, csr=csr, comm=petsc.COMM_WORLD)
    matrix.assemble()
    return matrix

"""The assembly of forms that hold a mean over each element, as the B-bar method against locking does.

A mean couples all Gauss points of an element, which the compiled kernels cannot do. So these forms are assembled in
NumPy. The term ∫ modulus · mean(strain(u)) · strain(v) dx has the matrix Bᵀ W B. Row e of B integrates the strain over
element e, and the diagonal W holds each element's modulus divided by its volume.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from bimat_iga.fem.sparsity import Sparsity
from bimat_iga.forms.batch import ElementBatch, Form, add_at, per_component, rows_at
from bimat_iga.forms.language import Expr, nodes_of, ufl
from bimat_iga.forms.physics import Averaged
from bimat_iga.forms.quadrature import (
    AREA,
    CENTERS,
    assembly_rule,
    differentiate,
    differentiate_form,
    element_volumes,
    sample,
)
from bimat_iga.forms.symbols import FieldSymbol
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.mesh import Connectivity


@dataclass(frozen=True, eq=False)
class AveragedForm(Form):
    """The bilinear form of an `Averaged`."""

    averaged: Averaged


@lru_cache(maxsize=64)
def holds_mean(integrand: Expr) -> bool:
    return bool(nodes_of(integrand, ufl.classes.CellAvg))


def _moduli(averaged: Averaged, batch: ElementBatch) -> Floats:
    return sample(averaged.modulus, CENTERS, batch)[0, :, 0]


def where_it_acts(averaged: Averaged, batch: ElementBatch) -> ElementBatch:
    """Keep the elements of the batch in which the averaged term has a modulus."""
    return batch[_moduli(averaged, batch) != 0]


def assemble_matrix(form: AveragedForm, sparsity: Sparsity, values: Floats) -> None:
    """Add Bᵀ W B to `values`, the (entries,) nonzeros of this rank's rows of the matrix."""
    to_nodes, components = sparsity.numbering.extraction(), sparsity.components
    node_count = to_nodes.shape[0]
    batch = form.batch.with_fields(test=np.zeros((node_count, components)))
    strain_by_nodes = differentiate(form.averaged.test_strain, AREA, batch, ("test",))["test"]

    # B is first written for the Bézier nodes. The extraction then takes it to the spline functions.
    b = rows_at(batch.nodes, strain_by_nodes, node_count) @ per_component(to_nodes, components)
    w = sparse.diags_array(_moduli(form.averaged, batch) / element_volumes(batch))
    matrix = sparse.csr_array(b.T @ w @ b).sorted_indices()
    values += np.asarray(matrix[sparsity.entry_rows, sparsity.columns.members]).ravel()


def assemble_by_elements(form: Form, unknown: FieldSymbol, sparsity: Sparsity, values: Floats) -> None:
    """Add any bilinear form that holds means to the (entries,) values. This is slow, and meant for edges."""
    if not len(form.batch):
        return
    to_nodes, components = sparsity.numbering.extraction(), sparsity.components
    zero = np.zeros((to_nodes.shape[0], components))
    batch = form.batch.with_fields(test=zero, **{unknown.name: zero})
    blocks = differentiate_form(form.integrand, batch, unknown.name).transpose(2, 3, 0, 4, 1)
    by_elements = sparse.block_diag(blocks.reshape(len(batch), 16 * components, -1), format="csr")
    extraction = per_component(to_nodes[batch.nodes.ravel()], components)
    matrix = sparse.csr_array(extraction.T @ by_elements @ extraction).sorted_indices()
    values += np.asarray(matrix[sparsity.entry_rows, sparsity.columns.members]).ravel()


def assemble_vector(form: Form, test: FieldSymbol, connectivity: Connectivity) -> Floats:
    """Assemble the (functions, components) vector of a linear form, as its derivative by the test function."""
    at_nodes = np.zeros((connectivity.to_nodes.shape[0], test.components))
    batch = form.batch.with_fields(**{test.name: at_nodes})
    add_at(at_nodes, batch.nodes, differentiate(form.integrand, assembly_rule(batch), batch, (test.name,))[test.name])
    return connectivity.from_nodes @ at_nodes

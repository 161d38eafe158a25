"""Forms that hold a mean over each element. It couples the element's points, so the tape assembles them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from bimat_iga.fem.sparsity import Sparsity
from bimat_iga.forms.batch import ElementBatch, Form, add_at
from bimat_iga.forms.language import Expr, nodes_of, ufl
from bimat_iga.forms.physics import Averaged
from bimat_iga.forms.quadrature import AREA, CENTERS, assembly_rule, differentiate, sample
from bimat_iga.forms.symbols import FieldSymbol
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.mesh import Connectivity

_ONE = ufl.as_ufl(1.0)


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
    return batch[_moduli(averaged, batch) != 0]


def assemble_matrix(form: AveragedForm, sparsity: Sparsity, values: Floats) -> None:
    """Add Bᵀ W B to the (entries,) values. B integrates the strain over each element, and W is modulus / size."""
    batch, to_nodes, components = form.batch, sparsity.numbering.extraction(), sparsity.components
    batch = batch.with_fields(test=np.zeros((to_nodes.shape[0], components)))
    by_nodes = differentiate(form.averaged.test_strain, AREA, batch, ("test",))["test"]
    sizes = sample(_ONE, AREA, batch)[0] @ AREA.weights

    columns = components * batch.nodes[:, :, None] + np.arange(components)
    starts = 16 * components * np.arange(len(batch) + 1)
    at_nodes = sparse.csr_array(
        (by_nodes.ravel(), columns.ravel(), starts), (len(batch), components * to_nodes.shape[0])
    )
    b = at_nodes @ sparse.kron(to_nodes, sparse.eye_array(components), format="csr")
    matrix = sparse.csr_array(b.T @ sparse.diags_array(_moduli(form.averaged, batch) / sizes) @ b).sorted_indices()
    values += np.asarray(matrix[sparsity.entry_rows, sparsity.columns.members]).ravel()


def assemble_vector(form: Form, test: FieldSymbol, connectivity: Connectivity) -> Floats:
    """(functions, components): a form that is linear in the test function."""
    at_nodes = np.zeros((connectivity.to_nodes.shape[0], test.components))
    batch = form.batch.with_fields(**{test.name: at_nodes})
    add_at(at_nodes, batch.nodes, differentiate(form.integrand, assembly_rule(batch), batch, (test.name,))[test.name])
    return connectivity.from_nodes @ at_nodes

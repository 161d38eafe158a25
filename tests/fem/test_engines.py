"""The element loop and the tape against DOLFIN's own assembler, and against tIGAr."""

import numpy as np
import pytest
from cases import COARSE, COOLING, HOLES, RING, TILTED, circle, needs_tigar, plate
from scipy import sparse

import bimat_iga as bi
from bimat_iga.fem.engines.squares import squares
from bimat_iga.fem.matrix import assemble
from bimat_iga.fem.sparsity import find_sparsity
from bimat_iga.forms.batch import Form, add_at
from bimat_iga.forms.quadrature import AREA, differentiate
from bimat_iga.forms.symbols import cubics
from bimat_iga.runtime import backend
from bimat_iga.studies.elasticity.forms.hooke import ELASTICITY
from bimat_iga.studies.elasticity.statics import displacement_of

STIFFNESS = ELASTICITY.area.bilinear
SMALL = COARSE | {"mesh.cells": 6}
MIXED = COOLING | {
    "loads": [
        {"temperature_change": -100, "body_force": [0.1, -0.2]},
        {"edge": "right", "range": [2, 7], "pressure": 3, "case": "b"},
    ]
}


@pytest.fixture(scope="module")
def extracted():
    """A solution, with the squares, the space and the matrix M that tIGAr would receive."""
    solution = bi.analyze(plate(TILTED, **SMALL))._solution
    connectivity = solution.mesh.connectivity
    layout = squares(len(connectivity.nodes))
    space = backend.dolfin().FunctionSpace(layout.mesh, cubics(2).ufl_element())
    batch = solution.elements(np.arange(len(connectivity.nodes)), 0)
    return solution, batch, layout, space, layout.extraction(space, connectivity.nodes, connectivity.to_nodes)


@pytest.mark.parametrize("triangle", [False, True])
def test_element_loop_equals_dolfins_assembly_through_the_extraction_matrix(extracted, triangle):
    solution, batch, layout, space, m = extracted
    dolfin = backend.dolfin()
    form = layout.form(Form(STIFFNESS, batch), u=dolfin.TrialFunction(space), test=dolfin.TestFunction(space))
    a = sparse.csr_array(dolfin.as_backend_type(dolfin.assemble(form)).mat().getValuesCSR()[::-1])
    numbering = displacement_of(solution).system.numbering
    in_our_order = np.arange(m.shape[1]).reshape(2, -1).T[numbering.order].ravel()
    expected = (m.T @ a @ m).tocsr()[in_our_order][:, in_our_order]
    expected = sparse.triu(expected) if triangle else expected
    sparsity = find_sparsity(numbering, 2, triangle, join_cuts=True)
    values = assemble([Form(STIFFNESS, batch)], ELASTICITY.unknown, sparsity)
    ours = sparse.csr_array((values, sparsity.columns.members, sparsity.columns.starts))
    assert abs(ours - expected).max() < 1e-12 * abs(expected).max()


def test_extraction_data_holds_the_geometry(extracted):
    solution, _, layout, space, m = extracted
    dolfin = backend.dolfin()
    x = dolfin.Function(space)
    x.vector()[:] = m @ solution.mesh.control_points.T.ravel()
    area = dolfin.assemble(dolfin.det(dolfin.grad(x)) * layout.constants(solution.mesh.materials) * dolfin.dx(degree=7))
    assert area == pytest.approx(np.pi * 2.4 * 1.3, rel=1e-3)
    labels = np.zeros(4 * len(solution.mesh.materials), int)
    labels[solution.mesh.connectivity.outline(1)] = 1
    ds = dolfin.ds(1, domain=layout.mesh, subdomain_data=layout.side_markers(labels), degree=7)
    outflow = dolfin.dot(x, bi.ufl.cofac(dolfin.grad(x)) * dolfin.FacetNormal(layout.mesh)) * ds
    assert dolfin.assemble(outflow) == pytest.approx(2 * area, rel=1e-12)


def test_stiffness_derivative_equals_ufl_derivative(extracted):
    solution, batch, layout, _, m = extracted
    dolfin = backend.dolfin()
    batch = batch.with_fields(test=np.random.default_rng(0).normal(size=solution.mesh.node_points.shape))
    x = layout.field(batch.net("x"))
    derivative = bi.ufl.derivative(layout.form(Form(STIFFNESS, batch), x=x), x, dolfin.TestFunction(x.function_space()))
    expected = m.T @ dolfin.assemble(derivative).get_local()
    by_nodes = np.zeros(solution.mesh.node_points.shape)
    add_at(by_nodes, batch.nodes, differentiate(STIFFNESS, AREA, batch, ("x",))["x"])
    ours = (solution.mesh.connectivity.from_nodes @ by_nodes).T.ravel()
    assert np.abs(ours - expected).max() < 1e-10 * np.abs(expected).max()


@needs_tigar
@pytest.mark.parametrize(
    "changes",
    [{}, MIXED, HOLES, RING, {"mesh.local": True, "mesh.refine": 2}],
    ids=["plain", "mixed loads", "holes", "curved", "local"],
)
def test_tigar_engine_agrees(changes):
    ours, theirs = (
        bi.analyze(plate(circle(1.4, (3.9, 4.2)), **SMALL | changes, solver={"engine": e})) for e in ("dolfin", "tigar")
    )
    assert theirs.summary["engine"] == "tigar"
    assert theirs.compliance == pytest.approx(ours.compliance, rel=1e-9)
    for key, value in ours.summary["stress"]["matrix"].items():
        assert theirs.summary["stress"]["matrix"][key] == pytest.approx(value, rel=1e-9)
    for method in ("discrete", "cea", "reduced"):
        for response in (bi.Compliance(), bi.StressNorm("domain")):
            expected = ours.gradient(response, method)
            assert np.linalg.norm(theirs.gradient(response, method) - expected) < 1e-9 * np.linalg.norm(expected)


@needs_tigar
def test_tigar_engine_gives_the_same_history():
    ours, theirs = (
        bi.optimize(plate(TILTED, **SMALL, **{"optimizer.max_iterations": 10}, solver={"engine": e}))
        for e in ("dolfin", "tigar")
    )
    assert [row["objective"] for row in theirs.history] == pytest.approx(
        [row["objective"] for row in ours.history], rel=1e-9
    )


@needs_tigar
def test_tigar_users_get_materials_and_measures():
    dolfin, mesh = backend.dolfin(), bi.analyze(plate(circle(2.2), **COARSE)).to_tigar()
    one, spline = dolfin.Constant(1), mesh.spline
    assert dolfin.assemble(mesh.material * spline.dx) == pytest.approx(np.pi * 2.2**2, rel=1e-4)
    assert dolfin.assemble(one * mesh.edge("top")) == pytest.approx(10)
    outward = dolfin.dot(spline.n, spline.spatialCoordinates() - dolfin.Constant((5, 5)))
    assert dolfin.assemble(outward * mesh.interface("inclusion")) == pytest.approx(2 * np.pi * 2.2**2, rel=1e-4)


@pytest.mark.parametrize("arguments", [{"fields": 0}, {"fields": 1.5}, {"zero_on": None}, {"zero_on": ["up"]}])
def test_bad_arguments_for_tigar_are_named(arguments):
    with pytest.raises(bi.InputError, match=next(iter(arguments))):
        bi.analyze(plate(**SMALL)).to_tigar(**arguments)

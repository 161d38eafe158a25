"""Condensation against SciPy's LU of the whole matrix, and against PETSc's solvers."""

import weakref

import numpy as np
import pytest
from bimat_iga.fem.rows import matrix_rows
from cases import COARSE, HOLES, RING, TILTED, circle, plate
from launch import python, succeeds
from scipy import sparse
from scipy.sparse.linalg import splu

import bimat_iga as bi
from bimat_iga.analysis.solution import Model
from bimat_iga.fem.dolfin_engine import assemble_matrix

SMALL = COARSE | {"mesh.cells": 6}
CHOLMOD = {"petsc_options": {"pc_factor_mat_solver_type": "cholmod"}}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        HOLES,
        RING,
        {"mesh.local": True, "mesh.refine": 3},
        {"mesh.refine": 3, "supports": [{"edge": "left", "fix": "xy"}]},
        {"materials.inclusion.young": 2e8, "domain.size": [60, 7]},
    ],
    ids=["plain", "holes", "curved", "local", "wide fronts", "long and stiff"],
)
def test_condensation_solves_the_whole_matrix(changes):
    solution = bi.analyze(plate(circle(1.4, (3.9, 4.2)), **SMALL | changes))._solution
    system = solution.body.system
    rows, free = matrix_rows(solution.mesh.connectivity, system.owners), ~system.fixed.ravel()
    matrix = sparse.csr_array((assemble_matrix(solution.elements(rows.assembled), rows), *rows.csr[::-1]))
    loads = np.random.default_rng(0).normal(size=(2, *system.fixed.shape))
    found, matrix = solution.solve(loads).reshape(2, -1).T, matrix[free][:, free]
    assert not found[~free].any()
    residual = matrix @ found[free] - loads.reshape(2, -1).T[free]
    assert np.abs(residual).max() < 1e-13 * (abs(matrix) @ np.abs(found[free])).max()
    expected = splu(matrix.tocsc()).solve(loads.reshape(2, -1).T[free])
    assert np.abs(found[free] - expected).max() < 1e-6 * np.abs(expected).max()


def test_the_factor_grows_like_n_log_n():
    """Four times the elements take 8 times the entries in a band, and 4 plus a logarithm's worth when dissected."""
    small, large = (
        bi.analyze(
            plate(TILTED, **{"mesh.cells": 12, "mesh.refine": refine})
        )._solution.body.system.solver._storage.size
        for refine in (2, 3)
    )
    assert large < 5 * small


@pytest.mark.parametrize(
    "solver",
    [
        {"method": "iterative"},
        CHOLMOD,
        {"petsc_options": {"pc_factor_mat_solver_type": "mumps"}},
        {"petsc_options": {"pc_type": "lu"}},
    ],
)
def test_solvers_agree(solver):
    direct, other = (bi.analyze(plate(TILTED, **COARSE, solver=chosen)) for chosen in ({}, solver))
    assert other.compliance == pytest.approx(direct.compliance, rel=1e-10)
    np.testing.assert_allclose(other.gradient(bi.StressNorm()), direct.gradient(bi.StressNorm()), atol=1e-6)


@pytest.mark.parametrize("solver", [{}, CHOLMOD])
def test_the_matrix_is_freed_once_its_state_is_gone(solver):
    state = bi.analyze(plate(TILTED, **SMALL, solver=solver))
    storage = weakref.ref(state._solution.body.system.solver._storage)
    assert storage().size
    del state
    bi.analyze(plate(**SMALL))
    assert storage() is None


def test_petsc_options_pass_through():
    with pytest.raises(bi.ComputationError, match="after 2 iterations"):
        bi.analyze(plate(TILTED, **SMALL, solver={"method": "iterative", "petsc_options": {"ksp_max_it": 2}}))
    with pytest.raises(bi.InputError, match="petsc_options"):
        bi.analyze(plate(TILTED, **SMALL, solver={"petsc_options": {"pc_type": "nonsense"}}))


def test_petsc_flags_work_and_unused_options_are_named(capfd):
    options = {"ksp_converged_reason": True, "ksp_view": False, "ksp_tpye": "cg", "ksp_rtol": 1e-6}
    (warning,) = bi.analyze(plate(TILTED, **SMALL, solver={"method": "iterative", "petsc_options": options})).warnings
    assert "petsc_options: ksp_tpye." in warning
    printed = capfd.readouterr().out
    assert "CONVERGED_RTOL" in printed
    assert "KSP Object" not in printed


def test_mumps_gets_more_workspace_when_it_runs_out():
    """On several ranks that happens by chance; here it is given less than its own estimate."""
    options = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": -60}
    state = bi.analyze(plate(TILTED, **COARSE, **{"materials.inclusion.young": 200}, solver={"petsc_options": options}))
    assert state.compliance == pytest.approx(50, rel=1e-10)
    assert state._solution.body.system.solver._ksp._options["mat_mumps_icntl_14"] > 0


def test_an_indefinite_matrix_is_refused():
    model = Model(plate(TILTED, **SMALL))
    model.numbers[:, 1] *= -1
    with pytest.raises(bi.ComputationError, match="not positive definite"):
        model.solve(bi.analyze(model.problem).design).displacements  # noqa: B018


def test_extreme_moduli_are_accurate_or_say_that_they_are_not():
    def state(contrast):
        return bi.analyze(plate(TILTED, **COARSE, **{"materials.inclusion.young": 200 * contrast}))

    rigid, stiffest = state(1e6), state(1e9)
    assert not stiffest.warnings
    assert stiffest.summary["stress"]["inclusion"] == pytest.approx(rigid.summary["stress"]["inclusion"], rel=5e-4)
    for contrast in (1e10, 1e-10):
        assert "rounding may spoil" in state(contrast).warnings[0]
    with pytest.raises(bi.InputError, match=r"materials.inclusion.young is 1e\+12 times"):
        state(1e12)


@pytest.mark.parametrize("dropped", [("-mavx512f",), ("-mavx512f", "-mavx2", "-mfma")], ids=["4 wide", "2 wide"])
def test_narrower_vector_instructions_pass_the_patch_test(dropped):
    script = (
        "import bimat_iga as bi; from bimat_iga.fem import compiled\n"
        f"flags = tuple(flag for flag in compiled.flags() if flag not in {dropped})\n"
        "compiled.flags = lambda: flags\n"
        "print(bi.analyze(bi.example('plate', {'materials.inclusion.young': 200, 'mesh.refine': 1})).compliance)"
    )
    assert float(succeeds(python("-c", script)).split()[-1]) == pytest.approx(50, rel=1e-10)

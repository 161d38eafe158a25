"""PETSc's solvers against SciPy's LU and against each other."""

import re
import weakref
from dataclasses import replace

import numpy as np
import pytest
from cases import COARSE, HOLES, RING, TILTED, circle, plate
from launch import python, succeeds
from scipy import sparse
from scipy.sparse.linalg import splu

import bimat_iga as bi
from bimat_iga.fem.matrix import assemble
from bimat_iga.fem.solve import solve
from bimat_iga.fem.solvers.ksp import free_dropped_objects
from bimat_iga.fem.sparsity import find_sparsity
from bimat_iga.studies.elasticity.statics import displacement_of

SMALL = COARSE | {"mesh.cells": 6}
MUMPS = {"petsc_options": {"pc_factor_mat_solver_type": "mumps"}}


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
    ids=["plain", "holes", "curved", "local", "wide cuts", "long and stiff"],
)
def test_the_factors_solve_the_whole_matrix(changes):
    field = displacement_of(bi.analyze(plate(circle(1.4, (3.9, 4.2)), **SMALL | changes))._solution)
    equation, order = field.equation, field.system.numbering.order
    sparsity, free = find_sparsity(field.system.numbering, 2, triangle=False), ~equation.fixed[order].ravel()
    values = assemble(equation.bilinear, equation.physics.unknown, sparsity)
    matrix = sparse.csr_array((values, sparsity.columns.members, sparsity.columns.starts))[free][:, free]
    loads = np.random.default_rng(0).normal(size=equation.fixed.shape)
    found = field.solve_adjoint(loads)[order].ravel()
    assert not found[~free].any()
    expected = splu(matrix.tocsc()).solve(loads[order].ravel()[free])
    assert np.abs(found[free] - expected).max() < 1e-6 * np.abs(expected).max()


def test_petscs_own_log_shows_the_factorization_the_state_and_the_adjoint():
    script = (
        "import bimat_iga as bi; from bimat_iga.runtime import backend\n"
        "log = backend.petsc().Log; log.begin()\n"
        "bi.analyze(bi.example('plate', {'mesh.refine': 1})).gradient(bi.StressNorm())\n"
        "log.view()"
    )
    counts = dict(re.findall(r"^(Mat\w+|KSPSolve) +(\d+) ", succeeds(python("-c", script)), re.MULTILINE))
    assert (counts["MatCholFctrSym"], counts["MatCholFctrNum"]) == ("1", "1")
    assert (counts["KSPSolve"], counts["MatSolve"]) == ("2", "2")


@pytest.mark.parametrize(
    "solver",
    [
        {"method": "iterative"},
        MUMPS,
        {"petsc_options": {"pc_factor_mat_ordering_type": "nd"}},
        {"petsc_options": {"pc_type": "lu"}},
    ],
)
def test_solvers_agree(solver):
    direct, other = (bi.analyze(plate(TILTED, **COARSE, solver=chosen)) for chosen in ({}, solver))
    assert other.compliance == pytest.approx(direct.compliance, rel=1e-10)
    np.testing.assert_allclose(other.gradient(bi.StressNorm()), direct.gradient(bi.StressNorm()), atol=1e-6)


@pytest.mark.parametrize("solver", [{}, MUMPS])
def test_the_matrix_is_freed_once_its_state_is_gone(solver):
    state = bi.analyze(plate(TILTED, **SMALL, solver=solver))
    storage = weakref.ref(displacement_of(state._solution).system._ksp)
    assert storage().matrix.getSize()[0] == state.mesh.control_points.size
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
    assert displacement_of(state._solution).system._ksp._options["mat_mumps_icntl_14"] > 0


def test_an_indefinite_matrix_is_refused():
    equation = displacement_of(bi.analyze(plate(TILTED, **SMALL))._solution).equation
    (case,), signs = equation.cases, np.where(equation.mesh.materials == 1, -1, 1)
    case = replace(case, constants={name: signs * values for name, values in case.constants.items()})
    with pytest.raises(bi.ComputationError, match="not positive definite"):
        solve(replace(equation, cases=[case]))


def test_extreme_moduli_are_accurate_or_say_that_they_are_not():
    def state(contrast):
        return bi.analyze(plate(TILTED, **COARSE, **{"materials.inclusion.young": 200 * contrast}))

    rigid, stiffest = state(1e6), state(1e9)
    assert not stiffest.warnings
    for key in ("max", "interface_max"):
        expected = rigid.summary["stress"]["inclusion"][key]
        assert stiffest.summary["stress"]["inclusion"][key] == pytest.approx(expected, rel=5e-4)
    for contrast in (1e10, 1e-10):
        assert "rounding may spoil" in state(contrast).warnings[0]
    with pytest.raises(bi.InputError, match=r"materials.inclusion.young is 1e\+12 times"):
        state(1e12)


@pytest.mark.parametrize("dropped", [("-mavx512f",), ("-mavx512f", "-mavx2", "-mfma")], ids=["4 wide", "2 wide"])
def test_narrower_vector_instructions_pass_the_patch_test(dropped):
    script = (
        "import bimat_iga as bi; from bimat_iga.fem.native import compiled\n"
        f"flags = tuple(flag for flag in compiled.flags() if flag not in {dropped})\n"
        "compiled.flags = lambda: flags\n"
        "print(bi.analyze(bi.example('plate', {'materials.inclusion.young': 200, 'mesh.refine': 1})).compliance)"
    )
    assert float(succeeds(python("-c", script)).split()[-1]) == pytest.approx(50, rel=1e-10)


@pytest.mark.parametrize(
    "solver",
    [{}, {"petsc_options": {"pc_type": "lu"}}, {"method": "multigrid"}, {"method": "iterative"}],
    ids=["cholesky", "lu", "multigrid", "iterative"],
)
def test_a_dropped_solver_is_freed(solver):
    field = displacement_of(bi.analyze(plate(solver=solver, **COARSE))._solution)
    ksp = field.system.solver_of(field.equation)
    matrices = [ksp.matrix, *(level.matrix for level in ksp._levels)]
    del ksp
    field.system.release()
    free_dropped_objects()
    assert [matrix.getRefCount() for matrix in matrices] == [1] * len(matrices)

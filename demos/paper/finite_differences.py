"""Is the discrete adjoint right? Every derivative against a central difference."""

import numpy as np
from study import entry_errors, errors, from_command_line, table

import bimat_iga as bi
from bimat_iga.sensitivity.verification import values_nearby

STEP = 1e-4


def run(study):
    state = study.flower()
    responses = {
        "compliance": bi.Compliance(),
        "measures I + III": bi.StressNorm("centers", "matrix") + bi.StressNorm("interface", "matrix"),
    }
    exact = np.array([state.gradient(response).ravel() for response in responses.values()])
    chosen = np.flatnonzero(exact[0])[:: 8 if study.quick else 1]
    differences = []
    for change in STEP * np.eye(exact.shape[1])[chosen].reshape(-1, *state.design.shape):
        ahead, behind = (values_nearby(state._solution, list(responses.values()), k * change) for k in (1, -1))
        differences.append((ahead - behind) / (2 * STEP))

    figure, (where, *axes) = study.figure(3)
    state.plot("design", where).set_title("Stress points of measures I and III")
    where.plot(*state.mesh.nets[state.mesh.materials == 0].mean(axis=1).T, "k.", markersize=1)
    where.plot(*(state.interface()[axis][2::4] for axis in "xy"), "gx", markersize=3)
    rows = []
    for ax, name, adjoint, numerical, papers in zip(
        axes, responses, exact[:, chosen], np.transpose(differences), (1.3e-5, 2.0e-4), strict=True
    ):
        ax.plot(chosen, numerical, "o", fillstyle="none", label="central differences")
        ax.plot(chosen, adjoint, "k.", label="discrete adjoint")
        ax.set(title=name, xlabel="design variable", ylabel="derivative")
        ax.legend()
        rows.append([name, len(entry_errors(adjoint, numerical)), papers, *errors(adjoint, numerical)])
    table(
        "Discrete adjoint against finite differences (the paper: 77 derivatives)",
        ["", "derivatives", "paper, mean", "ours, mean", "ours, in the norm"],
        rows,
    )
    study.save(figure, "finite_differences")


if __name__ == "__main__":
    run(from_command_line())

"""Why does Céa's error explode when measure II is taken only within R_max of the centre?

The paper blames the stresses near the interface. But its domain is a set of elements, whose outer
edge moves with the mesh. That motion adds ∫ σᵖ V·n ds, which a formula on the interface cannot see.
"""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib.patches import Circle
from study import errors, from_command_line, table

import bimat_iga as bi
from bimat_iga.forms.quadrature import LENGTH
from bimat_iga.forms.symbols import NORMAL, field
from bimat_iga.sensitivity.discrete import explicit_gradient

PAPER = {3: 4.25, 3.5: 0.568, 4: 0.189, 4.5: 0.056, 5: 0.0147, 7.072: 0.0032}


@dataclass(frozen=True)
class Within(bi.StressNorm):
    radius: float = np.inf

    def batch(self, solution, case):
        batch = super().batch(solution, case)
        return batch[np.hypot(*(batch.net("x").mean(axis=1) - 5).T) < self.radius]


def outer_edge_term(solution, response):
    """The gradient of ∫ j V·n ds on the sides between the set's elements and the other matrix elements."""
    (term,), connectivity = response.linearize(solution).terms, solution.mesh.connectivity
    sides = (4 * term.batch.elements[:, None] + np.arange(4)).ravel()
    nodes = connectivity.side_nodes(sides)
    outer = ~np.isin(nodes[:, 1], nodes[:, 2]) & ~np.isin(sides, connectivity.interface)
    batch = solution.sides(sides[outer], 0).with_constants(**term.batch.constants)
    flux = term.integrand * bi.ufl.dot(field("velocity", 2), NORMAL)
    moving = batch.with_fields(velocity=solution.mesh.node_points)
    edge = replace(term, integrand=flux, rule=LENGTH, batch=moving, by="velocity")
    return solution.pull_back(explicit_gradient(solution, [edge]))


def run(study):
    state, rows = study.flower(), []
    for radius, papers in PAPER.items():
        response = Within("domain", "matrix", radius=radius)
        exact, cea = state.gradient(response), state.gradient(response, "cea")
        rows.append(
            [radius, papers, *errors(cea, exact), *errors(cea + outer_edge_term(state._solution, response), exact)]
        )
    table(
        "Céa's relative error for measure II within R_max",
        ["R_max", "paper", "ours, mean", "norm", "with the outer edge, mean", "norm"],
        rows,
    )

    figure, (domain, ax) = study.figure(2)
    state.plot("design", domain, mesh=True).add_patch(Circle((5, 5), 3.5, fill=False, linewidth=2))
    domain.set_title("R_max = 3.5")
    for column, label in ((1, "paper"), (2, "ours"), (4, "ours, with the outer edge's motion")):
        ax.semilogy(list(PAPER), [row[column] for row in rows], "o-", label=label)
    ax.set(xlabel="R_max", ylabel="mean relative error")
    ax.legend()
    study.save(figure, "cea_radius")


if __name__ == "__main__":
    run(from_command_line())

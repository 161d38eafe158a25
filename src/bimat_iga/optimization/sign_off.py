"""The end of a run with `mesh.tolerance`.

Rule: the result is measured on a mesh that meets the tolerance. An active limit may be missed there by the error of the
run's own mesh. A converged run then goes on, on the refined mesh, until it meets the limit again.
"""

from collections.abc import Callable
from dataclasses import replace

from bimat_iga.accuracy.refinement import Refined, refine_to_tolerance
from bimat_iga.optimization.loop import iterate
from bimat_iga.optimization.progress import Progress
from bimat_iga.optimization.run import Run
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.stopping import SETTLED

_ROUNDS = 2  # The design hardly moves in a round, so the first one's mesh nearly always still serves.


def sign_off(run: Run, progress: Progress, on_iteration: Callable[[Progress], None]) -> Refined:
    """The run's best design, on the mesh on which it is reported."""
    refined = refine_to_tolerance(run.solve(progress.best))
    for _ in range(_ROUNDS):
        model, may_go_on = refined.solution.model, progress.iteration < run.options.max_iterations
        if model is run.model or progress.stop not in SETTLED or not may_go_on:
            break
        run = replace(run, model=model)
        best = run.assess(refined.solution, progress.iteration, progress.references)
        if best.feasible:
            break
        progress.design, progress.best_rank, progress.changes = progress.best, best.rank, []
        progress.since, progress.coarse_stop = progress.iteration + 1, ""
        progress.trust = max(progress.trust, SETTINGS.fine_trust)
        for _ in iterate(run, progress.best, progress):
            on_iteration(progress)
            if progress.best_rank[0] == 0:
                progress.stop = "converged"
                break
        refined = refine_to_tolerance(model.solve(progress.best))
    return refined

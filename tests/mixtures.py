"""The check of the first stage's gradients, which several studies' tests share."""

from dataclasses import replace

import numpy as np
import pytest

from bimat_iga.analysis.mixture import Interpolation, Mixture
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.layout.stage import prepare_stage
from bimat_iga.studies.registry import model_of


def assert_exact_in_the_first_stage(problem, responses):
    """Compare the gradients by the densities with central differences."""
    problem = replace(problem, design={"spans": [6, 3]})
    stage, random = prepare_stage(model_of(problem), Goals(problem)), np.random.default_rng(0)
    variables = random.uniform(0.2, 0.8, stage.grid.fixed.shape)
    direction = random.normal(size=variables.shape)

    def analysis(step):
        filtered = stage.filter(variables + step * direction)
        return stage.solve(Mixture(problem.materials, ranked(problem), Interpolation(3, 2), filtered))

    here, ahead, behind = analysis(0), analysis(1e-4), analysis(-1e-4)
    for response in responses:
        slope = (ahead.linearize(response).value - behind.linearize(response).value) / 2e-4
        assert np.vdot(here.gradient(here.linearize(response)), direction) == pytest.approx(slope, rel=1e-5), response

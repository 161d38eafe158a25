"""All the physics at once, in the first stage and on two ranks."""

import json

import numpy as np
import pytest
from launch import command, succeeds

import bimat_iga as bi
from bimat_iga.analysis.mixture import Interpolation, Mixture
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.layout.stage import prepare_stage
from bimat_iga.studies.registry import model_of

MOUNT = """
domain = { size = [10, 8], model = "axisymmetric", stress_free_temperature = 20 }
supports = [{ edge = "bottom", fix = "xy" }]
loads = [{ edge = "top", range = [0, 3], force = [0, -5] }, { case = "fast", spin = 0.03 }]
heat = [
  { edge = "bottom", temperature = 30 },
  { edge = "interface", film = 0.1, ambient = 10 },
  { source = 2, material = "steel" },
]
mesh = { cells = 8, refine = 1 }

[materials]
rubber = { young = 3, poisson = 0.4995, density = 1, expansion = 2e-4, conductivity = 1 }
steel = { young = 900, poisson = 0.3, density = 7, expansion = 1e-5, conductivity = 9 }
air = { void = true }

[design]
shapes = [
  { kind = "ellipse", center = [0, 4.2], radii = [3, 1.7], material = "steel" },
  { kind = "circle", center = [6.8, 3.9], radius = 1.5, material = "air" },
]
"""
RESPONSES = {
    "compliance": bi.Compliance(),
    "stress": bi.StressNorm("domain_mean"),
    "mean": bi.MeanTemperature(),
    "norm": bi.MaxTemperature().smoothed(8),
    "mass": bi.Mass(),
}


@pytest.fixture
def mount(tmp_path):
    (tmp_path / "mount.toml").write_text(MOUNT)
    return tmp_path / "mount.toml"


def test_gradients_walk_back_through_three_fields(mount):
    checks = bi.check(bi.load_problem(mount), RESPONSES | {"traction": bi.StressNorm(quantity="normal_traction")})
    assert [str(check) for check in checks if not check.passed] == []


def test_the_first_stages_gradients_are_exact(mount):
    problem = bi.load_problem(mount)
    stage, random = prepare_stage(model_of(problem), Goals(problem)), np.random.default_rng(0)
    variables, direction = random.uniform(0.3, 0.7, (2, *stage.grid.fixed.shape))
    here, ahead, behind = (
        stage.solve(
            Mixture(problem.materials, ranked(problem), Interpolation(3, 4), stage.filter(variables + step * direction))
        )
        for step in (0, 1e-4, -1e-4)
    )
    for name, response in RESPONSES.items():
        difference = (ahead.linearize(response).value - behind.linearize(response).value) / 2e-4
        assert np.vdot(here.gradient(here.linearize(response)), direction) == pytest.approx(difference, rel=1e-5), name


def test_two_ranks_agree_with_one(mount):
    succeeds(command("analyze", mount, "--gradient", "-o", mount.parent / "out", ranks=2))
    two, one = json.loads((mount.parent / "out" / "result.json").read_text()), bi.analyze(bi.load_problem(mount))
    assert two["max_normal_traction"] == pytest.approx(one.summary["max_normal_traction"], rel=1e-7)
    for name, response in (("mean_temperature", bi.MeanTemperature()), ("stress_norm", bi.StressNorm())):
        gradient = one.gradient(response)
        assert np.linalg.norm([*two["gradients"][name].values()] - gradient) < 1e-7 * np.linalg.norm(gradient)

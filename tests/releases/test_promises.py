"""What a release stored, and programs written against it, keep working.

Each folder here is named after a release, which wrote its runs, its figures and its signatures. None of
them may be edited. A run lacks only the files that are never read back: the pictures and the field tables.
"""

import inspect
import json
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from launch import python, succeeds

import bimat_iga as bi
from bimat_iga.cli import main
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.migration import from_earlier_format
from bimat_iga.problem.problem_file import as_tables

HERE = Path(__file__).parent


def each(pattern):
    return pytest.mark.parametrize("stored", sorted(HERE.glob(pattern)), ids=lambda path: str(path.relative_to(HERE)))


def call(*arguments):
    return main(list(map(str, arguments)))


def leaves(tables, prefix=""):
    for name, value in tables.items():
        yield from leaves(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]


@each("*/signatures.json")
def test_arguments_keep_their_names_and_places(stored):
    for name, then in json.loads(stored.read_text()).items():
        public = reduce(getattr, name.split("."), bi)
        if not then:
            continue
        now = [parameter for parameter in inspect.signature(public).parameters if parameter != "self"]
        positional = [parameter for parameter in then if not parameter.startswith("*")]
        assert now[: len(positional)] == positional, name
        assert {parameter.lstrip("*") for parameter in then} <= set(now), name


@each("*/programs/*.py")
def test_a_program_prints_what_it_did(stored, tmp_path):
    printed = succeeds(python(stored, cwd=tmp_path)).splitlines()[-1]
    assert json.loads(printed) == pytest.approx(json.loads(stored.with_suffix(".json").read_text()), rel=1e-8)


@each("*/runs/*/result.json")
def test_a_stored_design_gives_its_stored_figures(stored):
    then = dict(leaves(json.loads(stored.read_text())))
    problem = bi.load_problem(stored.with_name("problem.toml"), {"design.values": "design.csv"})
    now = dict(leaves(bi.analyze(problem).summary))
    of_the_run = {"format", "objective", "iterations", "converged", "feasible", "stop_reason", "resumed_from"}
    for name in then.keys() - of_the_run - {"warnings"}:
        figures = np.asarray(then[name])
        if figures.dtype == float and figures.size:
            # A vector is judged by its size, since a component of a reaction may be mere round-off.
            np.testing.assert_allclose(now[name], figures, rtol=0, atol=1e-8 * abs(figures).max(), err_msg=name)
        else:
            assert now[name] == then[name], name


@each("*/runs/*/design.csv")
def test_a_stored_run_exports(stored, tmp_path):
    for suffix, mark in {"step": "ISO-10303-21", "dxf": "SPLINE", "svg": "<path", "vtu": "von_mises"}.items():
        assert call("export", stored.parent, "-o", tmp_path / f"part.{suffix}") == 0
        assert mark in (tmp_path / f"part.{suffix}").read_text()


def test_the_scales_of_an_earlier_checkpoint_follow_their_limits():
    """Format 2 lists the limits as volumes, compliance, stress and mass. Each scale here is its limit's bound."""
    limits = {"max_volume_fraction": 0.3, "max_compliance": 50.0, "max_stress": 20.0, "max_mass": 7.0}
    densities = {"materials.matrix.density": 1, "materials.inclusion.density": 1}
    problem = bi.example("plate", {"constraints": limits} | densities)
    old = {"references": [1, 1, 1, *limits.values()], "design": np.zeros((13, 13)), "best": np.zeros((13, 13))}
    entries, _ = from_earlier_format(old, as_tables(problem), problem)
    assert entries["scales"]["limits"] == [limit.bound for limit in Goals(problem).limits]


@each("*/runs/*")
def test_a_stored_run_resumes_with_its_history(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    longer = "--set=optimizer.max_iterations=7"
    assert call("optimize", folder / "problem.toml", "-o", folder, "--resume", "--quiet", longer) == 0

    then, now = (np.genfromtxt(run / "history.csv", delimiter=",", names=True) for run in (stored, folder))
    result = json.loads((folder / "result.json").read_text())
    assert (result["resumed_from"], result["iterations"]) == (then["iteration"][-1], 7)
    for column in then.dtype.names:
        np.testing.assert_array_equal(now[column][: len(then)], then[column])


def test_a_mesh_still_tells_whether_its_connectivity_is_that_of_another():
    first, same, finer = (bi.analyze(bi.example("plate", {"mesh.refine": level})).mesh for level in (1, 1, 2))
    assert first.connectivity.matches(same.connectivity)
    assert not first.connectivity.matches(finer.connectivity)

import csv
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from launch import ENVIRONMENT, command, python, succeeds

from bimat_iga.cli import main
from bimat_iga.cli.printing import ProgressTable
from bimat_iga.problem.examples import NAMES, example, example_file
from bimat_iga.runtime.cache import compile_folder

QUICK = "--set", "mesh.refine=1", "--set", "optimizer.max_iterations=3"
PLATE = example_file("plate")


def call(*arguments):
    return main(list(map(str, arguments)))


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mes résultats")
    succeeds(command("init", "plate", cwd=folder))
    finished = command("optimize", "plate.toml", "-o", "out", *QUICK, cwd=folder)
    succeeds(finished)
    assert len(finished.stderr.splitlines()) == 5
    return folder / "out"


def test_optimize_writes_every_file(run):
    names = (
        "result.json problem.toml design.csv history.csv interface.csv design.png report.html "
        "solution.vtu checkpoint.npz"
    )
    assert {path.name for path in run.iterdir()} == set(names.split())
    summary = result_in(run)
    assert (summary["format"], summary["iterations"], summary["converged"], summary["resumed_from"]) == (
        1,
        3,
        False,
        None,
    )
    assert [row["iteration"] for row in csv.DictReader((run / "history.csv").read_text().splitlines())] == list("0123")


def test_the_saved_design_gives_the_same_result_again(run, tmp_path):
    assert (
        call("analyze", run / "problem.toml", "--set", "design.values=design.csv", "-o", tmp_path / "a", "--gradient")
        == 0
    )
    assert result_in(tmp_path / "a")["compliance"] == pytest.approx(result_in(run)["compliance"], rel=1e-12)
    assert np.shape(result_in(tmp_path / "a")["gradients"]["stress_norm"]) == (13, 13)
    shutil.move(tmp_path / "a", tmp_path / "moved")
    assert call("analyze", tmp_path / "moved" / "problem.toml", "-o", tmp_path / "b") == 0
    assert result_in(tmp_path / "b")["compliance"] == pytest.approx(result_in(run)["compliance"], rel=1e-12)


def test_export(run, tmp_path):
    assert call("export", run, "-o", tmp_path / "part.step") == 0
    assert (tmp_path / "part.step").read_text().startswith("ISO-10303-21")
    assert call("export", tmp_path, "-o", tmp_path / "part.dxf") == 2


def test_an_earlier_run_is_kept(run, capsys):
    before = (run / "result.json").read_bytes()
    assert call("analyze", PLATE, "-o", run) == 2
    assert "--force" in capsys.readouterr().err
    assert call("optimize", PLATE, "-o", run, "--force", "--set", "loads.0.edge=nowhere") == 2
    assert call("init", "plate", "-o", run / "result.json") == 2
    assert (run / "result.json").read_bytes() == before


def test_a_missing_file_and_an_unwritable_folder_are_reported_together(tmp_path, capsys):
    assert call("analyze", tmp_path / "none.toml", "-o", PLATE / "out") == 2
    first, second = capsys.readouterr().err.splitlines()
    assert "none.toml: cannot read" in first
    assert "cannot write" in second


def test_a_method_without_a_gradient_gives_null_and_a_warning(tmp_path):
    assert call("analyze", PLATE, "-o", tmp_path, "--gradient", *QUICK, "--set", "optimizer.sensitivity=Cea") == 0
    summary = result_in(tmp_path)
    assert summary["gradients"]["stress_norm"] is None
    assert "no gradient of stress_norm" in summary["warnings"][0]


@pytest.mark.parametrize("name", [name for name in NAMES if example(name).design.starts])
def test_examples_pass_check(name, capsys):
    assert call("check", example_file(name), *QUICK) == 0, capsys.readouterr().out


def test_a_failed_computation_has_status_1_and_a_traceback_only_on_request(tmp_path, capsys):
    starved = (
        "analyze",
        PLATE,
        "-o",
        tmp_path,
        *QUICK,
        "--set",
        "solver.method=iterative",
        "--set",
        "solver.petsc_options.ksp_max_it=1",
    )
    for flags in ((), ("--debug",)):
        assert call(*starved, *flags) == 1
        assert ("Traceback" in capsys.readouterr().err) == bool(flags)


def test_progress_has_a_head_for_each_stage_and_marks_a_rejected_step(capsys):
    table = ProgressTable()
    for iteration, accepted in ((-1, 1), (0, 1), (1, 0)):
        table({"iteration": iteration, "objective": 0.5, "accepted": accepted})
    lines = [" ".join(line.split()) for line in capsys.readouterr().err.splitlines()]
    assert lines[1:3] == ["iteration objective", "-1 0.500000"]
    assert lines[4:] == ["iteration objective", "0 0.500000", "1 0.500000 step taken back"]


def test_missing_optional_packages(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("bimat_iga.runtime.optional.find_spec", lambda _: None)
    for name in ("tIGAr", "igakit"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    assert call("analyze", PLATE, "-o", tmp_path, "--set", "solver.engine=tigar") == 2
    assert "needs tIGAr" in capsys.readouterr().err
    assert call("doctor") == 0
    printed = capsys.readouterr().out
    assert "optional  igakit" in printed
    assert f"cache       {compile_folder()} holds" in printed


@pytest.mark.parametrize("arguments", [["--help"], ["optimize", PLATE, "-o", "out", "--set", "mesh.cels=3"]])
def test_help_and_refusals_do_not_import_fenics(tmp_path, arguments):
    imports = python("-X", "importtime", "-m", "bimat_iga", *arguments, cwd=tmp_path).stderr
    assert "bimat_iga.cli" in imports
    assert not any(name in imports for name in ("dolfin", "ufl", "petsc4py", "mpi4py"))


def test_a_second_run_compiles_no_form(tmp_path):
    cache, compiled = tmp_path / "cache", []
    other = (
        "materials.inclusion={young=7, poisson=0.1, expansion=1e-3}",
        "loads=[{edge='top', pressure=2}, {case='b', body_force=[1, 0], temperature_change=9}]",
        "stress.p=5",
        "domain.model=plane_strain",
    )
    for number, changes in enumerate([(), other]):
        settings = [f"--set={change}" for change in ("optimizer.sensitivity=cea", "stress.measure=domain", *changes)]
        succeeds(
            command(
                "analyze",
                PLATE,
                "-o",
                tmp_path / str(number),
                "--gradient",
                *QUICK,
                *settings,
                DIJITSO_CACHE_DIR=str(cache),
            )
        )
        compiled.append(set(cache.rglob("*.so")))
    assert compiled[0]
    assert compiled[1] == compiled[0]


def _with_no_reader(stream, *arguments, **environment):
    """Run a command whose stdout or stderr is a pipe that nobody reads any more."""
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "bimat_iga", *map(str, arguments)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, stream: writing}
    with open(writing):
        return subprocess.run(line, text=True, env=ENVIRONMENT | environment, **streams)


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_a_command_in_silence(unbuffered):
    ended = _with_no_reader("stdout", "init", PYTHONUNBUFFERED=unbuffered)
    assert (ended.returncode, ended.stderr) == (141, "")


def test_a_run_whose_progress_nobody_reads_any_more_can_be_resumed(tmp_path):
    assert _with_no_reader("stderr", "optimize", PLATE, "-o", tmp_path, *QUICK).returncode == 141
    assert call("optimize", PLATE, "-o", tmp_path, *QUICK, "--resume") == 0
    assert (result_in(tmp_path)["resumed_from"], result_in(tmp_path)["iterations"]) == (0, 3)

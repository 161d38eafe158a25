"""Ctrl-C at any moment prints "Interrupted" and ends the command with status 130."""

import pytest
from launch import ROOT, python, succeeds

from bimat_iga.problem.examples import example_file

PRESS = """
import os, sys, _signal
_signal.signal(2, _signal.default_int_handler)  # as in a terminal, even if the tests are a background job
def press():
    os.kill(os.getpid(), 2)
    for _ in range(1000): pass
{arrangement}
from bimat_iga.cli import main
sys.exit(main())
"""
ON_IMPORT = "sys.addaudithook(lambda event, about: event == 'import' and about[0] == {!r} and press())"
IN_ANALYSIS = """
import bimat_iga as bi
analyze = bi.analyze
class Pressing:
    __del__ = lambda _: press()
def disturbed(problem):
    {}
    return analyze(problem)
bi.analyze = disturbed
"""
MOMENTS = {
    **{name: ON_IMPORT.format(name) for name in ("argparse", "numpy", "petsc4py.PETSc", "meshio")},
    "computing": IN_ANALYSIS.format("press()"),
    "in a finalizer": IN_ANALYSIS.format("Pressing()"),
    "swallowed": IN_ANALYSIS.format("try: press()\n    except BaseException: pass"),
    "turned into an error": IN_ANALYSIS.format("try: press()\n    except BaseException: raise ImportError"),
}


def analysis(arrangement, folder):
    arguments = "analyze", example_file("plate"), "--set=mesh.refine=1", "-o", folder
    return python("-c", PRESS.format(arrangement=arrangement), *arguments)


@pytest.mark.parametrize("moment", MOMENTS)
def test_ctrl_c_ends_the_command(moment, tmp_path):
    run = analysis(MOMENTS[moment], tmp_path)
    assert (run.returncode, run.stderr) == (130, "Interrupted.\n")


def test_a_background_job_goes_on_ignoring_it(tmp_path):
    ignoring = "import signal; signal.signal(2, signal.SIG_IGN)\n"
    assert "Results are in" in succeeds(analysis(ignoring + MOMENTS["argparse"], tmp_path))


def test_nothing_is_read_from_disk_before_the_command_line_takes_charge():
    script = (
        "import os, sys; before = set(sys.modules); import bimat_iga.cli\n"
        "print(*sorted(sys.modules.keys() - before - set(sys.builtin_module_names)))"
    )
    assert succeeds(python("-S", "-c", script, cwd=ROOT / "src")).split() == ["bimat_iga", "bimat_iga.cli"]

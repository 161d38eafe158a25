"""A program that calls the library finds its process as it left it."""

import json

import pytest
from cases import needs_tigar
from launch import command, python, succeeds

from bimat_iga.problem.examples import example_file

LOOK = """
import ctypes, os, signal, subprocess, sys
import bimat_iga as bi

def look():
    actions = {number: (ctypes.c_void_p * 32)() for number in range(1, 32)}
    for number, action in actions.items():
        ctypes.CDLL(None).sigaction(number, None, action)
    return {
        "handlers": {number: action[0] for number, action in actions.items()},
        "child's environment": sorted(subprocess.check_output(["env", "-0"]).split(b"\\0")),
        "os.environ": dict(os.environ),
        "hooks": (sys.excepthook, sys.unraisablehook),
        "loader": sys.getdlopenflags(),
    }

signal.signal(signal.SIGHUP, signal.SIG_IGN)
signal.signal(signal.SIGTERM, lambda *_: print("terminated"))
before = look()
state = bi.analyze(bi.example("plate", {"mesh.refine": 1, "solver.engine": sys.argv[1]}))
state.gradient(bi.StressNorm())
print("changed:", [name for name, value in look().items() if value != before[name]])
for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGPIPE):
    os.kill(os.getpid(), number)
"""


@pytest.mark.parametrize(
    ("engine", "ranks"), [("dolfin", 1), ("dolfin", 2), pytest.param("tigar", 1, marks=needs_tigar)]
)
def test_signals_environment_and_hooks_are_left_alone(engine, ranks):
    printed = succeeds(python("-c", LOOK, engine, ranks=ranks))
    assert (printed.count("[]"), printed.count("terminated")) == (ranks, ranks), printed


def test_a_script_that_has_solved_can_launch_mpirun():
    script = (
        "import subprocess, sys, bimat_iga as bi\n"
        "bi.analyze(bi.example('plate', {'mesh.refine': 1}))\n"
        "size = 'from mpi4py import MPI; print(MPI.COMM_WORLD.size)'\n"
        "subprocess.run(['mpirun', '-n', '2', sys.executable, '-c', size], check=True)"
    )
    assert succeeds(python("-c", script)).count("2") == 2


MAPPED = """
import ctypes, sys
import bimat_iga as bi
from bimat_iga.cli import main
{call}
libc = ctypes.CDLL(None)
libc.malloc.restype = libc.sbrk.restype = ctypes.c_void_p
print(libc.malloc(2**28) < libc.sbrk(0))
"""


@pytest.mark.parametrize(
    ("call", "on_heap"), [("bi.analyze(bi.example('plate', {'mesh.refine': 1}))", "False"), ("main(['init'])", "True")]
)
def test_only_the_command_line_tunes_the_allocator(call, on_heap):
    """Left alone, glibc maps a block of 256 MiB apart from the heap."""
    assert succeeds(python("-c", MAPPED.format(call=call))).split()[-1] == on_heap


@pytest.mark.parametrize(("many", "on_heap"), [(100, "False"), (100_000, "True")])
def test_the_command_line_stops_keeping_freed_memory_for_a_system_of_many_unknowns(many, on_heap, tmp_path):
    line = ["analyze", str(example_file("plate")), "--set=mesh.refine=1", "-o", str(tmp_path / "out")]
    call = f"from bimat_iga.fem.solvers import system; system._MANY_UNKNOWNS = {many}; assert main({line}) == 0"
    assert succeeds(python("-c", MAPPED.format(call=call))).split()[-1] == on_heap


def test_an_error_on_one_rank_in_a_method_of_a_state_ends_all():
    script = (
        "import bimat_iga as bi; from bimat_iga.runtime.parallel import rank\n"
        "state = bi.analyze(bi.example('plate', {'mesh.refine': 1}))\n"
        "state.value(None if rank() else bi.Compliance())"
    )
    run = python("-c", script, ranks=2)
    assert run.returncode == 1
    assert "response is no response" in run.stderr


def test_a_run_under_nohup_outlives_its_terminal(tmp_path):
    """The terminal hangs up at every import, so also while PETSc starts."""
    script = (
        "import os, signal, sys; from bimat_iga.cli import main\n"
        "signal.signal(signal.SIGHUP, signal.SIG_IGN)\n"
        "sys.addaudithook(lambda event, _: event == 'import' and os.kill(os.getpid(), signal.SIGHUP))\n"
        "sys.exit(main())"
    )
    succeeds(python("-c", script, "analyze", example_file("plate"), "-o", "out", cwd=tmp_path))
    assert json.loads((tmp_path / "out" / "result.json").read_text())["compliance"] == pytest.approx(49.485, abs=1e-3)


def test_the_launcher_of_another_mpi_is_refused(tmp_path):
    """Such a launcher announces its ranks in the environment, where our MPI does not look."""
    run = command("analyze", example_file("plate"), "-o", tmp_path / "run", PMI_SIZE="2")
    assert run.returncode != 0
    assert "mpirun belongs to another MPI" in run.stderr
    assert "Traceback" not in run.stderr
    assert not (tmp_path / "run").exists()

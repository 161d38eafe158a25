"""Under mpirun."""

import json

import numpy as np
import pytest
from cases import needs_tigar
from launch import command, python, succeeds

from bimat_iga.problem.examples import example_file

PLATE = (
    example_file("plate"),
    "--set=mesh.refine=1",
    "--set=design.shapes=[{kind='ellipse', center=[5.3, 4.6], radii=[2.4, 1.3], angle=25}]",
)
HARD = (
    "--set=materials.inclusion={void=true}",
    "--set=materials.matrix.expansion=1e-3",
    "--set=loads=[{edge='right', range=[1, 3], pressure=5}, {case='b', body_force=[1, 0], temperature_change=9}]",
)


def analysed(folder, ranks, *settings):
    printed = succeeds(command("analyze", *PLATE, *settings, "--gradient", "-o", folder / str(ranks), ranks=ranks))
    assert printed.count("Results are in") == 1
    return json.loads((folder / str(ranks) / "result.json").read_text())


@pytest.mark.parametrize(
    ("counts", "settings"),
    [
        ((2, 3), ()),
        ((2,), ("--set=solver.petsc_options.pc_type=lu",)),
        ((2, 3), ("--set=supports=[{edge='bottom', fix='xy'}]",)),
        ((2, 3), (*HARD, "--set=optimizer.sensitivity=reduced")),
        ((2,), ("--set=solver.method=iterative", "--set=optimizer.sensitivity=cea", "--set=stress.measure=domain")),
        pytest.param((2,), (*HARD, "--set=solver.engine=tigar"), marks=needs_tigar),
        pytest.param((2, 3), ("--set=solver.engine=tigar",), marks=needs_tigar),
    ],
    ids=[
        "plain",
        "whole matrix",
        "shared supports",
        "holes, cases, reduced",
        "iterative, cea",
        "tigar",
        "tigar, a rank without loads",
    ],
)
def test_ranks_agree(tmp_path, counts, settings):
    one = analysed(tmp_path, 1, *settings)
    for ranks in counts:
        many = analysed(tmp_path, ranks, *settings)
        assert many["elements_per_rank"] == pytest.approx([one["elements"] / ranks] * ranks, abs=1)
        for name, gradient in one["gradients"].items():
            assert many[name] == pytest.approx(one[name], rel=1e-8)
            assert np.linalg.norm(np.subtract(many["gradients"][name], gradient)) < 1e-8 * np.linalg.norm(gradient)
        for key, figure in one["stress"]["matrix"].items():
            assert many["stress"]["matrix"][key] == pytest.approx(figure, rel=1e-8)


def test_ranks_agree_on_reactions_probes_and_modes(tmp_path):
    settings = (
        "--set=materials={matrix={young=200, poisson=0.3, density=2}, inclusion={void=true}}",
        "--set=supports=[{edge='bottom', fix='xy'}, {edge='left', range=[7, 10], fix='x', stiffness=9}]",
        "--set=loads=[{edge='top', force=[1, -9]}, {point=[2, 2], force=[1, 0]}, {edge='interface', pressure=0.1}]",
        "--set=probes=[{name='sag', point=[9, 9], direction=[0, -1]}]",
        "--set=masses=[{edge='right', mass=20}]",
        "--set=stress.ignore=[{kind='circle', center=[2, 2], radius=1.5}]",
        "--set=vibration.modes=3",
        "--set=buckling.modes=2",
    )
    one, two = (analysed(tmp_path, ranks, *settings) for ranks in (1, 2))
    for name in ("frequencies", "buckling_factors", "probes", "max_displacement", "mass"):
        assert two[name] == pytest.approx(one[name], rel=1e-8)
    np.testing.assert_allclose(two["reactions"]["default"], one["reactions"]["default"], atol=1e-8)
    for name in ("frequency", "buckling_factor", "stress_norm"):
        difference = np.subtract(two["gradients"][name], one["gradients"][name])
        assert np.linalg.norm(difference) < 1e-6 * np.linalg.norm(one["gradients"][name])


def test_a_run_resumes_on_another_number_of_ranks(tmp_path):
    for folder, ranks, iterations in (("serial", 1, 6), ("mixed", 1, 3), ("mixed", 2, 6)):
        succeeds(
            command(
                "optimize",
                *PLATE,
                f"--set=optimizer.max_iterations={iterations}",
                "-o",
                tmp_path / folder,
                "--resume",
                ranks=ranks,
            )
        )
    serial, mixed = (np.loadtxt(tmp_path / folder / "design.csv", delimiter=",") for folder in ("serial", "mixed"))
    np.testing.assert_allclose(mixed, serial, atol=1e-6)


def test_bad_input_is_reported_once(tmp_path):
    run = command("analyze", *PLATE, "--set=mesh.cels=3", "-o", tmp_path, ranks=2)
    assert run.returncode == 2
    assert run.stderr.count("Did you mean cells") == 1


@pytest.mark.parametrize(
    "entry", ["bi.analyze(bi.example('plate'))", "sys.exit(main(['check', sys.argv[1]]))"], ids=["script", "command"]
)
def test_an_error_on_one_rank_ends_all(entry):
    script = (
        "import sys, bimat_iga as bi; from bimat_iga.runtime import parallel; from bimat_iga.cli import main\n"
        "from bimat_iga.fem.engines import dolfin_engine\n"
        f"if parallel.rank(): dolfin_engine.assemble_matrix = lambda *_: 1 / 0\n{entry}"
    )
    run = python("-c", script, PLATE[0], ranks=2)
    assert run.returncode == 1
    assert "ZeroDivisionError" in run.stderr


STOPPING = """
import sys, bimat_iga as bi
from bimat_iga.runtime import parallel
def callback(row):
    if {where}:
        {stop}
try:
    bi.optimize(bi.example('plate', {{'mesh.refine': 1}}), callback)
except ValueError:
    print('caught')
"""


@pytest.mark.parametrize("stop", ["sys.exit('enough')", "raise ValueError('enough')"])
def test_a_callback_that_stops_one_rank_ends_all(stop):
    run = python("-c", STOPPING.format(where="parallel.rank()", stop=stop), ranks=2)
    assert run.returncode == 1
    assert "enough" in run.stderr


def test_an_error_on_all_ranks_can_be_caught():
    assert succeeds(python("-c", STOPPING.format(where=True, stop="raise ValueError"), ranks=2)).count("caught") == 2

"""The domain's keys in a problem file, in a run's folder and in a checkpoint."""

from math import pi
from pathlib import Path

import pytest
from parts import LEVER, assert_is_lever

import bimat_iga as bi
from bimat_iga.geometry.build import completed, outline_of
from bimat_iga.optimization.checkpoint import encode, read_checkpoint
from bimat_iga.output.folder import write_problem

REST = """
[materials]
matrix = { young = 1.0, poisson = 0.3 }
inclusion = { void = true }
[[supports]]
edge = "left"
fix = "xy"
[[loads]]
edge = "top"
pressure = 1.0
"""
RUN = next((Path(__file__).parents[1] / "releases").glob("7881200/runs/*/checkpoint.npz")).parent


def disc(radius):
    return f"0\nSECTION\n2\nENTITIES\n0\nCIRCLE\n10\n0\n20\n0\n40\n{radius}\n0\nENDSEC\n0\nEOF\n"


@pytest.fixture
def drawn(tmp_path):
    (tmp_path / "cad").mkdir()
    (tmp_path / "cad" / "my disc.DXF").write_text(disc(2))
    (tmp_path / "part.toml").write_text("[Domain]\nFile = 'cad\\my disc.DXF'" + REST)
    return tmp_path / "part.toml"


def test_a_run_keeps_its_drawing_and_its_checkpoint_notices_another(drawn, tmp_path):
    problem, run = bi.load_problem(drawn), tmp_path / "run"
    progress = read_checkpoint(RUN / "checkpoint.npz", bi.load_problem(RUN / "problem.toml"))
    (tmp_path / "cad" / "my disc.DXF").write_text(disc(3))
    write_problem(run, problem)
    (run / "checkpoint.npz").write_bytes(encode(progress, problem))
    with pytest.raises(bi.InputError, match="domain.file was 'a drawing with checksum .* and is now"):
        read_checkpoint(run / "checkpoint.npz", bi.load_problem(drawn))
    assert outline_of(bi.load_problem(drawn).domain).area == pytest.approx(9 * pi)

    (tmp_path / "cad" / "my disc.DXF").unlink()
    stored = bi.load_problem(run / "problem.toml")
    assert outline_of(stored.domain).area == pytest.approx(4 * pi)
    assert read_checkpoint(run / "checkpoint.npz", stored).iteration == progress.iteration


def test_the_ways_to_state_a_region_replace_each_other(drawn, tmp_path):
    assert bi.load_problem(drawn, {"domain.size": [2, 1]}).domain == bi.Domain((2, 1))
    typed = bi.load_problem(drawn, {f"domain.{name}": value for name, value in LEVER.items()})
    write_problem(tmp_path / "run", typed)
    assert bi.load_problem(tmp_path / "run" / "problem.toml") == typed
    assert_is_lever(outline_of(typed.domain))
    assert (
        bi.load_problem(tmp_path / "run" / "problem.toml", {"domain.file": "../cad/my disc.DXF"}).domain.outline is None
    )


@pytest.mark.parametrize(("typed", "units"), [("MM", "mm"), ("µm", "um"), ("Metres", "m"), (" inch", "in")])
def test_units_as_people_type_them(typed, units):
    assert bi.Domain((1, 1), units=typed).units == units


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"size": [1, 1], "outline": LEVER["outline"]}, "give exactly one"),
        ({"size": [1, 1], "units": "furlong"}, "units is 'furlong'. Use one of: um, mm, cm, m, in"),
        ({"size": [1, 1], "drawn_in": "mm"}, "drawn_in goes with file"),
        ({"size": [1, 1], "layers": []}, "the names of one or more layers"),
        ({"file": "absent.dxf"}, "file: absent.dxf: cannot read the file"),
        ({"file": __file__}, "is neither DXF nor STEP"),
        ({"outline": [[k, k * k] for k in range(10_001)]}, "from 2 to 10,000 corners"),
    ],
)
def test_faulty_keys(keys, message):
    with pytest.raises(bi.InputError, match=message):
        bi.Domain(**keys)


def test_a_cutout_that_misses_draws_a_warning():
    cutouts = [{"kind": "circle", "center": [x, 1], "radius": 0.5} for x in (1, 10)]
    (warning,) = completed(bi.Domain((2, 2), cutouts=cutouts))[1]
    assert warning.startswith("domain.cutouts[1] removes nothing")

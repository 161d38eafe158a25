"""A run loses nothing."""

import errno
import json
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from launch import ENVIRONMENT, command, succeeds

import bimat_iga as bi
from bimat_iga.problem.examples import example_file

SETTINGS = {"mesh.refine": 1, "optimizer.max_iterations": 36, "optimizer.tolerance": 0}


def problem(**changes):
    return bi.example("stress-limit", SETTINGS | changes)


def arguments(folder):
    return [
        "optimize",
        example_file("stress-limit"),
        "-o",
        folder,
        *(f"--set={key}={value}" for key, value in SETTINGS.items()),
    ]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    succeeds(command(*arguments(folder), "--quiet"))
    return folder


def test_five_kills_change_nothing(unbroken, tmp_path):
    rng = np.random.default_rng(0)
    for kill in range(5):
        line = [sys.executable, "-m", "bimat_iga", *map(str, arguments(tmp_path)), "--resume"]
        with subprocess.Popen(line, env=ENVIRONMENT, stderr=subprocess.PIPE) as process:
            for _ in range(rng.integers(2, 6)):
                process.stderr.readline()
            time.sleep(rng.uniform(0, 0.1))
            process.send_signal(2 if kill == 2 else 9)
        assert process.returncode != 0
    succeeds(command(*arguments(tmp_path), "--resume"))
    assert json.loads((tmp_path / "result.json").read_text())["resumed_from"] >= 5
    for name in ("history.csv", "design.csv"):
        assert (tmp_path / name).read_text() == (unbroken / name).read_text()


def test_a_full_disk_and_more_iterations(unbroken, tmp_path, monkeypatch):
    def fill_disk(row):
        if row["iteration"] == 4:
            monkeypatch.setattr(
                os, "fsync", lambda _: (_ for _ in ()).throw(OSError(errno.ENOSPC, "No space left on device"))
            )

    with pytest.raises(bi.ComputationError, match="No space left"):
        bi.optimize(problem(**{"optimizer.max_iterations": 6}), fill_disk, folder=tmp_path)
    monkeypatch.undo()
    result = bi.optimize(problem(**{"optimizer.max_iterations": 10}), folder=tmp_path, resume=True)
    assert result.resumed_from == 4
    expected = np.genfromtxt(unbroken / "history.csv", delimiter=",", names=True)["objective"][:11]
    assert [row["objective"] for row in result.history] == pytest.approx(expected, rel=1e-9)


def test_another_problem_is_refused_by_name(unbroken):
    with pytest.raises(bi.InputError, match=r"loads\[0\].traction was \[10.0, 0.0\] and is now \[11.0, 0.0\]"):
        bi.optimize(problem(**{"loads.0.traction": [11, 0]}), folder=unbroken, resume=True)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:1000], lambda data: b"", lambda data: data[:900] + b"?" + data[901:]]
)
def test_a_broken_checkpoint_is_refused_and_kept(unbroken, tmp_path, damage):
    broken = damage((unbroken / "checkpoint.npz").read_bytes())
    (tmp_path / "checkpoint.npz").write_bytes(broken)
    with pytest.raises(bi.InputError, match="damaged"):
        bi.optimize(problem(), folder=tmp_path, resume=True)
    assert (tmp_path / "checkpoint.npz").read_bytes() == broken

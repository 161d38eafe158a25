"""The script behind `make setup` chooses where FEniCS comes from. Copies of it run here, and install nothing."""

import shutil
import subprocess

import pytest
from launch import ROOT

NEEDED = "sh", "dirname", "cat", "cmp", "cp", "rm", "sed", "mkdir"


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def checkout(tmp_path):
    """Debian's packages cannot be installed in this checkout, and its PATH has only the basic programs."""
    folder = tmp_path / "the engineer's checkout"
    (folder / "scripts").mkdir(parents=True)
    (folder / "bin").mkdir()
    for name in ("environment.yml", "scripts/make-environment.sh"):
        shutil.copy(ROOT / name, folder / name)
    script(folder / "scripts/install-system.sh", "exit 1")
    for name in NEEDED:
        (folder / "bin" / name).symlink_to(shutil.which(name))
    return folder


def shell(checkout, line):
    environment = {"PATH": str(checkout / "bin")}
    return subprocess.run(["sh", "-c", line], cwd=checkout, env=environment, capture_output=True, text=True)


def test_without_root_or_conda_it_says_how_to_get_one(checkout):
    run = shell(checkout, "scripts/make-environment.sh")
    assert run.returncode == 1
    assert "micromamba-installation" in run.stderr


@pytest.mark.parametrize("installer", ["micromamba", "mamba", "conda"])
def test_without_root_it_takes_conda_forge_once(checkout, installer):
    script(checkout / "bin" / installer, 'mkdir -p .venv/bin .venv/conda-meta; echo "$@" >> calls')
    run = shell(checkout, "scripts/make-environment.sh && scripts/make-environment.sh --tests")
    assert run.returncode == 0, run.stderr
    (call,) = (checkout / "calls").read_text().splitlines()
    assert call.endswith(f"--prefix {checkout}/.venv --file environment.yml")
    assert shell(checkout, '. .venv/bin/activate && echo "$PATH"').stdout.startswith(f"{checkout}/.venv/bin:")


def test_an_environment_of_debians_is_never_replaced(checkout):
    script(checkout / "bin/conda", "mkdir -p .venv/bin")
    (checkout / ".venv").mkdir()
    (checkout / ".venv/pyvenv.cfg").touch()
    assert shell(checkout, "scripts/make-environment.sh").returncode == 1
    assert (checkout / ".venv/pyvenv.cfg").exists()

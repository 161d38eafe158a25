"""The programs that we compare with: release 8760456 from the git history, and peers from PyPI."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

RELEASE = "8760456"
ROOT = Path(__file__).parents[1]


def release_checkout(folder):
    """Unpack the release's package and its benchmarks into the folder, and return their root."""
    line = ["git", "-C", ROOT, "archive", RELEASE, "src", "benchmarks"]
    archive = subprocess.run(line, stdout=subprocess.PIPE, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder / RELEASE)
    return folder / RELEASE


def importing_from(checkout):
    """Return the environment in which Python takes the package from a checkout, with its bytecode cached."""
    return os.environ | {"PYTHONPATH": str(checkout / "src"), "PYTHONDONTWRITEBYTECODE": ""}


def peer_python(folder, name, *packages):
    """Return the Python of a peer's own environment, which is made on first use. NAME_PYTHON may name another."""
    python = Path(os.environ.get(f"{name.upper()}_PYTHON", folder / name / "bin" / "python"))
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder / name], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    return python

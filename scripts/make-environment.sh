#!/bin/sh
# Makes the Python environment .venv, with FEniCS in it. With --tests, it also gets the programs that the tests need.
#
# It takes Debian's packages if they are there or can be installed, and else conda-forge's, which need no root.
# FENICS=debian or FENICS=conda-forge chooses. An environment that exists keeps its source, until it is deleted.
set -eu
cd "$(dirname "$0")/.."

from_debian() {
    scripts/install-system.sh &&
        # Debian's own Python sees the system's FEniCS. Another python3 may come first on PATH.
        "${SYSTEM_PYTHON:-/usr/bin/python3}" -m venv --system-site-packages .venv
}

from_conda_forge() {
    # A shell often knows these only as functions. Their variables then name the programs.
    for name in micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}" ""; do
        installer=$(command -v "$name") && break
    done
    if [ -z "$installer" ]; then
        cat >&2 <<'END'
FEniCS can come from conda-forge, without root, but that needs micromamba, mamba or conda, and none is on PATH.
Get one, and run make again:
  micromamba, a single file:   https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html
  Miniforge, with the others:  https://conda-forge.org/download/
On macOS and Windows, use Docker or WSL: see docs/install.md.
END
        exit 1
    fi
    if ! cmp -s environment.yml .venv/environment.yml; then
        echo "Installing FEniCS from conda-forge into .venv, with $installer."
        rm -rf .venv
        "$installer" env create --yes --quiet --prefix "$PWD/.venv" --file environment.yml
        # With this file, `source .venv/bin/activate` serves as it does for Debian's packages.
        quoted=$(printf %s "$PWD/.venv" | sed "s/'/'\\\\''/g")
        printf "export CONDA_PREFIX='%s'\nexport PATH=\"\$CONDA_PREFIX/bin:\$PATH\"\n" "$quoted" >.venv/bin/activate
        cp environment.yml .venv/
    fi
}

source=${FENICS:-}
if [ -d .venv/conda-meta ]; then
    source=conda-forge
elif [ -f .venv/pyvenv.cfg ]; then
    source=debian
fi
case $source in
debian)
    from_debian
    if [ $# -gt 0 ]; then
        scripts/install-system.sh "$@" || echo "The tests that need those packages will be skipped." >&2
    fi
    ;;
conda-forge) from_conda_forge ;;
"") from_debian || from_conda_forge ;;
*)
    echo "FENICS is '$source'. Use debian or conda-forge, or leave it out." >&2
    exit 1
    ;;
esac

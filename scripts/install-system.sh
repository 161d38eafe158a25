#!/bin/sh
# Installs the system packages that bimat-iga needs. With --tests, also those that its tests need.
set -eu

packages="ca-certificates g++ libgl1 libopenblas0-pthread make openmpi-bin pkg-config python3-dev python3-dolfin python3-venv"
if [ "${1:-}" = --tests ]; then
    # A browser for the report, and the libraries that Gmsh's wheel links to.
    packages="$packages chromium libglu1-mesa libxcursor1 libxft2 libxinerama1"
fi

if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
    cat >&2 <<'END'
This script knows Debian 12 and 13. On another system, do one of these:
  - use the container: see docs/install.md;
  - install DOLFIN 2019.2 (legacy FEniCS) with UFL, petsc4py (CHOLMOD and MUMPS), mpi4py and a C++
    compiler yourself, run `pip install .` with that Python, and then `bimat-iga doctor`.
END
    exit 1
fi

missing=""
for package in $packages; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root=""
if [ "$(id -u)" -ne 0 ]; then
    if ! command -v sudo >/dev/null; then
        echo "Packages are missing, and there is no sudo. As root, run: apt-get install$missing" >&2
        exit 1
    fi
    as_root=sudo
fi
echo "Installing:$missing"
$as_root apt-get update -qq || echo "Some package lists could not be updated; trying with the others." >&2
# shellcheck disable=SC2086
if ! $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing; then
    echo "apt-get could not install these. On anything but Debian 12 or 13, see docs/install.md." >&2
    exit 1
fi

#!/bin/sh
# Installs Debian's packages that bimat-iga needs. With --tests, also those that its tests need.
set -eu

packages="ca-certificates g++ libgl1 libopenblas0-pthread make openmpi-bin pkg-config python3-dev python3-dolfin python3-venv"
if [ "${1:-}" = --tests ]; then
    # A browser for the report, and the libraries that Gmsh's wheel links to.
    packages="$packages chromium libglu1-mesa libxcursor1 libxft2 libxinerama1"
fi

if ! grep -qx 'ID=debian' /etc/os-release 2>/dev/null || grep -qx 'VERSION_ID="1[01]"' /etc/os-release; then
    echo "This system is not Debian 12 or later, so Debian's packages do not serve." >&2
    exit 1
fi

missing=""
for package in $packages; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root=""
if [ "$(id -u)" -ne 0 ]; then
    # sudo may ask for a password, but only of a user who is in its group.
    if ! sudo -n true 2>/dev/null && ! { [ -t 0 ] && id -Gn | grep -qw sudo && sudo true; }; then
        echo "Some of Debian's packages are missing, and only root can install them: apt-get install$missing" >&2
        exit 1
    fi
    as_root=sudo
fi
echo "Installing:$missing"
$as_root apt-get update -qq || echo "Some package lists could not be updated; trying with the others." >&2
# shellcheck disable=SC2086
if ! $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing; then
    echo "apt-get could not install these." >&2
    exit 1
fi

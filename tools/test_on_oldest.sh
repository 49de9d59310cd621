#!/usr/bin/env bash
# Runs the tests that need no QGIS on Python 3.9, with the packages of QGIS 3 for macOS.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
venv=${WORK:?Run this through make, as: make test-oldest}/venv-oldest

if ! cmp -s "$root/tools/requirements-oldest.txt" "$venv/installed.txt"; then
    for python in python3.9 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.9.*/bin/python ""; do
        "$python" -c "" 2>/dev/null && break
    done
    : "${python:?Python 3.9 was not found. Put python3.9 on PATH, or run: pyenv install 3.9}"
    "$python" -m venv --clear "$venv"
    "$venv/bin/pip" install -q --only-binary :all: -r "$root/tools/requirements-oldest.txt"
    cp "$root/tools/requirements-oldest.txt" "$venv/installed.txt"
fi
cd "$root"
"$venv/bin/python" -m pytest --without-qgis "$@"

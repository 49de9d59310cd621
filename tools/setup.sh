#!/usr/bin/env bash
# Installs whatever is missing on Debian or Ubuntu: QGIS, and a Python environment in $WORK.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=${WORK:?Run this through make, as: make setup}

missing=()
for package in qgis python3-qgis python3-scipy python3-shapely python3-matplotlib python3-venv \
    libopenblas0 fonts-dejavu-core git make xvfb xauth; do
    dpkg-query -W -f='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
if [ ${#missing[@]} -gt 0 ]; then
    sudo=$([ "$(id -u)" = 0 ] || echo sudo)
    $sudo apt-get update -qq || true # an unrelated source may be unreachable
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

# The package must be imported under its own name, whatever the checkout is called.
mkdir -p "$PYTHONPATH"
ln -sfn "$root" "$PYTHONPATH/spatial_disaggregation"

if ! cmp -s "$root/tools/requirements.txt" "$work/venv/installed.txt"; then
    # The system's Python, which need not be the first on PATH, is the one that has PyQGIS.
    /usr/bin/python3 -m venv --clear --system-site-packages "$work/venv"
    numpy=$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__)')
    "$work/venv/bin/pip" install -q -r "$root/tools/requirements.txt" "numpy==$numpy"
    # The system's pyproj cannot find its data from inside a virtual environment.
    "$work/venv/bin/pip" install -q --ignore-installed --no-deps pyproj
    cp "$root/tools/requirements.txt" "$work/venv/installed.txt"
fi

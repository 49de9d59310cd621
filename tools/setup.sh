#!/usr/bin/env bash
# Installs whatever is missing on Debian or Ubuntu: QGIS, PostGIS for the tests of databases, and a
# Python environment in $WORK.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=${WORK:?Run this through make, as: make setup}

missing=()
for package in qgis python3-qgis python3-scipy python3-shapely python3-matplotlib python3-venv \
    libopenblas0 fonts-dejavu-core git make xvfb xauth postgresql-postgis postgresql-postgis-scripts; do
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

# The system's Python, which need not be the first on PATH, is the one that has PyQGIS.
if [ ! -x "$work/venv/bin/pip" ]; then
    /usr/bin/python3 -m venv --clear --system-site-packages "$work/venv"
fi
# Packages are added in place, as several checkouts may share the environment.
stamp=$work/venv/installed-$(cksum <"$root/tools/requirements.txt" | cut -d' ' -f1)
if [ ! -e "$stamp" ]; then
    as_in_qgis=$(/usr/bin/python3 -c 'import numpy, shapely
for package in (numpy, shapely):
    if not package.__version__.startswith("0+"):  # as a build with no number calls itself
        print(f"{package.__name__}=={package.__version__}")')
    "$work/venv/bin/pip" install -q -r "$root/tools/requirements.txt" $as_in_qgis
    # The system's pyproj cannot find its data from inside a virtual environment.
    compgen -G "$work/venv/lib/*/site-packages/pyproj" >/dev/null ||
        "$work/venv/bin/pip" install -q --ignore-installed --no-deps pyproj
    touch "$stamp"
fi

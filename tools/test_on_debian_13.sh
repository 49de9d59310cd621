#!/usr/bin/env bash
# Runs the tests on QGIS 3.40, in a Debian 13 tree that is made once (2.5 GB). Needs root.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
tree=${WORK:?Run this through make, as: make test-qgis-3.40}/debian-13
sudo=$([ "$(id -u)" = 0 ] || echo sudo)

if [ ! -e "$tree/ready" ]; then
    command -v debootstrap >/dev/null || { $sudo apt-get update -qq && $sudo apt-get install -y -qq debootstrap; }
    $sudo mkdir -p "$tree"
    $sudo debootstrap --variant=minbase --include=make,ca-certificates trixie "$tree"
    $sudo touch "$tree/ready"
fi

# The mounts are private to this command, and end with it.
$sudo unshare --mount bash -euc '
    root=$1 tree=$2; shift 2
    mkdir -p "$tree/src/checkout" "$tree/src/shared"
    mount --bind "$root" "$tree/src/checkout"
    [ ! -d "$root/../shared" ] || mount --bind "$root/../shared" "$tree/src/shared"
    mount -t proc proc "$tree/proc"
    mount --rbind /dev "$tree/dev"
    cp -L /etc/resolv.conf /etc/hosts "$tree/etc/"
    # Behind a proxy, pip needs the certificates that this machine trusts.
    cp /etc/ssl/certs/ca-certificates.crt "$tree/etc/host-certificates.crt"
    chroot "$tree" env -i HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin CI="${CI:-}" \
        OPENBLAS_NUM_THREADS="${OPENBLAS_NUM_THREADS:-}" \
        PIP_CERT=/etc/host-certificates.crt make -C /src/checkout test ARGS="$*"
' - "$root" "$tree" "$@"

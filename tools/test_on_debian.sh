#!/usr/bin/env bash
# Runs the tests on the QGIS of another Debian suite, in a tree that is made once (3 GB). Needs root.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
suite=${SUITE:?Run this through make, as: make test-debian SUITE=testing}
tree=$WORK/debian-$suite
sudo=$([ "$(id -u)" = 0 ] || echo sudo)

if [ ! -e "$tree/ready" ]; then
    # An older keyring lacks the key that a newer suite is signed with.
    $sudo apt-get update -qq || true # an unrelated source may be unreachable
    $sudo apt-get install -y -qq debootstrap debian-archive-keyring
    $sudo rm -rf --one-file-system "$tree" # what an interrupted run left
    $sudo mkdir -p "$tree"
    $sudo unshare --mount debootstrap --variant=minbase --include=make,ca-certificates "$suite" "$tree"
    $sudo touch "$tree/ready"
fi

# Or installing PostgreSQL would start a server in the tree, which would outlive this command.
printf '#!/bin/sh\nexit 101\n' | $sudo tee "$tree/usr/sbin/policy-rc.d" >/dev/null
$sudo chmod +x "$tree/usr/sbin/policy-rc.d"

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
    chroot "$tree" env -i HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin \
        PIP_CERT=/etc/host-certificates.crt "$@" make -C /src/checkout test
' - "$root" "$tree" CI="${CI:-}" OPENBLAS_NUM_THREADS="${OPENBLAS_NUM_THREADS:-}" ARGS="${ARGS:-}"

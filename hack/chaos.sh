#!/usr/bin/env bash
# Runs the fault tests with a real Alertmanager, and with a small disk that only they can see. Arguments go to them.
set -euo pipefail
source "$(dirname "$0")/lib.sh"
cd "$ROOT"

alertmanager=$(find_alertmanager)
disk=$(mktemp -d)
trap 'rmdir "$disk"' EXIT
# shellcheck disable=SC2016
unshare --map-root-user --mount sh -c 'mount -t tmpfs -o size=512m small "$0" && exec "$@"' "$disk" \
  go test -tags smalldisk -count 1 -timeout 1h -v ./hack/chaos -small-disk "$disk" -alertmanager "$alertmanager" "$@"

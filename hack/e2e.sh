#!/usr/bin/env bash
# Runs the end-to-end tests on the programs in bin/. Arguments go to go test.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

# The console's tests need a browser.
CHROMIUM=${CHROMIUM:-$(command -v chromium || command -v chromium-browser || command -v google-chrome || true)}
if [[ -z $CHROMIUM ]]; then
  if [[ $EUID != 0 || ! -e /etc/debian_version ]]; then
    echo "Chromium is missing. Install it (on Debian: apt-get install chromium), or set CHROMIUM to its path." >&2
    exit 1
  fi
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends chromium
  CHROMIUM=$(command -v chromium)
fi
export CHROMIUM

# etcd, kube-apiserver and kubectl take about ten minutes to build, the first time.
HOST_CLUSTER_BIN=$(build_module hostcluster "$ROOT/hack/hostcluster" ./...)
export HOST_CLUSTER_BIN
COLLECTOR_BIN=$(build_module collector "$ROOT/hack/collector" ./...)
export COLLECTOR_BIN
cd "$ROOT"
go test -tags e2e -count 1 -timeout 20m ./hack/e2e/... "$@"

#!/usr/bin/env bash
# Runs the end-to-end tests on the programs in bin/. Arguments go to go test.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

# install_package installs a Debian package, or says that it is missing.
install_package() {
  if [[ $EUID != 0 || ! -e /etc/debian_version ]]; then
    echo "$1 is missing. Install it (on Debian: apt-get install $1), or set $2 to its path." >&2
    exit 1
  fi
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$1"
}

CHROMIUM=${CHROMIUM:-$(command -v chromium || command -v chromium-browser || command -v google-chrome || true)}
[[ -n $CHROMIUM ]] || install_package chromium CHROMIUM
ALERTMANAGER=${ALERTMANAGER:-$(command -v prometheus-alertmanager || command -v alertmanager || true)}
[[ -n $ALERTMANAGER ]] || install_package prometheus-alertmanager ALERTMANAGER
export CHROMIUM=${CHROMIUM:-$(command -v chromium)} ALERTMANAGER=${ALERTMANAGER:-$(command -v prometheus-alertmanager)}

# etcd, the control plane and kubectl take about a quarter of an hour to build, the first time.
HOST_CLUSTER_BIN=$(build_module hostcluster "$ROOT/hack/hostcluster" ./...)
export HOST_CLUSTER_BIN
COLLECTOR_BIN=$(build_module collector "$ROOT/hack/collector" ./...)
export COLLECTOR_BIN
HELM=$(build_helm)
export HELM
cd "$ROOT"
go test -tags e2e -count 1 -timeout 20m ./hack/e2e/... "$@"

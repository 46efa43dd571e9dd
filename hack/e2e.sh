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

HOST_CLUSTER_BIN=$(find_kubernetes)
HELM=$(find_helm)
WEED=$(from_conda_forge WEED weed seaweedfs=4.18)
export HOST_CLUSTER_BIN HELM WEED
cd "$ROOT"
# The time includes hack/collector.sh, which the one test that needs the Collector calls.
go test -tags e2e -count 1 -timeout 45m ./hack/e2e "$@"

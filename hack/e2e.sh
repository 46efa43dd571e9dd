#!/usr/bin/env bash
# Runs the end-to-end tests on the programs in bin/. Arguments go to go test.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

# etcd, kube-apiserver and kubectl take about ten minutes to build, the first time.
HOST_CLUSTER_BIN=$(build_module hostcluster "$ROOT/hack/hostcluster" ./...)
export HOST_CLUSTER_BIN
cd "$ROOT"
go test -tags e2e -count 1 -timeout 20m ./hack/e2e/... "$@"

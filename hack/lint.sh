#!/usr/bin/env bash
# Runs the pinned golangci-lint, which includes gofmt and go vet, on the packages given (default: all).
set -euo pipefail
source "$(dirname "$0")/lib.sh"

version=v2.15.0
bin=$CACHE/golangci-lint-$version
[[ -x $bin/golangci-lint ]] || GOBIN=$bin go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$version"
cd "$ROOT"
"$bin/golangci-lint" run --allow-serial-runners "${@:-./...}"

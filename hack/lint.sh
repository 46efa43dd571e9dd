#!/usr/bin/env bash
# Runs the pinned golangci-lint, which includes gofmt and go vet, on the packages given (default: all).
set -euo pipefail
source "$(dirname "$0")/lib.sh"

linter=$(build_release github.com/golangci/golangci-lint/v2/cmd/golangci-lint v2.15.0)
cd "$ROOT"
"$linter" run --allow-serial-runners "${@:-./...}"

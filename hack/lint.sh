#!/usr/bin/env bash
# Runs the pinned golangci-lint, which includes gofmt and go vet, on the packages given (default: all).
set -euo pipefail
source "$(dirname "$0")/lib.sh"

linter=$(from_conda_forge GOLANGCI_LINT golangci-lint golangci-lint=2.12.2)
cd "$ROOT"
# Cached results hold the paths of the checkout that they came from, so each checkout has its own.
export GOLANGCI_LINT_CACHE=$ROOT/bin/.lint-cache
"$linter" run --allow-serial-runners "${@:-./...}"

#!/usr/bin/env bash
# Runs the pinned golangci-lint, which includes gofmt and go vet, on the packages given (default: all).
set -euo pipefail
source "$(dirname "$0")/lib.sh"

linter=$(from_conda_forge GOLANGCI_LINT golangci-lint golangci-lint=2.12.2)
cd "$ROOT"
"$linter" run --allow-serial-runners "${@:-./...}"

#!/usr/bin/env bash
# Records artifacts/sample-incident.jsonl.gz from the end-to-end cluster, and takes docs/console.png of it.
# The story is in hack/e2e/investigation_test.go. The README and docs/recipes.md show some of its lines:
# "go test ./pkg/plugin -run Docs" prints those that have changed.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

cd "$ROOT"
pictures=$(mktemp -d)
trap 'rm -rf "$pictures"' EXIT
RECORD_SAMPLE=$ROOT/artifacts/sample-incident.jsonl.gz make e2e ARGS='-run StolenToken'
SCREENSHOTS=$pictures hack/e2e.sh -run ConsoleShowsTheSamples
install -m 644 "$pictures/overview-en-light.png" docs/console.png

#!/usr/bin/env bash
# Records artifacts/sample-incident.jsonl.gz from the end-to-end cluster, and takes docs/console.png of it.
# The story is in hack/e2e/story_test.go. The README shows some of its lines, so update their times.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

cd "$ROOT"
pictures=$(mktemp -d)
trap 'rm -rf "$pictures"' EXIT
RECORD_SAMPLE=$ROOT/artifacts/sample-incident.jsonl.gz make e2e ARGS='-run OrdinaryWork'
SCREENSHOTS=$pictures hack/e2e.sh -run ConsoleShowsTheSamples
install -m 644 "$pictures/overview-en-light.png" docs/console.png

#!/usr/bin/env bash
# Prints the path of the OpenTelemetry Collector: OTELCOL, or else one built from hack/collector, which takes minutes once.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

[[ -n ${OTELCOL:-} ]] || OTELCOL=$(build_module collector "$ROOT/hack/collector" ./...)/otelcol
echo "$OTELCOL"

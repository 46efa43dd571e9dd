#!/usr/bin/env bash
# Runs the benchmark on bin/kube-audits. Arguments go to it: try -help.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

peer=$(build_release github.com/VictoriaMetrics/VictoriaLogs/app/victoria-logs v1.52.2)
alertmanager=$(find_alertmanager)
cd "$ROOT"
go run ./hack/bench -victoria-logs "$peer" -alertmanager "$alertmanager" "$@"

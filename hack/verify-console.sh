#!/usr/bin/env bash
# Type-checks and lints the web console with the tools that hack/web pins. They go into the user's cache.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

tools=$CACHE/web-$(cat "$ROOT"/hack/web/* | cksum | cut -d' ' -f1)
if [[ ! -e $tools/.complete ]]; then
  mkdir -p "$tools"
  cp "$ROOT"/hack/web/* "$tools"
  (cd "$tools" && npm ci --ignore-scripts --no-audit --no-fund)
  touch "$tools/.complete"
fi
cd "$ROOT/pkg/console"
"$tools/node_modules/.bin/tsc" --typeRoots "$tools/node_modules/@types"
"$tools/node_modules/.bin/eslint" --config "$tools/eslint.config.mjs" --max-warnings 0 web test

#!/usr/bin/env bash
# Fails if update-codegen.sh would change anything.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
mkdir "$copy/pkg"
cp "$ROOT"/go.{mod,sum} "$copy"
cp -R "$ROOT"/pkg/{apis,generated} "$copy/pkg"
"$ROOT/hack/update-codegen.sh" "$copy"
for dir in apis generated; do
  diff -ru "$ROOT/pkg/$dir" "$copy/pkg/$dir" || { echo "Generated code is stale: run make generate" >&2; exit 1; }
done

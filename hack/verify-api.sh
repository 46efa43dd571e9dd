#!/usr/bin/env bash
# Fails if a program that was written against a promised release would no longer compile with pkg/.
set -euo pipefail
source "$(dirname "$0")/lib.sh"
cd "$ROOT"

# The commits whose Go API is promised. Add each release.
releases=(8f9e2a8ce8bf576296aa36353f71db332fea5015 a808cd293122175e885692e1793149ab56e638da)

module=kubeaudits.io/kube-audits
apidiff=$(build_release golang.org/x/exp/cmd/apidiff v0.0.0-20261211212107-2c960c75c82f)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$apidiff" -m -w "$work/current" "$module"

for release in "${releases[@]}"; do
  promised=$CACHE/api-$release-$(go env GOVERSION)
  if [[ ! -e $promised ]]; then
    # A shallow clone lacks the commit.
    git cat-file -e "$release" 2>/dev/null || git fetch --quiet --depth 1 origin "$release"
    mkdir "$work/$release"
    git archive "$release" go.mod go.sum pkg | tar -x -C "$work/$release"
    (cd "$work/$release" && "$apidiff" -m -w api "$module")
    mv "$work/$release/api" "$promised"
  fi
  # apidiff succeeds whatever it finds.
  breaks=$("$apidiff" -m -incompatible "$promised" "$work/current" 2>"$work/log") || { cat "$work/log" >&2 && exit 1; }
  if [[ -n $breaks ]]; then
    printf 'These changes break programs written against %.7s:\n%s\n' "$release" "$breaks" >&2
    exit 1
  fi
done

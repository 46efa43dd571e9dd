#!/usr/bin/env bash
# Tries what users get, outside the checkout: the archive in dist/ on a machine without npm, go install
# from a clone of HEAD, and a module of their own that imports the clientset.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

kubectl=$(find_kubernetes)/kubectl
work=$(mktemp -d)
server=
stop_server() {
  [[ -z $server ]] || { kill "$server" && wait "$server"; }
  server=
}
trap 'stop_server || true; rm -rf "$work"' EXIT
cd "$work"

# expect TEXT COMMAND... fails unless the command succeeds and prints the text.
expect() {
  local output
  if ! output=$("${@:2}" 2>&1) || [[ $output != *"$1"* ]]; then
    echo "FAIL: no '$1' from ${*:2}: $output" >&2
    exit 1
  fi
}

# try_programs DIR VARIABLE=VALUE... starts DIR/kube-audits with only that environment, and leaves it running.
try_programs() {
  local bin=$1 data
  data=$(mktemp -d "$work/data.XXXX")
  export KUBECONFIG=$data/kubeconfig
  env -i "${@:2}" "$bin/kube-audits" standalone --data-dir "$data" --secure-port 0 >"$data/log" 2>&1 &
  server=$!
  until grep -qs 'is ready' "$data/log"; do
    kill -0 "$server" || { cat "$data/log" >&2 && exit 1; }
    sleep 0.2
  done
  "$bin/kube-audits" import --kubeconfig "$KUBECONFIG" --cluster packaged "$ROOT/artifacts/sample-audit.jsonl"
  expect packaged "$kubectl" --cache-dir "$work/cache" get kubernetes-audits --field-selector verb=delete
  expect Usage env PATH="$bin" "$kubectl" audits --help
}

echo "The archive, with no npm and no cache"
(cd "$ROOT/dist" && sha256sum --check --quiet SHA256SUMS)
mkdir archive
tar --extract --strip-components 1 --directory archive --file "$ROOT"/dist/kube-audits-*-linux-amd64.tar.gz
expect 'Apache License' cat archive/licenses/libchdb/LICENSE
expect 'kind: APIService' "$kubectl" kustomize archive/config/base
try_programs "$work/archive" PATH=/nonexistent HOME=/nonexistent
stop_server

echo "go install, from a clone"
git clone --quiet "file://$ROOT" clone
GOBIN=$work/installed go -C clone install ./cmd/...
try_programs "$work/installed" PATH="$PATH" HOME="$HOME" XDG_CACHE_HOME="$(dirname "$CACHE")"

echo "A module that imports the clientset"
mkdir module
cd module
cp ../clone/docs/examples/deletions/main.go .
# The sample log is older than the example's one day.
sed -i s/since=24h/since=2000-01-01/ main.go
go mod init example.com/deletions
go mod edit -require kubeaudits.io/kube-audits@v0.0.0 -replace kubeaudits.io/kube-audits=../clone
go mod tidy
expect 'packaged: ' go run .
if go list -deps . | grep -E 'ClickHouse|k8s.io/apiserver'; then
  echo "FAIL: the clientset brings these packages with it" >&2
  exit 1
fi
echo PASS

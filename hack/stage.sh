#!/usr/bin/env bash
# stage.sh DIR OS/ARCH puts a platform's programs and their licences in DIR, for an archive or the image.
# The server comes only where its engine is pinned; the other platforms get the kubectl plugin.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

mkdir -p "$1/licenses"
out=$(cd "$1" && pwd)
cd "$ROOT"
programs=(./cmd/kubectl-audits)

if [[ $2 == linux/amd64 ]]; then
  if [[ $(go env GOHOSTOS)/$(go env GOHOSTARCH) != "$2" ]]; then
    echo "The server's package has to be built on $2, because the engine is fetched for this machine." >&2
    exit 1
  fi
  programs+=(./cmd/kube-audits)
  # Only the pinned engine is shipped, never one that the builder has set for themselves.
  engine=$(env -u CHDB_LIB_PATH go run ./hack/fetch-engine)
  install -m 644 "$engine" "$out/"
  install -D -m 644 hack/engine-notice.txt "$out/licenses/libchdb/NOTICE"
  install -m 644 LICENSE "$out/licenses/libchdb/"
fi

export GOOS=${2%/*} GOARCH=${2#*/}
go build -ldflags "-s -w -X kubeaudits.io/kube-audits/pkg/version.release=${VERSION:?}" -o "$out/" "${programs[@]}"
# kubectl runs this name to complete the plugin's arguments.
[[ $GOOS == windows ]] || ln -sf kubectl-audits "$out/kubectl_complete-audits"

install -m 644 LICENSE "$out/"
go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' "${programs[@]}" | sort -u |
  while read -r module dir; do
    find "$dir" -maxdepth 1 -type f \( -iname 'licen[sc]e*' -o -iname 'copying*' -o -iname 'notice*' \) \
      -exec install -D -m 644 -t "$out/licenses/$module" {} +
  done

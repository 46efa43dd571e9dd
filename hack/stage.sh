#!/usr/bin/env bash
# stage.sh DIR OS/ARCH PROGRAM... puts programs of cmd/ and their licences in DIR, for an archive or the image.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

mkdir -p "$1/licenses"
out=$(cd "$1" && pwd)
cd "$ROOT"
names=("${@:3}")
programs=("${names[@]/#/./cmd/}")

engine=
[[ " ${names[*]} " != *" kube-audits "* ]] || engine=$(go run ./hack/fetch-engine "$2")
if [[ -n $engine ]]; then
  install -m 644 "$engine" "$out/"
  install -D -m 644 hack/engine-notice.txt "$out/licenses/libchdb/NOTICE"
  install -m 644 LICENSE "$out/licenses/libchdb/"
fi

export GOOS=${2%/*} GOARCH=${2#*/}
go build -ldflags "-s -w -X kubeaudits.io/kube-audits/pkg/version.release=${VERSION:?}" -o "$out/" "${programs[@]}"
# kubectl runs this name to complete the plugin's arguments.
[[ ! -e $out/kubectl-audits ]] || ln -sf kubectl-audits "$out/kubectl_complete-audits"

install -m 644 LICENSE "$out/"
go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' "${programs[@]}" | sort -u |
  while read -r module dir; do
    find "$dir" -maxdepth 1 -type f \( -iname 'licen[sc]e*' -o -iname 'copying*' -o -iname 'notice*' \) \
      -exec install -D -m 644 -t "$out/licenses/$module" {} +
  done

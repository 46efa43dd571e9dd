#!/usr/bin/env bash
# Builds the image, starts a node (node.sh), and runs hack/e2enode on it. Arguments go to go test.
set -euo pipefail
source "$(dirname "$0")/lib.sh"
cd "$ROOT"

work=$(mktemp -d "${TMPDIR:-/tmp}/kube-audits-node.XXXX")
chmod 755 "$work"
export NODE=$work/node-$$
finish() {
  local status=$?
  hack/node.sh down
  if ((status == 0)); then rm -rf "$work"; else echo "The node's files and logs are kept in $NODE" >&2; fi
}
trap finish EXIT
hack/node.sh up >"$work/up.log" 2>&1 || { tail -n 30 "$work/up.log" >&2 && exit 1; }

# The Dockerfile's last stages, with this machine's Debian for its base image. The name is that of docs/installing.md.
hack/stage-system.sh / "$work/image"
hack/stage.sh "$work/image/opt/kube-audits" linux/amd64 kube-audits
install -d -o 65532 -g 65532 "$work/image/var/lib/kube-audits"
hack/node.sh image registry.example.com/kube-audits:v1 "$work/image" \
  '{"User":"65532:65532","Env":["PATH=/opt/kube-audits","HOME=/var/lib/kube-audits","XDG_DATA_HOME=/var/lib"],"Entrypoint":["kube-audits"],"Cmd":["serve"]}'
rm -r "$work/image"

tar -c config artifacts | hack/node.sh run tar -C /root --no-same-owner -x
tar -C bin -c kubectl-audits | hack/node.sh run tar -C /k8s --no-same-owner -x
go test -tags node -count 1 -timeout 45m -v ./hack/e2enode "$@"

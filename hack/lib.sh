# Shared by the scripts in hack/. Tools are built once, into the user's cache.
# shellcheck shell=bash

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/kube-audits
export CGO_ENABLED=0

# build_module NAME DIR PATTERN builds the programs of the Go module in DIR, unless the cache has
# them for the same go.mod, and prints their folder.
build_module() {
  local out
  out=$CACHE/$1-$(cksum <"$2/go.mod" | cut -d' ' -f1)
  if [[ ! -e $out/.complete ]]; then
    echo "Building $1 into $out (once)" >&2
    GOBIN=$out go -C "$2" install "$3" >&2 || return
    touch "$out/.complete"
  fi
  echo "$out"
}

# build_release PACKAGE VERSION builds a released program, unless the cache has it, and prints its path.
build_release() {
  local out=$CACHE/${1##*/}-$2
  [[ -x $out/${1##*/} ]] || GOBIN=$out go install "$1@$2" >&2 || return
  echo "$out/${1##*/}"
}

# build_helm prints the path of Helm.
build_helm() {
  build_release helm.sh/helm/v4/cmd/helm v4.3.2
}

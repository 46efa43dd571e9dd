# Shared by the scripts in hack/. Tools are built or fetched once, into the user's cache.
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

# from_conda_forge VARIABLE PROGRAM PACKAGE=VERSION... prints the value of VARIABLE if that is set. Otherwise it installs
# the packages, unless the cache has them, and prints the path of PROGRAM, or of all their programs' folder if that is "".
from_conda_forge() {
  local variable=$1 program=$2 out
  shift 2
  if [[ -n ${!variable:-} ]]; then
    [[ -e ${!variable} ]] || { echo "$variable names ${!variable}, which does not exist." >&2 && return 1; }
    realpath -s "${!variable}"
    return
  fi
  out=$CACHE/${1%%=*}-$(cksum <<<"$*" | cut -d' ' -f1)
  if [[ ! -e $out/.complete ]]; then
    if ! command -v micromamba >/dev/null; then
      echo "This needs $*. Install micromamba, which takes that from conda-forge," \
        "or set $variable to the path of ${program:-a folder with those programs}." >&2
      return 1
    fi
    echo "Installing $* into $out (once)" >&2
    micromamba create --yes --quiet --prefix "$out" --override-channels --channel conda-forge "$@" >&2 || return
    touch "$out/.complete"
  fi
  echo "$out/bin${program:+/$program}"
}

# find_kubernetes prints a folder with etcd, the control plane, kubectl, kubeadm, kube-proxy and the kubelet.
find_kubernetes() {
  from_conda_forge HOST_CLUSTER_BIN "" kubernetes-{server,client,node}=1.34.3 etcd=3.4.16
}

# find_helm prints the path of Helm.
find_helm() {
  from_conda_forge HELM helm kubernetes-helm=4.2.0
}

# find_alertmanager prints the path of Alertmanager.
find_alertmanager() {
  echo "${ALERTMANAGER:-$(command -v prometheus-alertmanager || command -v alertmanager)}" | grep . ||
    { echo "Alertmanager is missing. Install it (on Debian: apt-get install prometheus-alertmanager), or set ALERTMANAGER to its path." >&2 && return 1; }
}

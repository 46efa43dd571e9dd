#!/usr/bin/env bash
# A one-node kubeadm cluster with a real kubelet. Run it as root, with NODE set to a new folder that all users can reach.
#   node.sh up                     start it
#   node.sh run COMMAND...         run a command on the node, as its root
#   node.sh image NAME DIR CONFIG  import DIR as an image; CONFIG is JSON, such as {"Entrypoint":["/app"]}
#   node.sh down                   stop it, and leave the folder
#
# The node has its own user, mount, PID, network, UTS, IPC and cgroup namespaces, and shares only /usr, which it cannot
# write. Its IDs map to unprivileged ones, so the kernel refuses it every machine-wide setting. It has no way out, no
# cluster DNS, and no limits on memory or CPU.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

: "${NODE:?names the folder of the node}"
base=200000 address=192.168.99.1
cgroup=$(findmnt -nt cgroup2 -o TARGET | head -1)/node-$(basename "$NODE")
environment=(env -i -C / PATH=/k8s:/usr/sbin:/usr/bin HOME=/root KUBECONFIG=/etc/kubernetes/admin.conf)

run() (
  echo $BASHPID >"$cgroup/init/cgroup.procs"
  exec nsenter -a -t "$(cat "$NODE.pid")" "${environment[@]}" "$@"
)

image() {
  local work
  work=$(mktemp -d "$NODE.image.XXXX")
  tar -C "$2" --numeric-owner -cf "$work/layer.tar" .
  printf '{"architecture":"amd64","os":"linux","config":%s,"rootfs":{"type":"layers","diff_ids":["sha256:%s"]}}' \
    "$3" "$(sha256sum <"$work/layer.tar" | cut -c-64)" >"$work/config.json"
  printf '[{"Config":"config.json","RepoTags":["%s"],"Layers":["layer.tar"]}]' "$1" >"$work/manifest.json"
  tar -C "$work" -c manifest.json config.json layer.tar | run ctr -n k8s.io images import -
  rm -r "$work"
}

# boot is the node's first process.
boot() {
  mount --bind "$NODE" "$NODE" && cd "$NODE"
  mount --rbind /usr usr
  mount -t proc proc proc && mount -t sysfs sysfs sys && mount -t cgroup2 cgroup2 sys/fs/cgroup
  mount -t tmpfs tmpfs run && mount -t tmpfs -o mode=755 tmpfs dev
  for device in null zero full random urandom tty; do touch dev/$device && mount --bind /dev/$device dev/$device; done
  mkdir dev/pts dev/shm && mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
  ln -s pts/ptmx dev/ptmx && ln -s /proc/self/fd dev/fd
  pivot_root . mnt && umount -l /mnt && mount --make-rshared /
  mkdir /sys/fs/cgroup/init && echo $$ >/sys/fs/cgroup/init/cgroup.procs
  hostname node1
  ip link set lo up && ip link add eth0 type bridge && ip address add "$address/24" dev eth0 && ip link set eth0 up
  ip route add 10.96.0.0/12 dev eth0
  echo 1 >/proc/sys/net/ipv4/ip_forward
  containerd &>/var/log/containerd.log &
  etcd --data-dir /var/lib/etcd --unsafe-no-fsync &>/var/log/etcd.log &
  # In place of systemd.
  while sleep 1; do
    [[ -e /var/lib/kubelet/config.yaml && -e /etc/kubernetes/kubelet.conf ]] || continue
    source /var/lib/kubelet/kubeadm-flags.env
    # shellcheck disable=SC2086
    kubelet --config /var/lib/kubelet/config.yaml --kubeconfig /etc/kubernetes/kubelet.conf $KUBELET_KUBEADM_ARGS &>>/var/log/kubelet.log || true
  done
}

check_machine() {
  local missing=() pair
  for pair in containerd:containerd runc:runc busybox:busybox-static nft:nftables iptables:iptables ip:iproute2 /usr/lib/cni/bridge:containernetworking-plugins; do
    PATH=/usr/sbin:/usr/bin command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
  done
  if ((EUID != 0 || ${#missing[@]})); then
    echo "The node needs root on Debian for amd64${missing:+, and: apt-get install ${missing[*]}}" >&2
    exit 1
  fi
}

# write_root makes the node's files. The programs are copied, since its root cannot enter a user's cache.
write_root() {
  mkdir -p "$NODE"/{usr,k8s,proc,sys,run,dev,mnt,tmp,root,lib/modules,var/{lib,log},etc/{containerd,cni/net.d,kubernetes/admission}}
  cp -L "$programs"/{etcd,kubeadm,kubectl,kubelet} "$NODE/k8s/"
  cp -L "$helm" "$NODE/k8s/helm"
  cp "$ROOT"/hack/e2enode/testdata/admission.yaml "$NODE/etc/kubernetes/admission/"
  sed "s/NODE_ADDRESS/$address/; s/KUBERNETES_VERSION/$("$programs/kubeadm" version -o short)/" \
    "$ROOT/hack/e2enode/testdata/kubeadm.yaml" >"$NODE/etc/kubernetes/kubeadm.yaml"
  cd "$NODE"
  ln -s usr/{bin,sbin,lib64} . && ln -s /run var/run && ln -s /usr/lib/x86_64-linux-gnu lib/
  cp -a /etc/{alternatives,protocols} etc/ && cp /etc/os-release etc/ && touch etc/resolv.conf
  echo root:x:0:0::/root:/bin/bash >etc/passwd && echo root:x:0: >etc/group
  printf '127.0.0.1 localhost\n%s node1\n' $address >etc/hosts
  tr -d - </proc/sys/kernel/random/uuid >etc/machine-id
  images=$("$programs/kubeadm" config images list --config etc/kubernetes/kubeadm.yaml | grep -v coredns)
  cat >etc/containerd/config.toml <<END
version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "$(grep /pause: <<<"$images")"
restrict_oom_score_adj = true
disable_apparmor = true
disable_cgroup = true
cni.bin_dir = "/usr/lib/cni"
END
  echo '{"cniVersion":"1.0.0","name":"pods","plugins":[{"type":"bridge","bridge":"cni0","isGateway":true,"hairpinMode":true,
    "ipam":{"type":"host-local","subnet":"10.244.0.0/24","routes":[{"dst":"0.0.0.0/0"}]}}]}' >etc/cni/net.d/10-pods.conflist
  chown -hR $base:$base . && chmod 1777 tmp
}

start() {
  local holder
  mkdir "$cgroup" && chown -R $base:$base "$cgroup"
  unshare -U sleep 60 &>/dev/null &
  holder=$!
  while [[ $(readlink /proc/$holder/ns/user) == "$(readlink /proc/self/ns/user)" ]]; do sleep 0.1; done
  echo "0 $base 65536" | tee /proc/$holder/{uid,gid}_map >/dev/null
  (
    echo $BASHPID >"$cgroup/cgroup.procs"
    exec setsid nsenter -U -t $holder unshare -mpnuiCf --kill-child "${environment[@]}" NODE="$NODE" \
      bash -ec "address=$address; $(declare -f boot); boot"
  ) </dev/null &>"$NODE.log" &
  until pgrep -P $! >"$NODE.pid" && [[ -s $NODE/var/log/etcd.log ]] && run ctr version &>/dev/null; do
    kill -0 $! || { cat "$NODE.log" >&2 && exit 1; }
    sleep 0.5
  done
  kill $holder
}

# import_images stands in for the registry. conda-forge's programs need glibc's loader, though ldd calls them static.
import_images() {
  local name program dir
  for name in $images; do
    dir=$(mktemp -d "$NODE.root.XXXX") program=${name##*/} && program=${program%:*} && chmod 755 "$dir"
    install -D /usr/bin/busybox "$dir/bin/sleep"
    # shellcheck disable=SC2046
    case $program in
    kube-*) install -D -t "$dir/usr/local/bin" "$programs/$program" && cp -L --parents /lib64/ld-linux-x86-64.so.2 "$dir" ;;&
    kube-proxy) cp -L --parents /usr/sbin/nft /etc/protocols $(ldd /usr/sbin/nft | grep -o '/[^ ]*') "$dir" ;;
    esac
    image "$name" "$dir" '{"Env":["PATH=/usr/local/bin:/usr/sbin:/bin"],"Entrypoint":["sleep","inf"]}'
    rm -r "$dir"
  done
}

up() {
  check_machine
  programs=$(find_kubernetes) helm=$(find_helm)
  write_root
  start
  import_images
  run kubeadm init --config /etc/kubernetes/kubeadm.yaml --skip-token-print --skip-phases addon/coredns
}

# down ends the first process, and so all others.
down() {
  [[ -d $cgroup ]] || return 0
  [[ ! -s $NODE.pid ]] || kill -KILL "$(cat "$NODE.pid")" || true
  rm -f "$NODE.pid"
  while grep -q 'populated 1' "$cgroup/cgroup.events"; do sleep 1; done
  find "$cgroup" -depth -type d -delete
}

case ${1:-} in
up | run | image | down) "$@" ;;
*) sed -n '2,6s/^# //p' "$0" >&2 && exit 2 ;;
esac

#!/usr/bin/env bash
# Makes the server's certificate and the senders' credentials with openssl, and installs them.
set -euo pipefail
umask 077

usage() {
  cat >&2 <<USAGE
Usage: $0 DIR COMMAND

  server [HOST...]      Issue the serving certificate, also for these DNS names or IP addresses
  token CLUSTER         Make a sender's token in DIR/senders/CLUSTER, and add it to DIR/tokens
  certificate CLUSTER   Issue a sender's client certificate in DIR/senders/CLUSTER
  apply                 Write the Secrets and the APIService's caBundle with kubectl

DIR holds the authority's key, which is made on first use. Keep it safe and out of git.
Certificates last for \$DAYS days (default 730), and the authority for ten years.
USAGE
  exit 2
}

fail() {
  echo "$0: $*" >&2
  exit 1
}

new_key() {
  openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$1"
}

ensure_authority() {
  [[ ! -e $dir/ca.crt ]] || return 0
  mkdir -p "$dir"
  new_key "$dir/ca.key"
  openssl req -x509 -new -key "$dir/ca.key" -subj /CN=kube-audits-ca -days 3650 -out "$dir/ca.crt" -extensions ca \
    -config <(printf '%s\n' '[req]' distinguished_name=req '[ca]' basicConstraints=critical,CA:TRUE \
      keyUsage=critical,keyCertSign subjectKeyIdentifier=hash)
}

# issue STEM SUBJECT EXTENSION... replaces STEM.key and STEM.crt, or neither.
issue() {
  local stem=$1 subject=$2 output
  shift 2
  new_key "$stem.key.new"
  output=$(openssl req -new -key "$stem.key.new" -subj "$subject" |
    openssl x509 -req -CA "$dir/ca.crt" -CAkey "$dir/ca.key" -set_serial "0x$(openssl rand -hex 16)" \
      -days "${DAYS:-730}" -extfile <(printf '%s\n' keyUsage=critical,digitalSignature "$@") -out "$stem.crt.new" 2>&1) ||
    fail "$output"
  mv "$stem.key.new" "$stem.key"
  mv "$stem.crt.new" "$stem.crt"
  echo "Wrote $stem.crt"
}

server() {
  local names=DNS:kube-audits.kube-audits.svc host
  for host in "$@"; do
    if [[ $host =~ ^[0-9.]+$|^[0-9a-fA-F.]*:[0-9a-fA-F:.]+$ ]]; then
      names+=,IP:$host
    elif [[ $host =~ ^[A-Za-z0-9*.-]+$ ]]; then
      names+=,DNS:$host
    else
      fail "'$host' is neither a DNS name nor an IP address"
    fi
  done
  ensure_authority
  issue "$dir/tls" /CN=kube-audits extendedKeyUsage=serverAuth "subjectAltName=$names"
}

# prepare_sender CLUSTER makes the folder that is copied to that cluster's control plane nodes.
prepare_sender() {
  [[ $# == 1 ]] || usage
  [[ $1 =~ ^[A-Za-z0-9]([A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?$ ]] || fail "'$1' is not a cluster name: it must be a label value"
  ensure_authority
  sender=$dir/senders/$1
  mkdir -p "$sender"
  cp "$dir/ca.crt" "$sender/"
}

token() {
  prepare_sender "$@"
  openssl rand -hex 32 >"$sender/token"
  echo "$(<"$sender/token"),$1-apiserver,$1" >>"$dir/tokens"
  echo "Wrote $sender/token"
}

certificate() {
  prepare_sender "$@"
  # X.509 allows an organization 64 characters.
  ((${#1} <= 45)) || fail "a certificate can name a cluster of at most 45 characters; use a token"
  issue "$sender/client" "/O=kube-audits:ingest:$1/CN=$1-apiserver" extendedKeyUsage=clientAuth
}

# Server-side apply keeps no copy of the values in an annotation.
apply_secret() {
  kubectl --namespace kube-audits create secret generic "$@" --dry-run=client --output yaml |
    kubectl apply --server-side --force-conflicts --filename -
}

apply() {
  [[ -e $dir/tls.crt ]] || fail "there is no $dir/tls.crt; run the command 'server' first"
  touch "$dir/tokens"
  apply_secret kube-audits-tls --type kubernetes.io/tls --from-file "$dir/tls.crt" --from-file "$dir/tls.key" --from-file "$dir/ca.crt"
  apply_secret kube-audits-senders --from-file "$dir/tokens"
  kubectl patch apiservice v1.kubeaudits.io --type merge --patch "{\"spec\":{\"caBundle\":\"$(openssl base64 -A <"$dir/ca.crt")\"}}"
}

(($# >= 2)) || usage
dir=$1
case $2 in
server | token | certificate | apply) "${@:2}" ;;
*) usage ;;
esac

#!/usr/bin/env bash
# Writes the archives for each of $PLATFORMS, and their checksums, to dist/.
set -euo pipefail
source "$(dirname "$0")/lib.sh"
cd "$ROOT"

# archive OS/ARCH PROGRAM... is named after the first program.
archive() {
  local name=$2-${VERSION:?}-${1/\//-}
  echo "Building dist/$name.tar.gz"
  hack/stage.sh "dist/$name" "$@"
  [[ $2 != kube-audits ]] || cp -RL artifacts config docs "dist/$name/"
  tar --create --gzip --sort=name --owner=0 --group=0 --directory dist --file "dist/$name.tar.gz" "$name"
  rm -r "dist/${name:?}"
}

rm -rf dist
for platform in ${PLATFORMS:-linux/amd64 linux/arm64 darwin/arm64 darwin/amd64 windows/amd64}; do
  archive "$platform" kubectl-audits
  [[ $platform == windows/* ]] || archive "$platform" kube-audits kubectl-audits
done
cd dist
sha256sum -- *.tar.gz >SHA256SUMS

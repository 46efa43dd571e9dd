#!/usr/bin/env bash
# Writes an archive for each of $PLATFORMS, and their checksums, to dist/.
set -euo pipefail
source "$(dirname "$0")/lib.sh"
cd "$ROOT"

rm -rf dist
for platform in ${PLATFORMS:-linux/amd64 linux/arm64 darwin/arm64 darwin/amd64 windows/amd64}; do
  program=kubectl-audits
  [[ $platform != linux/amd64 ]] || program=kube-audits
  name=$program-${VERSION:?}-${platform/\//-}
  echo "Building dist/$name.tar.gz"
  hack/stage.sh "dist/$name" "$platform"
  [[ $program != kube-audits ]] || cp -R artifacts config docs "dist/$name/"
  tar --create --gzip --sort=name --owner=0 --group=0 --directory dist --file "dist/$name.tar.gz" "$name"
  rm -r "dist/${name:?}"
done
cd dist
sha256sum -- *.tar.gz >SHA256SUMS

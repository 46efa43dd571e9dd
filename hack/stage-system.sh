#!/usr/bin/env bash
# stage-system.sh DEBIAN DIR puts in DIR all that the image needs of an operating system: glibc from the
# Debian root in DEBIAN, which may be of another architecture, and this machine's certificate authorities.
set -euo pipefail
debian=$1 out=$2

libraries=$(echo "$debian"/usr/lib/*-linux-gnu)
install -D -m 644 -t "$out/lib" "$libraries"/{libc.so.6,libm.so.6,libdl.so.2,librt.so.1,libpthread.so.0,libgcc_s.so.1}
install -t "$out/lib" "$libraries"/ld-linux-*.so.?
# On amd64, programs look for their loader there.
ln -s lib "$out/lib64"
install -D -m 644 -t "$out/etc/ssl/certs" /etc/ssl/certs/ca-certificates.crt

# Scanners for vulnerabilities read which versions these are from here.
install -D -m 644 -t "$out/etc" "$debian/usr/lib/os-release"
mkdir -p "$out/var/lib/dpkg/status.d"
for package in libc6 libgcc-s1; do
  sed -n "/^Package: $package\$/,/^\$/p" "$debian/var/lib/dpkg/status" >"$out/var/lib/dpkg/status.d/$package"
  install -D -m 644 -t "$out/usr/share/doc/$package" "$debian/usr/share/doc/$package/copyright"
done

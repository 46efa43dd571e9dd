# "make image" builds this. Nothing runs on the target's architecture, so another one needs no emulator.
FROM --platform=$BUILDPLATFORM docker.io/library/node:22-bookworm-slim AS node
FROM docker.io/library/debian:bookworm-slim AS debian

FROM --platform=$BUILDPLATFORM docker.io/library/golang:1.26-bookworm AS build
# npm fetches the engine.
COPY --from=node /usr/local/bin/node /usr/local/bin/
COPY --from=node /usr/local/lib/node_modules/npm /usr/local/lib/node_modules/npm
RUN ln -s ../lib/node_modules/npm/bin/npm-cli.js /usr/local/bin/npm
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY --from=debian / /debian
COPY . .
ARG TARGETARCH
ARG VERSION=unknown
RUN hack/stage-system.sh /debian /system && hack/stage.sh /out "linux/$TARGETARCH" kube-audits && test -e /out/libchdb.so && mkdir /data

# There is no shell. The engine is most of the image.
FROM scratch
COPY --from=build /system /
COPY --from=build /out /opt/kube-audits
COPY --from=build --chown=65532:65532 /data /var/lib/kube-audits
# The last two make /var/lib/kube-audits the default --data-dir.
ENV PATH=/opt/kube-audits HOME=/var/lib/kube-audits XDG_DATA_HOME=/var/lib
USER 65532:65532
EXPOSE 8443
ENTRYPOINT ["kube-audits"]
CMD ["serve"]

# docker build --platform linux/amd64 --build-arg VERSION=$(git describe --tags --always) -t kube-audits:dev .
FROM golang:1.26-bookworm AS build
# npm fetches the engine, which is then checked against a pinned hash.
RUN apt-get update && apt-get install --yes --no-install-recommends npm
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=unknown
RUN VERSION=$VERSION hack/stage.sh /out linux/amd64 && mkdir /data

# The server and the engine need glibc.
FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out /opt/kube-audits
COPY --from=build --chown=65532:65532 /data /var/lib/kube-audits
# The second makes /var/lib/kube-audits the default --data-dir.
ENV PATH=/opt/kube-audits:$PATH XDG_DATA_HOME=/var/lib
USER 65532:65532
EXPOSE 8443
ENTRYPOINT ["kube-audits"]
CMD ["serve"]

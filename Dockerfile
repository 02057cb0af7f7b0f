FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN mkdir -p /out/data && CGO_ENABLED=0 go build -trimpath -o /out/bin/ \
    -ldflags "-s -w -X github.com/cacherkit/cacherkit/restserver/internal/version.stamped=$VERSION" ./restserver/cmd/...

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /out/bin /bin
# A new volume takes its owner from this directory.
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
# These are variables and not CMD, which any flag after the image's name would replace.
ENV CACHER_ADDR=:8080 CACHER_DATA_DIR=/data
VOLUME /data
EXPOSE 8080
# The start period allows for a large journal, and for the lock of a server that is still stopping.
HEALTHCHECK --interval=10s --timeout=5s --start-period=2m CMD ["/bin/cacherd", "--health-of", "1"]
ENTRYPOINT ["/bin/cacherd"]

# docs/container.md says how to run this. The builder needs only Go and the CA roots.
ARG BUILDER=docker.io/library/golang:1.26
# `make image` sets this, since Podman 4.3 does not take BUILDPLATFORM for the host's in a cross build.
ARG BUILDER_PLATFORM=${BUILDPLATFORM}

# Go compiles for any processor, so the builder runs on this host's and needs no emulator.
FROM --platform=${BUILDER_PLATFORM} ${BUILDER} AS build
ARG TARGETARCH
ENV CGO_ENABLED=0 GOARCH=${TARGETARCH}
# An empty folder, to become the state volume.
WORKDIR /empty/sotto
WORKDIR /src
COPY go.mod go.sum ./
RUN ["go", "mod", "download"]
COPY . .
# Code that is off the path of a query is not inlined, which keeps the image under 30 MB.
RUN ["go", "build", "-trimpath", "-ldflags=-s -w", "-o", "/sotto", \
	"-gcflags=github.com/prometheus/...=-l", "-gcflags=google.golang.org/protobuf/...=-l", \
	"-gcflags=github.com/spf13/...=-l", "-gcflags=go.yaml.in/...=-l", "-gcflags=github.com/pelletier/...=-l", \
	"-gcflags=./internal/cli/...=-l", "-gcflags=./internal/config/...=-l", "-gcflags=./internal/daemon/...=-l", \
	"./cmd/sotto"]

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /empty/ /var/lib/
COPY --from=build /sotto /usr/bin/sotto
# The first copy lies beneath any settings file. The second is the one that a mount replaces.
COPY deploy/container/sotto.yaml /usr/share/sotto/image-defaults.yaml
COPY deploy/container/sotto.yaml /etc/sotto/sotto.yaml
USER 65532:65532
VOLUME /var/lib/sotto
EXPOSE 5300/udp 5300/tcp
HEALTHCHECK --interval=30s --timeout=5s --start-period=10s CMD ["/usr/bin/sotto", "health"]
ENTRYPOINT ["/usr/bin/sotto"]
CMD ["serve"]

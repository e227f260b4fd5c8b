# From the repository's root: docker build -f deploy/Dockerfile -t proxima:0.2.0 .
#
# The runtime image's C library must be at least as new as the builder's.
ARG BUILDER_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILDER_IMAGE} AS builder
WORKDIR /src
COPY . .
# No target-cpu is set, and blst is built portable, so the binary runs on every CPU of its
# architecture and picks faster instructions when it starts.
RUN cargo build --release --locked --bin proxima \
    && install -s target/release/proxima /proxima \
    && rm -rf target

FROM ${RUNTIME_IMAGE}
COPY --from=builder /proxima /usr/local/bin/proxima
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
# The API and metrics; a validator's peers.
EXPOSE 8080 7000
# By default the allocator gives a block's buffers back every second, and then has to map them again.
ENV MIMALLOC_PURGE_DELAY=10000
ENTRYPOINT ["/usr/local/bin/proxima"]
CMD ["--help"]

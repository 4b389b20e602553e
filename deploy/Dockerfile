# Build from the repository's root: docker build -f deploy/Dockerfile -t topsets:0.1.0 .
FROM rust:1.95.0-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked && cp target/release/topsets /topsets

FROM debian:12.11-slim
# The certificates are for TLS to brokers and registries, and curl is for health checks.
# Debian withdraws superseded versions, so pinning these would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 /var/lib/topsets
COPY --from=build /topsets /usr/local/bin/topsets
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["topsets"]
CMD ["--help"]

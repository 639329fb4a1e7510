# Build it from the repository's root. This file has not been run.
FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends cmake nasm
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin fanlight --bin edge-router --bin cache-sync

FROM debian:bookworm-slim
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -r /var/lib/apt/lists && useradd --create-home fanlight
COPY --from=build /source/target/release/fanlight /source/target/release/edge-router /source/target/release/cache-sync /usr/local/bin/
USER fanlight
CMD ["fanlight", "--help"]

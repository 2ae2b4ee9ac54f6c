# Builds a static lsga from source, and adds the members' folders of the test topology.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG BASE_IMAGE=scratch

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
# .dockerignore lists what this is.
COPY . .
# Naming the target keeps the flag from build scripts and macros, which cannot be static.
RUN target="$(rustc --print host-tuple)" \
    && RUSTFLAGS="-C target-feature=+crt-static -C strip=symbols" \
       cargo build --release --locked --bin lsga --target "$target" \
    && cp "target/$target/release/lsga" /lsga \
    && rm -r target

FROM ${BASE_IMAGE}
COPY --from=build /lsga /usr/local/bin/lsga
COPY --chown=65532:65532 configs/cluster /cluster
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/lsga"]

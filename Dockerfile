FROM rust:1.95-slim-trixie AS build
# Tilt asks for `quick`, which spares minutes of optimising for each change.
ARG PROFILE=release
WORKDIR /src
COPY . .
# The caches outlive the build, so that the next one compiles only what has changed.
RUN --mount=type=cache,target=/usr/local/cargo/registry,sharing=locked \
    --mount=type=cache,target=/src/target,sharing=locked \
    cargo build --locked --profile "$PROFILE" --package doorward \
    && cp "target/$PROFILE/doorward" /doorward

# The C library and the CA bundle, with no shell. It must be the same Debian release as above.
FROM gcr.io/distroless/cc-debian13:nonroot
COPY --from=build /doorward /usr/local/bin/doorward
# A number, so that the kubelet can tell that it is not root.
USER 65532:65532
EXPOSE 8080 9090 50051
ENTRYPOINT ["/usr/local/bin/doorward"]

# From the top of the repository: docker build -f deploy/Dockerfile -t usher .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked \
    && install --strip target/release/usher /usher \
    && scripts/notices >/third-party-notices \
    && gzip -9n /third-party-notices

FROM debian:bookworm-slim
# HTTPS checks and agents trust these authorities.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10053 usher \
    && useradd --uid 10053 --gid usher --home-dir /var/lib/usher --no-create-home --shell /usr/sbin/nologin usher \
    && install -d -o usher -g usher -m 700 /var/lib/usher
COPY --from=build /usher /usr/bin/usher
COPY deploy/docker/usher.toml /etc/usher/
COPY zones/ /etc/usher/zones/
COPY deploy/debian/copyright /usr/share/doc/usher/
COPY --from=build /third-party-notices.gz /usr/share/doc/usher/

USER 10053:10053
VOLUME /var/lib/usher
EXPOSE 5300/udp 5300/tcp 9353/tcp
HEALTHCHECK --start-period=2m CMD ["usher", "status"]
ENTRYPOINT ["usher"]
CMD ["serve"]

# From the repository's root: docker build -f docker/Dockerfile -t faltung .
ARG BASE=debian:12-slim
ARG MICROMAMBA=docker.io/mambaorg/micromamba:2

FROM ${MICROMAMBA} AS micromamba

FROM ${BASE} AS build
WORKDIR /source
# The lists of packages come first, so that a change to the code does not install them again.
COPY scripts/common.sh scripts/
RUN bash -ec 'source scripts/common.sh; install_packages "${build_packages[@]}" ca-certificates'
COPY --from=micromamba /bin/micromamba /usr/local/bin/
COPY docker/libraries.lock docker/
RUN bash -ec 'source scripts/common.sh; install_current_libraries /opt/faltung'
COPY . .
RUN bash -ec 'source scripts/common.sh; \
      configure_current build /opt/faltung -DFALTUNG_BUILD_TESTS=OFF; \
      build faltung faltung-server faltung-load faltung-web' \
 && strip build/bin/*
# Of conda-forge's packages, the image gets only the libraries that the programs load. The client
# loads libarchive on demand.
RUN mkdir /loaded \
 && cp /opt/faltung/lib/libarchive.so.13 /loaded \
 && ldd build/bin/* /opt/faltung/lib/libarchive.so.13 \
      | grep -o '=> /opt/faltung/[^ ]*' | cut -c4- | xargs -I{} cp {} /loaded \
 && strip --strip-unneeded /loaded/*

FROM ${BASE}
# With ffmpeg here, the gateway also reads M4A and the WebM of a browser's recorder.
ARG MORE_PACKAGES=""
RUN apt-get update \
 && apt-get install -y --no-install-recommends $MORE_PACKAGES \
      ca-certificates libfftw3-double3 libfftw3-single3 libflac12 libhwy1 libmatio11 libmpg123-0 \
      libmuparserx4.0.11 libmysofa1 libpq5 libprometheus-cpp-core1.0 libsndfile1 libsoxr0 \
      libsqlite3-0 libtag1v5 libyaml-cpp0.7 \
 && rm -rf /var/lib/apt/lists/* \
 && groupadd --gid 10001 faltung \
 && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /var/lib/faltung \
      --shell /usr/sbin/nologin faltung \
 && install -d -o faltung -g faltung -m 700 /var/lib/faltung
COPY --from=build /loaded/ /opt/faltung/lib/
COPY --from=build /source/build/bin/ /usr/local/bin/
COPY docker/healthcheck /usr/local/bin/faltung-healthcheck

# The server will not start like this until it has FALTUNG_TOKEN_FILE or FALTUNG_TLS_CLIENT_CA.
ENV FALTUNG_LISTEN=0.0.0.0:50051 \
    FALTUNG_METRICS_LISTEN=0.0.0.0:9464 \
    FALTUNG_STORE=/var/lib/faltung/filters.db \
    FALTUNG_WEB_LISTEN=0.0.0.0:8080
# By number, which is how Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/faltung
VOLUME /var/lib/faltung
EXPOSE 8080 9464 50051
HEALTHCHECK --interval=10s --timeout=3s --start-period=5s CMD ["faltung-healthcheck"]
# No shell is in between, so SIGTERM reaches the server.
ENTRYPOINT ["faltung-server"]

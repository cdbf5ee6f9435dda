# Replicas behind HAProxy, with their filters in PostgreSQL, and the web gateway. docs/deployment.md
# says how to make the two secrets, ./tokens and POSTGRES_PASSWORD in ./.env.
#
#   docker compose up --build --scale faltung=3
#   docker compose --profile metrics up

services:
  haproxy:
    image: haproxy:2.6
    ports:
      - "${FALTUNG_PUBLISH:-127.0.0.1:50051}:50051"
    volumes:
      - ./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    depends_on: [faltung]
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped

  faltung:
    image: faltung
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        MORE_PACKAGES: ${FALTUNG_MORE_PACKAGES:-}
    environment:
      FALTUNG_STORE: postgresql://faltung@postgres/faltung
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in docker/.env}
      FALTUNG_TOKEN_FILE: /run/secrets/tokens
      FALTUNG_LOG_FORMAT: json
    secrets: [tokens]
    depends_on:
      postgres:
        condition: service_healthy
    # Each replica takes half of this as its budget. Without it, each would take half of the host.
    mem_limit: ${FALTUNG_REPLICA_MEMORY:-2g}
    # Above --drain-seconds.
    stop_grace_period: 40s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  web:
    image: faltung
    entrypoint: [faltung-web]
    ports:
      - "${FALTUNG_WEB_PUBLISH:-127.0.0.1:8080}:8080"
    environment:
      FALTUNG_SERVER: haproxy:50051
      FALTUNG_WEB_ALLOW_ORIGIN: ${FALTUNG_WEB_ALLOW_ORIGIN:-}
      # Uploads and results can be larger than memory, so they go to the image's volume.
      TMPDIR: /var/lib/faltung
    depends_on: [haproxy]
    mem_limit: 4g
    stop_grace_period: 40s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: faltung
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in docker/.env}
    volumes:
      - filters:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which is closed until the first start has set up the database.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=faltung]
      interval: 2s
      retries: 30
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.42.0
    profiles: [metrics]
    ports:
      - "127.0.0.1:9090:9090"
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yaml:/etc/prometheus/alerts.yaml:ro
    restart: unless-stopped

secrets:
  tokens:
    file: ./tokens

volumes:
  filters:

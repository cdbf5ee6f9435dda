# Stand-ins for the images of HAProxy and PostgreSQL, for where those cannot be pulled. They do only
# what docker/compose.yaml asks of the originals.

FROM debian:12-slim AS haproxy
LABEL faltung.stand-in=yes
RUN apt-get update && apt-get install -y --no-install-recommends haproxy
USER haproxy
STOPSIGNAL SIGUSR1
CMD ["/usr/sbin/haproxy", "-W", "-db", "-f", "/usr/local/etc/haproxy/haproxy.cfg"]

FROM debian:12-slim AS postgres
LABEL faltung.stand-in=yes
RUN apt-get update && apt-get install -y --no-install-recommends postgresql-15 \
 && install -d -o postgres -g postgres -m 700 /var/lib/postgresql/data
ENV PGDATA=/var/lib/postgresql/data PATH=/usr/lib/postgresql/15/bin:/usr/bin:/bin
COPY start-postgres /
USER postgres
STOPSIGNAL SIGINT
CMD ["/start-postgres"]

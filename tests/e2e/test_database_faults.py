"""A PostgreSQL that stops, hangs, is locked, or hands over to another."""

import contextlib
import os
import socket
import subprocess
import urllib.parse

import numpy as np
import pytest

from harness import TIMEOUT, Server, Stream, fails, pb, postgres, until

# The manual promises ten seconds. The rest is for a busy machine.
PROMISE = 12


def with_hosts(database, *hosts):
    return database.url.replace(host_of(database), ",".join(hosts))


def host_of(database):
    return database.url.split("@")[1].split("/")[0]


def codes_of_many_calls(server):
    read, write = pb.GetFilterRequest(name="h"), pb.RegisterFilterRequest(name="g", taps=[1])
    calls = [server.filters.GetFilter.future(read, PROMISE) for _ in range(40)]
    calls += [server.filters.RegisterFilter.future(write, PROMISE) for _ in range(20)]
    return {call.code().name for call in calls}


def test_streams_and_cached_revisions_go_on_while_the_database_is_away(tmp_path, database):
    with Server(tmp_path, "--store", database.url) as other:
        uncached = other.add("uncached", [7]).revision
    with Server(tmp_path, "--store", database.url) as server:
        old, new = (server.add("h", [tap], replace=True).revision for tap in (1, 2))
        third, gone = server.add("third", [3]).revision, server.add("gone", [4]).revision
        server.filters.DeleteFilter(pb.DeleteFilterRequest(name="gone"))
        server.filters.GetFilter(pb.GetFilterRequest(name="uncached"))
        stream = Stream(server, "h")
        database.control("stop")

        for reference in "h", f"h@{old}", f"h@{third}", f"gone@{gone}", f"uncached@{uncached}":
            with fails("UNAVAILABLE", "the filter store failed"):
                Stream(server, reference)
        with fails("UNAVAILABLE"):
            server.add("g", [1])
        assert stream.exchange([1]) == Stream(server, f"h@{new}").exchange([1]) == 2
        stream.switch(f"third@{third}", fade_frame_count=0)
        assert stream.read("info").filter.name == "third" and stream.exchange([1]) == 3
        one, raw = np.float32(1).tobytes(), ("-", "-", "--format", "f32")
        assert np.frombuffer(server.cli("apply", f"h@{new}", *raw, input=one).stdout, "<f4") == 2
        failure = server.cli("apply", f"h@{old}", *raw, input=one, status=1)
        assert failure.stderr.startswith(b"faltung: the filter store failed")
        assert server.metrics()["store_up"] == 0 and "filters" not in server.metrics()

        database.control("start")
        server.add("g", [3])
        assert Stream(server, "g").exchange([1]) == 3
        with fails("FAILED_PRECONDITION"):
            Stream(server, f"h@{old}")
        assert (database.folder / "password").read_text() not in server.stop()


def test_a_switch_to_a_cached_revision_asks_no_database(tmp_path, database):
    with Server(tmp_path, "--store", database.url) as server:
        server.add("h", [2])
        # The second filter is too large for a switch to stay on the event loop.
        references = [f"g{n}@" + server.add(f"g{n}", np.ones(n)).revision for n in (1, 50_000)]
        stream = Stream(server, "h", input_format=pb.SAMPLE_FORMAT_F64)
        with database.locked("faltung_filters"):
            for reference in references:
                stream.switch(reference, fade_frame_count=0)
                assert stream.read("info").filter.name == reference.split("@")[0]
            assert "lock timeout" not in (database.folder / "log").read_text()


@contextlib.contextmanager
def pgbouncer(database):
    """Gives a URL whose clients all take turns with one session."""
    url, folder = urllib.parse.urlsplit(database.url), database.folder
    (folder / "pgbouncer.ini").write_text(
        f"[databases]\npostgres = host=127.0.0.1 port={url.port} user=faltung "
        f"password={url.password}\n[pgbouncer]\nunix_socket_dir = {folder}\nauth_type = any\n"
        "pool_mode = transaction\ndefault_pool_size = 1\n"
    )
    user = ["--user", "nobody"] if os.geteuid() == 0 else []
    command = ["/usr/sbin/pgbouncer", *user, folder / "pgbouncer.ini"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("process up" in line for line in process.stderr)
            yield f"postgresql://faltung@/postgres?host={folder}&port=6432"
        finally:
            process.kill()


def test_behind_a_pooler_no_setting_outlives_a_transaction(tmp_path, database):
    changed = "SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'"
    with pgbouncer(database) as url, Server(tmp_path, "--store", url) as server:
        server.add("h", [2])
        assert Stream(server, "h").exchange([1]) == 2
        with database.locked("faltung_filters"), fails("UNAVAILABLE", "lock timeout"):
            Stream(server, "h")
        assert Stream(server, "h").exchange([1]) == 2
        assert subprocess.check_output(["psql", "-XAtc", changed, url], timeout=TIMEOUT) == b""


def test_three_hosts_that_hang_count_as_away_in_time(tmp_path, database):
    with Server(tmp_path, "--store", with_hosts(database, *3 * [host_of(database)])) as server:
        revision = server.add("h", [2]).revision
        server.download("h")
        with database.hanging():
            assert codes_of_many_calls(server) == {"UNAVAILABLE"}
            # Each would take most of the ten seconds, if it asked the database.
            stream = Stream(server, f"h@{revision}", timeout=PROMISE)
            for _ in range(5):
                stream.switch(f"h@{revision}", fade_frame_count=0)
                stream.read("info")
            assert server.metrics()["store_up"] == 0
        assert server.download("h")[1] == 2


def test_a_primary_behind_silent_hosts_is_found(tmp_path, database):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        host = f"127.0.0.1:{silent.getsockname()[1]}"
        with Server(tmp_path, "--store", with_hosts(database, host, host_of(database))) as server:
            server.add("h", [2])
            assert server.download("h")[1] == 2


@contextlib.contextmanager
def slowed(database):
    database.query(
        "ALTER TABLE faltung_filters RENAME TO real_filters",
        "CREATE VIEW faltung_filters AS SELECT * FROM real_filters"
        " WHERE (SELECT true FROM pg_sleep(1000))",
    )
    yield
    database.query("DROP VIEW faltung_filters")
    database.query("ALTER TABLE real_filters RENAME TO faltung_filters")


@pytest.mark.parametrize("fault", [lambda x: x.locked("faltung_filters"), slowed])
def test_retries_leave_no_backends_behind(tmp_path, database, fault):
    count = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'faltung-server'"
    with Server(tmp_path, "--store", database.url) as server:
        server.add("h", [2])
        with fault(database):
            for _ in range(2):
                assert codes_of_many_calls(server) == {"UNAVAILABLE"}
            until(lambda: int(database.query(count)) <= 5)
        assert codes_of_many_calls(server) == {"OK"}
        assert int(database.query(count)) <= 5


@pytest.mark.parametrize("writes_first", [False, True])
def test_a_replica_moves_to_the_new_primary(tmp_path, database, writes_first):
    with postgres() as successor:
        with Server(tmp_path, "--store", successor.url) as other:
            other.add("h", [3])
        password = (database.folder / "password").read_text()
        successor.query(f"ALTER USER faltung PASSWORD '{password}'")
        url = with_hosts(database, host_of(database), host_of(successor))
        with Server(tmp_path, "--store", url) as server:
            server.add("h", [2])
            server.add("stale", [2])
            assert codes_of_many_calls(server) == {"OK"}
            database.query(
                "ALTER SYSTEM SET default_transaction_read_only = on", "SELECT pg_reload_conf()"
            )
            until(lambda: database.query("SHOW transaction_read_only") == "on")
            if writes_first:
                server.add("new", [4])
            with fails("NOT_FOUND"):
                Stream(server, "stale")
            assert Stream(server, "h").exchange([1]) == 3
            server.add("new", [4])

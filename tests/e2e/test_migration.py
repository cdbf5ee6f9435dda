"""Stores of format version 1. store_test.cc kills a migration of SQLite at each write."""

import contextlib
import gzip
import itertools
import socket
import sqlite3
import subprocess
import threading
import urllib.parse

import numpy as np
import pytest

from harness import BIN, ENVIRONMENT, ROOT, Server, pb
from scenes import Scene, add_head

# How a server of version 1 reads and registers. It checks the format only when it starts.
OLD_LIST = "SELECT name, revision FROM faltung_filters WHERE name > '' ORDER BY name LIMIT 1000"
OLD_INSERT = [
    "INSERT INTO faltung_filters VALUES ('{0}', 'r', 1, 1, 0, 0, {1}, 0, 'c')",
    "INSERT INTO faltung_tap_parts (name, part, data) VALUES ('{0}', 0, {1})",
]


@pytest.fixture
def old_file(tmp_path):
    path = tmp_path / "filters.db"
    path.write_bytes(gzip.decompress((ROOT / "tests/data/store-v1.db.gz").read_bytes()))
    with contextlib.closing(sqlite3.connect(path)) as db:
        yield db


@pytest.fixture
def old_database(database, old_file):
    """Has the rows of that file."""

    def literal(value):
        return f"'\\x{value.hex()}'" if isinstance(value, bytes) else repr(value)

    script = (ROOT / "tests/data/store-v1.sql").read_text()
    for table in "faltung_filters", "faltung_tap_parts", "faltung_totals":
        for row in old_file.execute(f"SELECT * FROM {table}"):
            script += f"INSERT INTO {table} VALUES ({', '.join(map(literal, row))});"
    psql = ["psql", "-Xq", "--set=ON_ERROR_STOP=1", database.url]
    subprocess.run(psql, input=script, text=True, check=True)
    return database


def check_whole(server):
    listed = server.filters.ListFilters(pb.ListFiltersRequest()).filters
    assert [(x.name, x.input_count, x.sample_rate_hz, x.description) for x in listed] == [
        ("matrix", 2, 44100.5, "Tr\u00e8s 'stereo'\0"),
        ("ramp", 0, 0, ""),
        ("two-parts", 0, 48000, ""),
    ]
    assert all(x.create_time.ToDatetime().year == 2026 for x in listed)
    assert server.download("matrix")[1].tolist() == [[1, 2, 3, 4], [5e-324, 0.1, -7, 1e300]]
    assert np.array_equal(server.download("two-parts")[1].ravel(), np.arange(131_080) % 7)
    assert server.add("ramp", [1, 2, 3]) == listed[1]
    assert server.run("ramp", np.ones((1, 1))).ravel().tolist() == [1, 2, 3]
    server.add("new", [1])
    add_head(server)
    assert Scene(server).info.bank.direction_count == 60


def test_sqlite_opens_whole_and_an_old_server_beside_it_sees_no_bank(tmp_path, old_file):
    before = old_file.execute(OLD_LIST).fetchall()
    with Server(tmp_path) as server:
        check_whole(server)
        assert [x for x in old_file.execute(OLD_LIST) if x[0] != "new"] == before
        with pytest.raises(sqlite3.IntegrityError), old_file:
            for statement in OLD_INSERT:
                old_file.execute(statement.format("head", "x''"))
    assert old_file.execute("PRAGMA user_version").fetchall() == [(2,)]


def test_postgres_opens_whole_and_an_old_server_beside_it_sees_no_bank(tmp_path, old_database):
    before = old_database.query(OLD_LIST).split()
    with Server(tmp_path, "--store", old_database.url) as server:
        check_whole(server)
        assert [x for x in old_database.query(OLD_LIST).split() if x[:4] != "new|"] == before
        with pytest.raises(subprocess.CalledProcessError):
            old_database.query(";".join(OLD_INSERT).format("head", "''"))
        assert server.filters.GetFilter(pb.GetFilterRequest(name="head")).direction_count == 60


def start_and_kill(url, messages):
    """Kills a server once it has sent so many messages. Gives whether it had started by then."""
    port = urllib.parse.urlsplit(url).port
    with socket.create_server(("127.0.0.1", 0)) as listener:
        store = url.replace(f":{port}/", f":{listener.getsockname()[1]}/")
        command = [BIN / "faltung-server", "--listen", "127.0.0.1:0", "--store", store]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT)
        ours = listener.accept()[0]

    def relay(source, target, count):
        with contextlib.suppress(OSError):
            for data in itertools.islice(iter(lambda: source.recv(1 << 16), b""), count):
                target.sendall(data)
        process.kill()

    with process, ours, socket.create_connection(("127.0.0.1", port)) as theirs:
        for ends in (ours, theirs, messages), (theirs, ours, 1000):
            threading.Thread(target=relay, args=ends, daemon=True).start()
        has_started = bool(process.stdout.readline())
        process.kill()
        for end in ours, theirs:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
    return has_started


def test_postgres_survives_a_kill_after_any_message(tmp_path, old_database):
    # The lock waits for the transaction of the server that was killed.
    state = (
        "SELECT pg_advisory_xact_lock(1179407431)",
        "SELECT version, to_regclass('faltung_banks') FROM faltung_format",
    )
    for messages in itertools.count(1):
        has_started = start_and_kill(old_database.url, messages)
        found = old_database.query(*state)
        assert found in ("1|", "2|faltung_banks")
        if found != "1|" or has_started:
            break
    assert messages > 5 and found == "2|faltung_banks"
    with Server(tmp_path, "--store", old_database.url) as server:
        check_whole(server)

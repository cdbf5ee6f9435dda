"""The SQLite store under crashes, damage and a full disk."""

import concurrent.futures
import contextlib
import os
import random
import sqlite3
import threading

import grpc
import numpy as np

from harness import TIMEOUT, Server, Stream, fails, noise, pb, run_server

CRASHES = int(os.environ.get("FALTUNG_CRASHES", 12))


def taps_of(version):
    """Up to several parts of the store."""
    return noise(version, [3, 5000, 300_000][version % 3])


def change_until_the_crash(server, seed, states, has_changed):
    """For each name, `states` has the versions that it may be in. None is no filter."""
    generator, count = random.Random(seed), 0
    with contextlib.suppress(grpc.RpcError):
        while True:
            name = generator.choice(sorted(states))
            (old,) = states[name]
            new = (
                None
                if old is not None and generator.random() < 0.3
                else generator.randrange(1 << 30)
            )
            states[name] = {old, new}
            if new is None:
                server.filters.DeleteFilter(pb.DeleteFilterRequest(name=name))
            else:
                server.add(name, taps_of(new), description=str(new), replace=old is not None)
            states[name] = {new}
            count += 1
            has_changed.set()
    return count


def check_and_settle(server, states):
    stored = {
        x.name: int(x.description)
        for x in server.filters.ListFilters(pb.ListFiltersRequest()).filters
    }
    for name, versions in states.items():
        assert stored.get(name) in versions
        states[name] = {stored.get(name)}
        if name in stored:
            assert np.array_equal(server.download(name)[1], taps_of(stored[name]))


def test_a_crash_loses_nothing_acknowledged_and_leaves_nothing_partial(tmp_path):
    generator = random.Random(1)
    writers = [{f"{writer}-{i}": {None} for i in range(2)} for writer in "abc"]
    acknowledged = 0
    for crash in range(CRASHES + 1):
        with Server(tmp_path) as server, concurrent.futures.ThreadPoolExecutor() as pool:
            for states in writers:
                check_and_settle(server, states)
            if crash == CRASHES:
                break
            has_changed = threading.Event()
            changes = [
                pool.submit(change_until_the_crash, server, generator.random(), x, has_changed)
                for x in writers
            ]
            # Once one change is acknowledged, the crash comes at any moment of those that follow.
            has_changed.wait(TIMEOUT)
            threading.Timer(generator.uniform(0, 0.4), server.process.kill).start()
            acknowledged += sum(change.result() for change in changes)
            assert server.process.wait() == -9
    assert acknowledged >= CRASHES
    print(f"{CRASHES} crashes among {acknowledged} acknowledged changes")
    with contextlib.closing(sqlite3.connect(tmp_path / "filters.db")) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        counted = db.execute(
            "SELECT count(DISTINCT name), sum(length(data)) FROM faltung_tap_parts"
        )
        assert counted.fetchall() == db.execute("SELECT * FROM faltung_totals").fetchall()


def test_a_full_disk_fails_that_registration_alone(tmp_path):
    with Server(tmp_path, launcher=["prlimit", "--fsize=1000000"]) as server:
        server.add("h", [2])
        stream = Stream(server, "h")
        with fails("RESOURCE_EXHAUSTED", "File too large"):
            server.add("h", noise(1, 500_000), replace=True)
        assert (tmp_path / "filters.db-wal").stat().st_size == 0
        server.add("g", [3])
        assert stream.exchange([1]) == 2
    with Server(tmp_path) as server:
        assert [server.download(name)[1] for name in "hg"] == [2, 3]


def test_a_flipped_bit_is_data_loss_for_that_filter(tmp_path):
    taps = noise(1, 1000)
    with Server(tmp_path) as server:
        server.add("h", taps)
        server.add("g", [3])
    content = bytearray((tmp_path / "filters.db").read_bytes())
    content[content.index(taps[700:702].tobytes())] ^= 1
    (tmp_path / "filters.db").write_bytes(content)
    with Server(tmp_path) as server:
        with fails("DATA_LOSS", '"h" is damaged'):
            Stream(server, "h")
        with fails("DATA_LOSS"):
            server.download("h")
        assert Stream(server, "g").exchange([1]) == 3


def test_a_store_that_is_cut_short_is_refused(tmp_path):
    with Server(tmp_path) as server:
        server.add("h", noise(1, 10000))
    os.truncate(tmp_path / "filters.db", 30000)
    result = run_server("--listen", "127.0.0.1:0", "--store", tmp_path / "filters.db")
    assert result.returncode == 1 and "malformed" in result.stderr


def test_a_new_store_is_private_and_can_be_backed_up_while_in_use(tmp_path):
    (tmp_path / "restored").mkdir()
    with Server(tmp_path) as server:
        server.add("h", [2])
        assert [path.stat().st_mode & 0o777 for path in tmp_path.glob("filters.db*")] == [0o600] * 3
        with contextlib.closing(sqlite3.connect(tmp_path / "filters.db")) as db:
            db.execute("VACUUM INTO ?", [str(tmp_path / "restored/filters.db")])
    with Server(tmp_path / "restored") as server:
        assert server.download("h")[1] == 2

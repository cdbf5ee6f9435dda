"""Nobody waits for another client's filter. Locks in the store hold that filter up."""

import concurrent.futures
import contextlib
import sqlite3

import numpy as np

from harness import TIMEOUT, Server, Stream, pb, until


def test_those_who_wait_for_a_cold_filter_hold_up_nobody(tmp_path, database):
    with Server(tmp_path, "--store", database.url) as other:
        other.add("cold", np.full(200_000, 3))
    with Server(tmp_path, "--store", database.url) as server:
        server.add("warm", [2])
        switching = [Stream(server, "warm") for _ in range(66)]
        opening = concurrent.futures.ThreadPoolExecutor(66)
        with database.locked("faltung_tap_parts"):
            opened = [opening.submit(Stream, server, "cold") for _ in range(66)]
            for stream in switching:
                stream.switch("cold")
            until(lambda: server.held()[0] == 2 * 66)

            bystander = Stream(server, "warm")
            bystander.switch("warm")
            bystander.read("info")
            assert bystander.exchange([1]) == 2 and len(bystander.finish()) == 0
            assert not any(future.done() for future in opened)
            assert server.status("Threads") < 66
            misses = server.metrics()['cache_lookups_total{result="miss"}']
        assert {stream.read("info").tap_count for stream in switching} == {200_000}
        assert np.allclose([future.result().exchange([1]) for future in opened], 3)
        # The spectra of each of the plan's two levels are made once.
        assert server.metrics()['cache_lookups_total{result="miss"}'] == misses + 2


def test_reads_wait_for_no_writer(tmp_path):
    with Server(tmp_path) as server:
        server.add("h", [2])
        cached = server.metrics()['cache_lookups_total{result="miss"}']
        with contextlib.closing(sqlite3.connect(tmp_path / "filters.db")) as rival:
            rival.execute("BEGIN IMMEDIATE")
            requests = [pb.RegisterFilterRequest(name=f"f{i}", taps=[i, 1]) for i in range(70)]
            writes = [server.filters.RegisterFilter.future(x, TIMEOUT) for x in requests]
            # Each has its spectra, and so has only the store left to do.
            until(lambda: server.metrics()['cache_lookups_total{result="miss"}'] >= cached + 70)

            assert server.filters.GetFilter(pb.GetFilterRequest(name="h")).tap_count == 1
            assert len(server.filters.ListFilters(pb.ListFiltersRequest()).filters) == 1
            assert server.download("h")[1] == Stream(server, "h").exchange([1]) == 2
            assert not any(write.done() for write in writes)
        assert all(write.result().revision for write in writes)

"""A server that is short of memory refuses new work, and lets its healthy streams run."""

import concurrent.futures
import socket
import struct
import subprocess

import numpy as np
import pytest
import soundfile

from harness import (
    ENVIRONMENT,
    SMALL_WINDOW,
    TIMEOUT,
    Client,
    Server,
    Stream,
    admitted,
    fails,
    flood,
    noise,
    retry_delay,
    until,
)

MIB = 1 << 20
NOTHING = 0, 0


@pytest.fixture
def start(tmp_path):
    return lambda memory, *flags: Server(
        tmp_path, "--max-memory-bytes", memory, "--threads", "1", *flags
    )


def start_apply(server, *arguments):
    command = server.command("apply", *arguments, "--resume-seconds", 0)
    pipes = dict.fromkeys(["stdin", "stdout"], subprocess.PIPE)
    return subprocess.Popen(["timeout", str(TIMEOUT), *command], env=ENVIRONMENT, **pipes)


def fill(server, filter, **config):
    """Opens streams, many at a time, until the server refuses."""
    with concurrent.futures.ThreadPoolExecutor(32) as pool:
        streams = pool.map(lambda _: admitted(lambda: Stream(server, filter, **config)), range(64))
    streams = [stream for stream in streams if stream]
    while stream := admitted(lambda: Stream(server, filter, **config)):
        streams.append(stream)
    return streams


def test_a_crowd_of_slow_players_runs_to_its_end(start, tmp_path):
    # On loopback, a player sends only 2 MiB ahead of the output that it has read. The answer to
    # that must be far more than its gRPC takes in, or the server would have nothing to hold.
    x = noise(1, 400_000)
    soundfile.write(tmp_path / "long.wav", x, 48000, "PCM_16")
    arguments = "h", tmp_path / "long.wav", "-", "--output-format", "f64"
    expected = np.repeat(x / 2, 8)
    with start("256MiB") as server:
        server.add("h", np.full((1, 8), 0.5))
        players = [start_apply(server, *arguments) for _ in range(44)]
        until(lambda: server.held()[0] == 44 and server.message_bytes() > 16 * MIB)
        server.await_inspections(30)
        assert server.message_bytes() > 16 * MIB
        for player in players:
            y = np.frombuffer(player.communicate()[0][-expected.nbytes :], "<f8")  # noqa: E203
            assert player.returncode == 0 and np.abs(y - expected).max() < 1e-12
        assert server.stop().count("Convolve OK") == 44


def test_a_slow_reader_gets_small_responses_and_a_fast_one_large_ones(start):
    with start("256MiB") as server:
        server.add("h", [1])
        stream = Stream(Client(server.address, SMALL_WINDOW), "h")
        stream.send(np.ones(MIB))
        sizes = []
        while not sizes or sizes[-1] > 32 << 10:
            server.await_inspections(2)
            sizes.append(len(stream.read("samples")))
        assert sizes[0] > 200_000 and len(sizes) < 8

        def is_answered_in_large_responses():
            stream.send(np.ones(MIB // 4))
            return len(stream.read("samples")) > 500_000

        until(is_answered_in_large_responses)


def test_idle_streams_hold_no_memory_for_messages(start):
    with start("256MiB") as server:
        server.add("h", [2])
        running = Stream(server, "h")
        idle = [Stream(server, "h") for _ in range(70)]
        for stream in idle:
            stream.exchange(np.ones(MIB // 4))
        until(lambda: server.message_bytes() == 0)
        server.add("large", noise(1, 1_500_000))
        assert np.allclose(running.exchange(np.ones(3_500_000)), 2)
        assert server.cli("apply", "h", "-", "-", "--format", "f32", input=bytes(8)).stdout


def test_streams_that_find_no_memory_for_their_messages_wait_their_turn(start):
    x = noise(1, 8 * MIB // 4)
    with start("16MiB", "--max-message-bytes", "2MiB") as server:
        server.add("h", [2])
        streams = [Stream(Client(server.address, SMALL_WINDOW), "h") for _ in range(10)]
        idle = fill(server, "h")
        for stream in streams:
            for chunk in np.split(x, 8):
                stream.send(chunk)
        # A filter of one tap would fit the main budget.
        idle.pop().finish()
        until(lambda: admitted(lambda: server.add("g", [1])) is None)
        with fails("RESOURCE_EXHAUSTED", "large messages", "--max-memory-bytes"):
            Stream(server, "h")
        assert idle[0].exchange([1]) == 2
        with concurrent.futures.ThreadPoolExecutor(10) as pool:
            for y in pool.map(Stream.finish, streams):
                assert np.abs(y - 2 * x).max() < 1e-5


def test_the_largest_chunks_all_at_once_end_no_stream(start):
    x = np.ones(4_000_000, "<f4")
    with start("64MiB") as server:
        server.add("h", [2])
        streams = [Stream(Client(server.address, SMALL_WINDOW), "h") for _ in range(20)]
        server.await_inspections(1)
        for stream in streams:
            stream.send(x)
        until(lambda: server.message_bytes() > 200 * MIB)
        for stream in streams:
            assert np.abs(stream.finish() - 2).max() < 1e-5


@pytest.mark.parametrize("chunk_bytes", [15 * MIB, 4096])
def test_only_clients_that_never_read_give_way_when_memory_is_short(start, chunk_bytes):
    flags = ["--max-message-bytes", "1MiB"] * (chunk_bytes < MIB)
    with start("64MiB" if chunk_bytes > MIB else "8MiB", *flags) as server:
        server.add("h", [2])
        bystander = Stream(server, "h")
        # Its buffers take in megabytes, so it could be reading them for longer than this test runs.
        player = Stream(Client(server.address), "h")
        for _ in range(40):
            player.send(np.ones(200_000))
        hogs = []
        while probe := admitted(lambda: Stream(server, "h")):
            probe.finish()
            client = Client(server.address, SMALL_WINDOW)
            hogs.append(flood(client, "h", chunk_bytes, 45 * MIB))
            server.await_inspections(2)
        assert len(hogs) > 4

        def has_room_again():
            assert np.allclose(bystander.exchange(np.ones(50_000)), 2)
            server.await_inspections(1)
            return admitted(lambda: server.run("h", np.ones((200_000, 1))).all())

        until(has_room_again)
        bystander.finish()
        assert len(player.finish()) == 8_000_000
        assert 0 < server.log_path.read_text().count("not being read") < len(hogs)
        for hog in hogs:
            hog.cancel()
        until(lambda: server.held() == NOTHING)


def test_a_switch_is_served_on_a_full_server_or_waits_for_memory(start):
    with start("64MiB") as server:
        server.add("h", np.ones(50_000))
        server.add("long", np.ones(500_000))
        first, second, *others = fill(server, "h")
        first.switch("h")
        first.read("info")

        second.switch("long")
        server.await_inspections(2)
        # What this frees is kept for the switch, although it is not enough yet.
        others.pop().finish()
        assert admitted(lambda: Stream(server, "h")) is None
        assert not second.call.done()
        for stream in others:
            stream.finish()
        assert second.read("info").tap_count == 500_000
        assert Stream(server, "h").exchange([3]) == pytest.approx(3)


def test_a_switch_that_can_never_fit_fails(start):
    with start("64MiB") as server:
        server.add("h", np.ones(500_000))
        stream = Stream(server, "h", channel_count=7)
        stream.switch("h")
        with fails("RESOURCE_EXHAUSTED", "--max-memory-bytes"):
            stream.read("info")


def test_only_a_refusal_that_may_pass_says_to_retry(start):
    with start("32MiB", "--max-streams", "1", "--max-filters", "1") as server:
        server.add("h", np.ones(200_000))
        for hopeless in lambda: Stream(server, "h", channel_count=64), lambda: server.add("g", [1]):
            with pytest.raises(Exception) as failure:
                hopeless()
            assert failure.value.code().name == "RESOURCE_EXHAUSTED"
            assert retry_delay(failure.value) is None
        assert len(fill(server, "h")) == 1


def test_a_paused_player_and_a_quiet_source_keep_their_streams(start):
    x = noise(1, 4_000_000).astype("<f4")
    with start("256MiB") as server:
        server.add("h", np.ones((1, 2)))
    with start("256MiB", "--idle-seconds", "1") as server:
        (server.log_path.parent / "long.f32").write_bytes(x.tobytes())
        paused = start_apply(server, "h", server.log_path.parent / "long.f32", "-", "--format=f32")
        quiet = start_apply(server, "h", "-", "-", "--format", "f32")
        quiet.stdin.write(bytes(4))
        quiet.stdin.flush()
        assert quiet.stdout.read(8) == bytes(8)
        until(lambda: server.message_bytes() > 0)
        for _ in range(2):
            with fails("DEADLINE_EXCEEDED", "keep_open"):
                Stream(server, "h").read("samples")
        for apply, rest in (paused, None), (quiet, x.tobytes()):
            y = np.frombuffer(apply.communicate(rest)[0], "<f4").reshape(-1, 2)
            assert apply.returncode == 0 and len(y) == len(x) and np.abs(y - x).max() < 1e-5


def test_keep_open_lets_no_client_that_never_reads_keep_newcomers_out(start):
    with start("256MiB") as server:
        server.add("h", [2])
    with start("256MiB", "--max-streams", "2", "--idle-seconds", "1") as server:
        quiet = Stream(server, "h", keep_open=True)
        hog = flood(Client(server.address, SMALL_WINDOW), "h", 4096, 4 * MIB, keep_open=True)
        until(lambda: server.held()[0] == 2)
        until(lambda: server.await_inspections(1) or admitted(lambda: Stream(server, "h")))
        assert quiet.exchange([1]) == 2
        with fails("DEADLINE_EXCEEDED"):
            list(hog)


@pytest.mark.parametrize("memory, window", [("256MiB", MIB // 4), ("8GiB", 4 * MIB)])
def test_the_flow_control_window_follows_the_budget(start, memory, window):
    """It bounds what a client that never reads can make gRPC hold."""
    settings, window_update, initial_window_size, default = 4, 8, 4, 65535
    with start(memory) as server:
        host, port = server.address.split(":")
        with socket.create_connection((host, int(port)), TIMEOUT) as connection:
            frames, seen = connection.makefile("rb"), {}
            while not {settings, window_update} <= set(seen):
                length, kind = struct.unpack(">xHB5x", frames.read(9))
                seen.setdefault(kind, frames.read(length))
    assert dict(struct.iter_unpack(">HI", seen[settings]))[initial_window_size] == window
    assert default + int.from_bytes(seen[window_update], "big") == window

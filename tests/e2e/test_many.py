"""ConvolveMany from a generated client. The C++ property tests check its output."""

import json

import numpy as np
import pytest

from harness import (
    ENVIRONMENT,
    SMALL_WINDOW,
    Client,
    Many,
    Server,
    Stream,
    call_raw,
    fails,
    noise,
    pb,
    until,
)

END, CANCEL = dict(end={}), dict(cancel={})
# With a million taps, a large chunk is minutes of work, none of whose output is sent.
SLOW = dict(config=dict(filter="long", skip_frame_count=1 << 40, framing=dict(window_size=128)))
METHOD = "ConvolutionService/ConvolveMany"


def test_each_id_is_a_stream_that_ends_by_itself(server):
    server.add("h", [1, 2])
    many = Many(server)
    many.send((0, "h"), (1, "none"), (2, "h"), (3, "h"), (4, "h"), (5, "h"), (9, [1]), (9, END))
    many.send((0, [1]), (1, [1]), (2, [np.nan]), (2, [1]), (3, [1]), (3, CANCEL), (4, "h"), (5, {}))
    assert many.rest(1) == ([], "NOT_FOUND")
    assert many.rest(3) == ([1], "CANCELLED")
    for id in 2, 4, 5:
        assert many.rest(id) == ([], "INVALID_ARGUMENT")

    # An id can be used again, even before the answer to its end has come.
    many.send((2, "h"), (2, [3]), (2, END), (2, [7]), (2, "none"), (2, [7]), (2, "h"), (2, [4]))
    assert many.rest(2)[0] == [3, 6] and many.rest(2) == ([], "NOT_FOUND")
    many.close()
    assert many.rest(2)[0] == [4, 8]
    assert many.rest(0) == ([1, 2], pb.StreamSummary(input_frame_count=1, output_frame_count=2))
    assert not any(many.unread.values())
    assert server.held() == (0, 0)


def test_answers_that_are_ready_go_out_together_in_at_most_a_mebibyte(server):
    server.add("h", [2])
    many = Many(server)
    many.send(*((id, "h") for id in range(50)))
    for id in range(50):
        many.read(id, "info")
    for frames, most_messages in (10, 25), (50_000, 1000):
        many.send(*((id, np.ones(frames)) for id in range(50)))
        sizes, left = [], 50 * 4 * frames
        while left > 0:
            message = next(many.call)
            sizes.append(message.ByteSize())
            left -= sum(len(response.samples) for response in message.responses)
        assert len(sizes) <= most_messages and max(sizes) <= 1 << 20
    many.close()


@pytest.mark.parametrize(
    "limit, taps, count",
    [(("--max-streams", "3"), 2, 5000), (("--max-memory-bytes", "16MiB"), 200_000, 100)],
)
def test_a_message_holds_more_clips_than_the_server_has_room_for(tmp_path, limit, taps, count):
    with Server(tmp_path, *limit, "--log-level", "off") as server:
        server.add("h", np.ones(taps))
        many, config = Many(server), dict(config=dict(filter="h", mode=pb.OUTPUT_MODE_CAUSAL))
        many.send(*((id, what) for id in range(count) for what in (config, [id, 0], END)))
        many.close()
        for id in range(count):
            assert many.rest(id)[0] == pytest.approx([id, id], rel=1e-5)


def test_streams_count_one_by_one(tmp_path):
    (tmp_path / "tokens").write_text("admin a\nstream b name=lab max-streams=1")
    flags = "--max-streams", "3", "--log-format", "json", "--token-file", tmp_path / "tokens"
    with Server(tmp_path, *flags) as server:
        admin, lab = (Client(server.address, token=token) for token in "ab")
        admin.add("h", [1])
        ours, theirs = Many(admin), Many(lab)
        for many, id, refusal in (theirs, 1, ""), (theirs, 2, "lab"), (ours, 1, ""), (ours, 2, ""):
            many.send((id, "h"))
            assert refusal in many.read(id, "error").message if refusal else many.read(id, "info")
        ours.send((3, "h"))
        error = ours.read(3, "error")
        assert "--max-streams" in error.message and (error.code, error.retry_delay_ms) == (8, 1000)
        with fails("RESOURCE_EXHAUSTED", "--max-streams"):
            Stream(admin, "h")
        with fails("RESOURCE_EXHAUSTED", "lab", "ConvolveMany calls"):
            Many(lab).close()
        assert server.held()[0] == 3

        ours.send((2, [1, 2]), (2, END))
        ours.rest(2)
        Stream(admin, "h").finish()
        ours.close()
        theirs.call.cancel()
        until(lambda: server.held() == (0, 0))
        until(lambda: server.metrics().get('calls_total{method="Convolve",code="CANCELLED"}') == 1)
        metrics = server.metrics()
        assert metrics['calls_total{method="Convolve",code="OK"}'] == 3
        assert metrics['frames_total{direction="in"}'] == 2 and metrics["chunk_seconds_count"] == 1
        lines = [json.loads(line) for line in server.stop().splitlines()]
    ends = {(x.get("tenant"), x["stream_id"]): x for x in lines if "stream_id" in x}
    assert len(ends) == 5 and ends["lab", 1]["code"] == "CANCELLED"
    assert (ends[None, 2]["filter"], ends[None, 2]["frames_out"]) == ("h", 2)


def test_a_stream_that_waits_for_its_filter_holds_up_no_other(tmp_path, database):
    with Server(tmp_path, "--store", database.url) as server:
        server.add("h", [2])
        many = Many(server)
        many.send((1, "h"))
        many.read(1, "info")
        with database.locked("faltung_filters"):
            many.send((2, "h"), (2, [1]), (2, END))
            assert many.exchange(1, [3]) == [6] and not many.unread[2]
        assert many.rest(2)[0] == [2]


def start_slow_stream(server, id):
    server.add("long", noise(1, 1_000_000))
    many = Many(server)
    many.send((id, SLOW), (id, np.ones(3_000_000)))
    many.read(id, "info")
    return many


def test_a_large_chunk_holds_up_no_other_stream_and_can_be_cancelled(server):
    server.add("h", [2])
    many = start_slow_stream(server, 1)
    many.send((2, "h"))
    many.read(2, "info")
    for sample in range(20):
        assert many.exchange(2, [sample]) == [2 * sample]
    many.send((1, CANCEL))
    assert many.rest(1) == ([], "CANCELLED")
    many.close()


def test_a_cancel_in_the_same_message_spares_the_work(server):
    server.add("long", noise(1, 1_000_000))
    many = Many(server)
    many.send((1, SLOW), (1, np.ones(3_000_000)), (1, END), (1, CANCEL))
    assert many.rest(1) == ([], "CANCELLED")
    many.close()


def test_what_waits_behind_a_busy_stream_is_bounded(server):
    many = start_slow_stream(server, 1)
    until(lambda: server.message_bytes() > 12_000_000)
    message = many.message((1, np.ones(100_000)))
    for _ in range(500):
        many.requests.put(message)
    until(lambda: server.message_bytes() > 12_000_000 + (8 << 20))
    server.await_inspections(3)
    assert server.message_bytes() < 12_000_000 + (10 << 20) and many.requests.qsize() > 400
    many.call.cancel()
    until(lambda: server.held() == (0, 0))


def test_a_client_that_does_not_read_is_not_read(tmp_path):
    with Server(tmp_path) as server:
        server.add("h", [1])
        many = Many(Client(server.address, SMALL_WINDOW))
        many.send(*((id, "h") for id in range(20)))
        message = many.message(*((id, np.ones(5000)) for id in range(20)))
        for _ in range(500):
            many.requests.put(message)
        until(lambda: server.message_bytes() > 8 << 20)
        server.await_inspections(3)
        assert server.message_bytes() < 16 << 20 and many.requests.qsize() > 300
        many.call.cancel()
        until(lambda: server.held() == (0, 0))


def test_millions_of_requests_take_no_more_memory_than_their_bytes(tmp_path):
    with Server(tmp_path, "--log-level", "off") as server:
        server.add("h", [1])
        before = server.status("VmHWM")
        opening = Many.message((0, "h")).SerializeToString()
        empty_chunk, unknown_id = b"\x0a\x02\x1a\x00", b"\x0a\x04\x08\x07\x1a\x00"
        answers = call_raw(server.channel, METHOD, opening + (empty_chunk + unknown_id) * 300_000)
        assert pb.ConvolveManyResponse.FromString(answers[-1]).responses[-1].HasField("summary")
        assert call_raw(server.channel, METHOD, b"\x0a\x00" * 3_000_000) == []
        if "ASAN_OPTIONS" not in ENVIRONMENT:  # A sanitizer keeps freed memory.
            assert server.status("VmHWM") - before < 48 << 10


@pytest.mark.parametrize(
    "message",
    [
        b"\xff",
        b"\x0a\x05\x08\x01",
        b"\x0a\x02\x1a\x09" + bytes(9),
        b"\x0a\x05\x12\x03\x0a\x01\xff",
        b"\x10\x00" * 20_000,
    ],
    ids=["tag", "cut short", "past its request", "not UTF-8", "unknown fields"],
)
def test_a_message_that_does_not_parse_ends_the_call(server, message):
    server.add("h", [1])
    with fails("INVALID_ARGUMENT", "does not parse"):
        call_raw(server.channel, METHOD, Many.message((7, "h")).SerializeToString(), message)
    until(lambda: server.held() == (0, 0))


def test_the_idle_limit_holds_for_each_stream_and_then_for_the_call(tmp_path):
    with Server(tmp_path, "--idle-seconds", "0.5") as server:
        server.add("h", [1])
        many = Many(server)
        many.send((1, dict(config=dict(filter="h", keep_open=True))), (2, "h"))
        many.read(1, "info")
        assert many.rest(2) == ([], "DEADLINE_EXCEEDED")
        with fails("DEADLINE_EXCEEDED"):
            Stream(server, "h").read("samples")
        assert many.exchange(1, [1]) == [1]
        many.send((1, END))
        many.rest(1)
        with fails("DEADLINE_EXCEEDED", "--idle-seconds"):
            next(many.call)


def test_keep_open_ends_with_its_stream_though_the_summary_is_never_read(tmp_path):
    with Server(tmp_path) as server:
        server.add("h", [1])
    with Server(tmp_path, "--idle-seconds", "0.5") as server:
        many = Many(Client(server.address, SMALL_WINDOW))
        config = dict(config=dict(filter="h", keep_open=True))
        many.send((1, config), (1, np.ones(50_000)), (1, END))
        ended = 'calls_total{method="ConvolveMany",code="DEADLINE_EXCEEDED"}'
        until(lambda: server.metrics().get(ended) == 1)


def test_a_drain_waits_for_open_streams_but_not_for_an_empty_call(tmp_path):
    with Server(tmp_path, "--drain-seconds", "1000") as server:
        server.add("h", [1, 2])
        busy, asking, quiet = (Many(server) for _ in range(3))
        for many in asking, quiet:
            many.send((1, "h"), (1, END))
            many.rest(1)
        busy.send((1, "h"))
        busy.read(1, "info")
        server.process.terminate()
        until(lambda: server.get("/readyz")[0] == 503)

        asking.send((2, "h"))
        with fails("UNAVAILABLE"):
            next(asking.call)
        busy.send((2, "h"))
        assert busy.rest(2) == ([], "UNAVAILABLE") and busy.exchange(1, [3]) == [3]
        busy.send((1, END))
        assert busy.rest(1)[0] == [6]
        with fails("UNAVAILABLE"):
            next(quiet.call)
        assert server.process.wait(100) == 0


def test_a_whole_clip_gets_the_plan_for_its_size_without_a_hint(server):
    def misses_for(**config):
        before = server.metrics()['cache_lookups_total{result="miss"}']
        many.send((1, dict(config=dict(filter="h", **config))), (1, noise(2, 50_000)), (1, END))
        assert len(many.rest(1)[0]) == 61_999
        return server.metrics()['cache_lookups_total{result="miss"}'] - before

    server.add("h", noise(1, 12_000))
    many = Many(server)
    # Registering makes the spectra for small chunks, but not those for this clip.
    assert misses_for() > 0
    assert misses_for(chunk_frames_hint=50_000) == 0

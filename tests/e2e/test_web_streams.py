"""The WebSocket /v1/stream."""

import base64
import signal
import threading

import numpy as np
import pytest
from harness import TIMEOUT, Server, convolve, error_db, noise, until
from web_harness import Answer, Gateway, wav

H, X = noise(1, 3000, 2) / 64, noise(2, 40000, 2)


def test_each_chunk_is_answered_at_once_and_the_end_brings_the_tail(web, server):
    server.add("room", H)
    stream = web.stream().open("room", channel_count=2)
    parts = [stream.exchange(chunk) for chunk in np.split(X, [1, 480, 30000])]
    tail, last = stream.send(end={}).rest()
    assert error_db(np.concatenate([*parts, tail]), convolve(X, H)) < -120
    assert last == {"summary": {"input_frame_count": "40000", "output_frame_count": "42999"}}


def test_text_messages_are_the_protos_requests(web, server):
    server.add("double", [2])
    stream = web.stream().send(config={"inlineFilter": {"taps": [1], "tap_count": 3}})
    assert stream.send(inline_taps={"taps": [2, 3]}).next()["info"]["tap_count"] == "3"
    samples = base64.b64encode(np.float32([1, 0, 0]).tobytes()).decode()
    assert stream.send(samples=samples).next().ravel() == pytest.approx([1, 2, 3])
    info = stream.send(filter_switch={"filter": "double", "fade_frame_count": 0}).next()["info"]
    assert (info["filter"]["name"], info["start_frame_index"]) == ("double", "3")
    assert stream.exchange([5]) == pytest.approx(10)
    stream.send(cancel={}).fails(1)


def test_an_error_is_the_last_message_even_for_an_idle_client(web, server):
    server.add("one", [1])
    web.stream().send(config={"filter": "absent"}).fails(5, "absent")
    web.stream().send(config={"filtre": "one"}).fails(3, "filtre")
    web.stream().send([1]).fails(3, "first message")
    web.stream().send(config={"inline_filter": {"tap_count": 1 << 40}}).fails(3, "allowed")
    web.stream().send(config={"inline_filter": {"tap_count": 2}}).send([1]).fails(3, "inline_taps")
    web.stream().open("one").send([np.nan]).fails(3, "frame 0")
    web.stream().open("one").send(filter_switch={"filter": "absent"}).fails(5, "absent")
    web.stream().open("one").send(config={"filter": "one"}).fails(3, "open stream")
    web.stream().open("one").send(np.zeros((4 << 20) + 1)).fails(8, "16777216 bytes")
    stream = web.stream().open("one")
    for _ in range(1001):
        stream.send(filter_switch={"filter": "one"})
    stream.fails(8, "a switch in 16 frames")
    web.stream().open("one").socket.shutdown()
    until(lambda: server.held()[0] == 0)


def test_a_refusal_says_when_to_retry(tmp_path):
    with Server(tmp_path, "--max-streams", "1") as server:
        with Gateway(tmp_path, "--server", server.address) as web:
            server.add("one", [1])
            first = web.stream().open("one")
            assert web.stream().send(config={"filter": "one"}).fails(8)["retry_delay_ms"] == "1000"
            answer = web("POST", "/v1/convolve?filter=one", wav(X))
            assert answer.is_error(429, 8) and answer.headers["Retry-After"] == "1"
            assert first.exchange([1]) == 1


def test_a_stream_survives_its_replica_without_losing_a_frame(start, tmp_path):
    (tmp_path / "tokens").write_text("admin boss\n")
    flags = "--token-file", tmp_path / "tokens"
    with start(*flags) as first, Gateway(tmp_path, "--server", first.address) as web:
        web("PUT", "/v1/filters/room", wav(H), "boss").ok()
        stream = web.stream(web.ticket("boss")).open("room", channel_count=2)
        parts = [stream.exchange(X[:20000])]
        first.kill()
        stream.send(X[20000:30000])
        with start(*flags):
            rest, last = stream.send(X[30000:]).send(end={}).rest()
    assert error_db(np.concatenate([*parts, rest]), convolve(X, H)) < -120
    assert last["summary"]["input_frame_count"] == "40000"


def test_a_client_that_does_not_read_is_held_back_alone_and_then_dropped(gateway, server):
    server.add("one", [1])
    with gateway("--timeout-seconds", 3) as web:
        hog, other = web.stream().open("one"), web.stream().open("one")
        hog.socket.set_mask_key(bytes)
        sent_mib = []

        def flood():
            with pytest.raises(OSError):
                while len(sent_mib) < 1000:
                    sent_mib.append(hog.send(np.zeros(1 << 18)))

        (flooder := threading.Thread(target=flood)).start()
        while flooder.is_alive():
            assert other.exchange([3]) == 3
        assert 1 < len(sent_mib) < 100
        until(lambda: server.held()[0] == 1)


def test_a_silent_client_is_told_why_it_is_dropped(gateway, server):
    server.add("one", [1])
    with gateway("--timeout-seconds", 3, "--idle-seconds", 0.1) as web:
        unopened, half_a_header = web.stream(), web.raw("GET / HT")
        stalled = web.begin("POST /v1/convolve?filter=one", 100)
        web.stream().open("one").fails(4, "0.1 seconds")
        unopened.fails(4, "3 seconds")
        assert Answer.read(stalled).is_error(408, 4) and half_a_header.recv(1) == b""


def test_sigterm_lets_requests_and_streams_finish(web, server):
    server.add("room", H)
    finishing, lasting = (web.stream().open("room", channel_count=2) for _ in range(2))
    upload = web.begin("POST /v1/convolve?filter=room", len(body := wav(X)), "Expect: 100-continue")
    assert upload.recv(100).startswith(b"HTTP/1.1 100")
    web.process.terminate()
    until(lambda: "stopping" in web.log_path.read_text())
    with pytest.raises(ConnectionRefusedError):
        web.raw()
    upload.sendall(body)
    assert error_db(Answer.read(upload).audio(), convolve(X, H)) < -120
    assert error_db(finishing.send(X).send(end={}).rest()[0], convolve(X, H)) < -120
    web.process.send_signal(signal.SIGTERM)
    lasting.fails(14, "stopping")
    assert web.process.wait(TIMEOUT) == 0

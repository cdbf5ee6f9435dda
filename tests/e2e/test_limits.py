"""Clients that ask for too much, stall or vanish."""

import contextlib
import select
import signal
import socket
import threading

import grpc
import numpy as np
import pytest

from harness import TIMEOUT, Client, Server, Stream, call_raw, fails, flood, pb, retry_delay, until

NOTHING = 0, 0


def open_upload(client, tap_count):
    """Starts an upload that never goes on."""
    ended = threading.Event()

    def requests():
        yield pb.RegisterFilterRequest(name="slow", tap_count=tap_count, taps=[1])
        ended.wait(TIMEOUT)

    call = client.filters.UploadFilter.future(requests())
    call.add_done_callback(lambda _: ended.set())
    return call


@contextlib.contextmanager
def cable(address):
    """Gives an address that leads to this one, and a function after which nothing passes."""
    host, port = address.rsplit(":", 1)
    cut, cutter = socket.socketpair()
    ends = []

    def relay():
        ends.extend([listener.accept()[0], socket.create_connection((host, int(port)))])
        while cut not in (ready := select.select([cut, *ends], [], [])[0]):
            for end in ready:
                ends[1 - ends.index(end)].sendall(end.recv(1 << 16))

    with socket.create_server(("127.0.0.1", 0)) as listener, cut, cutter:
        thread = threading.Thread(target=relay, daemon=True)
        thread.start()
        yield f"127.0.0.1:{listener.getsockname()[1]}", lambda: (cutter.send(b"x"), thread.join())
    for end in ends:
        end.close()


def test_streams_and_filter_calls(tmp_path):
    with Server(tmp_path, "--max-streams", "2", "--max-filter-calls", "1") as server:
        server.add("h", [1])
        first, second = Stream(server, "h"), Stream(server, "h")
        with fails("RESOURCE_EXHAUSTED", "limit of 2", "--max-streams"):
            Stream(server, "h")
        first.finish()
        assert Stream(server, "h").exchange([1]) == second.exchange([1]) == 1
        upload = open_upload(server, 1 << 20)
        until(lambda: server.held()[1] > 8 << 20)
        with fails("RESOURCE_EXHAUSTED", "--max-filter-calls"):
            server.add("g", [1])
        upload.cancel()


def test_a_burst_of_streams_within_the_limit_is_admitted(server):
    server.add("h", [1])
    convolve = server.channel.unary_stream("/faltung.v1.ConvolutionService/Convolve")
    config = pb.ConvolveRequest(config=dict(filter="h")).SerializeToString()
    # The calls pile up in the socket, and then arrive all at once.
    server.process.send_signal(signal.SIGSTOP)
    try:
        calls = [convolve(config, timeout=TIMEOUT) for _ in range(4000)]
    finally:
        server.process.send_signal(signal.SIGCONT)
    assert {len(list(call)) for call in calls} == {2}


def test_the_size_of_messages(tmp_path):
    with Server(tmp_path, "--max-message-bytes", "1KiB") as server:
        server.add("h", [1])
        with fails("RESOURCE_EXHAUSTED", "1203 bytes", "1024 (--max-message-bytes)"):
            Stream(server, "h").exchange(np.zeros(300))
        with fails("RESOURCE_EXHAUSTED", "--max-message-bytes", "UploadFilter"):
            server.add("g", np.ones(200))


@pytest.mark.parametrize("nested", [False, True])
def test_a_message_that_would_swell_is_not_parsed(server, nested):
    unknown = b"\x7a\x00" * (1 << 20)
    message = b"\x0a\x80\x80\x80\x01" + unknown if nested else unknown
    with fails("INVALID_ARGUMENT", "fields that faltung.v1.ConvolveRequest does not have"):
        call_raw(server.channel, "ConvolutionService/Convolve", message)


def test_a_unary_call_without_its_request(server):
    with fails("INVALID_ARGUMENT", "without its request"):
        call_raw(server.channel, "FilterService/GetFilter")


def test_the_http_port_drops_long_and_unfinished_requests(server):
    host, port = server.http_address.split(":")
    for request in b"GET /" + b"x" * 20000 + b" HTTP/1.0\r\n\r\n", b"GET /":
        with socket.create_connection((host, int(port)), TIMEOUT) as connection:
            with contextlib.suppress(ConnectionError):
                connection.sendall(request)
                assert connection.recv(100) == b""
    assert server.get("/healthz") == (200, "ok\n")


def test_compressed_messages_are_refused(server):
    request = pb.RegisterFilterRequest(name="h", taps=np.zeros(1000))
    with fails("UNIMPLEMENTED", "gzip"):
        server.filters.RegisterFilter(request, compression=grpc.Compression.Gzip)
    config = pb.ConvolveRequest(config=dict(filter="h"))
    with fails("UNIMPLEMENTED", "deflate"):
        list(server.convolution.Convolve(iter([config]), compression=grpc.Compression.Deflate))
    with fails("NOT_FOUND"):
        server.download("h")
    log = server.stop()
    assert "'gzip' is disabled" in log and "'deflate' is disabled" in log


def test_the_memory_budget(tmp_path):
    with Server(tmp_path, "--max-memory-bytes", "32MiB") as server:
        server.add("h", np.ones(200_000))
        bystander = Stream(server, "h")
        with fails("RESOURCE_EXHAUSTED", "33554432", "--max-memory-bytes"):
            Stream(server, "h", channel_count=64)
        with fails("RESOURCE_EXHAUSTED", "the filter's taps"):
            open_upload(server, 1 << 23).result()
        with fails("INVALID_ARGUMENT", "window_size", "--max-fft-size"):
            Stream(server, "h", framing=dict(window_size=1 << 40))
        streams = []
        with fails("RESOURCE_EXHAUSTED", "try later"):
            while len(streams) < 100:
                streams.append(Stream(server, "h"))
        assert bystander.exchange(np.ones(500_000))[-1] == pytest.approx(200_000)
        assert len(bystander.finish()) == 199_999
        assert Stream(server, "h").exchange([2]) == pytest.approx(2)


@pytest.mark.parametrize("limit", ["server", "tenant"])
@pytest.mark.parametrize("is_inline", [False, True])
def test_a_request_whose_parts_can_never_fit_together_gets_no_retry_delay(
    tmp_path, limit, is_inline
):
    """Each part would fit: the taps, the spectra, the history and the convolver."""
    setting = "name=lab max-memory-bytes=32MiB" if limit == "tenant" else ""
    (tmp_path / "tokens").write_text(f"admin secret {setting}")
    flags = ["--max-memory-bytes", "32MiB"] if limit == "server" else []
    with Server(tmp_path, "--token-file", tmp_path / "tokens", *flags) as server:
        client, taps = Client(server.address, token="secret"), np.ones(400_000)
        client.add("h", taps)
        name, config = ("", dict(inline_filter=dict(taps=taps))) if is_inline else ("h", {})
        with pytest.raises(grpc.RpcError, match="that the request holds") as refusal:
            for channels in range(1, 65):
                Stream(client, name, channel_count=channels, **config).finish()
        assert channels > 1 and retry_delay(refusal.value) is None


def test_a_client_that_never_reads_holds_up_only_itself(tmp_path):
    with Server(tmp_path, "--threads", "1", "--idle-seconds", "3") as server:
        server.add("h", [2])
        hog = flood(server, "h", 1 << 20)
        ended = 'calls_total{method="Convolve",code="DEADLINE_EXCEEDED"}'
        while ended not in server.metrics():
            assert server.run("h", np.ones((1, 1))) == 2
        assert 0 < 4 * server.metrics()['frames_total{direction="in"}'] < 100 << 20
        hog.cancel()
        until(lambda: server.held() == NOTHING)


def test_idle_calls_end_and_free_what_they_held(tmp_path):
    with Server(tmp_path) as server:
        server.add("h", np.ones(10000))
    with Server(tmp_path, "--idle-seconds", "1") as server:
        silent = server.convolution.Convolve(iter(threading.Event().wait, True))
        mute = server.channel.stream_unary("/faltung.v1.FilterService/GetFilter").future(
            iter(threading.Event().wait, True)
        )
        upload = open_upload(server, 1 << 20)
        with fails("DEADLINE_EXCEEDED", "1 seconds (--idle-seconds)"):
            Stream(server, "h").read("samples")
        assert upload.code() == silent.code() == mute.code() == grpc.StatusCode.DEADLINE_EXCEEDED
        until(lambda: server.held() == NOTHING)
        with fails("NOT_FOUND"):
            server.download("slow")


def test_cancels_and_deadlines_free_what_they_held(server):
    server.add("h", np.ones(100_000))
    stream, upload = Stream(server, "h"), open_upload(server, 1 << 22)
    until(lambda: server.held()[1] > 32 << 20)
    stream.switch("h")
    stream.send(np.ones(2_000_000))
    stream.call.cancel()
    upload.cancel()
    config = pb.ConvolveRequest(config=dict(filter="h"))
    with fails("DEADLINE_EXCEEDED"):
        list(
            server.convolution.Convolve(
                iter([config, *[pb.ConvolveRequest(samples=b"")] * 10**6]), 0.2
            )
        )
    until(lambda: server.held() == NOTHING)


def test_a_client_that_vanishes_is_dropped(tmp_path):
    with Server(tmp_path, "--keepalive-seconds", "2") as server:
        server.add("h", [1])
        with cable(server.address) as (address, cut):
            stream = Stream(Client(address), "h")
            cut()
            until(lambda: server.held() == NOTHING)
            stream.call.cancel()
        assert "Convolve CANCELLED" in server.stop()

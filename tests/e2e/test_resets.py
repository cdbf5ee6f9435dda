"""A proxy resets a stream's call, and the client resumes it, whatever gRPC's words for that are."""

import concurrent.futures
import contextlib
import socket
import struct
import subprocess
import threading

import grpc
import numpy as np
import pytest

from harness import ENVIRONMENT, TIMEOUT, Client, Server, convolve, error_db, noise, services

# HTTP/2's frame types, its flag that ends a stream, and its error codes.
DATA, RST_STREAM, END_STREAM = 0, 3, 1
ERRORS = dict(no_error=0, internal_error=2, refused_stream=7, cancel=8, enhance_your_calm=11)


class Proxy:
    """Relays connections to a server. It can reset the call that the server has last answered."""

    def __init__(self, server):
        host, port = server.address.split(":")
        self.upstream = host, int(port)
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self.listener.getsockname()[1]}"
        self.lock = threading.Lock()
        self.last_call, self.ended_calls = None, set()
        self.start(self.accept)

    def start(self, work, *arguments):
        def run():
            with contextlib.suppress(OSError):
                work(*arguments)

        threading.Thread(target=run, daemon=True).start()

    def accept(self):
        while True:
            client, server = self.listener.accept()[0], socket.create_connection(self.upstream)
            self.start(self.relay_requests, client, server)
            self.start(self.relay_responses, server.makefile("rb"), client)

    def relay_requests(self, client, server):
        while data := client.recv(1 << 16):
            server.sendall(data)
        server.shutdown(socket.SHUT_RDWR)

    def relay_responses(self, server, client):
        while len(header := server.read(9)) == 9:
            frame = header + server.read(int.from_bytes(header[:3], "big"))
            call = client, header[5:]
            with self.lock:
                if header[3] == DATA:
                    self.last_call = call
                if call not in self.ended_calls:
                    client.sendall(frame)

    def reset_call(self, error, ends_stream_first):
        with self.lock:
            client, stream_id = self.last_call
            self.ended_calls.add(self.last_call)
            if ends_stream_first:
                client.sendall(struct.pack(">xHBB4s", 0, DATA, END_STREAM, stream_id))
            client.sendall(struct.pack(">xHBB4sI", 4, RST_STREAM, 0, stream_id, ERRORS[error]))

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()


@pytest.mark.parametrize(
    "error, ends_stream_first", [*((error, False) for error in ERRORS), ("no_error", True)]
)
def test_apply_resumes_after_each_reset(server, error, ends_stream_first):
    x, h = noise(1, 6000), noise(2, 3000)
    server.add("h", h)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with contextlib.closing(Proxy(server)) as proxy:
        command = Client(proxy.address).command("apply", "h", "-", "-", "--format", "f32")
        apply = subprocess.Popen(["timeout", str(TIMEOUT), *command], env=ENVIRONMENT, **pipes)
        output = b""
        for part in np.split(x.astype("<f4"), 3):
            apply.stdin.write(part.tobytes())
            apply.stdin.flush()
            output += apply.stdout.read(part.nbytes)
            proxy.reset_call(error, ends_stream_first)
            assert b"resumed after" in apply.stderr.readline()
        apply.stdin.close()
        output += apply.stdout.read()
        assert apply.wait(TIMEOUT) == 0
    assert error_db(np.frombuffer(output, "<f4")[:, None], convolve(x, h)) < -120


class OlderServer(services.ConvolutionServiceServicer):
    """Relays streams to a server, and drops the field that the first release does not know."""

    def __init__(self, server):
        self.server = server

    def Convolve(self, requests, context):
        def without_keep_open(request):
            if request.HasField("config"):
                request.config.keep_open = False
            return request

        try:
            yield from self.server.convolution.Convolve(map(without_keep_open, requests))
        except grpc.RpcError as error:
            context.abort(error.code(), error.details())


def test_a_quiet_source_resumes_where_it_cannot_be_kept_open(tmp_path):
    with Server(tmp_path) as server:
        server.add("h", [1, 2])
    relay = grpc.server(concurrent.futures.ThreadPoolExecutor(4))
    with Server(tmp_path, "--idle-seconds", "1") as server:
        services.add_ConvolutionServiceServicer_to_server(OlderServer(server), relay)
        filters = services.FilterServiceServicer()
        filters.GetFilter = lambda request, _: server.filters.GetFilter(request)
        services.add_FilterServiceServicer_to_server(filters, relay)
        client = Client(f"127.0.0.1:{relay.add_insecure_port('127.0.0.1:0')}")
        relay.start()
        command = client.command("apply", "h", "-", "-", "--format", "f32")
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        apply = subprocess.Popen(["timeout", str(TIMEOUT), *command], env=ENVIRONMENT, **pipes)
        for sample in 3, 4:
            apply.stdin.write(struct.pack("<f", sample))
            apply.stdin.flush()
            assert b"resumed after" in apply.stderr.readline()
        assert np.allclose(np.frombuffer(apply.communicate()[0], "<f4"), [3, 10, 8])
        relay.stop(0)


def test_a_limit_of_the_server_is_reported_after_one_more_try(tmp_path):
    with Server(tmp_path, "--max-message-bytes", "1KiB") as server:
        server.add("h", [1])
        flags = "--format", "f32", "--resume-seconds", 1000
        result = server.cli("apply", "h", "-", "-", *flags, input=bytes(4000), status=1)
        assert b"--max-message-bytes" in result.stderr.splitlines()[-1]
        assert server.stop().count("Convolve RESOURCE_EXHAUSTED") == 2

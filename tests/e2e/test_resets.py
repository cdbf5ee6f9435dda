"""A proxy resets a stream's call, and the client resumes it, whatever gRPC's words for that are."""

import concurrent.futures
import contextlib
import struct
import subprocess

import grpc
import numpy as np
import pytest

from harness import ENVIRONMENT, TIMEOUT, Client, Server, convolve, error_db, noise, services
from proxy import ERRORS, Proxy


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


def test_tuning_keeps_its_phase_across_a_resume(server):
    x, h = noise(1, 6000, 2).astype("<f4"), noise(2, 3000)
    server.add("h", h)
    flags = "--format", "cf32", "--rate", "1M", "--tune", "12.345k"
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with contextlib.closing(Proxy(server)) as proxy:
        command = Client(proxy.address).command("apply", "h", "-", "-", *flags)
        apply = subprocess.Popen(["timeout", str(TIMEOUT), *command], env=ENVIRONMENT, **pipes)
        apply.stdin.write(x[:4000].tobytes())
        apply.stdin.flush()
        output = apply.stdout.read(x[:4000].nbytes)
        proxy.reset_call("no_error", False)
        assert b"resumed after" in apply.stderr.readline()
        apply.stdin.write(x[4000:].tobytes())
        apply.stdin.close()
        output += apply.stdout.read()
        assert apply.wait(TIMEOUT) == 0
    tuned = x.view("<c8") * np.exp(-2j * np.pi * 0.012345 * np.arange(6000))[:, None]
    assert (
        error_db(np.frombuffer(output, "<f4").reshape(-1, 2), convolve(tuned.view(float), h)) < -120
    )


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

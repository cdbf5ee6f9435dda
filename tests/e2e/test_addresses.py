"""Every client reaches loopback without a proxy, and leaves a full server for another endpoint."""

import contextlib
import json
import signal
import socket
import subprocess

import faltung
import numpy as np
import pytest
from faltung._connection import GrpcConnection
from faltung._settings import read_settings

from harness import ENVIRONMENT, TIMEOUT, Client, Server, Stream, until


@pytest.mark.parametrize("form", ["dns:///localhost:{}", "ipv4:127.0.0.1:{}", "LOCALHOST:{}"])
def test_loopback_never_goes_to_a_proxy(server, form, monkeypatch):
    address = form.format(server.address.rpartition(":")[2])
    with socket.socket() as proxy:
        proxy.bind(("127.0.0.1", 0))  # It does not listen, so a call through it fails.
        url = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        variables = dict(grpc_proxy=url, http_proxy=url, no_proxy="", no_grpc_proxy="")
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        with faltung.Client(address) as client:
            client.register("h", [1])
        Client(address).cli("filter", "list", environment=variables)
        flags = "--filter", "h", "--streams", 1, "--duration", 0.1, "--json"
        options = dict(program="faltung-load", environment=variables, status=None)
        load = Client(address).cli(*flags, **options)
        assert json.loads(load.stdout)["errors"] == 0


@pytest.fixture
def replicas(tmp_path_factory):
    """A server that the test may kill, a full one and a free one, and an address for all three."""
    with contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(Server(tmp_path_factory.mktemp("server"), "--max-streams", limit))
            for limit in "919"
        ]
        for server in servers:
            server.add("h", [1, 2])
        stack.callback(Stream(servers[1], "h").finish)
        yield *servers, "ipv4:" + ",".join(server.address for server in servers)


def test_python_tries_the_other_endpoints(replicas):
    first, full, free, address = replicas
    with faltung.Client(address) as client, client.stream("h") as stream:
        assert stream.process([3]) == 3
        first.kill()
        assert stream.process([4]) == 10
        assert free.held()[0] == 1


def test_apply_tries_the_other_endpoints(replicas):
    first, full, free, address = replicas
    command = Client(address).command("apply", "h", "-", "-", "--format", "f32")
    pipes = dict.fromkeys(["stdin", "stdout"], subprocess.PIPE)
    with subprocess.Popen(command, env=ENVIRONMENT, **pipes) as apply:
        until(lambda: first.held()[0] == 1)
        apply.stdin.write(np.float32(3).tobytes())
        apply.stdin.flush()
        output = apply.stdout.read(4)
        first.kill()
        output += apply.communicate(np.float32(4).tobytes(), TIMEOUT)[0]
    assert np.allclose(np.frombuffer(output, "<f4"), [3, 10, 8])
    assert full.log_path.read_text().count("Convolve RESOURCE_EXHAUSTED") == 1


def test_apply_tries_the_other_endpoints_when_it_opens(replicas):
    first, full, free, _ = replicas
    first.kill()
    words = "apply", "h", "-", "-", "--format", "f32"
    client = Client(f"ipv4:{full.address},{first.address},{free.address}")
    output = client.cli(*words, input=np.float32(3).tobytes()).stdout
    assert np.allclose(np.frombuffer(output, "<f4"), [3, 6])
    client = Client(f"ipv4:{full.address},{first.address}")
    assert b"--max-streams" in client.cli(*words, input=bytes(4), status=1).stderr


@pytest.mark.parametrize("batch", [(), ("--batch", 2)])
def test_the_load_tester_tries_the_other_endpoints(replicas, batch):
    first, full, free, address = replicas
    flags = "--filter", "h", "--streams", 2, "--duration", 200, "--resume-seconds", 100, "--json"
    command = Client(address).command(*flags, *batch, program="faltung-load")
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT) as load:
        try:
            until(lambda: first.metrics()['frames_total{direction="out"}'] > 0)
            first.kill()
            until(lambda: free.held()[0] == 2)
        finally:
            load.send_signal(signal.SIGINT)
        report = json.loads(load.communicate(timeout=TIMEOUT)[0])
    assert (report["errors"], report["resumes"], report["mismatches"]) == (0, 2, 0)


def test_the_certificate_of_another_endpoint_must_have_the_name_of_the_address(tmp_path, keys):
    flags = "--tls-cert", keys / "server.crt", "--tls-key", keys / "server.key"
    with Server(tmp_path, "--listen", "127.0.0.2:0", *flags) as server:
        address = server.address.replace("127.0.0.2", "127.0.0.1")  # As in the certificate.
        connection = GrpcConnection(read_settings(address, "", True, keys / "ca.crt", "", ""))
        call = connection.call("FilterService/ListFilters", iter([b""]), f"ipv4:{server.address}")
        with contextlib.closing(call):
            assert list(call.responses()) == [b""]
        connection.disconnect()

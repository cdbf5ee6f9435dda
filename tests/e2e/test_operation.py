"""Health, reflection, metrics, draining and the log."""

import importlib
import json
import re
import socket
import subprocess
import sys

import numpy as np
import pytest

from harness import (
    ENVIRONMENT,
    ROOT,
    TIMEOUT,
    Client,
    Server,
    Stream,
    call_raw,
    fails,
    flood,
    run_server,
    until,
)


@pytest.fixture(scope="module")
def standard(tmp_path_factory):
    """The messages of gRPC's health and reflection services."""
    folder = tmp_path_factory.mktemp("stubs")
    sys.path.insert(0, str(folder))
    for name, version in ("health", "v1"), ("reflection", "v1alpha"):
        source = f"-I/usr/share/grpc-proto/grpc/{name}/{version}"
        subprocess.run(["protoc", source, f"--python_out={folder}", f"{name}.proto"], check=True)
    return [importlib.import_module(f"{name}_pb2") for name in ("health", "reflection")]


def ask_health(client, health, method, service=""):
    request = health.HealthCheckRequest(service=service).SerializeToString()
    call = client.channel.unary_stream(f"/grpc.health.v1.Health/{method}")(request, TIMEOUT)
    response = health.HealthCheckResponse
    return (response.ServingStatus.Name(response.FromString(x).status) for x in call)


def test_health(server, standard):
    for service in "", "faltung.v1.FilterService", "faltung.v1.ConvolutionService":
        assert list(ask_health(server, standard[0], "Check", service)) == ["SERVING"]
    with fails("NOT_FOUND"):
        list(ask_health(server, standard[0], "Check", "other"))
    assert next(ask_health(server, standard[0], "Watch", "other")) == "SERVICE_UNKNOWN"
    assert [server.get(path)[0] for path in ("/healthz", "/readyz", "/")] == [200, 200, 404]
    server.stop()
    assert "no server is available" in server.cli("health", status=1).stderr


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6")
@pytest.mark.parametrize(
    "listen, hosts",
    [("0.0.0.0", ["127.0.0.1", "[::1]"]), ("[::]", ["127.0.0.1", "[::1]"]), ("[::1]", ["[::1]"])],
)
def test_the_probes_answer_over_ipv6(tmp_path, listen, hosts):
    with Server(tmp_path, "--metrics-listen", f"{listen}:0") as server:
        printed, port = server.http_address.rsplit(":", 1)
        assert printed == listen
        variables = {"FALTUNG_METRICS_LISTEN": server.http_address}
        subprocess.run([ROOT / "docker/healthcheck"], env=ENVIRONMENT | variables, check=True)
        for host in hosts:
            server.http_address = f"{host}:{port}"
            assert server.get("/healthz") == server.get("/readyz") == (200, "ok\n")
            assert server.metrics()["ready"] == 1


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6")
def test_the_probes_fall_back_to_ipv4(tmp_path):
    with socket.socket() as ipv4:
        # This keeps the port from others. The server can still take it, since nothing listens yet.
        ipv4.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        ipv4.bind(("0.0.0.0", 0))
        port = ipv4.getsockname()[1]
        with socket.create_server(("::1", port), family=socket.AF_INET6):
            with Server(tmp_path, "--metrics-listen", f"0.0.0.0:{port}") as server:
                server.http_address = f"127.0.0.1:{port}"
                assert server.get("/readyz") == (200, "ok\n")


def test_health_watches_have_a_limit_of_their_own(tmp_path, standard):
    with Server(tmp_path, "--max-streams", "300") as server:
        watches = [ask_health(server, standard[0], "Watch") for _ in range(300)]
        assert {next(watch) for watch in watches} == {"SERVING"}
        with fails("RESOURCE_EXHAUSTED", "300 health watches", "--max-streams"):
            next(ask_health(server, standard[0], "Watch"))
        assert list(ask_health(server, standard[0], "Check")) == ["SERVING"]
        server.add("h", [2])
        assert Stream(server, "h").exchange([1]) == 2


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_reflection(server, standard, version):
    reflection = standard[1]
    ask = server.channel.stream_stream(
        f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo",
        reflection.ServerReflectionRequest.SerializeToString,
        reflection.ServerReflectionResponse.FromString,
    )
    questions = dict(list_services=""), dict(file_containing_symbol="faltung.v1.StreamConfig")
    listing, file = ask(reflection.ServerReflectionRequest(**x) for x in questions)
    names = {service.name for service in listing.list_services_response.service}
    assert names > {
        "faltung.v1.FilterService",
        "faltung.v1.ConvolutionService",
        "grpc.health.v1.Health",
        f"grpc.reflection.{version}.ServerReflection",
    }
    described = ask(reflection.ServerReflectionRequest(file_containing_symbol=x) for x in names)
    assert [x.HasField("file_descriptor_response") for x in described] == [True] * len(names)
    assert b"chunk_frames_hint" in file.file_descriptor_response.file_descriptor_proto[0]
    (missing,) = ask(iter([reflection.ServerReflectionRequest(file_by_filename="none.proto")]))
    assert missing.error_response.error_code == 5
    with fails("INVALID_ARGUMENT"):
        list(ask(iter([reflection.ServerReflectionRequest(host="x" * 100_000)])))


def test_metrics(server):
    server.add("chosen", [1, 2, 3])
    stream = Stream(server, "chosen")
    for _ in range(5):
        stream.exchange(np.ones(10))
    during = server.metrics()
    assert during["open_streams"] == 1 and during['frames_total{direction="in"}'] == 50
    assert during['memory_limit_bytes{budget="main"}'] > during['memory_used_bytes{budget="main"}']
    assert during['memory_used_bytes{budget="main"}'] > during["cache_bytes"] > 0
    stream.finish()
    with fails("NOT_FOUND"):
        Stream(server, "chosen2")
    with fails("UNIMPLEMENTED"):
        call_raw(server.channel, "FilterService/chosen", b"")
    until(lambda: sum(v for k, v in server.metrics().items() if k.startswith("calls_total")) == 3)

    after = server.metrics()
    assert after['calls_total{method="Convolve",code="OK"}'] == 1
    assert after['calls_total{method="Convolve",code="NOT_FOUND"}'] == 1
    assert after["open_streams"] == 0 and after['frames_total{direction="out"}'] == 52
    assert after["chunk_seconds_count"] == after['chunk_seconds_bucket{le="+Inf"}'] == 5
    assert after["chunk_seconds_sum"] > 0 and after['cache_lookups_total{result="hit"}'] > 0
    version = run_server("--version").stdout.split()[1]
    assert after[f'build_info{{version="{version}"}}'] == 1
    assert (after["store_up"], after["filters"], after["store_bytes"]) == (1, 1, 24)
    text = server.get("/metrics")[1]
    assert "chosen" not in text
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)


def test_the_example_alerts_name_only_metrics_that_exist(tmp_path):
    limits = "max-streams=1 max-memory-bytes=1GiB real-time-cores=1"
    (tmp_path / "tokens").write_text(f"admin key name=studio {limits}")
    with Server(tmp_path, "--token-file", tmp_path / "tokens") as server:
        served = {name.split("{")[0] for name in server.metrics()}
    used = set(re.findall(r"\bfaltung_(\w+)", (ROOT / "docker/alerts.yaml").read_text()))
    assert len(used) > 10 and used <= served


def test_the_log_has_the_status_that_the_client_got(server):
    server.add("h", [1])
    with fails("DEADLINE_EXCEEDED"):
        Stream(server, "h", timeout=2).read("samples")
    with fails("UNIMPLEMENTED"):
        call_raw(server.channel, "FilterService/Other", b"")
    until(lambda: server.held()[0] == 0)
    log = server.stop()
    assert "Convolve DEADLINE_EXCEEDED" in log and "(unknown) UNIMPLEMENTED" in log


def test_a_drain_lets_streams_finish_and_refuses_new_calls(tmp_path, standard):
    with Server(tmp_path, "--drain-seconds", "1000") as server:
        server.add("h", [1, 2])
        stream = Stream(server, "h")
        watch = ask_health(server, standard[0], "Watch")
        assert next(watch) == "SERVING"
        server.process.terminate()
        assert next(watch) == "NOT_SERVING"
        assert server.get("/readyz")[0] == 503 and server.get("/healthz")[0] == 200
        with fails("UNAVAILABLE"):
            Stream(server, "h")
        with fails("UNAVAILABLE"):
            Client(server.address).add("g", [1])
        # The port closes after a while, which sends clients to other servers.
        until(lambda: server.cli("health", status=1).stdout != "NOT_SERVING\n")
        assert stream.exchange([3]) == 3 and stream.finish() == 6
        assert server.process.wait(TIMEOUT) == 0


@pytest.mark.parametrize("seconds, signals", [("0.2", 1), ("1000", 2)])
def test_what_is_left_after_a_drain_is_unavailable(tmp_path, seconds, signals):
    with Server(tmp_path, "--drain-seconds", seconds) as server:
        server.add("h", [1])
        idle, hog = Stream(server, "h"), flood(Client(server.address), "h", 1 << 20)
        until(lambda: server.metrics()['frames_total{direction="out"}'] > 0)
        if signals == 2:
            server.process.terminate()
            until(lambda: server.get("/readyz")[0] == 503)
        assert server.stop().count("Convolve UNAVAILABLE") == 2
        with fails("UNAVAILABLE"):
            idle.read("samples")
        with fails("UNAVAILABLE"):
            list(hog)


def test_json_logs_keep_text_as_text(tmp_path):
    name = 'x"}\n{"\\\x1b\u2028é%v{}'
    with Server(tmp_path, "--log-format", "json") as server:
        server.add("h", [1])
        server.run("h", np.ones((3, 1)))
        with fails("INVALID_ARGUMENT"):
            Stream(server, name)
        with fails("INVALID_ARGUMENT", "UTF-8"):
            call_raw(server.channel, "FilterService/GetFilter", b"\x0a\x01\xff")
        log = server.stop()
    assert log.isascii()
    lines = [json.loads(line) for line in log.splitlines()]
    assert len(lines) == 6 and all({"time", "level", "message"} <= set(line) for line in lines)
    calls = {(x["method"], x["code"]): x for x in lines if "method" in x}
    assert calls["Convolve", "OK"]["frames_out"] == 3
    assert calls["Convolve", "INVALID_ARGUMENT"]["filter"] == name

    failure = run_server("--listen", "127.0.0.1:0", "--log-format", "json", "--store", tmp_path)
    assert failure.returncode == 1 and json.loads(failure.stderr)["level"] == "error"

"""faltung-server as a program."""

import subprocess

import grpc
import pytest

from harness import BIN, OWN_CONNECTION, TIMEOUT, Server, Stream, fails, run_server, until


def test_logs_a_line_for_each_call_and_none_for_a_chunk(server):
    server.add("h", [1])
    stream = Stream(server, "h")
    for _ in range(50):
        stream.exchange([1, 2])
    stream.finish()
    with fails("INVALID_ARGUMENT"):
        Stream(server, "x\n\x1b[2J")
    lines = server.stop().splitlines()
    assert len(lines) == 5  # With the start and the stop.
    assert any("Convolve OK" in x and 'filter="h" frames_in=100' in x for x in lines)
    assert any("Convolve INVALID_ARGUMENT" in x and r'"x\n\x1b[2J"' in x for x in lines)


def test_stops_work_whose_client_is_gone(server):
    # Many minutes of work, of which no output is ever sent.
    server.add("h", [1] * 16000)
    stream = Stream(
        server, "h", channel_count=1, framing=dict(window_size=1), skip_frame_count=1 << 60
    )
    for _ in range(2):
        stream.send([0.5] * 4_000_000)
    server.add("g", [1])
    stream.call.cancel()
    until(lambda: server.metrics()["open_streams"] == 0)
    assert "Convolve CANCELLED" in server.stop()


def test_loops_that_sleep_miss_no_call(tmp_path):
    with Server(tmp_path, "--threads", "4") as server:
        for _ in range(8):
            with grpc.insecure_channel(server.address, OWN_CONNECTION) as channel:
                with fails("UNIMPLEMENTED"):
                    channel.unary_unary("/faltung.v1.FilterService/None")(b"", timeout=TIMEOUT)
        server.add("h", [2])
        streams = [Stream(server, "h") for _ in range(12)]
        assert [stream.exchange([1]).item() for stream in streams] == [2] * 12


def test_takes_options_from_the_environment(tmp_path):
    environment = {"XDG_DATA_HOME": str(tmp_path / "data"), "FALTUNG_MAX_TAPS": "2"}
    with Server(tmp_path, environment=environment) as server:
        with fails("INVALID_ARGUMENT", "at most 2 (--max-taps)"):
            server.add("h", [1, 2, 3])
    assert (tmp_path / "data/faltung/filters.db").exists()


def test_a_lowered_limit_on_channels_holds_for_stored_filters(tmp_path):
    with Server(tmp_path) as server:
        server.add("wide", [[1, 2, 3]])
    with Server(tmp_path, "--max-channels", "2") as server:
        with fails("INVALID_ARGUMENT", "is 3", "at most 2 (--max-channels)"):
            Stream(server, "wide")


def test_listens_on_a_unix_socket(tmp_path):
    with Server(tmp_path, "--listen", f"unix:{tmp_path}/socket") as server:
        server.add("h", [1])
        assert "h" in server.cli("filter", "list").stdout
        second = run_server("--listen", server.address, "--store", tmp_path / "filters.db")
        assert second.returncode == 1 and "another server is listening" in second.stderr


def test_says_why_it_cannot_start(server, tmp_path):
    busy = run_server("--listen", server.address, "--store", tmp_path / "filters.db")
    assert busy.returncode == 1 and f"{server.address}: Address already in use" in busy.stderr
    flags = "--listen", "127.0.0.1:0", "--store", tmp_path / "filters.db"
    busy = run_server(*flags, "--metrics-listen", server.http_address)
    assert busy.returncode == 1 and f"{server.http_address}: Address already in use" in busy.stderr
    lost = run_server("--listen", "127.0.0.1:0", "--store", tmp_path / "no/filters.db")
    assert lost.returncode == 1 and "No such file or directory" in lost.stderr


@pytest.mark.parametrize(
    "flags",
    [
        ["--threads", "0"],
        ["--listen", "50051"],
        ["--listen", "localhost:99999"],
        ["--x"],
        ["--tls-cert", "a"],
        ["--token-file", ""],
        ["--store", ""],
        ["--drain-seconds", "nan"],
        ["--max-message-bytes", "5GiB"],
    ],
)
def test_wrong_usage(flags):
    result = run_server(*flags)
    assert result.returncode == 2 and flags[0] in result.stderr


@pytest.mark.parametrize("name", ["STORE", "TOKEN_FILE", "TLS_CERT", "TLS_KEY", "TLS_CLIENT_CA"])
def test_an_empty_variable_does_not_pass_for_none(name):
    result = run_server("--listen", "127.0.0.1:0", **{f"FALTUNG_{name}": ""})
    assert result.returncode == 2 and f"FALTUNG_{name}: it is empty" in result.stderr


@pytest.mark.parametrize("program", ["faltung-server", "faltung", "faltung-load"])
def test_help_and_version(program):
    assert "Examples:" in subprocess.check_output([BIN / program, "--help"], text=True)
    assert subprocess.check_output([BIN / program, "--version"], text=True).split()[0] == program

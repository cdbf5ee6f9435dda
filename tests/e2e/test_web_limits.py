"""The gateway's limits, and the confinement of its jobs."""

import ctypes
import http.client
import os
import pathlib
import re
import signal

import numpy as np
import pytest
from harness import noise, run_alone, until
from web_harness import Answer, wav

POST = "POST /v1/convolve?filter=one"
X = noise(1, 1000)


@pytest.fixture(autouse=True)
def filter_one(server):
    server.add("one", [1])


@pytest.fixture
def stuck_job(server):
    """Starts a job that waits, by stopping the server once the gateway has checked the request."""

    def start(web):
        upload = web.begin(POST, len(body := wav(X)), "Expect: 100-continue")
        assert upload.recv(100).startswith(b"HTTP/1.1 100")
        server.process.send_signal(signal.SIGSTOP)
        upload.sendall(body)
        return upload

    yield start
    server.process.send_signal(signal.SIGCONT)


def test_too_much_is_413_without_waiting_for_it(gateway):
    with gateway("--max-body-bytes", "1MiB", "--max-output-bytes", "2MiB") as web:
        assert Answer.read(web.begin(POST, 1 << 40)).is_error(413, 8, "1048576 bytes")
        # This client reads only when it has sent everything.
        assert web(*POST.split(), bytes(20 << 20)).is_error(413, 8)
        assert web(*POST.split(), iter([bytes(1 << 20), b"1"])).is_error(413, 8)
        assert web("POST", "/v1/tickets", " " * 20000).is_error(413, 8)
        assert web("GET", "/", Cookie="x" * 40000).is_error(413, 8, "headers")
        web("GET", "/", Cookie="x" * 30000).ok()
        bomb = wav(np.zeros(20_000_000, "i2"), subtype="PCM_16", format="FLAC")
        for ext in "wav", "aiff", "raw":
            assert web("POST", f"/v1/convolve?filter=one&ext={ext}", bomb).is_error(413, 8, "limit")


@pytest.mark.parametrize(
    "text",
    [
        "hello\n\n",
        "POST /v1/tickets HTTP/1.1\nHost: localhost\nTransfer-Encoding: gzip\n\n",
        "POST /v1/tickets HTTP/1.1\nHost: localhost\nContent-Length: 1\nContent-Length: 2\n\n{}",
        "POST /v1/tickets HTTP/1.1\nHost: localhost\nTransfer-Encoding: chunked\n\nxyz\n",
    ],
)
def test_what_is_not_http_is_400_and_ends_the_connection(web, text):
    connection = web.raw(text)
    assert Answer.read(connection).is_error(400, 3) and connection.recv(1) == b""


def test_jobs_past_the_limit_are_429_and_leave_other_requests_alone(gateway):
    with gateway("--max-jobs", 2) as web:
        uploads = [web.begin(POST, 100, "Expect: 100-continue") for _ in range(2)]
        assert all(upload.recv(100).startswith(b"HTTP/1.1 100") for upload in uploads)
        refusal = Answer.read(web.begin(POST, 100))
        assert refusal.is_error(429, 8, "2 jobs") and refusal.headers["Retry-After"] == "1"
        web("GET", "/v1/filters/one/file").ok()
        assert web.stream().open("one").exchange([1]) == 1
        uploads[0].close()
        until(lambda: web(*POST.split(), wav(X)).status == 200)


def test_connections_past_the_limit_are_429_and_silent_ones_make_room(gateway):
    with gateway("--max-connections", 2) as web:
        silent = [web.raw() for _ in range(10)]
        assert [connection.recv(1) for connection in silent[:8]] == [b""] * 8
        first, second = web.stream().open("one"), web.stream().open("one")
        assert web("GET", "/v1/filters").is_error(429, 8, "2 connections")
        assert web.stream().fails(8)["retry_delay_ms"] == "1000"
        first.send(end={}).rest()
        until(lambda: web("GET", "/v1/filters").status == 200)
        assert second.exchange([1]) == 1


def test_a_download_that_breaks_off_does_not_look_complete(gateway):
    with gateway("--drain-seconds", 0) as web:
        connection = web.connect()
        connection.request(*POST.split(), wav(np.zeros(10_000_000)))
        response = connection.getresponse()
        assert response.status == 200
    with pytest.raises((http.client.IncompleteRead, ConnectionResetError)):
        response.read()


def test_a_job_ends_with_its_time(gateway, stuck_job):
    with gateway("--job-seconds", 0.2) as web:
        assert Answer.read(stuck_job(web)).is_error(413, 8, "0.2 seconds") and web.jobs() == []


def test_a_job_is_limited_has_no_secret_and_ends_with_its_visitor(gateway, stuck_job):
    with gateway(environment={"PGPASSWORD": "secret", "FALTUNG_TOKEN": "secret"}) as web:
        upload = stuck_job(web)
        until(web.jobs)
        job = pathlib.Path(f"/proc/{web.jobs()[0]}")
        until(lambda: re.search(r"Max file size +8589934592 ", (job / "limits").read_text()))
        assert re.search(r"Max data size +\d+ ", (job / "limits").read_text())
        assert b"secret" not in (job / "environ").read_bytes()
        upload.close()
        until(lambda: not web.jobs() and not any(web.temporary.iterdir()))


def test_a_job_that_crashes_is_an_error(web, stuck_job):
    upload = stuck_job(web)
    until(web.jobs)
    os.kill(web.jobs()[0], signal.SIGKILL)
    assert Answer.read(upload).is_error(400, 3, "damaged")


def test_a_confined_command_opens_only_its_folders_files(server, tmp_path, monkeypatch):
    landlock_create_ruleset, asks_for_version = 444, 1
    if ctypes.CDLL(None).syscall(landlock_create_ruleset, None, 0, asks_for_version) < 0:
        pytest.skip("the kernel has no Landlock")
    (tmp_path / "job").mkdir()
    for path in "outside.wav", "job/inside.wav":
        (tmp_path / path).write_bytes(wav(X))
    monkeypatch.chdir("job")
    apply = "--confine=1000000", "--server", server.address, "apply", "one"
    run_alone(*apply, "inside.wav", "out.wav")
    assert "denied" in run_alone(*apply, "../outside.wav", "out.wav", status=1).stderr
    assert "denied" in run_alone(*apply, "inside.wav", "../out.wav", status=1).stderr

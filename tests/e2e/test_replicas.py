"""Servers that share PostgreSQL, moving filters between servers, and clients that resume."""

import json
import signal
import subprocess
import urllib.parse

import numpy as np
import pytest

from harness import (
    ENVIRONMENT,
    TIMEOUT,
    Server,
    Stream,
    convolve,
    error_db,
    fails,
    noise,
    pb,
    run_server,
    until,
)


def test_replicas_see_each_others_changes(tmp_path, database):
    with Server(tmp_path, "--store", database.url) as a, Server(
        tmp_path, "--store", database.url
    ) as b:
        for tap in 1, 2:
            a.add("h", [tap], replace=True)
            assert Stream(b, "h").exchange([1]) == tap
        b.filters.DeleteFilter(pb.DeleteFilterRequest(name="h"))
        with fails("NOT_FOUND"):
            Stream(a, "h")


def test_the_store_may_be_given_as_libpqs_settings(tmp_path, database, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = urllib.parse.urlsplit(database.url)
    settings = f"host = {url.hostname} port={url.port} dbname={url.path[1:]} user={url.username}"
    with Server(tmp_path, "--store", f"{settings} password={url.password}") as server:
        server.add("h", [1])
        assert url.password not in server.stop()
    with Server(tmp_path, "--store", database.url) as server:
        assert Stream(server, "h").exchange([1]) == 1
    result = run_server("--listen", "127.0.0.1:0", "--store", "hots=db dbname=x password=s3cret")
    assert result.returncode == 1 and "libpq" in result.stderr and "s3cret" not in result.stderr
    assert not list(tmp_path.glob("*=*"))


def test_an_sqlite_store_with_a_name_like_those_settings_still_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Server(tmp_path, "--store", "./host=db dbname=faltung") as server:
        server.add("h", [1])
    with Server(tmp_path, "--store", "host=db dbname=faltung") as server:
        assert Stream(server, "h").exchange([1]) == 1


def test_a_wrong_url_does_not_show_its_password(database):
    wrong = database.url.replace((database.folder / "password").read_text(), "s3cret")
    for url, cause in (wrong, "authentication failed"), (wrong.replace("ql:", "q:"), "neither"):
        result = run_server("--listen", "127.0.0.1:0", "--store", url)
        assert result.returncode == 1 and cause in result.stderr and "s3cret" not in result.stderr


def test_a_database_that_cannot_be_written_is_not_used(tmp_path, database):
    Server(tmp_path, "--store", database.url).stop()
    standby = database.url + "?options=-cdefault_transaction_read_only%3Don"
    result = run_server("--listen", "127.0.0.1:0", "--store", standby)
    assert result.returncode == 1 and "read-only" in result.stderr


def test_copying_all_filters_to_another_server(server, tmp_path, database):
    server.add("big", noise(1, 60000, 4), input_count=2, sample_rate_hz=44100, description="é")
    server.add("small", [1])
    server.add("taken", [2])
    (tmp_path / "tokens").write_text("admin key")
    with Server(tmp_path, "--store", database.url) as to:
        to.add("taken", [3])
        copy = "filter", "copy", "--to-server", to.address
        first = server.cli(*copy, status=1)
        assert "copied 2 filters" in first.stdout and "cannot copy taken" in first.stderr
        assert server.cli(*copy, "--replace").stdout == "copied 1 filter; 2 there already\n"
        for name in "big", "small", "taken":
            (ours, our_taps), (theirs, their_taps) = server.download(name), to.download(name)
            ours.create_time.CopyFrom(theirs.create_time)
            assert ours == theirs and np.array_equal(our_taps, their_taps)
    with Server(tmp_path, "--token-file", "tokens") as to:
        copy = "filter", "copy", "--to-server", to.address
        refused = server.cli(*copy, status=1, environment={"FALTUNG_TOKEN": "key"})
        assert f"the destination {to.address}: UNAUTHENTICATED" in refused.stderr
        server.cli(*copy, environment={"FALTUNG_TO_TOKEN": "key"})


def test_apply_on_a_pipe_outlives_its_server(start):
    x, h = noise(1, 40000), noise(2, 12000)
    with start() as server:
        server.add("h", h)
        command = server.command("apply", "h", "-", "-", "--format", "f32")
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    apply, output = None, b""
    for part in np.split(x.astype("<f4"), 4):
        with start() as server:
            apply = apply or subprocess.Popen(command, env=ENVIRONMENT, **pipes)
            apply.stdin.write(part.tobytes())
            apply.stdin.flush()
            output += apply.stdout.read(part.nbytes)
            server.kill()
    with start():
        apply.stdin.close()
        output += apply.stdout.read()
        assert apply.wait(TIMEOUT) == 0
    assert apply.stderr.read().count(b"resumed after") == 4
    assert error_db(np.frombuffer(output, "<f4")[:, None], convolve(x, h)) < -120


@pytest.mark.parametrize("batch", [(), ("--batch", 2)])
@pytest.mark.parametrize("resume_seconds, errors, resumes", [(0, 3, 0), (100, 0, 3)])
def test_the_load_tester_resumes_on_request(start, resume_seconds, errors, resumes, batch):
    with start() as server:
        server.add("h", noise(1, 5000))
        flags = "--filter", "h", "--streams", 3, "--duration", 1000, "--json", *batch
        command = server.command(*flags, "--resume-seconds", resume_seconds, program="faltung-load")
        load = subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT)
        until(lambda: server.metrics()['frames_total{direction="out"}'] > 50000)
        server.kill()
    if resumes:
        with start() as server:
            until(lambda: server.metrics()["open_streams"] == 3)
            sent = server.metrics()['frames_total{direction="out"}']
            until(lambda: server.metrics()['frames_total{direction="out"}'] > sent + 100000)
            load.send_signal(signal.SIGINT)
            load.wait(TIMEOUT)
    report = json.loads(load.communicate(timeout=TIMEOUT)[0])
    assert (report["errors"], report["resumes"], report["mismatches"]) == (errors, resumes, 0)

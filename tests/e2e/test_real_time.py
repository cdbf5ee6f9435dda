"""Reserving CPU. scripts/soak checks that streams are then on time."""

import asyncio
import json

import faltung
import numpy as np
import pytest

from harness import (
    Client,
    Many,
    Server,
    Stream,
    admitted,
    convolve,
    error_db,
    fails,
    noise,
    retry_delay,
    run_server,
    until,
)

# The chunks are long, so that a slow build has room for such streams too.
LIVE = dict(real_time=True, sample_rate_hz=8000, chunk_frames_hint=4000)
TOKENS = "admin all\nstream few name=studio real-time-cores={}\n"


def reserved(server):
    return server.metrics()["real_time_reserved_cores"]


def cost_of_a_stream(server, client, **config):
    stream = Stream(client, "h", **LIVE | config)
    cores = reserved(server)
    stream.finish()
    return cores


def cores_for(count, folder, taps, **config):
    """Gives about the cores that so many streams reserve in this build, with the filter "h"."""
    with Server(folder) as server:
        server.add("h", taps)
        return round(count * cost_of_a_stream(server, server, **config), 6)


def test_a_reservation_is_confirmed_and_lasts_until_the_stream_ends(server):
    taps, x = noise(1, 9000), noise(2, 4000)
    server.add("h", taps)
    assert not Stream(server, "h").info.real_time and reserved(server) == 0
    streams = [Stream(server, "h", **LIVE)]
    one = reserved(server)
    streams.append(Stream(server, "h", **LIVE))
    assert streams[0].info.real_time and reserved(server) == pytest.approx(2 * one) and one > 0
    y = np.concatenate([streams[0].exchange(x), streams[0].finish()])
    assert error_db(y, convolve(x, taps)) < -120
    assert reserved(server) == one
    streams[1].call.cancel()
    until(lambda: reserved(server) == 0)


def test_the_estimate_grows_with_all_that_costs_time(server):
    server.add("h", noise(1, 9000))
    slow = dict(sample_rate_hz=800)
    plain = cost_of_a_stream(server, server, **slow)
    for more in (
        dict(sample_rate_hz=1600),
        dict(chunk_frames_hint=400),
        dict(channel_count=4),
        dict(up_factor=4),
        dict(framing=dict(window_size=64, hop_size=64)),
    ):
        assert cost_of_a_stream(server, server, **slow | more) > 1.2 * plain, more


@pytest.mark.parametrize("missing", ["sample_rate_hz", "chunk_frames_hint"])
def test_the_rate_and_the_chunk_size_are_needed(server, missing):
    server.add("h", [1])
    with fails("INVALID_ARGUMENT", "real_time", f"{missing} is 0"):
        Stream(server, "h", **LIVE | {missing: 0})


def test_a_full_server_refuses_only_real_time_and_says_when_to_retry(tmp_path):
    limit = cores_for(8, tmp_path, noise(1, 9000), channel_count=8)
    with Server(tmp_path, "--real-time-cores", str(limit)) as server:
        streams = []
        while stream := admitted(lambda: Stream(server, "h", channel_count=8, **LIVE)):
            streams.append(stream)
        assert server.metrics()["real_time_limit_cores"] == pytest.approx(limit)
        assert limit / 2 < reserved(server) <= limit
        assert Stream(server, "h", channel_count=8)
        many = Many(server)
        many.send((1, dict(config=dict(filter="h", channel_count=8, **LIVE))), (2, "h"))
        error = many.read(1, "error")
        assert error.retry_delay_ms == 1000 and "--real-time-cores" in error.message
        assert many.read(2, "info")
        streams.pop().finish()
        assert Stream(server, "h", channel_count=8, **LIVE).info.real_time


@pytest.mark.parametrize("flag, rate", [("0", 8000), ("1000", 1e12)])
def test_a_stream_that_can_never_fit_is_not_told_to_retry(tmp_path, flag, rate):
    with Server(tmp_path, "--real-time-cores", flag) as server:
        server.add("h", [1])
        with pytest.raises(Exception, match="leave real_time unset") as refusal:
            Stream(server, "h", **LIVE | dict(sample_rate_hz=rate))
        assert refusal.value.code().name == "RESOURCE_EXHAUSTED"
        assert retry_delay(refusal.value) is None


@pytest.mark.parametrize("value", ["-1", "nan", "many"])
def test_the_flag_takes_only_a_number_of_cores(value):
    result = run_server("--real-time-cores", value)
    assert result.returncode == 2 and "--real-time-cores" in result.stderr


def test_a_tenant_has_a_limit_of_its_own(tmp_path):
    (tmp_path / "tokens").write_text(TOKENS.format(1))
    with Server(tmp_path, "--token-file", tmp_path / "tokens") as server:
        anyone, studio = (Client(server.address, token=x) for x in ("all", "few"))
        anyone.add("h", noise(1, 9000))
        one = cost_of_a_stream(server, studio)
        (tmp_path / "tokens").write_text(TOKENS.format(2.5 * one))
        server.reload("reloaded the tokens")
        streams = [Stream(studio, "h", **LIVE) for _ in range(2)]
        with fails("RESOURCE_EXHAUSTED", '"studio"', "real-time-cores in", "retry after"):
            Stream(studio, "h", **LIVE)
        streams.append(Stream(anyone, "h", **LIVE))
        held = server.metrics()['tenant_real_time_reserved_cores{tenant="studio"}']
        assert (held, reserved(server)) == pytest.approx((2 * one, 3 * one))

        # A switch enlarges a reservation if there is room, and succeeds either way.
        anyone.add("long", noise(2, 400_000))
        for stream, grows in (streams[0], False), (streams[2], True):
            before = reserved(server)
            stream.switch("long")
            assert stream.read("info").real_time
            assert (reserved(server) > before) == grows


def test_only_chunks_that_take_longer_than_they_last_are_late(server):
    server.add("h", [1])
    server.add("long", noise(1, 2_000_000))
    patient = Stream(server, "h", **LIVE | dict(chunk_frames_hint=7000))
    patient.exchange(np.ones(7000))
    assert server.metrics()["late_chunks_total"] == 0
    # A chunk that arrives behind a switch waits for the spectra of the new filter.
    many = Many(server)
    config = dict(filter="h", input_format="SAMPLE_FORMAT_F64", **LIVE | dict(chunk_frames_hint=80))
    many.send((1, dict(config=config)))
    many.read(1, "info")
    many.send((1, dict(filter_switch=dict(filter="long"))), (1, dict(samples=bytes(640))))
    until(lambda: server.metrics()["late_chunks_total"] == 1)


def test_python_reserves(server, client):
    server.add("h", [1, 2])
    with client.stream("h", rate=8000, chunk=4000, real_time=True) as stream:
        assert np.allclose(stream.process([1.0, 0]), [1, 2]) and reserved(server) > 0
    with fails("INVALID_ARGUMENT", "chunk=480"):
        client.stream("h", rate=8000, real_time=True)

    async def use():
        async with faltung.aio.Client(server.address) as other:
            async with other.stream("h", rate=8000, chunk=4000, real_time=True) as stream:
                await stream.process([1.0])
                return reserved(server)

    until(lambda: reserved(server) == 0)
    assert asyncio.run(use()) > 0


@pytest.mark.parametrize("batch", [[], ["--batch", 10]])
def test_the_load_tester_counts_refusals_apart_from_errors(tmp_path, batch):
    limit = cores_for(10, tmp_path, noise(1, 2000), channel_count=2)
    with Server(tmp_path, "--real-time-cores", str(limit)) as server:
        flags = "--real-time", "--streams", 200, "--rate", 8000, "--chunk", 4000, "--duration", 1
        result = server.cli(*flags, *batch, "--filter", "h", "--json", program="faltung-load")
    report = json.loads(result.stdout)
    assert 0 < report["refused"] < 200 and report["checked_samples"] > 0
    assert report["errors"] == report["mismatches"] == 0

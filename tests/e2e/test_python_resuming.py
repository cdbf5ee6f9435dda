"""The Python package goes on after resets, lost servers, drains and refusals."""

import contextlib

import faltung
import numpy as np
import pytest

from harness import Server, Stream, error_db, fails, noise, pb, until
from proxy import ERRORS, Proxy
from python_model import check, random_case, random_chunks


@pytest.fixture
def proxy(server):
    with contextlib.closing(Proxy(server)) as running:
        yield running


@pytest.mark.parametrize("seed", range(2))
def test_random_streams_survive_a_reset_before_each_step(proxy, seed):
    with faltung.Client(proxy.address) as client:
        for trial in range(25):
            print("The trial is", seed, trial)
            rng = np.random.default_rng([seed, trial, 1])
            taps, signal, options = random_case(rng)
            channels = signal.shape[1] if signal.ndim > 1 else 1
            with client.stream(taps, channels=channels, **options) as stream:
                output = []
                for chunk in random_chunks(rng, signal):
                    output.append(stream.process(chunk))
                    proxy.reset_call("cancel")
                check(np.concatenate([*output, stream.finish()]), taps, signal, **options)


@pytest.mark.parametrize("seed", range(8))
def test_random_switches_sound_as_on_a_stream_that_was_never_lost(server, proxy, seed):
    """The other stream leaves it to the server to make a switch wait for a fade."""
    rng = np.random.default_rng(seed)
    lengths = dict(a=1, b=300, c=9000, d=25_000)  # The last two can be longer than the history.
    for name, length in lengths.items():
        server.add(name, noise(length, length) / length**0.5, sample_rate_hz=44100)
    first, rate = rng.choice(list(lengths)), rng.choice([44100, 48000])
    history, align = int(rng.choice([0, 12_000])), rng.choice(["lead", "peak"])
    config = dict(sample_rate_hz=rate, resample_filter=True, history_frame_count=history)
    config |= dict(alignment=f"ALIGNMENT_{align.upper()}", input_format=pb.SAMPLE_FORMAT_F64)
    steady = Stream(server, first, dry_gain=0.5, **config)

    with faltung.Client(proxy.address) as client:
        with client.stream(first, rate=rate, dry=0.5, align=align, history=history) as stream:
            output = [stream.process(np.zeros((0, 1)))]
            for step in range(60):
                if rng.random() < 0.4:
                    name, fade = rng.choice(list(lengths)), rng.choice([0, 1000, 2000, 15_000])
                    stream.switch(name, fade=fade)
                    steady.switch(name, fade_frame_count=fade)
                else:
                    x = noise(step, rng.choice([1, 1000, 1000, 7000]))
                    output.append(stream.process(x))
                    steady.send(x)
                if rng.random() < 0.3:
                    proxy.reset_call("cancel")
            output.append(stream.finish())
    assert error_db(np.concatenate(output), steady.finish()) < -270


@pytest.mark.parametrize(
    "error, ends_stream_first", [*((error, False) for error in ERRORS), ("no_error", True)]
)
def test_every_kind_of_reset(proxy, error, ends_stream_first):
    with faltung.Client(proxy.address) as client, client.stream([1, 2]) as stream:
        for i in range(1, 6):
            assert stream.process([i]) == 3 * i - 2
            proxy.reset_call(error, ends_stream_first)


@pytest.mark.parametrize("leave", [Server.kill, Server.stop])
def test_streams_and_clips_outlive_their_servers(start, leave):
    h, x = noise(1, 12_000), noise(2, 40_000)
    clips = [noise(i, 700_000 if i % 5 == 0 else 9000).astype("f4") for i in range(40)]
    with start() as server:
        server.add("h", h)
        client = faltung.Client(server.address)
        stream, output, results = client.stream("h"), [], []
    many = client.convolve_many((h if i % 2 else "h", clip) for i, clip in enumerate(clips))
    for part in np.split(x, 4):
        with start() as server:
            output.append(stream.process(part))
            results += [next(many) for _ in range(9)]
            leave(server)
    with start(), client:
        check(np.concatenate([*output, stream.finish()]), h, x)
        for result, clip in zip([*results, *many], clips, strict=True):
            check(result, h, clip)


def test_clips_move_from_a_draining_server_to_another(tmp_path):
    with Server(tmp_path, "--drain-seconds", "600") as leaving, Server(tmp_path) as other:
        held = Stream(leaving, "", inline_filter=dict(taps=[1]))
        with contextlib.closing(Proxy(leaving)) as proxy, faltung.Client(proxy.address) as client:
            results = client.convolve_many(([2], np.full(50_000, i)) for i in range(200))
            assert next(results)[0] == 0
            leaving.process.terminate()
            until(lambda: leaving.get("/readyz")[0] != 200)
            proxy.lead_to(other)
            assert [y[-1] for y in results] == [2 * i for i in range(1, 200)]
        held.finish()
        leaving.process.wait()


def test_clips_wait_for_room_and_a_full_server_says_when_to_retry(tmp_path):
    with Server(tmp_path, "--max-streams", "1") as server, faltung.Client(server.address) as client:
        h, clips = noise(1, 100_000), [noise(i, 150_000).astype("f4") for i in range(6)]
        for result, clip in zip(client.convolve_many((h, x) for x in clips), clips, strict=True):
            check(result, h, clip)
        with client.stream([1]), pytest.raises(faltung.Error) as refusal:
            faltung.Client(server.address, resume_seconds=0).convolve([1], [1])
        assert (refusal.value.code.name, refusal.value.retry_after) == ("RESOURCE_EXHAUSTED", 1)


def test_it_says_why_it_cannot_go_on(start):
    with start() as server:
        server.add("h", [1])
        impatient = faltung.Client(server.address, resume_seconds=0.05)
        lost, stale = impatient.stream("h"), faltung.Client(server.address).stream("h")
        for stream in lost, stale:
            stream.process([1])
        server.add("h", [2], replace=True)
        server.kill()
    with fails("UNAVAILABLE", "gave up after 0.05 s"):
        lost.process([1])
    with fails("UNAVAILABLE"):
        impatient.convolve([1], [1])
    with fails("UNAVAILABLE"):
        impatient.filters()
    with start():
        with fails("FAILED_PRECONDITION", "cannot resume", "revision"):
            stale.process([1])
        assert impatient.get("h").tap_count == 1


def test_a_stream_outlasts_the_idle_limit_and_keeps_little_input(tmp_path):
    with Server(tmp_path, "--idle-seconds", "1") as server:
        server.add("h", [1, 1])
        with faltung.Client(server.address).stream("h") as stream:
            server.add("h", [5], replace=True)  # So it could not resume.
            for _ in range(100):
                stream.process(np.ones(1000, "f4"))
            assert sum(map(len, stream._steps._stream.replay._chunks)) <= 8192 + 2000
            with fails("DEADLINE_EXCEEDED"):
                next(Stream(server, "", inline_filter=dict(taps=[1])).call)
            assert stream.process([1]) == 2


def test_only_an_address_that_has_never_answered_is_given_up_early(monkeypatch, start, tmp_path):
    monkeypatch.setattr(faltung._resume, "_SECONDS_TO_START", 0)
    with faltung.Client(f"unix:{tmp_path}/socket", resume_seconds=0.05) as client:
        with pytest.raises(faltung.Error, match="^(?!gave up)"):
            client.convolve([1], [1])
        for _ in range(3):
            with start():
                assert client.filters() == []  # Also on a connection to the server before.
        with fails("UNAVAILABLE", "gave up after"):
            client.convolve([1], [1])


def test_other_clients_do_not_make_one_give_up_early(monkeypatch, start, tmp_path):
    monkeypatch.setattr(faltung._resume, "_SECONDS_TO_START", 0)
    with start() as server:
        client, other = (faltung.Client(server.address, resume_seconds=0.05) for _ in range(2))
        assert client.convolve([2], [3]) == 6
        other.close()
        for i in range(20):  # More than the package keeps connections for.
            faltung.Client(f"unix:{tmp_path}/{i}").close()
    with client, fails("UNAVAILABLE", "gave up after"):
        client.convolve([1], [1])

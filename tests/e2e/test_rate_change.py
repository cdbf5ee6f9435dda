"""up_factor and down_factor through both calls, the command line and Python, against scipy."""

import contextlib
import io
import struct
import subprocess

import faltung
import numpy as np
import pytest
import scipy.signal
import soundfile

from harness import (
    NO_QUARANTINE,
    TIMEOUT,
    Many,
    Server,
    Stream,
    error_db,
    fails,
    flood,
    noise,
    pb,
    until,
)
from proxy import Proxy

CASES = [(1, 8, 129), (1, 50, 20001), (160, 147, 3201), (4, 1, 257), (3, 2, 5000), (7, 3, 2)]


def upfirdn(h, x, up, down):
    return scipy.signal.upfirdn(np.ravel(h), x, up, down, axis=0)


@pytest.mark.parametrize("up, down, length", CASES)
def test_both_calls_equal_upfirdn(server, up, down, length):
    h, x = noise(1, length), noise(2, 7000, 2)
    server.add("h", h)
    config = dict(up_factor=up, down_factor=down)
    right = upfirdn(h, x, up, down)
    assert error_db(server.run("h", x, **config), right) < -120
    assert error_db(server.run("h", x, input_format=pb.SAMPLE_FORMAT_F64, **config), right) < -280

    many = Many(server)
    many.send((1, dict(config=dict(filter="h", **config))), (1, x[:, :1]), (1, dict(end={})))
    info = many.read(1, "info")
    assert (info.up_factor, info.down_factor) == (up, down)
    y, summary = many.rest(1)
    assert error_db(np.array(y)[:, None], right[:, :1]) < -120
    assert (summary.input_frame_count, summary.output_frame_count) == (len(x), len(right))
    many.close()


@pytest.mark.parametrize("up, down, length", CASES)
def test_a_chunk_gets_every_frame_that_it_completes(client, up, down, length):
    h, x = noise(1, length), noise(2, 600)
    output = []
    with client.stream(h, mode="causal", up=up, down=down) as stream:
        for end in range(7, 600, 7):
            output.append(stream.process(x[end - 7 : end]))
            assert sum(map(len, output)) == -(-end * up // down)
        assert len(stream.finish()) == 0
    y = np.concatenate(output)
    assert error_db(y, upfirdn(h, x, up, down)[: len(y)]) < -280


def test_python_refuses_what_does_not_combine_and_keeps_its_stream(client):
    client.register("h", [1, 1], rate=8000)
    for options in dict(dry=1), dict(mode="valid"), dict(align="peak"), dict(align="onset"):
        with pytest.raises(faltung.ArgumentError, match="up and down cannot"):
            client.convolve("h", [1], down=2, **options)
    for factor in 0, 4097, 1.5:
        with pytest.raises(faltung.ArgumentError, match="up is .* from 1 to 4096"):
            client.convolve("h", [1], up=factor)
    with pytest.raises(faltung.Error, match="needs a filter at 16000 Hz"):
        client.convolve("h", [1], rate=8000, up=2)
    with client.stream("h", rate=4000, up=2) as stream:
        with pytest.raises(faltung.ArgumentError, match="cannot switch"):
            stream.switch("h")
        assert list(stream.process([1, 2])) == [1, 1, 2, 2]


def test_convolve_many_reads_less_far_ahead_when_results_are_large(client):
    taken = []
    clips = (taken.append(i) or ([1.0], np.ones(1000, "f4")) for i in range(100))
    with contextlib.closing(client.convolve_many(clips, up=4096, mode="causal")) as results:
        assert len(next(results)) == 4096_000
    assert len(taken) <= 2


def test_the_server_names_a_wrong_factor(server):
    server.add("h", [1])
    with fails("INVALID_ARGUMENT", "down_factor is 4097", "1 to 4096"):
        Stream(server, "h", down_factor=4097)


@pytest.mark.parametrize(
    "up, channels, taps", [(4096, 64, 65536), (4096, 2, 200_000), (500, 64, 9000)]
)
def test_memory_stays_in_proportion_to_the_filter(server, up, channels, taps):
    server.add("h", np.ones(taps))
    stream = Stream(server, "h", up_factor=up, channel_count=channels)
    assert server.held()[1] < (1 << 20) + 32 * taps * channels
    assert np.allclose(stream.exchange(np.ones((1, channels))), 1)


def test_output_that_nobody_reads_is_not_made(tmp_path):
    """Each MiB of input stands for 4 GiB of output."""
    with Server(tmp_path, launcher=NO_QUARANTINE) as server:
        server.add("h", [1])
        call = flood(server, "h", 1 << 20, up_factor=4096)
        sent = 'frames_total{direction="out"}'
        until(lambda: server.metrics().get(sent))
        server.await_inspections(5)
        assert server.metrics()[sent] < 30 << 20
        assert server.status("VmRSS") < 200 << 10
        call.cancel()
        until(lambda: server.held()[0] == 0)


@pytest.mark.parametrize("mode", ["full", "causal", "same"])
def test_apply_writes_the_new_rate_and_the_exact_length(server, mode):
    h, x = noise(1, 3201) / 8, noise(2, 5000, 2)
    server.add("h", h, sample_rate_hz=44100 * 160)
    soundfile.write("in.wav", x, 44100, "PCM_16")
    right = upfirdn(h, x, 160, 1)[1600 if mode == "same" else 0 :: 147]
    right = right[9 : None if mode == "full" else -(-5000 * 160 // 147)]
    flags = "--up", 160, "--down", 147, "--mode", mode, "--skip", 9
    result = server.cli("apply", "h", "in.wav", "-", *flags, input=b"")
    y, rate = soundfile.read(io.BytesIO(result.stdout))
    assert rate == 48000 and error_db(y, right) < -120
    assert int.from_bytes(result.stdout[4:8], "little") == len(result.stdout) - 8
    assert b"at 48000 Hz" in result.stderr


def test_apply_resumes_at_the_same_phase(server):
    h, x = noise(1, 2000), noise(2, 6 * 30_001)
    server.add("h", h)
    flags = "--format", "f32", "--up", 3, "--down", 7, "--mode", "causal"
    with contextlib.closing(Proxy(server)) as proxy:
        command = server.command("apply", "h", "-", "-", *flags)
        command[2] = proxy.address
        pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        with subprocess.Popen(command, **pipes) as process:
            output = b""
            for sent, part in enumerate(np.split(x, 6 * 19), 1):
                process.stdin.write(part.astype("<f4").tobytes())
                process.stdin.flush()
                output += process.stdout.read(4 * -(-sent * len(part) * 3 // 7) - len(output))
                if sent % 40 == 0:
                    proxy.reset_call("cancel")
            assert process.communicate(timeout=TIMEOUT)[1].count(b"resumed") == 2
    y = np.frombuffer(output, "<f4")[:, None]
    assert error_db(y, upfirdn(h, x, 3, 7)[: len(y)]) < -120


def test_a_long_input_that_gives_little_output_is_not_held_up(server):
    server.add("h", [1])
    x = noise(1, 3 << 20).astype("<f4")
    flags = "--format", "f32", "--down", 4096, "--skip", 700
    result = server.cli("apply", "h", "-", "-", *flags, input=x.tobytes())
    assert result.stdout == x[::4096][700:].tobytes()


def test_times_in_the_metadata_follow_the_rate_or_are_dropped(server):
    server.add("h", [1])
    soundfile.write("in.wav", noise(1, 100), 48000, "PCM_16")
    with open("in.wav", "r+b") as file:
        file.seek(0, 2)
        file.write(b"bext" + struct.pack("<I338xQ256x", 602, 48000 * 3600))
        file.write(b"cue " + struct.pack("<II24x", 28, 1))
        size = file.tell() - 8
        file.seek(4)
        file.write(struct.pack("<I", size))
    result = server.cli("apply", "h", "in.wav", "o.wav", "--down", 3)
    assert "dropped the extra data (cue)" in result.stderr
    with open("o.wav", "rb") as file:
        content = file.read()
    assert struct.unpack_from("<Q", content, content.index(b"bext") + 346) == (16000 * 3600,)
    assert b"cue " not in content


@pytest.mark.parametrize(
    "flags, status, cause",
    [
        ("--down 2 --dry 1", 2, "--dry cannot be combined"),
        ("--up 2 --mode valid", 2, "--mode valid cannot"),
        ("--up 2 --align peak", 2, "--align peak cannot"),
        ("--up 2 --align onset", 2, "--align onset cannot"),
        ("--up 2 --switch 5:h", 2, "--switch cannot"),
        ("--up 2 --window-size 64", 2, "--window-size cannot"),
        ("--up 4097", 2, "--up"),
        ("--up 2", 1, "is for 44100 Hz, but it would run at 88200 Hz"),
        ("--down 8", 2, "cannot hold the output's rate of 5512.5 Hz"),
    ],
)
def test_apply_names_the_flag_to_change(server, tmp_path, flags, status, cause):
    server.add("h", [1], sample_rate_hz=44100)
    soundfile.write("in.wav", noise(1, 100), 44100)
    result = server.cli("apply", "h", "in.wav", "o.wav", *flags.split(), status=status)
    assert cause in result.stderr and not (tmp_path / "o.wav").exists()

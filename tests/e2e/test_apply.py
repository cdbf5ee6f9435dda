"""faltung apply on files and pipes, and when things go wrong."""

import io
import os
import pathlib
import pty
import re
import resource
import shutil
import signal
import socket
import struct
import subprocess

import numpy as np
import pytest
import soundfile

from harness import ENVIRONMENT, TIMEOUT, error_db, noise

X = noise(1, 20001, 2) / 2


@pytest.fixture(autouse=True)
def files(server):
    server.add("half", [0.5])
    soundfile.write("in.wav", X, 48000, "PCM_24")


def read(source):
    return soundfile.read(source, always_2d=True)[0]


def start(server, *arguments, **options):
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    command = server.command("apply", "half", *arguments)
    return subprocess.Popen(command, env=ENVIRONMENT, **{**pipes, **options})


def endless_header(size=0xFFFFFFFF, bits=16):
    fields = 16, 1, 1, 8000, 1000 * bits, bits // 8, bits, b"data", size
    return b"RIFF" + struct.pack("<I8sIHHIIHH4sI", size, b"WAVEfmt ", *fields)


@pytest.mark.parametrize("extension", ["wav", "rf64", "flac", "aiff", "ogg", "mp3", "caf", "w64"])
def test_reads_each_container_from_a_file_and_from_a_pipe(server, extension):
    soundfile.write(f"source.{extension}", X, 48000)
    expected = read(f"source.{extension}") / 2
    path = pathlib.Path(f"source.{extension}").rename("source")
    assert "truncated" not in server.cli("apply", "half", path, "out.wav").stderr
    assert error_db(read("out.wav"), expected) <= -120
    assert (
        b"truncated"
        not in server.cli("apply", "half", "-", "out.wav", input=path.read_bytes()).stderr
    )
    assert error_db(read("out.wav"), expected) <= -120


@pytest.mark.parametrize(
    "path, flags, format, subtype",
    [
        ("out.WAV", [], "WAV", "FLOAT"),
        ("out.flac", [], "FLAC", "PCM_24"),
        ("out.aiff", ["--output-format", "s32"], "AIFF", "PCM_32"),
        ("out.rf64", ["--output-format", "f64"], "RF64", "DOUBLE"),
        ("out.ogg", [], "OGG", "VORBIS"),
        ("out.mp3", [], "MP3", "MPEG_LAYER_III"),
    ],
)
def test_the_container_follows_the_extension(server, path, flags, format, subtype):
    server.cli("apply", "half", "in.wav", path, *flags)
    info = soundfile.info(path)
    assert (info.format, info.subtype, info.frames, info.samplerate) == (
        format,
        subtype,
        len(X),
        48000,
    )
    assert format in ("OGG", "MP3") or np.array_equal(read(path), X / 2)


@pytest.mark.parametrize("extension", ["wav", "rf64", "flac", "aiff", "ogg", "w64", "au"])
def test_a_truncated_input_gets_a_warning(server, extension):
    path = pathlib.Path(f"cut.{extension}")
    soundfile.write(path, np.tile(X, (5, 1)), 48000)
    os.truncate(path, path.stat().st_size // 2)
    assert "truncated" in server.cli("apply", "half", path, "out.wav").stderr
    assert 0 < len(read("out.wav")) < 5 * len(X)


def test_raw_in_gives_raw_out(server):
    samples = np.array([2, -4, 6, 32767], "<i2").tobytes()
    flags = "--format", "s16", "--channels", 2
    result = server.cli(
        "apply", "half", "-", "-", *flags, "--output-format", "s16", input=samples + b"1"
    )
    assert np.frombuffer(result.stdout, "<i2").tolist() == [1, -2, 3, 16384]
    assert b"truncated" in result.stderr
    assert (
        b"--rate"
        in server.cli("apply", "half", "-", "o.wav", *flags, input=samples, status=2).stderr
    )
    assert (
        b"--format" in server.cli("apply", "half", "-", "o.wav", input=samples * 9, status=1).stderr
    )


def test_between_ffmpeg_and_sox(server):
    for source in "ffmpeg -v error -i in.wav -c:a pcm_s24le -f wav -", "sox in.wav -t wav - trim 0":
        sent = subprocess.check_output(source.split(), stdin=subprocess.DEVNULL)
        wav = server.cli("apply", "half", "-", "-", input=sent).stdout
        assert np.array_equal(read(io.BytesIO(wav)), X / 2)
        for sink in "ffmpeg -v error -i - -f f32le -", "sox -V1 -t wav - -t f32 -":
            heard = subprocess.check_output(sink.split(), input=wav)
            assert np.array_equal(np.frombuffer(heard, "<f4").reshape(-1, 2), X / 2)


def test_chunks_after_a_known_length_are_not_audio(server):
    wav = pathlib.Path("in.wav").read_bytes() + b"LIST\x08\0\0\0INFOabcd"
    server.cli("apply", "half", "-", "out.wav", input=wav)
    assert np.array_equal(read("out.wav"), X / 2)


@pytest.mark.parametrize("size", [0xFFFFFFFF, 0x7FFFF000, 0x80000000, 0])
def test_a_live_pipe_is_answered_as_it_comes(server, size):
    with start(server, "-", "-", "--output-format", "s16") as process:
        os.write(process.stdin.fileno(), endless_header(size, bits=8))
        assert process.stdout.read(44)[-8:] == b"data\xff\xff\xff\xff"
        for value in 0, 130, 255:
            os.write(process.stdin.fileno(), bytes([value]))
            assert struct.unpack("<h", process.stdout.read(2)) == ((value - 128) * 128,)
        process.stdin.close()
        assert process.wait(TIMEOUT) == 0 and b"truncated" not in process.stderr.read()


def test_a_long_pipe_passes_its_stated_length_and_becomes_rf64_in_constant_memory(server):
    if shutil.disk_usage(".").free < 6 << 30:
        pytest.skip("it needs 6 GiB of disk")
    megabytes = 2100
    with start(server, "-", "long.wav") as process:
        process.stdin.write(endless_header(0x7FFFF000))
        for _ in range(megabytes):
            process.stdin.write(b"\0\x40" * (1 << 19))
        status = pathlib.Path(f"/proc/{process.pid}/status").read_text()
        process.communicate(timeout=TIMEOUT)
    try:
        info = soundfile.info("long.wav")
        assert (info.format, info.frames) == ("RF64", megabytes << 19)
        assert soundfile.read("long.wav", start=-1)[0].tolist() == [0.25]
        assert int(re.search(r"VmHWM:\s*(\d+)", status)[1]) << 10 < (megabytes << 20) / 4
    finally:
        os.remove("long.wav")


def test_a_closed_pipe_ends_it_quietly(server):
    with open("/dev/zero") as zeros, start(
        server, "-", "-", "--format", "f32", stdin=zeros
    ) as process:
        process.stdout.read(1000)
        process.stdout.close()
        assert (process.wait(TIMEOUT), process.stderr.read()) == (0, b"")


def test_in_may_be_out_through_a_link(server):
    os.chmod("in.wav", 0o600)
    os.symlink("in.wav", "link.wav")
    server.cli("apply", "half", "in.wav", "link.wav")
    assert np.array_equal(read("in.wav"), X / 2)
    assert os.path.islink("link.wav") and os.stat("in.wav").st_mode & 0o777 == 0o600


@pytest.mark.parametrize("path", ["out.wav", "out.flac", "out.ogg", "out.raw"])
def test_a_full_disk_leaves_the_old_file(server, path):
    pathlib.Path(path).write_text("old")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    assert (
        "too large"
        in server.cli("apply", "half", "in.wav", path, status=1, preexec_fn=limit).stderr
    )
    assert sorted(os.listdir()) == ["in.wav", path] and pathlib.Path(path).read_text() == "old"


@pytest.mark.parametrize("end", ["nan", "server", signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_failure_or_an_interrupt_leaves_the_old_file(server, end):
    pathlib.Path("out.raw").write_text("old")

    def heed_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with start(server, "-", "out.raw", "--format", "f32", preexec_fn=heed_interrupts) as process:
        process.stdin.write(bytes(4 << 20))  # More than a pipe holds, so it is under way.
        if end == "server":
            server.stop()
        elif end != "nan":
            process.send_signal(end)
        process.communicate(np.float32("nan").tobytes(), timeout=TIMEOUT)
        assert process.returncode == (1 if isinstance(end, str) else -end)
    assert (
        sorted(os.listdir()) == ["in.wav", "out.raw"]
        and pathlib.Path("out.raw").read_text() == "old"
    )


def test_the_suggested_gain_avoids_clipping(server):
    flags = "apply", "half", "in.wav", "out.wav", "--output-format", "s16"
    report = server.cli(*flags, "--wet", 8).stderr
    rounded = np.rint(X * 4 * 32768)
    assert np.array_equal(read("out.wav") * 32768, np.clip(rounded, -32768, 32767))
    assert "+6.0 dBFS" in report
    assert f"{np.sum((rounded > 32767) | (rounded < -32768))} samples clipped" in report
    assert "clipped" not in server.cli(*flags, "--wet", re.search(r"--wet (\S+)", report)[1]).stderr
    assert np.max(np.abs(read("out.wav"))) > 0.99


def test_progress_shows_on_a_terminal_only(server):
    assert "\r" not in server.cli("apply", "half", "in.wav", "out.wav", text=False).stderr.decode()
    ours, theirs = pty.openpty()
    with start(server, "in.wav", "out.wav", stderr=theirs) as process:
        process.wait(TIMEOUT)
    assert re.search(rb"\r\[#* *\] +\d+%.*real time.*left", os.read(ours, 4096))


def test_errors_say_what_to_do(server):
    def error(*arguments):
        return server.cli("apply", *arguments, status=1).stderr

    assert "Did you mean half?" in error("Halfe", "in.wav", "out.wav")
    assert "faltung filter list" in error("cathedral", "in.wav", "out.wav")
    assert "No such file" in error("half", "none.wav", "out.wav")
    assert "No such file" in error("half", "in.wav", "none/out.wav")
    server.add("three", [[1, 2, 3]])
    assert "in.wav has 2 channels, but the filter three has 3" in error(
        "three", "in.wav", "out.wav"
    )
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        server.address = f"127.0.0.1:{unused.getsockname()[1]}"
        message = error("half", "in.wav", "out.wav")
    assert server.address in message and "faltung-server" in message
    assert os.listdir() == ["in.wav"]


def test_times_count_at_the_rate_of_the_signal(server):
    def output(*flags):
        return server.cli("apply", "half", "in.wav", "-", *flags, text=False).stdout

    server.add("minus", [-1])
    times = "--skip", "0.01s", "--switch", "0.25s:minus", "--fade", "100ms", "--history", "1s"
    assert output(*times) == output("--skip", 480, "--switch", "12000:minus", "--fade", 4800)
    assert output("--down", 2, "--skip", "10ms") == output("--down", 2, "--skip", 240)
    raw = "apply", "half", "-", "-", "--format", "f32", "--skip", "1s"
    assert "--rate" in server.cli(*raw, input="", status=2).stderr


@pytest.mark.parametrize(
    "words, cause",
    [
        ("apply half in.wav o.wav --switch 100:", "TIME:FILTER"),
        ("apply half in.wav o.wav --switch half", "TIME:FILTER"),
        ("apply half in.wav o.wav --switch 4800:half --switch 100ms:half", "twice"),
        ("apply half in.wav o.wav --skip 1h", "a time such as"),
        ("apply half in.wav o.wav --skip -1s", "a time such as"),
        ("apply half in.wav in.wav o.wav", "--out-dir"),
        ("apply @1 in.wav o.wav", "name is missing"),
        ("convolv h.wav in.wav o.wav", "Did you mean convolve?"),
        ("filter ad h h.wav", "Did you mean add?"),
        ("play", "convolve, inspect, filter, apply"),
    ],
)
def test_a_usage_error_names_its_cause(server, words, cause):
    assert cause in server.cli(*words.split(), status=2).stderr


@pytest.mark.parametrize("hz, removes", [(44100, True), (96000, False)])
def test_the_notice_of_resampling_says_what_is_removed(server, hz, removes):
    server.add("rated", [1], sample_rate_hz=hz)
    report = server.cli("apply", "rated", "in.wav", "o.wav").stderr
    assert "resampling" in report and ("removes all above 22.05 kHz" in report) == removes

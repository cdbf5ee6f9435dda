"""A whole signal gives the same bits on every run, whatever else the server does."""

import pathlib
import subprocess

import numpy as np
import pytest
import soundfile

from harness import ENVIRONMENT, TIMEOUT, Stream, noise
from signal_files import wav

H = noise(1, 144_000) / 512


@pytest.fixture
def busy(server):
    """Opens streams with other chunks between the runs, and keeps one running during them."""
    server.add("hall", H)
    neighbour = Stream(server, "hall")

    def runs(count=4):
        for _ in range(count):
            Stream(server, "hall").exchange(noise(2, 480))
            for _ in range(20):
                neighbour.send(noise(3, 4000))
            yield

    yield runs
    neighbour.finish()


@pytest.mark.parametrize("options", [{}, dict(match_level=True), dict(up=3, down=2)])
@pytest.mark.parametrize("frames", [5000, 700_001])
def test_python(client, busy, frames, options):
    x = noise(4, frames)[:, 0].astype("f4")
    results = [client.convolve("hall", x, **options) for _ in busy()]
    results += client.convolve_many([("hall", x), (H[:, 0], x)] * 2, **options)
    assert len({y.tobytes() for y in results}) == 1


@pytest.mark.parametrize("flags", ["", "--chunk 1000", "--switch 1s:hall", "--up 3 --down 2"])
def test_the_command_line_from_a_file_and_from_a_pipe(server, busy, flags):
    content = wav(noise(4, 300_000, 2) / 2)
    pathlib.Path("in.wav").write_bytes(content)
    outputs = set()
    for _ in busy(3):
        outputs.add(server.cli("apply", "hall", "in.wav", "-", *flags.split(), text=False).stdout)
    assert len(outputs) == 1
    command = server.command("apply", "hall", "-", "out.wav", *flags.split())
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, env=ENVIRONMENT) as process:
        for start in range(0, len(content), 3001):
            process.stdin.write(content[start : start + 3001])
        process.stdin.close()
        assert process.wait(TIMEOUT) == 0
    samples = soundfile.read("out.wav", dtype="float32")[0]
    assert outputs.pop().endswith(samples.tobytes())


@pytest.mark.parametrize("extension", ["flac", "ogg", "opus", "mp3", "aiff", "caf"])
def test_each_container(server, busy, extension):
    soundfile.write("in.wav", noise(4, 30_000, 2) / 2, 48000)
    output = pathlib.Path(f"out.{extension}")
    contents = set()
    for _ in busy(2):
        server.cli("apply", "hall", "in.wav", output, "--output-format", "s16", "--dither")
        contents.add(output.read_bytes())
    assert len(contents) == 1 and np.any(soundfile.read(output)[0])

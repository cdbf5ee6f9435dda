"""What the tests of chains and set-ups share. A matrix has the shape (taps, inputs, outputs)."""

import pathlib

import numpy as np
import soundfile

from filter_files import add
from harness import convolve


def wav(path, samples, rate=48000):
    pathlib.Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.asarray(samples, float), rate, "DOUBLE", format="WAV")
    return path


def matrix(server, *arguments, rate=48000):
    """Registers a filter, and gives it as a matrix, with the notices."""
    info, taps, notices = add(server, *arguments, "--rate", rate)
    assert info.sample_rate_hz == rate
    if info.input_count > 0:
        return taps.reshape(len(taps), info.input_count, -1), notices
    return taps[:, :, None] * np.eye(taps.shape[1]), notices


def response(x, h):
    return convolve(x[:, :, None], h).sum(axis=1)


def through(server, path, x, *flags, rate=48000):
    server.cli("convolve", path, wav("in.wav", x, rate), "out.wav", *flags)
    return soundfile.read("out.wav", always_2d=True)[0]

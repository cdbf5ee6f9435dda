"""The level and the sample format of the output of faltung apply."""

import os
import re

import numpy as np
import pytest
import scipy.signal
import soundfile

from harness import error_db, noise

X = noise(1, 70001, 2) / 2


@pytest.fixture(autouse=True)
def files(server):
    server.add("one", [1])
    soundfile.write("in.wav", X, 48000, "PCM_24")


def apply(server, *flags, source="in.wav", out="out.wav"):
    """Gives the output and the report."""
    report = server.cli("apply", "one", source, out, *flags).stderr
    return soundfile.read(out, always_2d=True)[0], report


def test_gains_may_be_in_decibels(server):
    y, _ = apply(server, "--wet", "-6dB", "--dry", "+3 db")
    assert error_db(y, X * (10 ** (-6 / 20) + 10 ** (3 / 20))) <= -120


@pytest.mark.parametrize("format, step", [("f32", 2**-24), ("f64", 1e-15), ("s16", 2**-15)])
@pytest.mark.parametrize("wet", [1e-4, 50])
def test_peak_scales_the_whole_output(server, format, step, wet):
    y, report = apply(server, "--peak", "-3dBFS", "--wet", wet, "--output-format", format)
    expected = X / np.max(np.abs(X)) * 10 ** (-3 / 20)
    assert np.max(np.abs(y - expected)) <= 2 * step
    assert "peak level -3.0 dBFS" in report and "warning" not in report
    assert sorted(os.listdir()) == ["in.wav", "out.wav"]


@pytest.mark.parametrize("flags", [[], ["--dither"]])
def test_a_peak_at_full_scale_does_not_clip(server, flags):
    soundfile.write("flat.wav", np.full(9000, 0.25), 48000)
    y, report = apply(server, "--peak", 0, "--output-format", "s16", *flags, source="flat.wav")
    assert np.max(y) == 1 - 2**-15 and "clip" not in report


def test_peak_leaves_silence_alone(server):
    y, report = apply(server, "--peak", -1, "--wet", 0)
    assert y.shape == X.shape and not y.any() and "silent" in report


def test_clipping_is_reported_with_its_size_and_its_remedies(server):
    _, report = apply(server, "--wet", 4, "--output-format", "s16", "--quiet")
    assert re.fullmatch(r"faltung: warning: \d+ samples clipped, by up to 6.0 dB; .*\n", report)
    assert "--peak -1" in report and "--wet 1.996" in report
    piped = server.cli("apply", "one", "in.wav", "-", "--wet", 4, text=False).stderr.decode()
    assert "6.0 dB above full scale" in piped and "--peak" not in piped


def test_quiet_prints_nothing_but_trouble(server):
    assert apply(server, "--quiet")[1] == ""
    assert "No such" in server.cli("apply", "one", "no.wav", "o.wav", "--quiet", status=1).stderr


def test_dither_keeps_a_tone_that_is_below_one_step(server):
    tone = 0.3 * np.sin(2 * np.pi * np.arange(96000) / 48)  # In steps of 16 bits.
    soundfile.write("tone.wav", tone / 32768, 48000, "FLOAT")
    y, report = apply(server, "--output-format", "s16", source="tone.wav")
    assert not y.any() and "--dither" in report

    y, report = apply(server, "--output-format", "s16", "--dither", source="tone.wav")
    error = y.ravel() * 32768 - tone
    assert "warning" not in report
    assert abs(error @ tone / (tone @ tone)) < 0.03
    # Triangular dither has a power of 1/6, and rounding adds 1/12.
    assert abs(np.mean(error)) < 0.01 and abs(np.var(error) - 0.25) < 0.01
    assert np.max(np.abs(error)) <= 1.5
    spectrum = scipy.signal.welch(error, nperseg=64)[1][2:-1]
    assert np.max(spectrum) < 1.2 * np.min(spectrum)


def test_dither_leaves_floating_point_alone(server):
    y, report = apply(server, "--dither")
    assert np.array_equal(y, X) and "--dither is ignored" in report


@pytest.mark.parametrize(
    "source, subtype",
    [
        ("a.wav", "PCM_16"),
        ("a.wav", "PCM_32"),
        ("a.wav", "DOUBLE"),
        ("a.aiff", "PCM_32"),
        ("a.caf", "FLOAT"),
        ("a.flac", "PCM_16"),
        ("a.flac", "PCM_24"),
    ],
)
def test_the_output_may_keep_the_format_of_the_input(server, source, subtype):
    soundfile.write(source, np.random.default_rng(1).uniform(-1, 1, 5000), 48000, subtype)
    y, _ = apply(server, "--output-format", "input", source=source)
    assert soundfile.info("out.wav").subtype == subtype
    assert np.array_equal(y.ravel(), soundfile.read(source)[0])


def test_a_lossy_input_has_no_format_to_keep(server):
    soundfile.write("a.ogg", X, 48000)
    _, report = apply(server, "--output-format", "input", source="a.ogg", out="out.flac")
    assert soundfile.info("out.flac").subtype == "PCM_24" and "lossy" in report

"""faltung filter, and the options of faltung apply."""

import json
import re
import subprocess

import numpy as np
import pytest
import scipy.signal
import soundfile

from harness import ENVIRONMENT, ROOT, convolve, data, error_db, noise


def read(path):
    return soundfile.read(path, always_2d=True)[0]


def apply(server, filter, x, *flags, rate=48000):
    soundfile.write("in.wav", x, rate, "FLOAT")
    server.cli("apply", filter, "in.wav", "out.wav", *flags)
    return read("out.wav")


def test_the_demo_puts_a_real_voice_into_a_real_hall(tmp_path):
    speech, hall = data("signal/speech_male_44k.wav"), data("ir/hall_stereo_44k_s24.wav")
    command = [ROOT / "scripts/demo", speech, hall, "out.wav"]
    subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, check=True)
    assert error_db(read(tmp_path / "out.wav"), convolve(read(speech), read(hall))) <= -120


def test_add_list_show_and_remove(server):
    soundfile.write("h.wav", noise(1, 4410, 2), 44100, "PCM_24")
    server.cli("filter", "add", "h", "h.wav", "--description", "a\x1b[2Jé\n")
    assert np.array_equal(server.download("h")[1], noise(1, 4410, 2))
    listing = server.cli("filter", "list").stdout.splitlines()
    assert listing[1].split() == ["h", "4410", "2", "44100", "Hz", "0.1", "s", r"a\x1b[2Jé\x0a"]
    [filter] = json.loads(server.cli("filter", "list", "--json").stdout)
    assert json.loads(server.cli("filter", "show", "h", "--json").stdout) == filter
    assert (filter["tap_count"], filter["description"]) == (4410, "a\x1b[2Jé\n")
    assert filter["revision"] in server.cli("filter", "show", "h").stdout

    assert "--replace" in server.cli("filter", "add", "h", "h.wav", "--rate", 0, status=1).stderr
    server.cli("filter", "add", "h", "h.wav", "--rate", 0, "--replace")
    assert server.download("h")[0].sample_rate_hz == 0
    server.cli("filter", "remove", "h")
    assert json.loads(server.cli("filter", "list", "--json").stdout) == []


def test_four_channels_are_a_matrix_only_on_request(server):
    soundfile.write("h.wav", [[0.1, 0.2, 0.3, 0.4]], 48000, "DOUBLE")
    assert "--inputs 2" in server.cli("filter", "add", "plain", "h.wav").stderr
    assert server.download("plain")[0].input_count == 0
    assert server.cli("filter", "add", "matrix", "h.wav", "--inputs", 2).stderr == ""
    assert np.allclose(apply(server, "matrix", np.eye(2)), [[0.1, 0.2], [0.3, 0.4]])
    assert "--inputs 2" in server.cli("apply", "plain", "in.wav", "out.wav", status=1).stderr


@pytest.mark.parametrize("kind, level", [("peak", 0.4), ("energy", 0.5)])
def test_normalize(server, kind, level):
    taps = np.array([[0.3, 0.1], [-0.4, 0.1]])
    soundfile.write("h.wav", taps, 48000, "DOUBLE")
    server.cli("filter", "add", "h", "h.wav", "--normalize", kind)
    assert np.allclose(server.download("h")[1], taps / level, rtol=1e-15)


def test_export_keeps_every_bit(server):
    taps = np.random.default_rng(1).standard_normal((1000, 2)) * [1e-200, 1e200]
    taps[0] = -0.0, 3
    server.add("h", taps, sample_rate_hz=44100)
    readers = {
        "h.wav": read,
        "h.txt": np.loadtxt,
        "h.csv": lambda path: np.loadtxt(path, delimiter=","),
        "h.dbl": np.fromfile,
    }
    for path, reader in readers.items():
        server.cli("filter", "export", "h", path)
        assert reader(path).tobytes() == taps.tobytes()
    assert soundfile.info("h.wav").samplerate == 44100
    assert "exactly" in server.cli("filter", "export", "h", "h.flac", status=2).stderr


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("flags", [[], ["--chunk", 441], ["--window", "hann", "--window-size", 64]])
def test_apply_in_each_mode(server, mode, flags):
    x, h = noise(1, 5000, 2), noise(2, 300, 2)
    server.add("h", h)
    expected = scipy.signal.fftconvolve(x, h, mode, axes=0)
    assert error_db(apply(server, "h", x, "--mode", mode, *flags), expected) <= -120


def test_gains_skip_and_switches(server):
    server.add("one", [1])
    server.add("three", [3])
    ones = np.ones((6, 1))
    y = apply(server, "one", ones, "--wet", -2, "--dry", 0.5, "--skip", 4)
    assert y.ravel().tolist() == [-1.5, -1.5]
    y = apply(server, "one", ones, "--switch", "1:three", "--switch", "4:one", "--fade", 2)
    assert y.ravel().tolist() == [1, 2, 3, 3, 2, 1]


def test_dry_and_wet_line_up_in_mode_same(server):
    server.add("h", np.arange(1001) == 500)
    y = apply(server, "h", (np.arange(4000) == 2000)[:, None] / 4, "--mode", "same", "--dry", 2)
    assert np.allclose(y.ravel(), (np.arange(4000) == 2000) * 0.75, atol=1e-6)


@pytest.mark.parametrize("mode", ["full", "causal"])
@pytest.mark.parametrize("align", ["peak", "onset"])
def test_align_keeps_the_signal_and_the_switches_in_place(server, mode, align):
    server.add("late", 2.0 * (np.arange(600) == 500))
    server.add("loud", 5.0 * (np.arange(600) == 500))
    x = noise(1, 3000)
    flags = "--align", align, "--mode", mode, "--dry", 1, "--switch", "2900:loud", "--fade", 0
    y = apply(server, "late", x, *flags)
    expected = np.concatenate([3 * x[:2900], 6 * x[2900:], np.zeros((99 * (mode == "full"), 1))])
    assert error_db(y, expected) <= -120


@pytest.mark.parametrize("rate", [48000, 44100])
def test_a_switch_to_a_longer_filter_has_its_past(server, rate):
    x = noise(1, 40000)
    server.add("short", [1], sample_rate_hz=rate)
    server.add("long", noise(2, 20000), sample_rate_hz=rate)
    flags = "--switch", "30000:long", "--fade", 0
    always = apply(server, "long", x)[30000:]
    assert error_db(apply(server, "short", x, *flags)[30000:], always) <= -120
    assert error_db(apply(server, "short", x, *flags, "--history", 0)[30000:], always) > -20


@pytest.mark.parametrize(
    "frames, flags, silent",
    [
        ([100, 500], ["--fade", 100], []),
        ([900, 950], ["--fade", 200], [950]),
        ([100, 150, 160, 900], ["--fade", 100], [150]),
        ([100, 150, 200], ["--fade", 100], []),
        ([900, 950], ["--fade", 100], []),
        ([900, 950], ["--fade", 100, "--mode", "causal"], [950]),
        ([999, 1000, 5000], [], [1000, 5000]),
        ([110, 120, 300, 950], ["--window-size", 100], [110, 950]),
    ],
)
def test_each_switch_that_never_sounds_gets_a_warning(server, frames, flags, silent):
    server.add("one", [1, 0])
    soundfile.write("in.wav", np.ones(1000), 48000, "FLOAT")
    switches = [word for frame in frames for word in ("--switch", f"{frame}:one")]
    report = server.cli("apply", "one", "in.wav", "out.wav", *switches, *flags).stderr
    assert re.findall(r"warning: .*switch at frame (\d+)", report) == list(map(str, silent))


def test_a_switch_that_would_shift_the_output_is_refused(server):
    server.add("native", [1], sample_rate_hz=48000)
    server.add("other", [1], sample_rate_hz=44100)
    apply(server, "other", np.ones((9, 1)), "--switch", "5:other")
    result = server.cli("apply", "native", "in.wav", "out.wav", "--switch", "5:other", status=1)
    assert "one rate" in result.stderr


@pytest.mark.parametrize("mode", ["full", "causal"])
@pytest.mark.parametrize("frame", [0, 1000, 1999])
def test_a_switch_between_resampled_filters_comes_at_its_frame(server, mode, frame):
    server.add("one", [1], sample_rate_hz=44100)
    server.add("none", [0], sample_rate_hz=44100)
    flags = "--mode", mode, "--switch", f"{frame}:none", "--fade", 0, "--chunk", 300
    y = apply(server, "one", np.ones((2000, 1)), *flags).ravel()
    assert (y[:frame] > 0.5).all() and not y[frame:].any()
    assert len(y) == len(apply(server, "one", np.ones((2000, 1)), "--mode", mode))


@pytest.mark.parametrize("rate", [32000, 96000, 192000])
def test_a_resampled_filter_lines_up_with_the_input(server, rate):
    # A delay of 1 ms, in a filter of 2 ms.
    server.add("h", np.arange(97) == 48, sample_rate_hz=48000)
    delay = rate // 1000

    def wave(first, count):
        t = np.arange(first, first + count)[:, None] / rate
        return np.sin(2 * np.pi * 997 * t) * np.exp(-(((t - 0.05) / 0.01) ** 2))

    x = wave(0, rate // 10)
    taps = round(97 * rate / 48000)
    for mode, first, count in [
        ("full", 0, None),
        ("causal", 0, len(x)),
        ("same", delay, len(x)),
        ("valid", taps - 1, len(x) - taps + 1),
    ]:
        y = apply(server, "h", x, "--mode", mode, "--dry", 1, rate=rate)
        assert len(y) == count if count else len(y) >= len(x) + taps - 1
        dry = wave(first if mode == "valid" else 0, len(y))
        assert error_db(y, wave(first - delay, len(y)) + dry) <= -100
    assert "resampling" in server.cli("apply", "h", "in.wav", "out.wav").stderr


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["filter"],
        ["apply", "h", "in.wav"],
        ["apply", "h", "in.wav", "out.wav", "--mode", "half"],
        ["apply", "h", "in.wav", "out.wav", "--wet", "nan"],
        ["apply", "h", "in.wav", "out.wav", "--chunk", "0"],
        ["apply", "h", "in.wav", "out.wav", "--window", "hann"],
        ["apply", "h", "in.wav", "out.wav", "--channels", "2"],
        ["apply", "h", "in.wav", "out.wav", "--switch", "soon"],
        ["apply", "h", "in.wav", "out.wav", "--switch", "5:h", "--mode", "same"],
        ["apply", "h", "in.wav", "out.wav", "--align", "peak", "--mode", "valid"],
        ["apply", "h", "in.wav", "out.wav", "--wet", "6dBm"],
        ["apply", "h", "in.wav", "out.wav", "--wet", "1e9dB"],
        ["apply", "h", "in.wav", "out.wav", "--peak", "1"],
        ["apply", "h", "in.wav", "out.wav", "--peak", "loud"],
        ["apply", "h", "in.wav", "-", "--peak", "-1"],
        ["apply", "h", "in.wav", "/dev/null", "--peak", "-1"],
        ["convolve", "-", "-", "out.wav"],
        ["apply", "h", "in.wav", "out.xyz"],
        ["apply", "h", "in.wav", "out.flac", "--output-format", "f32"],
    ],
)
def test_wrong_usage(server, arguments):
    result = server.cli(*arguments, status=2)
    assert result.stderr and not result.stdout

"""The commands of Equalizer APO that route, include and choose."""

import numpy as np
import pytest
import scipy.signal

from equalizer_model import assert_close, band, spectrum
from filter_files import refusal, write
from harness import error_db, noise
from set_up_files import matrix, through, wav


def gains(server, text, *flags):
    """For settings without a filter or a delay: a row for each input."""
    h = matrix(server, write(text), *flags)[0]
    assert len(h) == 1
    return h[0]


@pytest.mark.parametrize(
    "text, right",
    [
        ("Copy: L=R R=L", [[0, 1], [1, 0]]),
        ("Copy: L=2 R=0.0", [[0, 0], [1, 0]]),
        ("Copy: 1=L+-20dB*R+-0.5*L R=0", [[0.5, 0], [0.1, 0]]),
        ("Copy: Mid=L+R\nChannel: mid\nPreamp: -20 dB\nCopy: L=MID", [[0.1, 0], [0.1, 1]]),
        ("Copy: X=L\nPreamp: -20 dB\nCopy: R=X", [[0.1, 1], [0, 0]]),
        ("Copy: X=L\nChannel: all\nPreamp: -20 dB\nCopy: R=X", [[0.1, 0.1], [0, 0]]),
        ("Copy: L=0.5*L\nStage: pre-mix\nCopy: L=L+R", [[0.5, 0], [0.5, 1]]),
        ("Stage: pre-mix post-mix\nPreamp: -20 dB\nStage: capture\nPreamp: 6 dB", [[0.01]]),
        ('If: stage == "post-mix" and inputChannelCount == 2\nCopy: L=R\nEndIf:', [[0, 0], [1, 1]]),
    ],
)
def test_routing(server, text, right):
    assert gains(server, text) == pytest.approx(np.array(right), abs=1e-15)


def test_a_crossover_sums_with_its_phase(server):
    text = "Copy: LO=L\nChannel: LO\n" + 2 * "Filter: ON LP Fc 80 Hz\n"
    text += "Channel: L\n" + 2 * "Filter: ON HP Fc 80 Hz\n" + "Copy: R=L+-1*LO L=L+LO\n"
    h = matrix(server, write(text + "Filter: ON PK Fc 50 Hz Gain -9 dB Q 4"))[0]
    hz, paths = spectrum(h[:, 0], 48000)
    low, high = (band(hz, 48000, kind, 80, q=0.5**0.5) ** 2 for kind in ("LP", "HP"))
    assert_close(paths[:, 0], (high + low) * band(hz, 48000, "PK", 50, -9, 4))
    assert abs(paths[:, 1] - (high - low)).max() < 1e-6


@pytest.mark.parametrize(
    "b, a",
    [
        scipy.signal.ellip(6, 1, 60, 0.2),
        scipy.signal.iirnotch(1234, 300, 48000),
        ([2] + [0] * 98 + [1], [2] + [0] * 99),
        ([1] + [0] * 40, [1] + [0] * 39 + [-0.5]),
    ],
)
def test_iir_lists_b_and_then_a(server, b, a):
    line = f"Filter: ON IIR Order {len(b) - 1} Coefficients {' '.join(map(str, [*b, *a]))}"
    hz, response = spectrum(matrix(server, write(line))[0][:, 0, 0], 48000)
    assert_close(response, scipy.signal.freqz(b, a, hz, fs=48000)[1])


@pytest.mark.parametrize("delay, frames", [("0.51 ms", 24), ("0,52 ms", 25), ("7 samples", 7)])
def test_a_delay_is_rounded(server, delay, frames):
    assert matrix(server, write(f"Delay: {delay}"))[0].ravel().tolist() == [0] * frames + [1]


def test_convolution_deals_its_channels_round(server):
    wav("room #2.wav", [[0.5, 0.25]])
    text = "Channel: SR C L\nConvolution: room #2.wav"
    assert np.diag(gains(server, text)).tolist() == [0.5, 1, 0.25, 1, 1, 1, 1, 0.5]
    y = through(server, write("Convolution: room #2.wav"), np.ones((1, 5)))
    assert y.ravel().tolist() == [0.5, 0.25, 0.5, 0.25, 0.5]


def test_an_include_is_relative_to_its_file_and_keeps_its_selection_to_itself(server):
    wav("sub/half.wav", [0.5])
    wav("half.wav", [0.125])
    write("", "sub/empty.txt")
    write("Convolution: half.wav\nInclude: empty.txt\nChannel: R\nStage: capture", "sub/a.txt")
    text = "Channel: L\nInclude: sub\\a.txt\nInclude: sub/a.txt\nPreamp: -20 dB"
    assert np.diag(gains(server, text)) == pytest.approx([0.025, 1])
    write("\nPreamp: loud", "sub/empty.txt")
    assert "sub/empty.txt, line 2: " in refusal(server, "h.txt", "--rate", "48k")


def test_includes_that_never_end_are_refused(server):
    write("Include: h.txt", "b.txt")
    assert "loop" in refusal(server, write("Include: b.txt"), "--rate", "48k")
    for level in range(30):
        write(2 * f"Include: {level + 1}.txt\n", f"{level}.txt")
    write("", "30.txt")
    assert "more than 10000 commands" in refusal(server, "0.txt", "--rate", "48k")


BY_RATE = """Eval: x = 0.5; name = "a;b"
If: sampleRate == 44100
  Copy: L=`x`*L
ElseIf: sampleRate > 44100 and name + 1 == "a;b1"
  If: sampleRate == 96000
    Eval: x /= 2
  Else:
    Eval: x = 0.125
  EndIf:
  Copy: L=`x`*L
Else:
  VSTPlugin: Library loud.dll
EndIf:
"""


def test_conditions_follow_the_signal(server):
    for rate, gain in (44100, 0.5), (96000, 0.25), (48000, 0.125):
        assert through(server, write(BY_RATE), np.ones((1, 2)), rate=rate).tolist() == [[gain, 1]]
    assert "line 12: a VST plug-in" in refusal(server, "h.txt", "--rate", "8k")
    write("Preamp: `-20 * log10(inputChannelCount)` dB")
    assert through(server, "h.txt", np.ones((1, 4))) == pytest.approx(np.full((1, 4), 0.25))


@pytest.mark.parametrize(
    "expression, value",
    [
        ("2^3 / 4 + sqrt(9)", 5),
        ("a = {3, 5, 7}; a[1] * sizeof(a)", 15),
        ("not(true xor true) ? 4 : 6", 4),
        ('str2dbl(regexSearch("(\\\\d+)k", "at 48k")[1])', 48),
        ('sizeof(regexSearch("x", "abc")) + 1', 1),
        ('strlen(regexReplace("(a)b", "abab", "$1$1$1"))', 6),
    ],
)
def test_expressions(server, expression, value):
    assert len(matrix(server, write(f"Delay: `{expression}` samples"))[0]) == value + 1


DEVICES = """Preamp: -20 dB
Device: Speakers Realtek {0a1b}
Preamp: -20 dB
Device: Headphones Realtek {2c3d}; Benchmark
Preamp: -40 dB
Device: all
Preamp: 20 dB
"""


def test_several_devices_need_a_choice(server):
    for flags in [], ["--device", "realtek"], ["--device", "HDMI"]:
        error = refusal(server, write(DEVICES), "--rate", "48k", *flags)
        assert "--device" in error and "Speakers Realtek" in error and "Headphones" in error
    for device, gain in ("speakers", 0.1), ("Benchmark File output", 0.01), ("2C3D", 0.01):
        assert gains(server, DEVICES, "--device", device) == pytest.approx(gain)
    assert gains(server, DEVICES, "--device", "none") == pytest.approx(1)
    h, notices = matrix(server, write(DEVICES.split("Device: Head")[0]))
    assert h == pytest.approx(0.01) and '"Speakers Realtek {0a1b}" count' in notices


def test_expressions_know_the_device(server):
    text = 'If: deviceName == "USB"\nPreamp: -20 dB\nEndIf:'
    assert gains(server, text, "--device", "USB") == pytest.approx(0.1)
    assert "warning: h.txt: line 1: without --device" in matrix(server, "h.txt")[1]


def test_settings_that_are_all_commented_out_change_nothing(server):
    h, notices = matrix(server, write("# Off for now\n#Preamp: -3 dB\n\n# Include: a.txt\n"))
    assert h.tolist() == [[[1]]] and "changes nothing" in notices


def test_an_upmix_needs_its_outputs_stated(server):
    x = noise(1, 9, 2)
    write("Copy: C=0.5*L+0.5*R RL=L")
    notices = server.cli("convolve", "h.txt", wav("in.wav", x), "o.wav").stderr
    assert (
        "warning: h.txt: line 1: C is none of the 2" in notices and "--filter-channels" in notices
    )
    right = np.c_[x, x.mean(axis=1), np.zeros(9), x[:, 0], np.zeros(9)]
    assert error_db(through(server, "h.txt", x, "--filter-channels", 6), right) < -120
    h = matrix(server, "h.txt", "--channels", 6, "--inputs", 2)[0]
    assert error_db(x @ h[0], right) < -280


def test_a_signal_feeds_the_first_channels_and_mono_the_first_two(server):
    write("Copy: L=L+C+0.5*5+0.25*SL RL=0 SL=0")
    assert through(server, "h.txt", [[0, 0, 0, 0, 1, 0]], "--filter-channels", 8)[0, 0] == 0.5
    assert through(server, "h.txt", [1]).tolist() == [[1, 1, 0, 0, 0, 0, 0, 0]]
    assert "RL and SL are the same one" in matrix(server, "h.txt", "--channels", 6)[1]


@pytest.mark.parametrize(
    "line, cause",
    [
        ("Copy: L=2.0", "not linear"),
        ("Copy: L=R+0.5", "not linear"),
        ("Copy: L = R", "without spaces"),
        ("Copy: L=L-R", "write L+-1*R"),
        ("LoudnessCorrection: State 1", "not a fixed linear filter"),
        ("Delay: 10", "ms or samples"),
        ("Delay: -1 ms", "negative"),
        ("Delay: 1e12 ms", "beyond the 8388608 taps"),
        ("Filter: ON IIR Order 1 Coefficients 1 0 1 -1", "unstable"),
        ("Filter: ON IIR Order 3 Coefficients 1 0 0 0 1 0.5 2 0.5", "unstable"),
        ("Filter: ON IIR Order 2 Coefficients 1 0 1 0.5", "has 6 coefficients"),
        ("Convolution: h.txt", "h.txt"),
        ("Stage: mixer", "not among the stages"),
        ("EndIf:", "no If"),
        ("If: samplerate == 48000", '"samplerate" is not defined'),
        ("Eval: 1 +", "cannot evaluate"),
        ("Eval: a = zeros(99999, 99999)", "zeros"),
        ("Eval: a = {1, 2}; a[0] = a", "element of an array"),
        ('Eval: s = "ab"' + "; s = s + s" * 40, "too long"),
        ("Preamp: `1 dB", "backtick"),
    ],
)
def test_refusals_name_the_line(server, line, cause):
    error = refusal(server, write(f"Preamp: -1 dB\n\n{line}\n"), "--rate", "48k")
    assert "h.txt, line 3: " in error and cause in error

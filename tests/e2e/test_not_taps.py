"""faltung filter add refuses what is not taps, in every format, and no FIR filter."""

import numpy as np
import pytest
from scipy import signal

from filter_files import add, refusal, save, write
from harness import data, noise

CONTAINERS = ["compressed.mat", "plain73.mat", "deflated.npz", "h.json"]
LOWPASS = signal.firwin(31, 0.3)
DECAY = 0.8 ** np.arange(31) * np.r_[1, noise(1, 30)[:, 0]]
B, A = signal.butter(4, 0.2)
RADIANS, RESPONSE = signal.freqz(LOWPASS, worN=64)
HERTZ, LOG_HERTZ = RADIANS / np.pi * 24000, np.geomspace(20, 20000, 64)
DECIBELS = 20 * np.log10(abs(RESPONSE))


def columns(*arrays):
    return np.column_stack(arrays)


def in_every_format(table):
    np.savetxt("h.csv", table, delimiter=",")
    np.save("h.npy", table)
    return ["h.csv", "h.npy", *(save(path, h=table) for path in CONTAINERS)]


NOT_TAPS = {
    "b and a as columns": (columns(B, A), "IIR"),
    "b and a as rows": (np.array(signal.ellip(5, 1, 60, [0.2, 0.3], "bandpass")), "IIR"),
    "b and a after an index": (columns(range(5), B, A), "IIR"),
    "sections": (signal.cheby1(6, 1, 0.3, output="sos"), "IIR"),
    "one section": (signal.butter(2, 0.3, output="sos"), "IIR"),
    "sections end to end": (signal.butter(6, 0.3, output="sos").ravel(), "IIR"),
    "sections without a0": (signal.butter(8, 0.3, output="sos")[:, [0, 1, 2, 4, 5]].ravel(), "IIR"),
    "sections as columns": (signal.cheby1(8, 1, 0.6, output="sos").T, "IIR"),
    "made-up sections": (np.array([[1, 2, 3, 10, -5, 2], [3, 1, 2, 10, 3, 1]]) / 10, "IIR"),
    "b above a": (np.r_[B, A], "IIR"),
    "b rounded away": (columns(*signal.butter(4, 0.02)).round(4), "IIR"),
    "a target curve": (columns([0, 100, 1000, 24000], [6, 4, 0, -6]), "frequency"),
    "a slope": (columns([20, 20000], [6, -6]), "frequency"),
    "a sweep downwards": (columns(LOG_HERTZ, DECIBELS / 10)[::-1], "frequency"),
    "b with a gain": (columns(B * 0.3, A), "IIR"),
    "parts over cycles": (columns(HERTZ / 48000, RESPONSE.real, RESPONSE.imag), "frequency"),
    "magnitude over Hz": (columns(HERTZ, abs(RESPONSE)), "frequency response"),
    "dB over radians": (columns(RADIANS, DECIBELS), "frequency response"),
    "parts over Hz, as rows": (np.array([HERTZ, RESPONSE.real, RESPONSE.imag]), "frequency"),
    "dB and phase over log Hz": (columns(LOG_HERTZ, DECIBELS, np.angle(RESPONSE)), "frequency"),
    "dB alone": (DECIBELS, "dB"),
    "dB over time": (columns(np.arange(31) / 8000, 20 * np.log10(abs(DECAY))), "dB"),
}
FIR = {
    "a channel that starts with 1": columns(LOWPASS, DECAY),
    "two that do": columns(DECAY, 0.5 ** np.arange(31)),
    "round numbers": columns([0.25, 0.5, 0.25], [1, 0.5, 0.25]),
    "identity and delay": np.eye(8)[:, [3, 0]],
    "a lowpass beside the identity": columns(LOWPASS, np.eye(31)[0]),
    "six channels": np.r_[np.ones((1, 6)), noise(1, 5, 6)],
    "six taps": columns([0.1, 0.3, 0.7, 1, 0.7, 0.3]),
    "six taps of linear phase": columns(*[signal.firwin(6, 0.5)] * 2),
    "five": columns(signal.savgol_coeffs(5, 2), signal.firwin(5, 0.8)),
    "a peak at the fourth": columns([0.1, 0.2, 0.5, 1, 0.5, 0.2], [0.1, 0.3, 0.6, 1, 0.4, 0.1]),
    "a boxcar among six": columns(LOWPASS, -DECAY / 4, DECAY / 2, [1] * 31, LOWPASS, DECAY / 3),
    "decaying integers": np.round(columns(0.8 ** np.arange(60), 0.6 ** np.arange(60)) * 32767),
    "integers": np.round(columns(LOWPASS, -DECAY) * 32767),
    "negative integers": columns([-12, -40, -90, -33, -7]),
}


@pytest.mark.parametrize("name", NOT_TAPS)
def test_not_taps(server, name):
    table, reason = NOT_TAPS[name]
    for path in in_every_format(table):
        error = refusal(server, path)
        assert reason in error and "--channels" in error, path
    channels = 1 if table.ndim == 1 else min(table.shape)
    _, taps, notices = add(server, "h.npy", "--channels", channels)
    assert taps.size == table.size and "warning" in notices


@pytest.mark.parametrize("name", FIR)
def test_fir_filters_pass(server, name):
    for path in in_every_format(FIR[name]):
        assert np.array_equal(add(server, path)[1], FIR[name]), path


@pytest.mark.parametrize("path", CONTAINERS)
def test_variables_are_judged_by_their_names(server, path):
    z, p, k = signal.butter(4, 0.2, output="zpk")
    for variables, reason in (
        (dict(b=B, a=A, fs=8000.0), "IIR"),
        (dict(num=2 * B, den=2 * A), "IIR"),
        (dict(b=0.1, a=A), "IIR"),
        (dict(z=z.real, p=p.real, k=k), "IIR"),
        (dict(SOS=signal.tf2sos(B, A), G=np.ones(3)), "IIR"),
        (dict(freq=HERTZ, mag=abs(RESPONSE)), "frequency response"),
        (dict(w=RADIANS, h=RESPONSE.real), "frequency response"),
        (dict(frequency_response=RESPONSE.real), "frequency response"),
        (dict(magnitude=abs(RESPONSE)), "frequency response"),
        (dict(gain_db=np.array([1.0, -2, 3])), "dB"),
    ):
        assert reason in refusal(server, save(path, **variables)), variables
    assert "IIR" in refusal(server, save(path, b=B, a=A), "--variable", "b")
    assert np.array_equal(add(server, path, "--variable", "b", "--channels", 1)[1][:, 0], B)
    for a in 1.0, np.array([1.0, 0, 0]), 2.0:
        assert np.array_equal(add(server, save(path, b=B, a=a))[1][:, 0], B / np.max(a))
    save(path, h=LOWPASS, f=HERTZ, mag=abs(RESPONSE))
    assert np.array_equal(add(server, path, "--variable", "h")[1][:, 0], LOWPASS)


def lines(values, separator="\n"):
    return separator.join(map(repr, np.ravel(values).tolist()))


@pytest.mark.parametrize(
    "text, reason",
    [
        (f"% Numerator\n{lines(B[1:])}\n% Denominator\n{lines(A)}", "IIR"),
        ("Freq Gain Q\n105 -3.1 0.7\n2000 2.5 1.41\n300 1.2 2\n8000 -4 3", "frequency"),
        ("magnitude,phase\n1.5,0\n0.5,-1\n0.25,-2", "frequency"),
        (f"radix=10;coefdata={lines(signal.butter(8, 0.3, output='sos'), ',')};", "IIR"),
        ("radix=10;coefdata=-6.02,-12.04,-18.06,-24.08;", "dB"),
    ],
)
def test_text_that_is_not_taps(server, text, reason):
    assert reason in refusal(server, write(text))


def test_labels_and_times_beside_taps(server):
    window = signal.windows.hann(64)
    for text in (
        f"# b\n{lines(window)}\n# a\n1",
        "\n".join(f"{4 * n} {x!r}" for n, x in enumerate(window.tolist())),
    ):
        assert np.array_equal(add(server, write(text))[1][:, 0], window)
    assert add(server, write("# minimum phase\n0.5 0.25\n0.2 0.1"))[2] == ""
    assert "two channels" in add(server, write("re,im\n0.5,0.25\n0.2,0.1"))[2]


def test_a_complex_response_beside_its_axis_and_its_level(server):
    path = save("stored.npz", w=RADIANS, h=RESPONSE, level=DECIBELS)
    assert "frequency response" in refusal(server, path, "--variable", "h")


def test_the_samples(server):
    for name, reason, channels in (
        ("fr_plain.frd", "frequency response", 3),
        ("samples_db.txt", "dB", 1),
        ("iir_ba.csv", "IIR", 2),
        ("ba-rows.txt", "IIR", 2),
        ("sos.txt", "IIR", 6),
    ):
        path = data("faults") / name
        assert reason in refusal(server, path)
        assert add(server, path, "--channels", channels)[0].channel_count == channels
    assert add(server, data("faults/fir_ba.csv"))[1][:, 0].tolist() == [0.5, -0.25, 0.125, 0.0625]


def designs():
    for order in 1, 2, 5, 10:
        for band, edges in ("lowpass", 0.02), ("highpass", 0.4), ("bandstop", [0.3, 0.6]):
            for kind in "butter", "cheby1", "cheby2", "ellip", "bessel":
                yield dict(N=order, Wn=edges, rp=1, rs=60, btype=band, ftype=kind)


def test_the_classical_designs(server):
    for design in designs():
        for table in columns(*signal.iirfilter(**design)), signal.iirfilter(**design, output="sos"):
            np.savetxt("h.txt", table, "%.9g")
            assert "IIR" in refusal(server, "h.txt"), design


def test_normalized_and_minimum_phase_filters_pass(server):
    for size in 3, 4, 6, 9, 16, 40:
        lowpass = signal.firwin(size, 0.4)
        minimum = signal.minimum_phase(signal.firwin(2 * size - 1, 0.3))
        decay = 0.6 ** np.arange(size) * np.r_[1, noise(size, size - 1)[:, 0]]
        for pair in (lowpass, decay), (minimum, decay), (decay, minimum / minimum.max()):
            np.savetxt("h.txt", columns(*pair))
            assert np.array_equal(add(server, "h.txt")[1], columns(*pair))


def test_an_exported_filter_is_never_doubted(server):
    filter = server.add("original", columns(B, A))
    server.cli("filter", "export", "original", write(""))
    again, _, notices = add(server, "h.txt")
    assert (again.revision, notices) == (filter.revision, "")

"""faltung filter show --plot. Curves are read back from the SVG by the labels of their axes."""

import pathlib
import re
import xml.etree.ElementTree

import numpy as np
import pytest
import scipy.signal
import soundfile

from harness import data, noise

SUBJECTS = ["Impulse response", "Decay", "Magnitude", "Phase", "Group delay"]
LOWPASS = scipy.signal.firwin(101, 0.2)


def number(label):
    return float(label.replace("k", "e3").replace("M", "e6"))


class Panel:
    def __init__(self, group):
        self.elements = group.findall("{*}text")
        self.texts = [element.text for element in self.elements]
        self.grid, _, *self.paths = (path.get("d") for path in group.findall("{*}path"))

    def axis(self, anchor, coordinate):
        """The labels' positions and values. The title comes last, and is no number."""
        labels = [x for x in self.elements if x.get("text-anchor") == anchor]
        labels = [x for x in labels if re.fullmatch(r"[-\d.]+[kM]?", x.text)]
        return np.array([(float(x.get(coordinate)), number(x.text)) for x in labels]).T

    def curve(self, index=0, log=False):
        x, y = np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", self.paths[index]), float).T
        places, values = self.axis("middle", "x")
        x = np.polyval(np.polyfit(places, np.log(values) if log else values, 1), x)
        heights = np.array(re.findall(r"([\d.]+)H", self.grid), float)
        y = np.polyval(np.polyfit(heights, self.axis("end", "y")[1], 1), y)
        return np.exp(x) if log else x, y


def plot(server, taps, **fields):
    """Gives the panels by their titles."""
    server.add("h", taps, **fields)
    root = xml.etree.ElementTree.fromstring(server.cli("filter", "show", "h", "--plot", "-").stdout)
    return {panel.texts[0]: panel for panel in map(Panel, root.findall("{*}g"))}


def as_matrix(taps):
    return np.stack([taps.real, taps.imag, -taps.imag, taps.real], axis=1)


@pytest.mark.parametrize(
    "taps, rate",
    [
        (noise(1, 31, 2), 0),
        (noise(1, 400_000), 48000),
        (noise(1, 300, 14), 48000),
        ([0], 0),
        ([0] * 200, 48000),
        ([1], 48000),
        ([1e308, -1e308], 0),
        ([5e-324, 0, 1e-320], 0),
        ([[1e300, 1e-300]], 0),
        (LOWPASS, 5e-324),
        (LOWPASS, 1e308),
    ],
)
def test_a_plot_is_small_well_formed_and_keeps_text_as_text(server, taps, rate):
    filter = server.add("h", taps, description="<script>&\x01", sample_rate_hz=rate)
    server.cli("filter", "show", "h", "--plot", "h.svg")
    svg = pathlib.Path("h.svg").read_text()
    texts = [element.text or "" for element in xml.etree.ElementTree.fromstring(svg).iter()]
    for subject in SUBJECTS:
        assert sum(text.startswith(subject) for text in texts) == filter.channel_count
    assert any("<script>&" in text for text in texts)
    assert len(svg) < 50_000 * filter.channel_count and "nan" not in svg and "inf" not in svg


def test_the_decay_of_a_room_falls_by_60_db_in_its_reverberation_time(server):
    seconds = np.arange(32000) / 16000
    taps = np.sign(noise(1, 32000)[:, 0]) * 10 ** (-3 * seconds / 1.2)
    decay = plot(server, taps, sample_rate_hz=16000)["Decay"]
    assert {"T30 = 1.20 s", "seconds", "level", "Schroeder curve", "T30 fit"} <= set(decay.texts)
    for index in range(3):
        time, level = decay.curve(index)
        assert time[-1] > 1.19
        assert level[time < 1.7] == pytest.approx(-50 * time[time < 1.7], abs=0.3)


def test_the_reverberation_time_of_a_real_hall(server):
    taps, rate = soundfile.read(data("ir/hall_stereo_44k_s24.wav"))
    energy = np.cumsum(taps[::-1, 0] ** 2)[::-1]
    level = 10 * np.log10(energy / energy[0] + 1e-30)
    (fitted,) = np.nonzero((level <= -5) & (level >= -35))
    t30 = -60 / np.polyfit(fitted / rate, level[fitted], 1)[0]
    assert f"T30 = {t30:.2f} s" in plot(server, taps[:, 0], sample_rate_hz=rate)["Decay"].texts


def test_a_delayed_correction_filter_has_scipys_gain_phase_and_group_delay(server):
    b, a = scipy.signal.butter(4, 1000, "highpass", fs=48000)
    taps = scipy.signal.lfilter(b, a, scipy.signal.unit_impulse(8000, 4800))
    panels = plot(server, taps, sample_rate_hz=48000)

    def response(hz):
        return scipy.signal.freqz(b, a, hz, fs=48000)[1]

    hz, gain = panels["Magnitude"].curve(log=True)
    assert gain[hz > 100] == pytest.approx(20 * np.log10(abs(response(hz[hz > 100]))), abs=0.3)

    hz, phase = panels["Phase"].curve(log=True)
    assert "Delay of 4800 taps (100 ms) removed" in panels["Phase"].texts
    assert max(abs(np.angle(response(hz) / np.exp(1j * np.radians(phase)), deg=True))) < 1
    # The curve starts 40 dB down, and no line crosses the chart where the phase wraps.
    assert hz[0] == pytest.approx(1000 / 10**0.5, rel=0.03)
    assert panels["Phase"].paths[0].count("M") == 2

    hz, delay = panels["Group delay"].curve(log=True)
    assert "milliseconds" in panels["Group delay"].texts
    expected = 100 + scipy.signal.group_delay((b, a), hz, fs=48000)[1] / 48
    assert delay == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("sign, degrees", [(1, 0), (-1, 180)])
def test_a_linear_phase_filter_is_flat_in_its_pass_band(server, sign, degrees):
    panels = plot(server, sign * LOWPASS)
    assert {"Constant at 50 taps", "cycles per sample"} <= set(panels["Group delay"].texts)
    for title, value in ("Phase", degrees), ("Group delay", 50):
        frequency, values = panels[title].curve(log=True)
        assert frequency[0] < 0.001 and 0.1 < frequency[-1] < 0.12
        assert values == pytest.approx(value, abs=0.2)


def test_a_complex_filter_is_one_response_with_negative_frequencies(server):
    taps = LOWPASS * np.exp(-2j * np.pi * 0.25 * np.arange(-50, 51))
    panels = plot(server, as_matrix(taps), input_count=2, sample_rate_hz=1e6)
    assert list(panels) == SUBJECTS
    hz, gain = panels["Magnitude"].curve()
    assert hz[[0, -1]] == pytest.approx([-500e3, 500e3], abs=2e3)
    assert hz[gain > -6][[0, -1]] == pytest.approx([-350e3, -150e3], abs=3e3)
    assert max(gain) == pytest.approx(0, abs=0.2) and max(gain[hz > 0]) < -50
    assert panels["Group delay"].curve()[1] == pytest.approx(50, abs=0.05)
    for index, part in enumerate([taps.real, taps.imag]):
        milliseconds, values = panels["Impulse response"].curve(index)
        assert values == pytest.approx(part[np.round(1000 * milliseconds).astype(int)], abs=0.001)


def test_a_real_matrix_keeps_its_paths_and_says_which_are_silent(server):
    panels = plot(server, as_matrix(LOWPASS), input_count=2)
    assert len(panels) == 4 * len(SUBJECTS)
    for title, panel in panels.items():
        is_crossed = title.endswith(("input 0 to output 1", "input 1 to output 0"))
        assert ("All taps are zero" in panel.texts) == is_crossed


@pytest.mark.parametrize("exponent", [-300, 300])
def test_extreme_taps_keep_their_size(server, exponent):
    panels = plot(server, [2 * 10.0**exponent])
    assert f"value / 1e{exponent}" in panels["Impulse response"].texts
    assert panels["Magnitude"].curve(log=True)[1] == pytest.approx(20 * exponent + 6.02, abs=0.05)

"""The settings of Equalizer APO, AutoEq and REW, as filters."""

import numpy as np
import pytest
import soundfile

from equalizer_model import assert_close, autoeq, band, db, spectrum
from filter_files import add, refusal, write
from harness import convolve, data, error_db, noise
from signal_files import encode

ROOT_HALF = 0.5**0.5
PEAK = "Filter 1: ON PK Fc 1500 Hz Gain -4.5 dB Q 2\n"


def taps_of(server, text, *flags, rate=48000):
    info, taps, _ = add(server, write(text), "--rate", rate, *flags)
    assert (info.sample_rate_hz, info.input_count) == (rate, 0)
    return taps


@pytest.mark.parametrize(
    "line, right",
    [
        ("PK Fc 1000 Hz Gain 6 dB Q 2", dict(kind="PK", fc=1000, gain=6, q=2)),
        ("PK Fc 20 Hz Gain 12 dB Q 30", dict(kind="PK", fc=20, gain=12, q=30)),
        ("PK Fc 25.5 Hz Gain -30 dB Q 50", dict(kind="PK", fc=25.5, gain=-30, q=50)),
        ("PEQ Fc 9000 Hz Gain -3 dB BW Oct 0.5", dict(kind="PK", fc=9000, gain=-3, octaves=0.5)),
        ("Modal Fc 44 Hz Gain -9 dB Q 8 T60 target 300 ms", dict(kind="PK", fc=44, gain=-9, q=8)),
        ("LP Fc 120 Hz", dict(kind="LP", fc=120, q=ROOT_HALF)),
        ("LPQ Fc 8000 Hz Q 3", dict(kind="LP", fc=8000, q=3)),
        ("HP Fc 5 Hz", dict(kind="HP", fc=5, q=ROOT_HALF)),
        ("HPQ Fc 3000 Hz Q 0.3", dict(kind="HP", fc=3000, q=0.3)),
        ("BP Fc 700 Hz", dict(kind="BP", fc=700, q=ROOT_HALF)),
        ("NO Fc 50 Hz", dict(kind="NO", fc=50, q=30)),
        ("AP Fc 900 Hz Q 1", dict(kind="AP", fc=900, q=1)),
        ("LS Fc 100 Hz Gain 5 dB", dict(kind="LSC", fc=100, gain=5, slope=0.9)),
        ("HS Fc 4000 Hz Gain -5 dB", dict(kind="HSC", fc=4000, gain=-5, slope=0.9)),
        ("LSC Fc 105 Hz Gain 8 dB Q 0.7", dict(kind="LSC", fc=105, gain=8, q=0.7)),
        ("HSC 6 dB Fc 900 Hz Gain 8 dB", dict(kind="HSC", fc=900, gain=8, slope=0.5)),
        ("LS 6dB Fc 50 Hz Gain -8 dB", dict(kind="LSC", fc=50 * 10**0.2, gain=-8, slope=0.5)),
        ("HS 12dB Fc 5000 Hz Gain 8 dB", dict(kind="HSC", fc=5000 / 10**0.1, gain=8, slope=1)),
        ("LS Q Fc 500.0 Hz Gain 4.00 dB Q  0.9", dict(kind="LSC", fc=500, gain=4, q=0.9)),
        ("HP Q Fc 100.0 Hz Q 2", dict(kind="HP", fc=100, q=2)),
        ("Notch Q Fc 100.0 Hz Q 2", dict(kind="NO", fc=100, q=2)),
        ("All pass Fc 100.0 Hz Q 2", dict(kind="AP", fc=100, q=2)),
        ("PK Fc 20.000 Hz Gain 3.000 dB Q 1", dict(kind="PK", fc=20, gain=3, q=1)),
        ("LP1 Fc 6000 Hz", dict(kind="LP1", fc=6000)),
        ("HP1 Fc 80.0 Hz", dict(kind="HP1", fc=80)),
        ("AP1 Fc 300 Hz", dict(kind="AP1", fc=300)),
        # This Q is a slope of 1.
        ("LS Fc 80 Hz Gain 8 dB Q 0.70711", dict(kind="LSC", fc=80 * 10**0.1, gain=8, slope=1)),
    ],
)
def test_each_type_is_the_cookbooks(server, line, right):
    hz, response = spectrum(taps_of(server, f"Filter: ON {line}")[:, 0], 48000)
    assert_close(response, band(hz, 48000, **right))


@pytest.mark.parametrize("rate", [44100, 192000])
def test_a_real_preset(server, rate):
    text = data("eq/autoeq_jbl720_ParametricEQ.txt").read_text()
    hz, response = spectrum(taps_of(server, text, rate=rate)[:, 0], rate)
    assert_close(response, autoeq(text, hz, rate))


def check_curve(server, text, rate):
    points = np.array([point.split() for point in text.split(":")[1].split(";")], float)
    h = taps_of(server, text, rate=rate)[:, 0]
    hz, response = spectrum(h, rate)
    assert abs(db(response) - np.interp(np.log(hz), np.log(points[:, 0]), points[:, 1])).max() < 0.2
    # Only at minimum phase is the first tap the geometric mean of the magnitude.
    assert db(h[0]) == pytest.approx(db(np.fft.fft(h, 16 * len(h))).mean(), abs=0.001)


@pytest.mark.parametrize("rate", [44100, 96000])
def test_a_real_graphic_curve(server, rate):
    check_curve(server, data("eq/autoeq_jbl720_GraphicEQ.txt").read_text(), rate)


@pytest.mark.parametrize(
    "points", ["1000 -6", "20 12; 25 -12; 31.5 12; 40 -12; 16000 3; 30000 9", "100 0; 200 -60"]
)
def test_graphic_curves(server, points):
    check_curve(server, f"GraphicEQ: {points}", 48000)


def test_all_commands_add_up(server):
    text = f"Preamp: -2 dB\nGraphicEQ: 100 0; 1000 4\n{PEAK}Preamp: -1 dB\n"
    text += "GraphicEQ: 50 3; 500 -50\n"
    hz, response = spectrum(taps_of(server, text)[:, 0], 48000)
    right = db(band(hz, 48000, "PK", 1500, -4.5, 2)) - 3
    right += np.interp(np.log(hz), np.log([100, 1000]), [0, 4])
    right += np.interp(np.log(hz), np.log([50, 500]), [3, -50])
    assert abs(db(response) - right).max() < 0.2


REW = """Filter Settings file

Room EQ V5.20
Dated: Jan 5, 2024 10:11:12 AM

Notes: seat: middle
2 subs

Equaliser: Generic
2024 left
Filter  1: ON  PK       Fc   1,500 Hz  Gain  -4.5 dB  Q  2.000
Filter  2: ON  None
Filter  3: OFF PK       Fc   63.80 Hz  Gain  -5.0 dB  Q  4.000
"""


@pytest.mark.parametrize(
    "text",
    [
        REW,
        REW.replace("\n", "\r\n").encode("utf-16"),
        "# mine\nDevice: all\nChannel: all\nfilter: on pk fc 1.5 kHz gain −4,5dB q2 # why\n",
        "Filter 1: ON PK Fc 1.500 Hz Gain -4,5 dB Q 2,00",
        "My headphones\nFilter 1:\tON PK Q 2 Gain -4.5 dB Fc 1\N{NO-BREAK SPACE}500 Hz",
        "Filter 1: ON PK Fc 1500.000 Hz Gain -4.500 dB Q 2.000",
        PEAK + "Filter 2: ON PK Fc 1 Hz Gain 0 dB Q 99",
        "Filter 1: ON PK Fc 1500H z Gain -4,5 dB Q 2",
        "Filter 1: ON PK Fc 1.500,0 Hz Gain -4,5 dB Q 2",
        "Filter 1: ON PK Fc 1'500 Hz Gain -4.5 dB Q 2",
        REW.upper(),
        REW.lower().replace("\n", "\r"),
        "Preamp: 0 dB\n" + REW,
        REW.replace("file\n", "file\nPreamp: 0 dB\n"),
        "Channel: all\n" + REW.replace("1: ON", "1: OFF") + "Channel: all\n" + REW,
    ],
)
def test_other_ways_to_write_the_same(server, text):
    assert np.array_equal(taps_of(server, text), taps_of(server, PEAK))


@pytest.mark.parametrize(
    "written, other, meant",
    [("2.500", "-1,5", 2500), ("2,500", "-1.5", 2500), ("12.500", "-1.5", 12.5)]
    + [("12,500", "-1,5", 12.5), ("105.000", "-1.5", 105), ("105.000", "-1", 105)],
)
def test_the_other_lines_show_the_decimal_mark(server, written, other, meant):
    text = "Preamp: {} dB\nFilter: ON HP Fc {} Hz"
    right = taps_of(server, text.format(other, meant))
    assert np.array_equal(taps_of(server, text.format(other, written)), right)


@pytest.mark.parametrize("device", ["Generic", "miniDSP 2x4 HD", "DCX2496", "BFD Pro DSP1124P"])
def test_a_device_may_have_another_q(server, device):
    notices = add(server, write(REW.replace("Generic", device)), "--rate", "48k")[2]
    assert ("warning" in notices and device in notices) == (device[0] in "DB")


def test_a_title_may_be_in_any_alphabet(server):
    assert np.array_equal(taps_of(server, "Наушники\n" + PEAK), taps_of(server, PEAK))
    assert "not a command" in refusal(server, write("Усиление: -3 dB\n" + PEAK), "--rate", "48k")


def test_bands_above_half_the_rate(server):
    above = "Filter: ON HSC Fc 10000 Hz Gain 3 dB Q 0.7\nFilter: ON LS Fc 8000 Hz Gain -2 dB\n"
    _, taps, notices = add(server, write(PEAK + above), "--rate", "16k")
    assert "warning: h.txt: line 2: 10000 Hz" in notices and "line 3" in notices
    assert np.array_equal(taps, taps_of(server, PEAK + "Preamp: -2 dB", rate=16000))


@pytest.mark.parametrize(
    "text",
    [
        "20 -3.1; 40 -2; 100 0.5; 400 0; 1000 -1; 4000 2.5; 10000 -4; 19000 -6",
        "0 1; 1000 0; 16000 -2",
        "20,-3,200,1,2000,0,20000,4",
        "20 -3,1; 200 1,5; 2000 0,5; 20000 4,0",
        "20 -3;\n200 1;\n2000 0;\n20000 4\n",
    ],
)
def test_a_curve_without_its_keyword_is_no_taps(server, text):
    assert "GraphicEQ:" in refusal(server, write(text))


@pytest.mark.parametrize(
    "layout, count, names, cut",
    [
        ("6.0", 6, "LFE", []),
        ("stereo", 2, "C R", [1]),
        ("3.1", 4, "LFE", [3]),
        ("2.1", 3, "SUB", [2]),
        ("6.1", 7, "SL SR", [5, 6]),
        ("6.1", 7, "RC RL", [4, 5]),
        ("5.0", 5, "SL", [3]),
        ("7.1", 8, "RL SR", [4, 7]),
    ],
)
def test_names_follow_the_layout_of_the_signal(server, layout, count, names, cut):
    encode(np.full((9, count), 0.5), "in.wav", layout=layout)
    report = server.cli("convolve", write(f"Channel: {names}\nPreamp: -20 dB"), "in.wav", "o.wav")
    assert ("warning" in report.stderr) == (len(cut) < len(names.split()))
    right = [0.05 if channel in cut else 0.5 for channel in range(count)]
    assert soundfile.read("o.wav")[0][0] == pytest.approx(right)


@pytest.mark.parametrize(
    "text, flags, gains",
    [
        ("Preamp: -1 dB\nChannel: L\nPreamp: -2 dB", [], [-3, -1]),
        ("Channel: R\nPreamp: 2 dB\nChannel: ALL\nPreamp: 1 dB", [], [1, 3]),
        ("Channel: 1 3\nPreamp: 2 dB", [], [2, 0, 2]),
        ("Channel: LFE RR\nPreamp: 2 dB", [], [0, 0, 0, 2, 0, 2]),
        ("Channel: C SL\nPreamp: 2 dB", [], [0, 0, 2, 0, 0, 0, 2, 0]),
        ("Channel: C SL\nPreamp: 2 dB", ["--channels", 6], [0, 0, 2, 0, 2, 0]),
    ],
)
def test_channel_chooses_what_the_next_commands_apply_to(server, text, flags, gains):
    assert db(taps_of(server, text, *flags)) == pytest.approx(np.array([gains]), abs=1e-9)


def test_convolve_takes_the_rate_and_the_channels_of_the_input(server):
    x = noise(1, 3000, 6) / 2
    soundfile.write("in.wav", x, 32000, "FLOAT")
    h = taps_of(server, "Channel: R\n" + PEAK, "--channels", 6, rate=32000)
    assert "resampling" not in server.cli("convolve", "h.txt", "in.wav", "out.wav").stderr
    assert error_db(soundfile.read("out.wav")[0], convolve(x, h)) < -120


@pytest.mark.parametrize(
    "line, cause",
    [
        ("Loudness: on", "is not a command"),
        ("Filter 2 ON PK Fc 100 Hz Gain 1 dB Q 1", "is not a command"),
        ("50 -3; 60 -2", "is not a command"),
        ("Filter: ON Tilt Fc 100 Hz", 'type "TILT"'),
        ("Filter: ON LP1 Fc 300.0 Hz Q 2", "has no Q"),
        ("Filter: ON PK Fc 100 Hz Gain 1 dB BW/60 4", '"Oct"'),
        ("Filter: ON PK Fc 100 Hz Gain 1 dB", "neither Q nor"),
        ("Filter: ON PK Fc 100 Hz Q 1", "no Gain"),
        ("Filter: ON PK Gain 1 dB Q 1", "no frequency"),
        ("Filter: ON PK Fc 100 Hz Gain 1 dB Q 0", "Q must be above 0"),
        ("Filter: ON PK Fc 100 Hz Gain 1 dB Q 1 Q 2", "given twice"),
        ("Filter: ON PK Fc 100 Hz Gain nan dB Q 1", "where a gain should"),
        ("Filter: ON PK Fc 1.500 Hz Gain 1.0 dB Q 1", "could be 1.5 Hz or 1500 Hz"),
        ("Filter: ON HP Fc 24000 Hz", "not below half the sample rate"),
        ("Filter: ON LSC 48 dB Fc 100 Hz Gain 30 dB", "no stable filter"),
        ("Filter: ON PK Fc 2 Hz Gain 20 dB Q 9000", "rings for more than"),
        ("Preamp: 1e9 dB", "beyond 300 dB"),
        ("Preamp: -3 dB -2 dB", "the line's end"),
        ("GraphicEQ: 20 1; 30", "a gain is missing"),
        ("GraphicEQ: 20 1 30 2", "a semicolon"),
        ("GraphicEQ: 20 1; 20 2", "two different gains"),
        ("GraphicEQ: 1000 0; 1000.001 -40", "too sharply near 1000 Hz"),
        ("Channel: middle", '"MIDDLE" is none of the 2 channels'),
    ],
)
def test_a_line_that_cannot_be_followed_is_refused(server, line, cause):
    error = refusal(server, write(f"{PEAK}\n{line}\n{PEAK}"), "--rate", "48k")
    assert "h.txt, line 3: " in error and cause in error


def test_files_that_are_refused_as_a_whole(server):
    assert "--rate" in refusal(server, write(PEAK))
    assert "line 1" in refusal(server, write("Include: a.txt\n"), "--rate", "48k")
    assert "line 2" in refusal(server, write("GraphicEQ: 9 1;\n" + "20 1;\n" * 9), "--rate", "48k")
    assert "line 7" in refusal(server, write(REW.replace("2 subs", "Preamp -6 dB")), "--rate", 8000)
    assert "more than 500 filters" in refusal(server, write(PEAK * 501), "--rate", "48k")
    assert "1 MiB" in refusal(server, write(PEAK * 50_000), "--rate", "48k")


@pytest.mark.parametrize("heading", ["Filter: ON axis", "Channel: L", "Preamp: 0 dB"])
def test_taps_below_such_a_heading_are_still_taps(server, heading):
    taps = add(server, write(f"{heading}\n0.25\n0.5\n"))[1]
    assert taps.tolist() == [[0.25], [0.5]]

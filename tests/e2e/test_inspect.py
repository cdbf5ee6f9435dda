"""faltung inspect and filter show --analyze, against made-up rooms."""

import json
import xml.etree.ElementTree

import numpy as np
import pytest

from filter_files import write
from harness import convolve, error_db, noise, run_alone
from set_up_files import wav

RATE = 48000
BANDS = [125 * 2**k for k in range(7)]
FIGURES = "edt_s", "t20_s", "t30_s", "c50_db", "c80_db"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def inspect(*arguments):
    return json.loads(run_alone("inspect", *arguments, "--json").stdout)


def room(decays, seconds, floor_db):
    """A decaying tone in each band, which unlike decaying noise has one true decay time, over noise
    that is `floor_db` below the tone's start in each band."""
    t = np.arange(int(seconds * RATE)) / RATE
    h = sum(np.cos(2 * np.pi * hz * t) * 10 ** (-3 * t / decay) for hz, decay in zip(BANDS, decays))
    hz = np.fft.rfftfreq(len(t), 1 / RATE)
    pink = np.fft.irfft(np.fft.rfft(noise(1, len(t))[:, 0]) * (hz > 88) / (hz + 1) ** 0.5)
    octaves = np.log2(RATE / 2 / 88)
    return np.r_[
        np.zeros(500), h + pink / pink.std() * (octaves / 2) ** 0.5 * 10 ** (floor_db / 20)
    ]


@pytest.mark.parametrize("scale, seconds", [(0.4, 1), (0.4, 8), (1, 1.3), (1, 3), (4, 6)])
@pytest.mark.parametrize("ending", ["cut", "faded", "padded"])
def test_decay_times_and_clarity_over_a_noise_floor(scale, seconds, ending):
    decays = scale * np.linspace(1.2, 0.8, 7)
    h = room(decays, seconds, -55)
    if ending == "faded" and seconds > 2 * scale:
        h *= np.minimum(1, np.linspace(5, 0, len(h))) ** 2
    figures = inspect(wav("h.wav", np.pad(h, (0, RATE * (ending == "padded")))))["room"]
    assert [(x["channel"], x["band_hz"]) for x in figures] == [(0, hz) for hz in BANDS]
    for band, decay in zip(figures, decays):
        assert [band[key] for key in FIGURES[:3]] == pytest.approx([decay] * 3, rel=0.05)
        clarity = 10 * np.log10(10 ** (6 * np.array([0.05, 0.08]) / decay) - 1)
        assert [band["c50_db"], band["c80_db"]] == pytest.approx(clarity, abs=0.3)


@pytest.mark.parametrize(
    "seconds, floor_db, known",
    [(2, -40, "edt t20 c50 c80"), (2, -29, "edt c50 c80"), (2, -5, "")]
    + [(0.7, -200, "edt t20 c50 c80"), (0.45, -200, "edt c50 c80"), (0.04, -200, "")],
)
def test_a_figure_is_null_rather_than_wrong(seconds, floor_db, known):
    for band in inspect(wav("h.wav", room([1] * 7, seconds, floor_db)))["room"]:
        assert [key[:3] for key in FIGURES if band[key] is not None] == known.split()
        for key in FIGURES[:3]:
            assert band[key] is None or band[key] == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("taps", [noise(1, RATE), np.eye(RATE, 1), np.zeros(9), [1, 0.5]])
def test_what_is_no_room_has_no_decay_time(taps):
    assert all(x[key] is None for x in inspect(wav("h.wav", taps))["room"] for key in FIGURES[:3])


def test_bands_need_a_rate_that_holds_them():
    h = noise(1, 16000) * 1e-4 ** np.linspace(0, 1, 16000)[:, None]
    known = [x["t20_s"] is not None for x in inspect(wav("h.wav", h, 16000))["room"]]
    assert known == [True] * 6 + [False]
    assert not any(x["t20_s"] for x in inspect("h.wav", "--rate", 0)["room"])


def test_a_matrix_here_and_on_a_server(server):
    h = np.zeros((700, 4))
    h[100, 3], h[600, 0], h[601, 0] = 0.6, 1, 1
    facts = inspect(wav("h.wav", h), "--inputs", 2)
    assert len(facts["room"]) == 28 and facts | dict(room=[]) == dict(
        tap_count=700,
        channel_count=4,
        input_count=2,
        sample_rate_hz=RATE,
        peak_gain_db=pytest.approx(20 * np.log10(2), abs=0.01),
        onset_frame=100,
        room=[],
    )
    text = run_alone("inspect", "h.wav", "--inputs", 2).stdout
    assert "output 0   from input 0\noutput 1   from input 1\n" in text
    server.cli("filter", "add", "h", "h.wav", "--inputs", 2)
    shown = json.loads(server.cli("filter", "show", "h", "--json", "--analyze").stdout)
    assert shown["name"] == "h" and shown.items() >= facts.items()


def test_a_chain_is_plotted_and_exported():
    a, b = noise(1, 300, 2), noise(2, 200)
    chain = wav("a <&>.wav", a), "--then", wav("b.wav", b)
    assert inspect(*chain, "--plot", "p.svg", "--export", "h.txt")["tap_count"] == 499
    assert error_db(np.loadtxt("h.txt"), convolve(a, b)) < -280
    assert "a <&>.wav, then b.wav" in "".join(
        xml.etree.ElementTree.parse("p.svg").getroot().itertext()
    )
    run_alone("inspect", *chain, "--export", "-", "--json", status=2)


def test_rates_are_chosen_and_converted_without_a_running_server():
    assert inspect(write("Preamp: -6 dB"))["sample_rate_hz"] == 48000
    facts = inspect("h.txt", "--rate", "96k", "--then", wav("h.wav", [0.5, 0.5]))
    assert facts["sample_rate_hz"] == 96000 and facts["peak_gain_db"] == pytest.approx(-6, abs=0.01)

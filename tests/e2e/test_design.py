"""faltung filter design, measured with scipy."""

import numpy as np
import pytest
import scipy.signal


def design(server, kind, rate, cutoffs, width, db, status=0):
    flags = "--rate", rate, "--cutoff", ",".join(map(str, cutoffs)), "--transition", width
    arguments = "filter", "design", "h", kind, *flags, "--attenuation", db, "--replace"
    return server.cli(*arguments, status=status)


def measure(h, kind, rate, cutoffs, width):
    """The largest errors in the pass bands and in the stop bands."""
    edges = [0, *(hz + side * width / 2 for hz in cutoffs for side in (-1, 1)), rate / 2]
    size = 1 << max(17, (128 * len(h)).bit_length())
    gains, grid = abs(np.fft.rfft(h, size)), np.fft.rfftfreq(size, 1 / rate)
    errors = {True: 0, False: 0}
    passes = kind in ("lowpass", "bandstop")
    for low, high in zip(edges[::2], edges[1::2]):
        times = np.arange(len(h)) - (len(h) - 1) / 2
        at_edges = abs(np.cos(2 * np.pi * np.outer([low, high], times) / rate) @ h)
        band = np.concatenate([gains[(grid >= low) & (grid <= high)], at_edges])
        errors[passes] = max(errors[passes], abs(band - passes).max())
        passes = not passes
    return errors[True], errors[False]


def check(server, kind, rate, cutoffs, width, db):
    lines = design(server, kind, rate, cutoffs, width, db).stdout.splitlines()
    printed = dict(line.split()[:2] for line in lines)
    info, taps = server.download("h")
    h = taps[:, 0]
    assert info.sample_rate_hz == rate and list(h) == list(h[::-1])
    assert len(h) <= 1.25 * scipy.signal.kaiserord(db, 2 * width / rate)[0]
    ripple, leak = measure(h, kind, rate, cutoffs, width)
    assert max(ripple, leak) <= 10 ** (-db / 20)
    assert (int(printed["taps"]), float(printed["delay"])) == (len(h), (len(h) - 1) / 2)
    assert float(printed["attenuation"]) == pytest.approx(-20 * np.log10(leak), abs=0.1)
    assert float(printed["ripple"]) == pytest.approx(-20 * np.log10(1 - ripple), rel=0.06)


@pytest.mark.parametrize("kind", ["lowpass", "highpass", "bandpass", "bandstop"])
def test_random_requests_are_met(server, kind):
    rng = np.random.default_rng(len(kind) + ord(kind[-1]))
    for _ in range(20):
        rate, db = float(rng.choice([8000, 44100, 2.4e6])), int(rng.integers(30, 180))
        width = rate * 10 ** rng.uniform(-2.7, -1.2)
        cutoffs = np.sort(rng.uniform(width, rate / 2 - 2 * width, 2)) + [0, width * 1.01]
        cutoffs = cutoffs[: 2 if kind.startswith("band") else 1]
        print(kind, rate, cutoffs, width, db)
        check(server, kind, rate, cutoffs, width, db)


@pytest.mark.parametrize(
    "wish",
    [
        ("lowpass", 48000, [23000], 2000, 80),  # The stop band is one frequency.
        ("highpass", 48000, [20], 40, 60),
        ("bandstop", 48000, [1000, 1200], 200, 90),
        ("lowpass", 48000, [12000], 16000, 60),  # Very few taps.
        ("lowpass", 48000, [5000], 1000, 20),
        ("bandpass", 48000, [5000, 6000], 1000, 25),
        ("lowpass", 48000, [5000], 2000, 250),
    ],
)
def test_requests_at_the_limits_are_met(server, wish):
    check(server, *wish)


def test_rates_take_prefixes_and_the_default_is_80_db(server):
    flags = "--rate", "2.4M", "--cutoff", "44.1k,100kHz", "--transition", "8K"
    server.cli("filter", "design", "a", "bandpass", *flags)
    design(server, "bandpass", 2400000, [44100, 100000], 8000, 80)
    assert server.download("a")[0].revision == server.download("h")[0].revision
    again = server.cli("filter", "design", "a", "bandstop", *flags, status=1)
    assert "--replace" in again.stderr


@pytest.mark.parametrize(
    "wish, advice",
    [
        (("lowpass", 48000, [24000], 100, 80), "between 0 and 24000 Hz"),
        (("lowpass", 48000, [23900], 1000, 80), "--transition to at most 200 Hz"),
        (("highpass", 48000, [20], 100, 80), "--transition to at most 40 Hz"),
        (("bandpass", 48000, [1000, 1100], 500, 80), "--transition to at most 100 Hz"),
        (("bandpass", 48000, [2000, 1000], 100, 80), "a lower frequency and then a higher"),
        (("bandstop", 48000, [1000], 100, 80), "two for a bandpass"),
        (("lowpass", 48000, [1000, 2000], 100, 80), "one frequency for a lowpass"),
        (("lowpass", 48000, [1000], 0, 80), "--transition must be above 0"),
        (("lowpass", 48000, [1000], 1e-300, 80), "widen --transition to 0.14"),
        (
            ("lowpass", "1M", ["1k"], 8.1, 250),
            "2097153 taps or more, and a design has at most 2097152",
        ),
        (("lowpass", 48000, [1000], 100, 400), "from 10 to 250"),
        (("lowpass", 48000, [1000], 100, 12), "raise --attenuation"),
        (("lowpass", "fast", [1000], 100, 80), "fast is not a finite number"),
    ],
)
def test_an_impossible_request_says_what_to_change(server, wish, advice):
    assert advice in design(server, *wish, status=2).stderr

"""What an equalizer's settings must give. The biquads come from the Audio EQ Cookbook's analog
prototypes, at the frequencies to which the bilinear transform maps, and not from its coefficients.
"""

import re

import numpy as np


def band(hz, rate, kind, fc, gain=0, q=None, octaves=None, slope=None):
    a = 10 ** (gain / 40)
    if octaves:
        omega = 2 * np.pi * fc / rate
        q = 1 / (2 * np.sinh(np.log(2) / 2 * octaves * omega / np.sin(omega)))
    if slope:
        q = ((a + 1 / a) * (1 / slope - 1) + 2) ** -0.5
    s = 1j * np.tan(np.pi * hz / rate) / np.tan(np.pi * fc / rate)
    if kind.endswith("1"):
        return {"LP1": 1, "HP1": s, "AP1": 1 - s}[kind] / (s + 1)
    poles, shelf = s * s + s / q + 1, s * a**0.5 / q
    return {
        "PK": (s * s + s * a / q + 1) / (s * s + s / (a * q) + 1),
        "LP": 1 / poles,
        "HP": s * s / poles,
        "BP": s / q / poles,
        "NO": (s * s + 1) / poles,
        "AP": (s * s - s / q + 1) / poles,
        "LSC": a * (s * s + shelf + a) / (a * s * s + shelf + 1),
        "HSC": a * (a * s * s + shelf + 1) / (s * s + shelf + a),
    }[kind]


def autoeq(text, hz, rate):
    """The response of a parametric preset, as AutoEq writes it."""
    total = 10 ** (float(re.search(r"Preamp: (\S+)", text)[1]) / 20)
    for kind, *numbers in re.findall(r"ON (\w+) Fc (\S+) Hz Gain (\S+) dB Q (\S+)", text):
        total = total * band(hz, rate, kind, *map(float, numbers))
    return total


def spectrum(h, rate):
    """The frequencies from 20 Hz to just below half the rate, and the response there."""
    size = 1 << max(18, (8 * len(h)).bit_length())
    hz = np.fft.rfftfreq(size, 1 / rate)
    return hz[hz >= 20][:-1], np.fft.rfft(h, size, axis=0)[hz >= 20][:-1]


def db(response):
    return 20 * np.log10(abs(response) + 1e-300)


def assert_close(actual, right):
    """To 0.05 dB and the same in phase, down to 120 dB below the peak."""
    floor = 1e-6 * abs(right).max()
    assert (abs(actual - right) / np.maximum(abs(right), floor)).max() < 10 ** (0.05 / 20) - 1

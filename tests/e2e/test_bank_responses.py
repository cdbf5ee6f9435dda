"""The responses that a server derives from a bank, against the measurements."""

import h5py
import numpy as np
import pytest
import scipy.signal

from harness import Server, data
from scenes import Scene, bank_request, head, responses, spiral, towards
from test_binaural import KEMAR

HERTZ = np.geomspace(300, 12_000, 150)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


def measured(name):
    with h5py.File(KEMAR if name == "kemar" else data("sofa/ircam_listen_1002_48k.sofa")) as file:
        taps, rate = file["Data.IR"][:].transpose(0, 2, 1), file["Data.SamplingRate"][0]
        return taps, file["SourcePosition"][:, :2], rate


def add(server, taps, directions, rate=48000):
    server.filters.RegisterFilter(bank_request("bank", taps, directions, rate, replace=True))


def levels(taps, rate, hertz=HERTZ):
    turns = np.exp(-2j * np.pi * np.outer(hertz, np.arange(taps.shape[1])) / rate)
    return 20 * np.log10(abs(turns @ taps))


def delays(taps, rate):
    """The peak of the ears' cross-correlation below 1.5 kHz, in frames at 48 kHz."""
    size, spectra = 1 << 14, np.fft.rfft(taps, 2048, axis=1)
    spectra[:, np.fft.rfftfreq(2048, 1 / rate) > 1500] = 0
    peaks = np.fft.irfft(spectra[..., 0] * spectra[..., 1].conj(), size).argmax(1)
    return ((peaks + size // 2) % size - size // 2) / 8 * 48000 / rate


def assert_like(server, taps, directions, bank_rate, rate=48000, db=1, **config):
    derived = responses(server, "bank", towards(directions), sample_rate_hz=rate, **config)
    hertz = HERTZ[HERTZ < 0.3 * min(rate, bank_rate)]
    assert abs(levels(derived, rate, hertz) - levels(taps, bank_rate, hertz)).mean() < db
    assert abs(delays(derived, rate) - delays(taps, bank_rate)).max() < 2
    return derived


def artefacts_db(server, elevation=0, axes=(0, 1, 2)):
    """Of a 1 kHz tone that circles the head in two seconds: all that is 50 Hz or more from it."""
    scene, tone = Scene(server, "bank", sample_rate_hz=48000), np.sin(np.arange(480) * np.pi / 24)
    places = towards([(1.8 * k, elevation) for k in range(201)])[:, axes]
    heard = [scene.mix(480, [dict(id=1, samples=tone, position=x)], [{}])[0] for x in places]
    hertz, power = scipy.signal.periodogram(np.concatenate(heard[1:]).T, 48000, "blackmanharris")
    scene.finish()
    return 10 * np.log10(power[:, abs(hertz - 1000) >= 50].sum(1) / power.sum(1)).max()


@pytest.mark.parametrize("name", ["kemar", "ircam"])
def test_real_sets_keep_their_magnitudes_and_delays_and_move_smoothly(server, name):
    taps, directions, rate = measured(name)
    add(server, taps, directions, rate)
    derived = assert_like(server, taps, directions, rate)
    onsets = (abs(derived) > abs(derived).max((1, 2), keepdims=True) / 3).any(2).argmax(1)
    assert derived.shape[1] == 128 and onsets.max() <= 10
    assert artefacts_db(server) < -65 and artefacts_db(server, -60) < -65


@pytest.mark.parametrize("name", ["kemar", "ircam"])
def test_directions_that_were_left_out_beat_the_nearest_measurement(server, name):
    taps, directions, rate = measured(name)
    is_left_out = np.arange(len(taps)) % 7 == 3
    add(server, taps[~is_left_out], directions[~is_left_out], rate)
    wanted, places = levels(taps[is_left_out], rate), towards(directions[is_left_out])
    nearest = taps[~is_left_out][(places @ towards(directions[~is_left_out]).T).argmax(1)]
    derived = responses(server, "bank", places, sample_rate_hz=48000)
    assert abs(levels(derived, 48000) - wanted).mean() < abs(levels(nearest, rate) - wanted).mean()
    # The log-spectral distance, which weighs all frequencies alike.
    hertz = np.linspace(300, 12_000, 200)
    wanted = levels(taps[is_left_out], rate, hertz)
    errors = levels(derived, 48000, hertz) - wanted, levels(nearest, rate, hertz) - wanted
    ours, theirs = (np.sqrt(np.mean(error**2, 1)).mean() for error in errors)
    assert ours < 0.85 * theirs


PARTS = {
    "no cap": lambda azimuth, elevation: elevation >= 0,
    "one ring": lambda azimuth, elevation: elevation == 0,
    "raised ring": lambda azimuth, elevation: elevation == 30,
    "half a ring": lambda azimuth, elevation: (elevation == 0) & (abs(azimuth - 180) > 90),
    "left and right": lambda azimuth, elevation: (elevation == 0) & (azimuth % 180 == 90),
}


@pytest.mark.parametrize("name", PARTS)
def test_a_tone_crosses_the_gaps_of_a_real_head_smoothly(server, name):
    taps, directions, rate = measured("kemar")
    is_kept = PARTS[name](*directions.T)
    add(server, taps[is_kept], directions[is_kept], rate)
    assert_like(server, taps[is_kept], directions[is_kept], rate)
    for axes in (0, 1, 2), (0, 2, 1), (2, 0, 1):
        assert artefacts_db(server, axes=axes) < -65


SETS = {
    "whole": spiral(300),
    "no cap": [x for x in spiral(400) if x[1] > -20],
    "one ring": [(a, 0) for a in range(0, 360, 10)],
    "upright ring": [(a, e) for a in (90, 270) for e in range(-90, 91, 10)],
    "repeated": 2 * [(a, e) for a in range(-180, 181, 15) for e in range(-90, 91, 15)],
    "front only": [(a, e) for a in range(-60, 61, 15) for e in (-15, 0, 15)],
    "one direction": [(30, 10)],
}


@pytest.mark.parametrize("name", SETS)
def test_any_set_gives_a_continuous_response_everywhere(server, name):
    taps = head(SETS[name])
    add(server, taps, SETS[name])
    assert_like(server, taps, SETS[name], 48000, db=0.3)
    assert artefacts_db(server) < -65
    # The planes of the axes are the seams of the server's grid.
    places = np.concatenate([towards(spiral(200)) * axes for axes in (1, *(1 - np.eye(3)))])
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    here, beside = (responses(server, "bank", places + step) for step in (1e-6, -1e-6))
    assert abs(here - beside).max() < 1e-3 * abs(here).max()
    assert (abs(here.sum(1) / 0.39 - 1) < 0.02).all()  # The head's gain at 0 Hz.


@pytest.mark.parametrize("signs", [(-1, -1), (1, -1)])
def test_polarity_and_a_common_delay_change_nothing(server, signs):
    directions, places = spiral(100), towards(spiral(77))
    add(server, head(directions), directions)
    expected = responses(server, "bank", places)
    add(server, np.pad(head(directions), [(0, 0), (700, 0), (0, 0)]) * signs, directions)
    assert abs(responses(server, "bank", places) - expected).max() < 0.02 * abs(expected).max()


@pytest.mark.parametrize(
    "bank_rate, rate, tap_count, length",
    [
        (48000, 16000, 0, 43),
        (16000, 44100, 0, 118),
        (44100, 96000, 0, 256),
        (48000, 48000, 2048, 2048),
    ],
)
def test_any_rate_and_length_keeps_the_head(server, bank_rate, rate, tap_count, length):
    taps = head(spiral(100), bank_rate, taps=2048)
    add(server, taps, spiral(100), bank_rate)
    derived = assert_like(server, taps, spiral(100), bank_rate, rate, 0.3, tap_count=tap_count)
    assert derived.shape[1] == length


def test_a_silent_ear_stays_silent(server):
    add(server, head(spiral(20)) * [1, 0], spiral(20))
    derived = responses(server, "bank", towards(spiral(9)))
    assert abs(derived[..., 0]).max() > 0.1 and not derived[..., 1].any()

"""CamillaDSP's configurations, against scipy and the analog prototypes of their filters."""

import json

import numpy as np
import pytest
import scipy.signal

from equalizer_model import assert_close, band, spectrum
from filter_files import add, refusal, write
from harness import noise
from set_up_files import matrix, through, wav

RATE = 48000


def config(pipeline, channels=1, **sections):
    """Each section is on a line of its own, in YAML's flow style."""
    devices = dict(samplerate=RATE, capture=dict(type="Stdin", channels=channels))
    sections = dict(devices=devices, **sections, pipeline=pipeline)
    return write("".join(f"{k}: {json.dumps(v)}\n" for k, v in sections.items()), "c.yml")


def one_filter(kind, **parameters):
    step = dict(type="Filter", names=["f"])
    return config([step], filters=dict(f=dict(type=kind, parameters=parameters)))


def taps(server, kind, rate=RATE, **parameters):
    return matrix(server, one_filter(kind, **parameters), rate=rate)[0][:, 0, 0]


def analog(hz, at):
    """The Laplace variable in units of `at`, where the bilinear transform is exact."""
    return 1j * np.tan(np.pi * hz / RATE) / np.tan(np.pi * at / RATE)


def butterworth(order, kind, hz):
    sections = scipy.signal.butter(order, 500, kind, fs=RATE, output="sos")
    return scipy.signal.sosfreqz(sections, hz, fs=RATE)[1]


def cookbook(*bands):
    return lambda hz: np.prod([band(hz, RATE, *one) for one in bands], axis=0)


def notch(hz):
    return (analog(hz, 900) ** 2 + 1) / (analog(hz, 500) ** 2 + analog(hz, 500) / 2 + 1)


def linkwitz(hz):
    s = 50 * analog(hz, 50)
    return (s * s + s * 70 / 1.1 + 70**2) / (s * s + s * 30 / 0.6 + 30**2)


FIVE = dict(fls=90, gls=2, qls=0.6, fhs=9000, ghs=-3, qhs=0.8)
FIVE |= {f"{key}p{n}": x for n in (1, 2, 3) for key, x in dict(f=700 * n, g=n, q=2).items()}
FIVE_BANDS = [
    ("LSC", 90, 2, 0.6),
    *(("PK", 700 * n, n, 2) for n in (1, 2, 3)),
    ("HSC", 9000, -3, 0.8),
]

BIQUADS = [
    (dict(type="Highpass", freq=80, q=0.5), cookbook(("HP", 80, 0, 0.5))),
    (dict(type="Lowpass", freq=80, q=2), cookbook(("LP", 80, 0, 2))),
    (dict(type="Peaking", freq=99, gain=-7, bandwidth=0.7), cookbook(("PK", 99, -7, None, 0.7))),
    (dict(type="Highshelf", freq=900, gain=5, slope=6), cookbook(("HSC", 900, 5, None, None, 0.5))),
    (dict(type="Lowshelf", freq=900, gain=5, q=1.5), cookbook(("LSC", 900, 5, 1.5))),
    (dict(type="Notch", freq=900, q=3), cookbook(("NO", 900, 0, 3))),
    (dict(type="Bandpass", freq=900, q=3), cookbook(("BP", 900, 0, 3))),
    (dict(type="Allpass", freq=900, q=3), cookbook(("AP", 900, 0, 3))),
    (dict(type="AllpassFO", freq=900), cookbook(("AP1", 900))),
    (dict(type="HighpassFO", freq=900), cookbook(("HP1", 900))),
    (
        dict(type="LowshelfFO", freq=900, gain=40),
        lambda hz: (analog(hz, 900) + 10) / (analog(hz, 900) + 0.1),
    ),
    (
        dict(type="HighshelfFO", freq=900, gain=40),
        lambda hz: (10 * analog(hz, 900) + 1) / (0.1 * analog(hz, 900) + 1),
    ),
    (dict(type="GeneralNotch", freq_z=900, freq_p=500, q_p=2, normalize_at_dc=True), notch),
    (
        dict(type="LinkwitzTransform", freq_act=70, q_act=1.1, freq_target=30, q_target=0.6),
        linkwitz,
    ),
    (
        dict(type="Free", b0=1, b1=0.5, b2=-2, a1=-1.2, a2=0.5),
        lambda hz: scipy.signal.freqz([1, 0.5, -2], [1, -1.2, 0.5], hz, fs=RATE)[1],
    ),
]
COMBOS = [
    (dict(type="ButterworthHighpass", freq=500, order=5), lambda hz: butterworth(5, "high", hz)),
    (dict(type="ButterworthLowpass", freq=500, order=8), lambda hz: butterworth(8, "low", hz)),
    (
        dict(type="LinkwitzRileyLowpass", freq=500, order=4),
        lambda hz: butterworth(2, "low", hz) ** 2,
    ),
    (
        dict(type="LinkwitzRileyHighpass", freq=500, order=6),
        lambda f: butterworth(3, "high", f) ** 2,
    ),
    (dict(type="Tilt", gain=6), cookbook(("LSC", 110, -3, 0.35), ("HSC", 3500, 3, 0.35))),
    (dict(type="FivePointPeq", **FIVE), cookbook(*FIVE_BANDS)),
    (
        dict(type="NPointPeq", bands=[dict(freq=f, gain=g, q=q) for _, f, g, q in FIVE_BANDS]),
        cookbook(*FIVE_BANDS),
    ),
    (
        dict(type="GraphicEqualizer", freq_min=100, freq_max=6400, gains=[3, 0, -2]),
        cookbook(("PK", 200, 3, None, 2), ("PK", 3200, -2, None, 2)),
    ),
]
CHEBYSHEV = scipy.signal.cheby1(5, 1, 0.1)
OTHERS = [
    (
        "DiffEq",
        dict(b=list(CHEBYSHEV[0]), a=list(CHEBYSHEV[1])),
        lambda hz: scipy.signal.freqz(*CHEBYSHEV, hz, fs=RATE)[1],
    ),
    (
        "Loudness",
        dict(reference_level=10, low_boost=8, high_boost=4, attenuate_mid=True, ramp_time=200),
        lambda hz: cookbook(("LSC", 70, 4, 0.5**0.5), ("HSC", 3500, 2, 0.5**0.5))(hz)
        / 10**0.2,
    ),
]


@pytest.mark.parametrize(
    "kind, parameters, right",
    [*(("Biquad", *x) for x in BIQUADS), *(("BiquadCombo", *x) for x in COMBOS), *OTHERS],
)
def test_recursive_filters(server, kind, parameters, right):
    hz, response = spectrum(taps(server, kind, **parameters), RATE)
    assert_close(response, right(hz))


@pytest.mark.parametrize(
    "kind, parameters, right",
    [
        ("Gain", dict(gain=-20, inverted=True, mute=None), [-0.1]),
        ("Gain", dict(gain=-0.5, scale="linear"), [-0.5]),
        ("Gain", dict(gain=0, mute=True), [0]),
        ("Delay", dict(delay=0.05), [0, 0, 1]),
        ("Delay", dict(delay=21.5, unit="mm"), [0, 0, 0, 1]),
        ("Delay", dict(delay=20, delay_unit="us", subsample=False), [0, 1]),
        ("Conv", dict(type="Values", values=[0.5, 0.25]), [0.5, 0.25]),
        ("Conv", dict(type="Dummy", length=65536), [1]),
        ("DiffEq", dict(b=[1, 2], a=[2]), [0.5, 1]),
    ],
)
def test_simple_filters(server, kind, parameters, right):
    assert taps(server, kind, **parameters) == pytest.approx(right)


@pytest.mark.parametrize("frames", [0.4, 1.05, 1.6, 30.86])
def test_a_subsample_delay(server, frames):
    h = taps(server, "Delay", delay=frames, unit="samples", subsample=True)
    hz, response = spectrum(h, RATE)
    assert abs(abs(response) - 1).max() < 1e-4
    assert abs(response - np.exp(-2j * np.pi * hz / RATE * frames))[hz < 1000].max() < 1e-4


@pytest.mark.parametrize(
    "kind, parameters",
    [
        ("Volume", dict(ramp_time=200, fader="Aux1")),
        ("Loudness", dict(reference_level=-25)),
        ("Dither", dict(type="Shibata48", bits=16)),
    ],
)
def test_what_is_left_out_gets_a_notice(server, kind, parameters):
    h, notices = matrix(server, one_filter(kind, **parameters))
    assert h.tolist() == [[[1]]] and f"c.yml: line 2: {kind}" in notices and "devices" in notices


def in_24_bits(values, size):
    return b"".join(int(x * 2**23).to_bytes(4, "little", signed=True)[:size] for x in values)


VALUES = np.array([0.125, 0.5, -0.25, 0.75])
RAW = {
    "S16LE S16_LE": (VALUES * 2**15).astype("<i2").tobytes(),
    "S24LE3 S24_3_LE": in_24_bits(VALUES, 3),
    "S24LE S24_4_RJ_LE": in_24_bits(VALUES, 4),
    "S32LE S32_LE S24_4_LJ_LE": (VALUES * 2**31).astype("<i4").tobytes(),
    "FLOAT32LE F32_LE": VALUES.astype("<f4").tobytes(),
    "FLOAT64LE F64_LE": VALUES.tobytes(),
    "TEXT": b"0.125\r\n5e-1\r\n -0.25\r\n+0.75\r\n",
}


@pytest.mark.parametrize("formats", RAW)
def test_raw_coefficients_under_their_old_and_new_names(server, formats):
    size = 1 if formats == "TEXT" else len(RAW[formats]) // 4
    for name in formats.split():
        file = dict(filename=write(RAW[formats], "h.raw"), format=name)
        assert taps(server, "Conv", type="File", **file).tolist() == VALUES.tolist()
        part = dict(skip_bytes_lines=size, read_bytes_lines=2 * size)
        assert taps(server, "Conv", type="Raw", **file, **part).tolist() == [0.5, -0.25]


def test_a_wav_counts_as_of_the_stated_rate_unless_it_is_of_the_signals(server):
    file = dict(type="Wav", filename=wav("h.wav", VALUES, 44100))
    for rate in 48000, 44100:
        assert taps(server, "Conv", rate, **file).tolist() == VALUES.tolist()
    assert "from 48000 Hz to 96000 Hz" in matrix(server, "c.yml", rate=96000)[1]


def test_tokens_stand_for_the_rate_of_the_signal(server):
    write("0.5\n0.25\n", "44100_1.txt")
    file = dict(type="Raw", filename="$samplerate$_$channels$.txt")
    assert taps(server, "Conv", 44100, **file).tolist() == [0.5, 0.25]
    filters = dict(f96000=dict(type="Conv", parameters=dict(type="Values", values=[1, 2])))
    path = config([dict(type="Filter", names=["f$samplerate$"])], filters=filters)
    assert matrix(server, path, rate=96000)[0].ravel().tolist() == [1, 2]


def test_coefficients_for_the_stated_rate_keep_their_sound_at_another(server):
    b, a = scipy.signal.butter(2, 2000, fs=RATE)
    tone = np.exp(2j * np.pi * 2000 * np.arange(9000) / 96000)
    y = through(server, one_filter("DiffEq", b=list(b), a=list(a)), tone.real, rate=96000)
    assert y[2000:8000, 0] == pytest.approx((tone * -1j * 0.5**0.5).real[2000:8000], abs=1e-4)


VERSIONS = """---
title: All ways to choose channels
filters:
  half: &half
    type: Gain
    parameters: {gain: 0.5, scale: linear}
  again: *half
  unused: {type: Limiter, parameters: {clip_limit: -3}}
mixers:
  wide:
    channels: {in: 2, out: 4}
    labels: null
    mapping:
      - {dest: 0, sources: [{channel: 0, gain: 0, inverted: false}]}
      - {dest: 0, sources: [{channel: 1, gain: -20, inverted: true}, {channel: 0, mute: true}]}
      - {dest: 1, mute: true, sources: [{channel: 1}]}
      - {dest: 3, sources: [{channel: 1}]}
pipeline:
  - {type: Filter, channel: 1, names: [half]}
  - {type: Mixer, name: wide}
  - {type: Filter, channels: [0], names: [half, again]}
  - {type: Filter, channels: null, names: [half]}
  - {type: Filter, channels: [], names: [half]}
  - {type: Processor, name: compressor, bypassed: true}
"""


def test_steps_and_mixers(server):
    right = [[0.125, 0, 0, 0], [-0.00625, 0, 0, 0.25]]
    assert matrix(server, write(VERSIONS))[0][0] == pytest.approx(np.array(right))


def test_without_a_flag_the_files_own_rate_counts(server):
    assert add(server, one_filter("Gain", gain=0))[0].sample_rate_hz == RATE
    assert "--rate" in refusal(server, write(VERSIONS))


def test_a_signal_of_other_channels_is_refused(server):
    wav("in.wav", noise(1, 9, 6))
    error = server.cli("convolve", write(VERSIONS), "in.wav", "o.wav", status=1).stderr
    assert "6 channels" in error and "2 input channels" in error


@pytest.mark.parametrize(
    "old, new, line, cause",
    [
        ("[half, again]", "[unused]", 8, '"Limiter" is not linear'),
        ("[half, again]", "[third]", 21, '"third" is not defined'),
        (", bypassed: true}", "}\nprocessors:\n  compressor: {type: Compressor}", 26, "not linear"),
        ("type: Gain", "type: Reverb", 4, '"Reverb" is not known'),
        ("scale: linear", "scaling: linear", 6, '"scaling" is not known'),
        ("gain: 0.5", "gain: half", 6, "not a number"),
        ("gain: 0.5", "gain: 0.5, gain: 1", 6, "given twice"),
        ("channels: [0]", "channels: [4]", 21, "from 0 to 3"),
        ("channel: 1, names: [half]}", "names: []}\n  - {type: Mixer, name: wide}", 11, "gets 4"),
        ("out: 4", "out: 99999999", 11, "from 0 to 256"),
        ("title:", "tittle:", 2, '"tittle" is not known'),
        ("[0], names", "[0, names", 21, "not valid YAML"),
        ("All ways to choose channels", "&loop [*loop]", 2, "aliases"),
    ],
)
def test_refusals_name_the_line(server, old, new, line, cause):
    error = refusal(server, write(VERSIONS.replace(old, new, 1)), "--rate", "48k")
    assert f"h.txt, line {line}: " in error and cause in error


@pytest.mark.parametrize(
    "kind, parameters, cause",
    [
        ("Biquad", dict(type="Free", b0=1, b1=0, b2=0, a1=-2, a2=1.01), "unstable"),
        ("DiffEq", dict(a=[1] + [0] * 200), "order is above 100"),
        ("DiffEq", dict(a=[1, -0.9999999999]), "rings for more than"),
        ("Delay", dict(delay=1e15, subsample=True), "beyond"),
        ("BiquadCombo", dict(type="LinkwitzRileyLowpass", freq=99, order=3), "order 3"),
    ],
)
def test_filters_that_cannot_be_made(server, kind, parameters, cause):
    error = refusal(server, one_filter(kind, **parameters))
    assert "c.yml, line 2: " in error and cause in error


def test_json_with_keys_like_camilladsps_is_still_taps(server):
    taps = dict(filters=dict(type="lowpass", taps=[0.25, 0.5]))
    for value in taps, [taps]:
        assert add(server, write(json.dumps(value, indent=2)))[1].tolist() == [[0.25], [0.5]]


def test_aliases_that_explode_are_refused(server):
    levels = [f"  a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(20)]
    text = "devices:\n  samplerate: 48000\n  a0: &a0 x\n" + "".join(levels)
    assert "aliases" in refusal(server, write(text))

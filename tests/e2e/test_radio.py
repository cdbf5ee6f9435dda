"""I/Q captures and SigMF recordings, as input and as output."""

import json
import pathlib
import tarfile

import numpy as np
import pytest
import scipy.signal
import soundfile

from harness import data, error_db, noise

TYPES = {"f32": "f4", "f64": "f8", "i32": "i4", "i16": "i2", "i8": "i1"}
TYPES |= {"u32": "u4", "u16": "u2", "u8": "u1"}


@pytest.fixture
def server(server):
    server.add("one", [1])
    return server


def capture(dtype, count=400):
    """Gives samples of this type, with its extremes, and the values that they stand for."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        stored = noise(1, count)[:, 0].astype(dtype)
        return stored, stored.astype(float)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    stored = np.r_[low, high, np.random.default_rng(1).integers(low, high, count - 2)]
    middle = high / 2 if dtype.kind == "u" else 0
    return stored.astype(dtype), (stored - middle) / 2.0 ** (8 * dtype.itemsize - 1)


def record(samples, datatype="cf32_le", captures=(), annotations=(), **fields):
    """The fields, and the keys of the captures and annotations, are without "core:"."""

    def core(values):
        return {key if ":" in key else f"core:{key}": value for key, value in values.items()}

    meta = {"global": core(dict(datatype=datatype, sample_rate=2.4e6, version="1.2.0") | fields)}
    meta |= dict(captures=list(map(core, captures)), annotations=list(map(core, annotations)))
    pathlib.Path("r.sigmf-meta").write_text(json.dumps(meta))
    pathlib.Path("r.sigmf-data").write_bytes(bytes(samples))
    return "r.sigmf-meta"


def meta_of(name):
    return json.loads(pathlib.Path(f"{name}.sigmf-meta").read_text())


@pytest.mark.parametrize("name, dtype", dict(cu8="u1", cs8="i1", cs16="<i2", cf32="<f4").items())
def test_iq_formats_from_a_pipe_and_by_their_extension(server, name, dtype):
    stored, values = capture(dtype)
    for flags in ["--format", name], ["--format", name, "--channels", 2]:
        piped = server.cli("apply", "one", "-", "-", *flags, input=stored.tobytes())
        assert np.array_equal(np.frombuffer(piped.stdout, "<f4"), values)
    stored.tofile(f"in.{name}")
    server.cli("apply", "one", f"in.{name}", "out.wav", "--rate", "2.4M", "--down", 2)
    y, rate = soundfile.read("out.wav")
    assert rate == 1_200_000 and np.array_equal(y, values.reshape(-1, 2)[::2])


def test_a_real_capture(server):
    path = data("signal/adsb_2msps.cu8")
    h = scipy.signal.firwin(129, 1 / 8)
    np.save("h.npy", h)
    server.cli("convolve", "h.npy", path, "out.cf32", "--down", 8)
    x = (np.fromfile(path, np.uint8).reshape(-1, 2) - 127.5) / 128
    right = scipy.signal.upfirdn(h, x, 1, 8, axis=0)
    assert error_db(np.fromfile("out.cf32", "<f4").reshape(-1, 2), right) < -120


@pytest.mark.parametrize("name", TYPES)
def test_every_type_of_sigmf(server, name):
    orders = {"": "|"} if name.endswith("8") else {"_le": "<", "_be": ">"}
    for kind, (suffix, order) in zip("cr", [*orders.items()] * 2):
        stored, values = capture(order + TYPES[name])
        path = record(stored.tobytes(), kind + name + suffix)
        server.cli("apply", "one", path, "o.sigmf-data", "--output-format", "f64")
        assert np.array_equal(np.fromfile("o.sigmf-data"), values)
        assert meta_of("o")["global"]["core:datatype"] == kind + "f64_le"


def test_an_output_gets_the_metadata_at_the_new_rate(server):
    stored, values = capture("<f4", 2000)
    captures = [dict(sample_start=0, frequency=1e8), dict(sample_start=500, frequency=2e8)]
    notes = [dict(sample_start=100, sample_count=250, label="é"), dict(sample_start=5000)]
    record(stored.tobytes(), "cf32_le", captures, notes, sha512="0", **{"my:antenna": ["yagi"]})
    result = server.cli("apply", "one", "r.sigmf-data", "o.sigmf-meta", "--down", 50)
    assert "dropped" not in result.stderr
    assert np.array_equal(np.fromfile("o.sigmf-data", "<c8"), stored.view("<c8")[::50])
    assert meta_of("o") == {
        "global": {
            "core:datatype": "cf32_le",
            "core:num_channels": 1,
            "core:sample_rate": 48000,
            "core:version": "1.2.0",
            "my:antenna": ["yagi"],
        },
        "captures": [
            {"core:sample_start": 0, "core:frequency": 1e8},
            {"core:sample_start": 10, "core:frequency": 2e8},
        ],
        "annotations": [{"core:sample_start": 2, "core:sample_count": 5, "core:label": "é"}],
    }
    server.cli("apply", "one", "r.sigmf-data", "r.sigmf-data", "--down", 50, "--skip", 12)
    assert meta_of("r")["captures"] == [{"core:sample_start": 0, "core:frequency": 2e8}]
    assert meta_of("r")["annotations"] == []
    assert "(SigMF)" in server.cli("apply", "one", "r.sigmf-meta", "o.wav").stderr


def test_any_input_can_become_a_recording(server):
    flags = "--format", "cu8", "--rate", "2M", "--up", 3, "--output-format", "s16"
    server.cli("apply", "one", "-", "o.sigmf-data", *flags, input=bytes(range(100)))
    assert meta_of("o") == {
        "global": {
            "core:datatype": "ci16_le",
            "core:num_channels": 1,
            "core:sample_rate": 6e6,
            "core:version": "1.0.0",
        },
        "captures": [{"core:sample_start": 0}],
        "annotations": [],
    }
    server.cli("apply", "one", record(bytes(80), "rf32_le", num_channels=2), "o.sigmf-data")
    fields = meta_of("o")["global"]
    assert (fields["core:datatype"], fields["core:num_channels"]) == ("rf32_le", 2)


def test_headers_and_a_trailer_in_another_file_are_not_samples(server):
    captures = [dict(sample_start=0, header_bytes=3), dict(sample_start=2, header_bytes=5)]
    record(b"", "ci8", captures, dataset="other.bin", trailing_bytes=2)
    pathlib.Path("other.bin").write_bytes(b"HHH\1\2\3\4HHHHH\5\6TT")
    server.cli("apply", "one", "r.sigmf-meta", "o.sigmf-data")
    assert list(np.fromfile("o.sigmf-data", "<f4") * 128) == [1, 2, 3, 4, 5, 6]
    assert not any(key in str(meta_of("o")) for key in ("_bytes", "dataset"))


@pytest.mark.parametrize("style", [tarfile.PAX_FORMAT, tarfile.GNU_FORMAT])
def test_an_archive_from_a_file_or_a_pipe(server, style):
    stored, values = capture("<i2", 402)
    record(stored.tobytes(), "ci16_le")
    with tarfile.open("r.sigmf", "w", format=style) as archive:
        for end in "data", "meta":
            archive.add(f"r.sigmf-{end}", f"folder/{'long' * 30}.sigmf-{end}")
    for path, piped in ("r.sigmf", b""), ("-", pathlib.Path("r.sigmf").read_bytes()):
        result = server.cli("apply", "one", path, "o.wav", input=piped)
        y, rate = soundfile.read("o.wav")
        assert rate == 2.4e6 and np.array_equal(y.ravel(), values) and b"warn" not in result.stderr
    cut = pathlib.Path("r.sigmf").read_bytes()[:2000]
    assert b"cut short" in server.cli("apply", "one", "-", "o.wav", input=cut, status=1).stderr


@pytest.mark.parametrize(
    "fields, cause",
    [
        (dict(datatype="cf32"), 'core:datatype is "cf32"'),
        (dict(datatype="cf16_le"), "core:datatype"),
        (dict(datatype=None), "core:datatype is missing"),
        (dict(sample_rate="fast"), "core:sample_rate"),
        (dict(sample_rate=-1), "core:sample_rate"),
        (dict(num_channels=0), "core:num_channels"),
        (dict(num_channels=1.5), "not a count"),
        (dict(dataset="../secret"), "without a folder"),
        (dict(dataset="absent"), "absent: No such file"),
        (dict(metadata_only=True), "no samples"),
        (dict(trailing_bytes=99), "core:trailing_bytes"),
        (dict(captures=[dict(sample_start=1 << 61, header_bytes=1)]), "past the end"),
        (dict(annotations=[dict(sample_start=-1)]), "not a count"),
        (dict(deep=json.loads("[" * 99 + "]" * 99)), "nested more than"),
        (dict(note="x" * (17 << 20)), "larger than 16 MiB"),
    ],
)
def test_bad_metadata_is_refused(server, fields, cause):
    path = record(bytes(16), **fields)
    assert cause in server.cli("apply", "one", path, "o.sigmf-data", status=1).stderr
    assert not list(pathlib.Path().glob("o.*"))


def test_other_faults_are_named(server):
    def error(*arguments, status):
        return server.cli("apply", "one", *arguments, status=status).stderr

    record(bytes(20))
    assert "truncated; it ends after 2 frames" in error("r.sigmf-meta", "o.cf32", status=0)
    for out, name in ("o.sigmf-data", "s24"), ("o.cf32", "s16"):
        assert f"hold {name}" in error("r.sigmf-meta", out, "--output-format", name, status=2)
    assert "pairs of I and Q" in error("r.sigmf-data", "o.cf32", "--format", "f32", status=2)
    assert "too high for Vorbis" in error("r.sigmf-data", "o.ogg", status=1)
    assert "must be even" in error("x.cu8", "o.cf32", "--channels", 3, status=2)
    pathlib.Path("r.sigmf-meta").write_text('{"global": ')
    assert "not JSON" in error("r.sigmf-data", "o.cf32", status=1)
    pathlib.Path("r.sigmf-meta").unlink()
    assert "r.sigmf-meta: No such file" in error("r.sigmf-data", "o.cf32", status=1)
    error("r.sigmf-data", "o.cf32", "--format", "cs16", status=0)
    server.add("pair", [[1, 2]])
    warning = server.cli("apply", "pair", "o.cf32", "p.cf32").stderr
    assert "warning: I and Q go through different channels" in warning


@pytest.mark.parametrize("first, first_of_notes", [(0, 0), (10_000, 10_000), (0, 10_000)])
def test_indices_may_count_from_0_or_from_the_offset(server, first, first_of_notes):
    captures = [dict(sample_start=first), dict(sample_start=first + 200, header_bytes=8)]
    annotations = [dict(sample_start=first_of_notes + 100, sample_count=40)]
    x = noise(1, 400, 2).astype("<f4")
    path = record(np.insert(x, 200, 9, 0), "cf32_le", captures, annotations, offset=10_000)
    server.cli("apply", "one", path, "o.sigmf-meta", "--down", 2)
    assert pathlib.Path("o.sigmf-data").read_bytes() == x[::2].tobytes()
    meta, start = meta_of("o"), first // 2
    assert [x["core:sample_start"] for x in meta["captures"]] == [start, start + 100]
    assert meta["annotations"] == [{"core:sample_start": start + 50, "core:sample_count": 20}]


def test_the_rate_may_be_text_or_in_the_captures(server):
    captures = [dict(sample_start=0, sample_rate=1e6), dict(sample_start=2, sample_rate="1e6")]
    for fields in dict(sample_rate="1000000"), dict(sample_rate=0, captures=captures):
        server.cli("apply", "one", record(bytes(64), **fields), "o.sigmf-meta", "--down", 2)
        assert meta_of("o")["global"]["core:sample_rate"] == 5e5
        assert "sample_rate" not in str(meta_of("o")["captures"])
    captures[1]["sample_rate"] = 2e6
    path = record(bytes(64), sample_rate=0, captures=captures)
    assert "different rates" in server.cli("apply", "one", path, "o.cf32", status=1).stderr


@pytest.mark.parametrize(
    "offset, is_complex, shift",
    [(0, False, 0), (10e3, True, 0), (490e3, True, 480e3), (-240e3, True, -240e3)]
    + [(120e3, True, None), (480e3, False, None)],
)
def test_the_centre_follows_the_band_that_is_kept(server, offset, is_complex, shift):
    """A tone in the band must be at the same radio frequency before and after."""
    turns = np.exp(2j * np.pi * offset / 2.4e6 * np.arange(4800))
    h = scipy.signal.firwin(301, 50e3, fs=2.4e6) * turns[:301]
    np.save("h.npy", h if is_complex else h.real)
    path = record(turns.astype("<c8"), captures=[dict(sample_start=0, frequency=100e6)])
    server.cli("filter", "add", "band", "h.npy")
    for command in ("convolve", "h.npy"), ("apply", "band"):
        report = server.cli(*command, path, "o.sigmf-meta", "--down", 10, "--mode", "causal").stderr
        centre = meta_of("o")["captures"][0].get("core:frequency")
        if shift is None:
            assert centre is None and "no centre frequency" in report
            continue
        spectrum = abs(np.fft.fft(np.fromfile("o.sigmf-data", "<c8")))
        heard = np.fft.fftfreq(480, 1 / 240e3)[spectrum.argmax()]
        assert centre == 100e6 + shift and centre + heard == pytest.approx(100e6 + offset, abs=1)


def tuned(x, hz, rate=2.4e6):
    return x * np.exp(-2j * np.pi * hz * np.arange(len(x)) / rate)


@pytest.mark.parametrize("flags", [[], ["--chunk", 777], ["--output-format", "f64"]])
def test_tuning_takes_a_station_out_of_a_capture(server, flags):
    stored, values = capture("u1", 60_000)
    h = scipy.signal.firwin(301, 50e3, fs=2.4e6)
    np.save("h.npy", h)
    path = record(stored, "cu8", captures=[dict(sample_start=0, frequency=100e6)])
    server.cli("convolve", "h.npy", path, "o.sigmf-meta", "--tune", "-250.3k", "--down", 10, *flags)
    right = scipy.signal.upfirdn(h, tuned(values.view(complex), -250_300), down=10)
    y = np.fromfile("o.sigmf-data", "<f8" if "f64" in flags else "<f4")
    assert error_db(y, right.view(float)) < (-220 if "f64" in flags else -120)
    assert meta_of("o")["captures"][0]["core:frequency"] == 100e6 - 250_300


def test_an_album_is_tuned_as_one_signal(server):
    x = noise(1, 5000, 2).astype("<f4")
    x[:1234].tofile("1.cf32"), x[1234:].tofile("2.cf32")
    flags = "--out-dir", "o", "--album", "--rate", "2.4M", "--tune", "1k"
    server.cli("apply", "one", "1.cf32", "2.cf32", *flags)
    y = np.r_[np.fromfile("o/1.cf32", "<f4"), np.fromfile("o/2.cf32", "<f4")]
    assert error_db(y, tuned(x.view("<c8")[:, 0], 1000).view(float)) < -120


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--format cf32 --tune 1k", "give --rate"),
        ("--format f32 --rate 2M --tune 1k", "pairs of I and Q"),
        ("--format cf32 --rate 2M --tune 100.1M", "from the input's centre"),
    ],
)
def test_tuning_needs_an_iq_signal_that_has_the_frequency(server, flags, cause):
    result = server.cli("apply", "one", "-", "-", *flags.split(), input=bytes(80), status=1)
    assert cause in result.stderr.decode() and not result.stdout

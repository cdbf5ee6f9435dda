"""faltung filter add on files as people have them."""

import gzip
import pathlib
import subprocess

import numpy as np
import pytest
import soundfile

from filter_files import add, refusal, write
from harness import ENVIRONMENT, TIMEOUT, Server, data, noise


def read(path):
    return soundfile.read(path, always_2d=True)[0]


def test_every_real_audio_file(server):
    paths = [path for folder in ("ir", "wav", "signal") for path in data(folder).iterdir()]
    paths = [path for path in paths if path.suffix in (".wav", ".flac", ".aiff")]
    assert len(paths) >= 20
    for path in paths:
        filter, taps, _ = add(server, path)
        assert np.array_equal(taps, read(path)), path
        assert filter.sample_rate_hz == soundfile.info(path).samplerate


def test_every_real_text_and_raw_file(server):
    filter, taps, _ = add(server, data("text/rew_ir_export.txt"))
    assert filter.sample_rate_hz == 96000
    assert np.array_equal(taps.astype("f4"), read(data("ir/car_rew_96k_f32.wav")))

    for name, skip in (
        ("rephase_lines.txt", 0),
        ("numpy_savetxt_bandstop.dat", 0),
        ("camilladsp_header.txt", 1),
    ):
        path = data("text") / name
        assert np.array_equal(add(server, path)[1][:, 0], np.loadtxt(path, skiprows=skip))

    path = data("text/gnuradio_complex_bpf.csv")
    h = np.array([complex(x) for x in path.read_text().split("\ntaps,")[1].split(",")])
    filter, taps, _ = add(server, path)
    assert (filter.tap_count, filter.input_count, filter.sample_rate_hz) == (59, 2, 320000)
    assert np.array_equal(taps, np.stack([h.real, h.imag, -h.imag, h.real], axis=1))

    raw, pcm = data("text/camilladsp_hd800s_s32le.raw"), data("text/drc_room_f32le.pcm")
    assert "--format" in refusal(server, raw) and "--format" in refusal(server, pcm)
    for wrong in "s16", "s24":
        assert "right with --format s32" in add(server, raw, "--format", wrong)[2]
    assert "right with --format f32" in add(server, pcm, "--format", "s32")[2]
    expected = read(data("ir/headphone_autoeq_hd800s_44k.wav"))
    assert np.array_equal(add(server, raw, "--format", "s32")[1], expected)
    assert np.array_equal(add(server, pcm, "--format", "f32")[1][:, 0], np.fromfile(pcm, "<f4"))


def test_content_counts_and_not_the_name(server):
    taps = noise(1, 50, 2)
    for name in "h.irs", "h.WAV", "h.txt", "h.raw", "h.dbl":
        soundfile.write(name, taps, 8000, "PCM_24", format="WAV")
        assert np.array_equal(add(server, name)[1], taps)
    assert "leave --format out" in refusal(server, "h.raw", "--format", "s16")
    np.savetxt("text.wav", taps)
    assert np.array_equal(add(server, "text.wav")[1], taps)
    taps.tofile("h.dbl")
    assert np.array_equal(add(server, "h.dbl", "--channels", 2)[1], taps)
    assert "--channels" in refusal(server, "h.dbl", "--channels", 3)


def test_a_cut_audio_file_is_refused(server):
    soundfile.write("h.wav", noise(1, 500), 8000)
    assert b"cut short" in refusal(server, "-", input=pathlib.Path("h.wav").read_bytes()[:-100])


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "<f2", "<i2", "u1", ">i8"])
def test_npy(server, dtype):
    taps = (np.abs(noise(1, 5000, 3)) * 100).astype(dtype)
    for array in taps, np.asfortranarray(taps), taps[:, 0]:
        np.save("h.npy", array)
        assert np.array_equal(add(server, "h.npy")[1], array.reshape(5000, -1))
    np.save("h.npy", taps.T)
    assert "--channels 3" in refusal(server, "h.npy")
    assert np.array_equal(add(server, "h.npy", "--channels", 3)[1], taps)


def test_npy_that_is_complex_or_unfit(server):
    np.save("h.npy", np.array([1 + 2j], "c8"))
    assert add(server, "h.npy")[1].tolist() == [[1, 2, -2, 1]]
    for array in np.zeros((2, 2, 2)), np.array(["a"]), np.zeros(0), np.array([np.nan]):
        np.save("h.npy", array)
        assert "h.npy" in refusal(server, "h.npy")


@pytest.mark.parametrize("shape", [(40,), (40, 2), (40, 1)])
@pytest.mark.parametrize("show", [str, repr, lambda a: str(a.tolist())])
def test_what_numpy_prints(server, shape, show):
    taps = noise(1, np.prod(shape)).reshape(shape)
    for array in taps, taps * 1e-7, taps.astype("f4"):
        server.cli("filter", "add", "h", "-", "--replace", input=show(array))
        assert np.allclose(server.download("h")[1], array.reshape(40, -1), rtol=1e-5, atol=0)
    assert "numpy.save" in refusal(server, "-", input=str(noise(1, 2000)))


def test_two_mono_files(server):
    soundfile.write("left.wav", [0.5, 0.25], 8000)
    pathlib.Path("right.txt").write_text("1\n2\n3\n")
    filter, taps, _ = add(server, "left.wav", "right.txt")
    assert (filter.sample_rate_hz, taps.tolist()) == (8000, [[0.5, 1], [0.25, 2], [0, 3]])
    soundfile.write("right.wav", [0.5], 9000)
    assert "8000 Hz and 9000 Hz" in refusal(server, "left.wav", "right.wav")


def test_add_prints_what_it_understood(server):
    result = server.cli("filter", "add", "h", "-", "--rate", 100, input="n,h\n0,.5\n1,1\n2,.5\n")
    words = " ".join(result.stdout.split())
    assert "taps 3 channels 1 rate 100 Hz length 0.03 s peak tap 1 peak gain +6.0 dB" in words
    assert "first column" in result.stderr and '"n,h"' in result.stderr


@pytest.mark.parametrize("path", ["h.txt", "h.csv"])
@pytest.mark.parametrize("taps", [[[1, 2]], [[0, 5], [1, 5], [2, 5]], [[1.125, 200.0]] * 2])
def test_exported_text_gives_the_same_revision(server, path, taps):
    filter = server.add("original", taps, input_count=2, sample_rate_hz=44100.5)
    server.cli("filter", "export", "original", path)
    assert add(server, path)[0].revision == filter.revision


@pytest.mark.parametrize("row", [b"0.5\n", b"0.5 ", b"words\n", b'{"h":', bytes(range(256))])
def test_endless_input_is_refused(tmp_path, row):
    with Server(tmp_path, "--max-taps", "100000") as server:
        command = server.command("filter", "add", "h", "-")
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, env=ENVIRONMENT, bufsize=0
        ) as process:
            with pytest.raises(BrokenPipeError):
                for _ in range(1000):
                    process.stdin.write(row * 10000)
            assert process.wait(TIMEOUT) == 1


def test_random_bytes_are_refused(server):
    for seed in range(20):
        # The start of an MPEG frame, which libsndfile takes for one.
        start = b"\xff\xfb\x90\x00" if seed % 2 else b""
        pathlib.Path("junk").write_bytes(start + np.random.default_rng(seed).bytes(100_000))
        assert "--format" in refusal(server, "junk", errors="replace")


@pytest.mark.parametrize(
    "header",
    [
        "{'descr': '<f8', 'fortran_order': False, 'shape': (3, 2, ), }",
        '{"shape":(3L,2L),"fortran_order":False,"descr":"<f8"}',
        "{'descr' : '<f8',\t'fortran_order' : False, 'shape' : ( 3 , 1 , 2 )}" + " " * 2000,
    ],
    ids=["comma", "terse", "spaced"],
)
def test_npy_headers_in_any_spelling(server, header):
    taps = noise(1, 3, 2)
    write(b"\x93NUMPY\1\0" + len(header).to_bytes(2, "little") + header.encode() + taps.tobytes())
    assert np.array_equal(add(server, "h.txt")[1], taps)


def test_the_text_samples(server):
    def taps_of(name):
        return add(server, data("faults") / name)[1][:, 0].tolist()

    for name in "samples_linear.txt", "sox.dat":
        filter, taps, _ = add(server, data("faults") / name)
        assert taps.tolist() == [[0.5], [-0.25], [0.125], [0.0625]]
        assert filter.sample_rate_hz == 44100
    assert taps_of("time_192k.txt") == np.loadtxt(data("faults/time_192k.txt"))[:, 1].tolist()
    assert taps_of("hex.coe") == [16, 288, 482, 288, 16]
    assert taps_of("hex_negative.coe") == [-30, -16, 288, 832, 288, -16, -30]
    assert taps_of("dec_line.coe") == [100, -200, 300, 50]

    _, taps, notices = add(server, data("faults/rows2x7.txt"))
    assert taps.shape == (2, 7) and "--channels 2" in notices
    _, taps, notices = add(server, data("faults/right-left.csv"))
    assert taps[0].tolist() == [0.5, 0.1] and "in their order" in notices
    assert "line 3" in refusal(server, data("faults/empty-quoted-mid.csv"))
    assert "line 2" in refusal(server, data("faults/dirty-first-row.tsv"))
    assert "line 2" in refusal(server, data("faults/empty-cell.tsv"))


@pytest.mark.parametrize("rate", [44100, 192000])
def test_rounded_times_are_no_channel(server, rate):
    for size, form, unit in (6, "%.5f", 1), (40, "%.2f", 1e3), (500, "%.4f", 1), (5000, "%.3g", 1):
        taps = noise(1, size, 2)
        np.savetxt("h.txt", np.c_[np.arange(size) / rate * unit, taps], [form, "%r", "%r"])
        assert np.array_equal(add(server, "h.txt")[1], taps), form


def test_what_sox_writes_as_text(server):
    for taps in noise(1, 20, 2), noise(1, 2):
        soundfile.write("h.wav", taps, 96000)
        subprocess.run(["sox", "h.wav", "h.dat"], check=True)
        filter, added, _ = add(server, "h.dat")
        assert filter.sample_rate_hz == 96000 and np.allclose(added, read("h.wav"), atol=1e-8)


def test_a_known_format_is_never_taken_for_raw_samples(server):
    write(gzip.compress(noise(1, 100).tobytes()), "h.raw")
    for flags in [], ["--format", "s16"]:
        assert "gzip" in refusal(server, "h.raw", *flags)
    assert "leave --format out" in refusal(server, data("faults/room.wir"), "--format", "f32")


def test_the_wrong_raw_format_names_the_right_one(server):
    h = np.random.default_rng(1).normal(0, 0.1, 1200) * np.geomspace(1, 1e-3, 1200)
    wide = np.round(h * 2**31).astype("<i4")
    files = {
        "f32": h.astype("<f4").tobytes(),
        "f64": h.tobytes(),
        "s16": np.round(h * 2**15).astype("<i2").tobytes(),
        "s24": wide.view("u1").reshape(-1, 4)[:, 1:].tobytes(),
        "s32": wide.tobytes(),
    }
    for right, content in files.items():
        for given in files:
            command = server.command("filter", "add", "h", "-", "--replace", "--format", given)
            result = subprocess.run(command, input=content, capture_output=True, env=ENVIRONMENT)
            if given == right:
                assert (result.returncode, result.stderr) == (0, b"")
            else:
                assert f"look right with --format {right}" in result.stderr.decode(), given


def test_raw_taps_of_24_bits_in_4_bytes(server):
    taps = [[0.5], [-0.25], [0.125], [0.0625]]
    ((np.array(taps) * 2**23).astype("<i4") & 0xFFFFFF).tofile("h.raw")
    _, found, notices = add(server, "h.raw", "--format", "s24_32")
    assert found.tolist() == taps and not notices
    assert "--format s24_32" in add(server, "h.raw", "--format", "s32")[2]


@pytest.mark.parametrize("path, flags", [("h.cf32", []), ("h.bin", ["--format", "cf32"])])
def test_raw_complex_taps(server, path, flags):
    re, im = noise(1, 16, 2).T
    (re + 1j * im).astype("<c8").tofile(path)
    info, taps, _ = add(server, path, *flags)
    assert info.input_count == 2 and np.array_equal(taps, np.c_[re, im, -im, re])

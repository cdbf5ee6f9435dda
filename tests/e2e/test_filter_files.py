"""faltung filter add on files as people have them."""

import pathlib
import subprocess

import numpy as np
import pytest
import soundfile

from harness import ENVIRONMENT, TIMEOUT, Server, data, noise


def add(server, *arguments):
    server.cli("filter", "add", "h", *arguments, "--replace")
    return server.download("h")


def refusal(server, *arguments, **options):
    return server.cli("filter", "add", "h", *arguments, status=1, **options).stderr


def read(path):
    return soundfile.read(path, always_2d=True)[0]


def test_every_real_audio_file(server):
    paths = [path for folder in ("ir", "wav", "signal") for path in data(folder).iterdir()]
    paths = [path for path in paths if path.suffix in (".wav", ".flac", ".aiff")]
    assert len(paths) >= 20
    for path in paths:
        filter, taps = add(server, path)
        assert np.array_equal(taps, read(path)), path
        assert filter.sample_rate_hz == soundfile.info(path).samplerate


def test_every_real_text_and_raw_file(server):
    filter, taps = add(server, data("text/rew_ir_export.txt"))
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
    filter, taps = add(server, path)
    assert (filter.tap_count, filter.input_count, filter.sample_rate_hz) == (59, 2, 320000)
    assert np.array_equal(taps, np.stack([h.real, h.imag, -h.imag, h.real], axis=1))

    raw, pcm = data("text/camilladsp_hd800s_s32le.raw"), data("text/drc_room_f32le.pcm")
    assert "--format" in refusal(server, raw) and "--format" in refusal(server, pcm)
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


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "<i2", "u1", ">i8"])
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
    filter, taps = add(server, "left.wav", "right.txt")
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


@pytest.mark.parametrize("row", [b"0.5\n", b"0.5 ", b"words\n", bytes(range(256))])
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

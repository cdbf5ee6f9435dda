"""Which samples faltung apply reads, refuses and writes. ffmpeg is the independent answer."""

import bz2
import gzip
import io
import lzma
import os
import pathlib
import pty
import struct
import subprocess

import numpy as np
import pytest

from harness import ENVIRONMENT, TIMEOUT, data, error_db
from signal_files import RATE, TITLE, X, chunk, decode, encode, id3, is_close, probe, read, samples
from signal_files import tones, wav, written

XMP = chunk(b"_PMX", b"<x:xmpmeta>".ljust(1000, b"a"))
ID3 = id3((b"TIT2", b"\0Late"))
ID3V1 = b"TAG" + b"Late".ljust(125, b"\0")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(one, content, *flags):
    pathlib.Path("in").write_bytes(content)
    report = one("in", "no.wav", *flags, status=1).stderr.decode()
    piped_report = one("-", "no.wav", *flags, input=content, status=1).stderr.decode()
    assert not os.path.exists("no.wav")
    assert report.splitlines()[-1].split(" is ")[1][:20] in piped_report
    return report


@pytest.mark.parametrize(
    "flags",
    [
        "-q:a 2 -write_xing 0 -id3v2_version 0",
        "-q:a 2",
        "-b:a 32k -ar 22050",
        "-c:a mp2 -f mp2",
        "-c:a libmp3lame -q:a 2 -f wav",
    ],
)
def test_an_mp3_has_the_frames_that_ffmpeg_finds(one, flags):
    # A loud start makes any guess from the first frame's bit rate far too short.
    content = encode(np.vstack([X, tones(2, RATE)]), *flags.split(), "in.mp3")
    y, report = read(one, content)
    assert error_db(y, decode("in.mp3", 2)) < -70 and "warning" not in report


def test_an_mp3_may_be_in_free_format(one):
    content = encode(X, "-b:a", "128k", "-write_xing", 0, "-id3v2_version", 0, "in.mp3")
    y, _ = read(one, content.replace(b"\xff\xfb\x94", b"\xff\xfb\x04"))
    assert error_db(y, decode("in.mp3", 2)) < -70


def test_an_mp3_may_start_in_mid_frame(one):
    y, _ = read(one, encode(X, "-write_xing", 0, "-id3v2_version", 0, "in.mp3")[100:])
    assert len(y) == len(decode("in.mp3", 2)) - 1152


@pytest.mark.parametrize(
    "name", ["a.mp3", "a.ogg", "a.opus", "a.flac", "a.wav", "a.aiff", "a.caf", "a.w64", "a.au"]
)
def test_joined_files_are_read_in_full(one, name):
    parts = [encode(x, "-metadata", f"title={len(x)}", name) for x in (X[:7000], tones(2))]
    expected = []
    for part in parts:
        pathlib.Path("part").write_bytes(part)
        expected.append(samples("part"))
    y, report = read(one, (ID3V1 if name == "a.mp3" else b"").join(parts))
    assert is_close(y, np.vstack(expected)) and "warning" not in report
    assert name == "a.w64" or probe("out.wav")["tags"]["title"] == "7000"
    assert "1 channel at" in refusal(one, parts[0] + encode(X[:, :1], name))
    assert "24000 Hz" in refusal(one, parts[0] + encode(X, name, rate=24000))


def test_joined_files_may_differ_in_kind_and_lack_a_length(one):
    streamed = encode(X, "-f", "wav", "-")
    y, report = read(one, streamed + streamed + wav(X))
    assert is_close(y, np.vstack([X] * 3)) and "warning" not in report
    mixed = wav(X) + written(X / 256, "WAV", "PCM_24") + written(X, "FLAC")
    pathlib.Path("mixed").write_bytes(mixed)
    one("mixed", "out.wav")
    assert is_close(samples()[len(X) : -len(X)], X / 256) and len(samples()) == 3 * len(X)
    assert b"sample format" in one("-", "out.wav", input=mixed, status=1).stderr


@pytest.mark.parametrize("size, after", [(0, b""), (8, b""), (4002, TITLE), (400, ID3V1)])
def test_a_stale_size_loses_no_samples(one, size, after):
    x = np.vstack([X[:100], np.zeros((500, 2)), X])
    y, report = read(one, wav(x, size, after=after))
    assert is_close(y, x) and "more samples than its header says" in report
    assert "truncated" not in report


@pytest.mark.parametrize(
    "format, subtype, field, size",
    [
        ("WAV", "ULAW", b"data", struct.pack("<I", 8)),
        ("AIFF", "PCM_16", b"SSND", struct.pack(">I", 16)),
        ("CAF", "PCM_24", b"data", struct.pack(">Q", 16)),
        ("AU", "PCM_16", b".snd\0\0\0\x18", struct.pack(">I", 8)),
        ("RF64", "FLOAT", b"ds64", struct.pack("<IQQ", 28, 100, 8)),
    ],
)
def test_a_stale_size_in_other_containers(one, format, subtype, field, size):
    content = written(X, format, subtype)
    at = content.index(field) + len(field)
    y, report = read(one, content[:at] + size + content[at + len(size) :])
    assert is_close(y, samples(io.BytesIO(content))) and "more samples" in report


@pytest.mark.parametrize(
    "size, after",
    [
        (None, TITLE),
        (None, chunk(b"odd!", b"123") + chunk(b"id3 ", ID3) + bytes(100)),
        (X.size * 2, chunk(b"Xtra", b"1234") + TITLE),
        (X.size * 2, bytes(512) + ID3),
        (X.size * 2, ID3V1),
        (0xFFFFFFFF, TITLE),
    ],
)
def test_what_follows_the_samples_is_metadata(one, size, after):
    y, report = read(one, wav(X, size, after=after))
    assert is_close(y, X) and "warning" not in report
    assert probe("out.wav")["tags"]["title"] == probe("piped.wav")["tags"]["title"] == "Late"


@pytest.mark.parametrize(
    "after, cut, extra",
    [
        (XMP, 0, b"\r\n\r\n"),
        (XMP, 10, b""),
        (chunk(b"Xtra", b"1234") + chunk(b"ab\0\0", b"1234"), 0, b""),
        pytest.param(chunk(b"Xtra", b"a" * (17 << 20)), 0, b"", id="large"),
        (b"", 0, b"TAG+".ljust(227, b"a") + ID3V1),
    ],
)
def test_a_faulty_trailer_is_no_samples(one, after, cut, extra):
    content = wav(X, after=after)
    y, report = read(one, content[: len(content) - cut] + extra)
    assert is_close(y, X) and "more samples" not in report


@pytest.mark.parametrize("size", [400, 0xFFFFFFFF])
@pytest.mark.parametrize("after", [XMP, chunk(b"smpl", b"\x11" * 36), chunk(b"JUNK", b"junk")])
def test_a_chunk_ends_samples_of_unknown_length(one, size, after):
    assert is_close(read(one, wav(X, size, after=after))[0], X)


@pytest.mark.parametrize("extension", ["aiff", "caf", "w64", "au", "wav"])
@pytest.mark.parametrize("frames, format", [(0, "f32"), (1, "f32"), (3, "s24"), (101, "s16")])
def test_a_short_output_has_its_frames_and_no_more(one, extension, frames, format):
    x, path = X[:frames, :1], f"out.{extension}"
    one("-", path, "--output-format", format, input=wav(x))
    assert np.array_equal(samples(path), x)
    heard = subprocess.run(f"ffmpeg -v error -i {path} -f f64le -".split(), capture_output=True)
    assert not frames or (heard.stdout, heard.stderr) == (x.tobytes(), b"")


@pytest.mark.parametrize("format", ["s16", "s24", "s32", "f32", "f64"])
@pytest.mark.parametrize("extension", ["mp3", "ogg", "opus"])
def test_a_lossy_encoder_takes_every_sample_format(one, extension, format):
    x = tones(2)
    one("-", f"out.{extension}", "--output-format", format, input=wav(x))
    assert error_db(samples(f"out.{extension}"), x) < -20


def test_an_empty_opus_is_refused(one):
    assert b"empty" in one("-", "out.opus", input=wav(X[:0]), status=1).stderr


@pytest.mark.parametrize("extension", ["mp3", "ogg", "flac"])
def test_damage_and_foreign_data_are_reported(one, extension):
    content = encode(np.tile(X, (30, 1)), f"in.{extension}")
    middle = len(content) // 2
    pathlib.Path("bad").write_bytes(content[:middle] + bytes(3000) + content[middle + 3000 :])
    command = one.server.command("apply", "one", "bad", "out.wav")
    result = subprocess.run(command, capture_output=True, timeout=TIMEOUT, env=ENVIRONMENT)
    assert b"damaged" in result.stderr
    assert result.returncode == 1 or (extension != "flac" and len(samples()) > 20 * len(X))
    y, report = read(one, content + encode(X, "-f", "adts", "-"))
    assert len(y) == 30 * len(X) and "left out" in report


@pytest.mark.parametrize("bits", [4, 12, 16, 20, 32])
def test_flac_of_any_depth(one, bits):
    size = (bits + 7) // 8
    x = np.random.default_rng(bits).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (9001, 2))
    stored = (x << 8 * size - bits) + (128 if size == 1 else 0)
    fields = struct.pack("<HHIIHH", 0xFFFE, 2, RATE, RATE * 2 * size, 2 * size, 8 * size)
    fields += struct.pack("<HHI", 22, bits, 3) + bytes.fromhex("0100000000001000800000aa00389b71")
    body = chunk(b"data", stored.view("u1").reshape(-1, 8)[:, :size].tobytes())
    content = chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", fields) + body)
    subprocess.run("flac -s --lax -T TITLE=Deep -o in.flac -".split(), input=content, check=True)
    one("in.flac", "out.wav", "--output-format", "input")
    assert np.array_equal(samples(), x / 2 ** (bits - 1))
    assert probe("out.wav")["tags"]["title"] == "Deep"


@pytest.mark.parametrize("place", ["low", "low with its sign", "high"])
def test_24_bits_in_4_bytes(one, place):
    x = np.r_[np.zeros((999, 2)), np.round(X * 0.7 * 2**23) / 2**23]
    numbers = (x * 2**23).astype("<i4")
    stored = {"low": numbers & 0xFFFFFF, "high": numbers << 8}.get(place, numbers).tobytes()
    fields = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, RATE, RATE * 8, 8, 24))
    y, report = read(one, chunk(b"RIFF", b"WAVE" + fields + chunk(b"data", stored)))
    assert np.array_equal(y, x) and "warning" not in report
    right, wrong = ("s32", "s24_32") if place == "high" else ("s24_32", "s32")
    result = one("-", "-", "--format", right, "--quiet", input=stored)
    assert result.stdout == x.astype("<f4").tobytes() and not result.stderr
    assert f"--format {right}" in one("-", "-", "--format", wrong, input=stored).stderr.decode()


def test_24_bits_in_4_bytes_that_could_be_either_get_a_warning(one):
    fields = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, RATE, RATE * 8, 8, 24))
    stored = (X * 2**23).astype("<i4").tobytes()
    y, report = read(one, chunk(b"RIFF", b"WAVE" + fields + chunk(b"data", stored)))
    assert np.array_equal(y, X) and "low or the high bytes" in report


@pytest.mark.parametrize("module, name", [(gzip, "gzip"), (bz2, "bzip2"), (lzma, "xz")])
def test_a_compressed_file_is_named(one, module, name):
    assert f"{name} -dc in" in refusal(one, module.compress(wav(X)))


@pytest.mark.parametrize("format", ["WAV", "AIFF", "FLAC", "OGG", "MP3"])
def test_a_header_is_never_read_as_samples(one, format):
    assert "--output-format" in refusal(one, written(X, format), "--format", "s16", "--rate", RATE)


@pytest.mark.parametrize(
    "format", "AVR HTK IRCAM MAT4 MAT5 MPC2K NIST PAF PVF SDS SVX VOC WVE XI".split()
)
def test_the_rare_formats_of_libsndfile_are_read(one, format):
    content = written(X[:4000, :1], format, rate=8000)
    assert is_close(read(one, content)[0], samples("in"))


def test_extensible_floats_in_wave64_are_floats(one):
    assert is_close(read(one, encode(X, "-c:a", "pcm_f32le", "in.w64"))[0], X)


def test_flac_may_follow_an_id3_tag(one):
    y, report = read(one, ID3 + written(X, "FLAC") + ID3V1)
    assert is_close(y, X) and "warning" not in report


@pytest.mark.parametrize(
    "start",
    [b"RIFF", b"ID3\3", b"OggS", b"fLaC", b"\x1f\x8b", b"\xff\xfb\x94\0" * 2000, b"G@G\x10" * 900],
)
def test_raw_samples_may_start_like_a_header(one, start):
    content = start + wav(X)[44:]
    flags = "--format", "s16", "--output-format", "s16"
    assert one("-", "-", *flags, input=content).stdout == content


def test_live_raw_samples_that_start_like_a_header_are_answered(one):
    flags = "--format", "s16", "--output-format", "s16"
    command = one.server.command("apply", "one", "-", "-", *flags)
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    with subprocess.Popen(command, env=ENVIRONMENT, **pipes) as process:
        process.stdin.write(b"RI")
        assert process.stdout.read(2) == b"RI"


@pytest.mark.parametrize("format", ["f32", "f64", "s24"])
@pytest.mark.parametrize("layout, channels", [("mono", 1), ("2.1", 3)])
def test_our_wav_suits_strict_readers(one, format, layout, channels):
    x = tones(channels, 1001)
    encode(x, "in.wav", layout=layout)
    one("in.wav", "out.wav", "--output-format", format)
    content = one("in.wav", "-", "--output-format", format).stdout
    assert content == pathlib.Path("out.wav").read_bytes()
    assert struct.unpack_from("<I", content, 4)[0] + 8 == len(content) and len(content) % 2 == 0
    size = struct.unpack_from("<I", content, content.index(b"fmt ") + 4)[0]
    assert size == (40 if channels == 3 else 16 if format == "s24" else 18)
    for command in "sox -t wav - -t f32 -", "ffmpeg -v warning -guess_layout_max 0 -i - -f f32le -":
        heard = subprocess.run(command.split(), input=content, capture_output=True)
        # sox looks for two more bytes in an extensible header of floats than the format has.
        assert heard.stderr == b"" or (size == 40 and command[0] + format[0] == "sf")
        assert is_close(np.frombuffer(heard.stdout, "<f4").reshape(x.shape), x)


@pytest.mark.parametrize("output", ["-", "/dev/stdout", "its own name"])
def test_a_terminal_gets_no_audio(one, output):
    ours, theirs = pty.openpty()
    output = os.ttyname(theirs) if " " in output else output
    command = one.server.command("apply", "one", "-", output)
    result = subprocess.run(command, input=wav(X[:9]), stdout=theirs, stderr=subprocess.PIPE)
    assert result.returncode == 2 and b"terminal" in result.stderr
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    "name, frames",
    [("vbr_piped.mp3", 178560), ("twice.wav", 8), ("size_stale.wav", 400), ("room.wir", 4)],
)
def test_real_files_are_read_to_their_end(one, name, frames):
    assert len(read(one, data(f"faults/{name}").read_bytes())[0]) == frames
    one.server.cli("filter", "add", name, data(f"faults/{name}"))
    assert len(one.server.download(name)[1]) == frames


@pytest.mark.parametrize("name", ["joined.mp3", "joined.ogg", "surround51.ogg"])
def test_real_files_sound_as_they_do_in_ffmpeg(one, name):
    y, _ = read(one, data(f"faults/{name}").read_bytes())
    expected = decode(data(f"faults/{name}"), y.shape[1])
    # At a joint, ffmpeg keeps the encoder's padding.
    assert abs(len(y) - len(expected)) < 4 * 1152 and error_db(y[:4000], expected[:4000]) < -70

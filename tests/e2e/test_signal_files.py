"""What faltung apply reads, refuses and keeps. ffmpeg is the independent writer and reader."""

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
import soundfile

from harness import ENVIRONMENT, TIMEOUT, Server, data, error_db, noise
from signal_files import RATE, chunk, decode, encode, ffmpeg, id3, pitches, probe, tones, wav

X = np.round(noise(1, 9001, 2) * 16384) / 32768
TITLE = chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Late\0"))
XMP = chunk(b"_PMX", b"<x:xmpmeta>".ljust(1000, b"a"))
ID3 = id3((b"TIT2", b"\0Late"))
ID3V1 = b"TAG" + b"Late".ljust(125, b"\0")
TAGS = dict(title="Tüne ♪", artist="Nobody", album="None", comment="Dry", composer="Anon")


@pytest.fixture(scope="module")
def one(tmp_path_factory):
    """Runs apply with a filter that changes nothing."""
    with Server(tmp_path_factory.mktemp("server")) as server:
        server.add("one", [1])
        server.add("spread", [[1, 1, 1, 1]])

        def apply(*arguments, filter="one", **options):
            return server.cli("apply", filter, *arguments, text=False, **options)

        apply.server = server
        yield apply


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def samples(path="out.wav"):
    return soundfile.read(path, always_2d=True)[0]


def read(one, content):
    """Gives the samples and the messages, which a file and a pipe must agree on."""
    pathlib.Path("in").write_bytes(content)
    report = one("in", "out.wav").stderr.decode()
    piped_report = one("-", "piped.wav", input=content).stderr.decode()
    assert samples("piped.wav").shape == samples().shape
    assert np.allclose(samples("piped.wav"), samples(), rtol=0, atol=1e-6)
    assert report.count("warning") == piped_report.count("warning")
    return samples(), report


def refusal(one, content, *flags):
    pathlib.Path("in").write_bytes(content)
    report = one("in", "no.wav", *flags, status=1).stderr.decode()
    piped_report = one("-", "no.wav", *flags, input=content, status=1).stderr.decode()
    assert not os.path.exists("no.wav")
    assert report.splitlines()[-1].split(" is ")[1][:20] in piped_report
    return report


def is_close(actual, expected):
    return error_db(actual, expected) < -90


def written(x, format, subtype=None, rate=RATE, **options):
    file = io.BytesIO()
    soundfile.write(file, x, rate, subtype, format=format, **options)
    return file.getvalue()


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


@pytest.mark.parametrize(
    "layout, channels, extension",
    [
        ("3.0", 3, "opus"),
        ("5.1", 6, "ogg"),
        ("5.1", 6, "opus"),
        ("6.1", 7, "ogg"),
        ("7.1", 8, "opus"),
    ],
)
def test_each_tone_stays_on_its_speaker(one, layout, channels, extension):
    x = tones(channels)
    encode(x, "in.wav", layout=layout)
    assert b"dropped" not in one("in.wav", f"out.{extension}").stderr
    assert pitches(decode(f"out.{extension}", channels)) == pitches(x)
    encode(x, f"in.{extension}", layout=layout)
    one(f"in.{extension}", "out.wav")
    assert pitches(samples()) == pitches(x) and probe("out.wav")["channel_layout"] == layout


def test_apple_orders_become_that_of_wav(one):
    x = tones(6)
    y, _ = read(one, written(x, "CAF", "ALAC_16"))
    assert pitches(y) == pitches(decode("in", 6))
    encode(x, "-c:a", "alac", "in.caf", layout="5.1")
    one("in.caf", "out.wav")
    assert pitches(samples()) == pitches(x)
    centre_first = encode(x[:, [2, 0, 1, 4, 5, 3]], "in.aiff", layout="5.1")
    y, _ = read(one, centre_first.replace(b"\0\x79\0\6", b"\0\x7c\0\6", 1))
    assert pitches(y) == pitches(x)


@pytest.mark.parametrize(
    "tag, order",
    [
        (128, [0, 1, 2, 3, 6, 7, 4, 5]),  # MPEG_7_1_C: L R C LFE Ls Rs Rls Rrs
        (160, [0, 2, 1, 6, 7, 3, 4, 5]),  # EAC3_7_1_A: L C R Ls Rs LFE Rls Rrs
        (183, [2, 0, 1, 6, 7, 4, 5, 3]),  # AAC_7_1_B: C L R Ls Rs Rls Rrs LFE
    ],
)
def test_apples_tags_for_7_1(one, tag, order):
    x = tones(8)
    content = encode(x[:, order], "-bitexact", "in.caf", layout="7.1")
    y, report = read(one, content.replace(b"\0\x80\0\x08", bytes([0, tag, 0, 8]), 1))
    assert pitches(y) == pitches(x) and "warning" not in report
    assert probe("out.wav")["channel_layout"] == "7.1"


def test_ffmpegs_own_use_of_that_tag_gets_a_warning(one):
    assert "side and rear" in read(one, encode(tones(8), "in.caf", layout="7.1"))[1]


@pytest.mark.parametrize("extension", ["wav", "flac", "caf", "aiff", "w64", "rf64"])
def test_the_layout_is_kept(one, extension):
    x = tones(3, 1001)
    encode(x, "in.wav", layout="2.1")
    one("in.wav", f"out.{extension}", "--output-format", "s24")
    assert probe(f"out.{extension}")["channel_layout"] == "2.1"
    pathlib.Path("back.wav").write_bytes(one(f"out.{extension}", "-").stdout)
    assert probe("back.wav")["channel_layout"] == "2.1" and is_close(decode("back.wav", 3), x)


def test_a_layout_that_cannot_be_kept(one):
    encode(tones(3), "in.wav", layout="2.1")
    assert b"the channel layout" in one("in.wav", "out.au").stderr
    assert b"other speakers" in one("in.wav", "out.ogg", "--quiet").stderr
    encode(tones(6), "in.wav", layout="6.0")
    for output in "out.ogg", "out.opus":
        assert b"no LFE" in one("in.wav", output, status=1).stderr
        assert b"only its bass" in one("-", output, "--quiet", input=wav(tones(6))).stderr
    encode(tones(1), "in.wav", layout="FL")
    one("in.wav", "out.wav", filter="spread")
    assert "channel_layout" not in probe("out.wav")


def test_b_format_stays_b_format(one):
    plain = written(tones(4), "WAVEX")
    at = plain.index(b"\1\0\0\0\0\0\x10\0\x80")
    guid = bytes.fromhex("2107d3118644c8c1ca000000")
    read(one, plain[: at - 4] + b"\0\0\0\0\1\0\0\0" + guid + plain[at + 16 :])
    assert guid in pathlib.Path("out.wav").read_bytes()[:100]
    assert b"the channel layout" in one("in", "out.flac").stderr


def tagged(name):
    """With a cover that needs several pages of Ogg."""
    pixels = np.random.default_rng(1).bytes(3 * 200 * 200)
    ffmpeg("-f", "rawvideo", "-pix_fmt", "rgb24", "-s", "200x200", "-i", "-", "c.png", input=pixels)
    tags = TAGS | dict(REPLAYGAIN_TRACK_GAIN="-3 dB", track="3")
    flags = [word for pair in tags.items() for word in ("-metadata", "=".join(pair))]
    cover = "-i c.png -map 0 -map 1 -c:v copy -disposition:v attached_pic".split()
    return encode(X, *cover, *flags, name)


@pytest.mark.parametrize("extension", ["flac", "wav", "aiff", "mp3", "ogg", "opus"])
def test_tags_and_the_cover_go_there_and_back(one, extension):
    tagged("in.flac")
    there = pathlib.Path(f"out.{extension}")
    assert b"dropped" not in one("in.flac", there).stderr
    one(there, there)
    one("-", "back.mp3", input=there.read_bytes())
    for path in there, "back.mp3":
        found = probe(path)
        assert found["tags"].items() >= (TAGS | dict(track="3")).items()
        assert "replaygain_track_gain" not in found["tags"]
    cover = ffmpeg("-i", there, "-map", "0:v", "-c", "copy", "-f", "image2pipe", "-")
    assert cover == pathlib.Path("c.png").read_bytes() and found["pictures"] == 1
    assert error_db(decode(there, 2)[: len(X)], samples(there)) < -60
    assert len(samples("back.mp3")) == len(X)


def test_one_notice_names_what_is_dropped(one):
    content = tagged("in.mp3")
    assert one("in.mp3", "out.caf").stderr.count(b"dropped the cover picture\n") == 1
    assert probe("out.caf")["tags"].items() >= TAGS.items()
    assert b"dropped the tags, the cover picture\n" in one("in.mp3", "out.au").stderr
    pathlib.Path("out.wav").write_bytes(one("-", "-", input=content).stdout)
    assert probe("out.wav")["tags"].items() >= TAGS.items() and probe("out.wav")["pictures"] == 1
    late = wav(X, after=TITLE)
    assert b"too late for a pipe" in one("-", "-", input=late).stderr
    pathlib.Path("late.wav").write_bytes(late)
    assert TITLE in one("late.wav", "-").stdout


def test_other_id3_frames_stay_in_id3(one):
    private = b"owner\0secret"
    pathlib.Path("in").write_bytes(id3((b"PRIV", private)) + written(X, "MP3"))
    one("in", "out.mp3")
    assert private in pathlib.Path("out.mp3").read_bytes()
    assert b"PRIV" in one("in", "out.flac").stderr


def test_broadcast_metadata_is_kept_but_for_its_loudness(one):
    start = b"Take 1".ljust(338, b"\0") + struct.pack("<QH", 172800000, 2) + bytes(64)
    ixml = chunk(b"iXML", b"<BWFXML><SCENE>7</SCENE></BWFXML>")
    read(one, wav(X, before=chunk(b"bext", start + b"\x04\xf7" * 5 + bytes(180)), after=ixml))
    for path in "out.wav", "piped.wav":
        assert probe(path)["tags"]["time_reference"] == "172800000"
        content = pathlib.Path(path).read_bytes()
        assert start + b"\xff\x7f" * 5 in content and ixml in content
    report = one("in", "out.flac").stderr
    assert b"(bext)" in report and b"(iXML)" in report


@pytest.mark.parametrize("extension", ["flac", "ogg", "mp3", "aiff"])
def test_a_disk_that_fills_with_the_cover_is_an_error(one, extension):
    tagged("in.flac")
    command = one.server.command("apply", "one", "in.flac", f"out.{extension}")
    result = subprocess.run(["prlimit", "--fsize=100000", *command], capture_output=True)
    assert result.returncode == 1 and b"too large" in result.stderr
    assert sorted(os.listdir()) == ["c.png", "in.flac"]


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

"""The channel layouts, tags and covers that faltung apply keeps, as ffmpeg and ffprobe see them."""

import os
import pathlib
import struct
import subprocess

import numpy as np
import pytest

from harness import error_db
from signal_files import TITLE, X, chunk, decode, encode, ffmpeg, id3, is_close, pitches, probe
from signal_files import read, samples, tones, wav, written

TAGS = dict(title="Tüne ♪", artist="Nobody", album="None", comment="Dry", composer="Anon")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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

"""The formats that are read through ffmpeg, as signals and as filters."""

import os
import pathlib
import shutil
import struct

import numpy as np
import pytest
import soundfile

from filter_files import add, refusal
from harness import error_db, noise
from signal_files import RATE, decode, encode, ffmpeg, pitches, probe, samples, tones

X = np.round(noise(1, 9001, 2) * 8192) / 32768


@pytest.fixture
def one(server):
    """Runs apply with a filter that changes nothing, and gives standard error."""
    server.add("one", [1])
    return lambda *x, **y: server.cli("apply", "one", *x, text=False, **y).stderr.decode()


@pytest.mark.parametrize(
    "output",
    ["-c:a alac in.m4a", "-c:a flac in.mka", "in.wv", "in.tta", "in.voc", "-c:a flac in.oga"],
)
def test_lossless_formats_keep_every_bit(server, one, output):
    path = output.split()[-1]
    content = encode(X, "-af", "aformat=s16", *output.split())
    assert "warning" not in one(path, "out.wav", "--output-format", "input")
    assert np.array_equal(samples(), X) and soundfile.info("out.wav").subtype == "PCM_16"
    one("-", "piped.wav", input=content)
    assert np.array_equal(samples("piped.wav"), X)
    assert np.array_equal(add(server, path)[1], X)
    assert "header would be read as samples" in one(path, "o.raw", "--format", "s16", status=1)


@pytest.mark.parametrize(
    "output",
    ["in.aac", "in.wma", "in.ac3", "in.avi", "in.ts", "-c:a adpcm_yamaha in.wav"]
    + ["-c:a libopus in.caf", "-live 1 in.webm"],
)
def test_lossy_formats_sound_as_they_do_in_ffmpeg(one, output):
    path = output.split()[-1]
    encode(X, *output.split())
    one(path, "out.wav")
    assert error_db(samples(), decode(path, 2)) < -120


@pytest.mark.parametrize("frames", [9001, 8192, 4800])
@pytest.mark.parametrize("output", ["in.m4a", "-c:a libopus in.mp4", "in.webm"])
def test_the_encoders_delay_and_padding_are_left_out(one, output, frames):
    x = tones(2, frames)
    encode(x, *output.split())
    one(output.split()[-1], "out.wav")
    assert error_db(samples(), x) < -10


def test_itunes_states_the_padding_in_a_tag(one):
    def box(name, body):
        return struct.pack(">I", 8 + len(body)) + name + body

    x = tones(2, 9001)
    content = encode(x, "-use_editlist", 0, "in.m4a")
    text = b" 00000000 00000400 000004D8 %016X" % 8000
    item = box(b"mean", bytes(4) + b"com.apple.iTunes") + box(b"name", bytes(4) + b"iTunSMPB")
    item = box(b"----", item + box(b"data", b"\0\0\0\1" + bytes(4) + text))
    # These boxes all reach to the end of the file.
    for name in b"moov", b"udta", b"meta", b"ilst":
        at = content.rindex(name) - 4
        size = struct.unpack_from(">I", content, at)[0] + len(item)
        content = content[:at] + struct.pack(">I", size) + content[at + 4 :]
    one("-", "out.wav", input=content + item)
    assert error_db(samples(), x[:8000]) < -10


@pytest.mark.parametrize("path", ["in.m4a", "in.mka"])
def test_tags_the_cover_and_the_layout_are_kept(one, path):
    tags = dict(title="Tüne ♪", artist="Nobody", album_artist="All", track="3/9", comment="Dry")
    flags = [word for pair in tags.items() for word in ("-metadata", "=".join(pair))]
    ffmpeg("-f", "lavfi", "-i", "color=size=16x16", "-frames", 1, "c.png")
    if path == "in.m4a":
        flags = "-i c.png -map 0 -map 1 -c:v copy -disposition:v attached_pic".split() + flags
    else:
        flags += "-attach c.png -metadata:s:t mimetype=image/png".split()
    encode(tones(6), *flags, path, layout="5.1")
    assert "dropped" not in one(path, "out.flac")
    found = probe("out.flac")
    assert found["tags"] == tags and found["channel_layout"] == "5.1"
    assert pitches(samples("out.flac")) == pitches(tones(6))
    cover = ffmpeg("-i", "out.flac", "-map", "0:v", "-c", "copy", "-f", "image2pipe", "-")
    assert cover == pathlib.Path("c.png").read_bytes()


def test_of_several_streams_the_default_one_is_read(one):
    soundfile.write("second.wav", X[:500], RATE)
    video = "-f lavfi -i color=size=16x16:duration=0.2".split()
    flags = "-map 1 -map 0 -map 2 -c:v ffv1 -c:a flac -disposition:a:0 0 -disposition:a:1 default"
    encode(X, *video, "-i", "second.wav", *flags.split(), "in.mkv")
    assert "has 2 audio streams" in one("in.mkv", "out.wav")
    assert np.array_equal(samples(), X[:500])
    ffmpeg(*video, "mute.mp4")
    assert "without audio" in one("mute.mp4", "out.wav", status=1)


@pytest.mark.parametrize("fault", ["cut", "damaged"])
@pytest.mark.parametrize(
    "output", ["-movflags +faststart in.m4a", "in.webm", "in.aac", "in.wv", "-c:a flac in.oga"]
)
def test_a_decoder_that_fails_halfway_is_an_error(server, one, output, fault):
    content = encode(np.tile(X, (20, 1)), *output.split())
    middle = len(content) // 2
    junk = np.random.default_rng(1).bytes(3000)
    rest = b"" if fault == "cut" else junk + content[middle + 3000 :]
    pathlib.Path("it's").write_bytes(content[:middle] + rest)
    assert "ffmpeg -i 'it'\\''s' " in one("it's", "out.wav", status=1)
    assert not os.path.exists("out.wav") and "cannot read" in refusal(server, "it's")


def test_damage_that_ffmpeg_passes_over_gets_a_warning(one):
    content = bytearray(encode(tones(2, 96000), "in.wma"))
    middle = len(content) // 2
    content[middle : middle + 8000] = bytes(8000)
    pathlib.Path("in.wma").write_bytes(content)
    assert "may be damaged" in one("in.wma", "out.wav")


@pytest.mark.parametrize("path, lost_bytes", [("in.wma", 3200), ("in.sox", 8000)])
def test_a_cut_between_two_packets_is_an_error(one, path, lost_bytes):
    assert "cut short" in one("-", "out.wav", input=encode(X, path)[:-lost_bytes], status=1)


def test_joined_files_are_read_whole_or_refused(one):
    one("-", "out.wav", input=encode(X, "in.webm") * 2)
    assert len(samples()) >= 2 * len(X)
    one("-", "out.wav", input=encode(X, "in.m4a") * 2, status=1)
    one("-", "out.wav", input=encode(X, "in.aac") + encode(X, "in.aac", rate=32000), status=1)


def test_an_ffmpeg_that_is_missing_or_dies_is_named(server, one):
    encode(X, "in.m4a")
    os.mkdir("bin")
    only_bin = dict(environment={"PATH": os.path.abspath("bin")}, status=1)
    assert "Install the package ffmpeg" in one("in.m4a", "out.wav", **only_bin)
    os.symlink(shutil.which("ffprobe"), "bin/ffprobe")
    script = f'#!/bin/sh\n{shutil.which("ffmpeg")} "$@"\nkill -9 $$\n'
    pathlib.Path("bin/ffmpeg").write_text(script)
    os.chmod("bin/ffmpeg", 0o755)
    assert "ffmpeg has failed" in one("in.m4a", "out.wav", **only_bin)
    assert not os.path.exists("out.wav")


@pytest.mark.parametrize("name", ["-y.m4a", "concat:a|b.m4a", "pipe:0", "$(touch x); %d 'a'.m4a"])
def test_a_name_is_only_a_name(one, name):
    pathlib.Path(name).write_bytes(encode(X, "-c:a", "alac", "in.m4a"))
    one("--", name, "out.wav")
    assert np.array_equal(samples(), X) and len(os.listdir()) == 3


def test_a_playlist_leads_to_no_other_file(one):
    encode(X, "secret.aac")
    path = os.path.abspath("secret.aac")
    entry = f"#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{path}\n#EXT-X-ENDLIST\n"
    for playlist in "#EXTM3U\n" + entry, "ffconcat version 1.0\nfile secret.aac\n":
        for start in b"", b"\0\0\0\x10ftypM4A \0\0\0\0":
            pathlib.Path("in.m4a").write_bytes(start + playlist.encode())
            one("in.m4a", "out.wav", status=1)

"""Makes audio files with ffmpeg or byte by byte, and reads them back, also through faltung."""

import io
import json
import pathlib
import struct
import subprocess

import numpy as np
import soundfile

from harness import error_db, noise

RATE = 48000
X = np.round(noise(1, 9001, 2) * 16384) / 32768


def ffmpeg(*arguments, input=b""):
    command = ["ffmpeg", "-v", "error", "-y", *map(str, arguments)]
    return subprocess.check_output(command, input=input)


def encode(x, *arguments, rate=RATE, layout=None):
    """The last argument is the output. Gives its bytes."""
    channels = ["-channel_layout", layout] if layout else ["-ac", x.shape[1]]
    source = ["-f", "f32le", "-ar", rate, *channels, "-i", "-"]
    piped = ffmpeg(*source, *arguments, input=x.astype("<f4").tobytes())
    return piped or pathlib.Path(arguments[-1]).read_bytes()


def decode(path, channels):
    x = np.frombuffer(ffmpeg("-i", path, "-map", "0:a", "-f", "f32le", "-"), "<f4")
    return x.reshape(-1, channels).astype(float)


def probe(path):
    """The audio stream, with all tags under "tags" and the number of pictures under "pictures"."""
    command = ["ffprobe", "-v", "error", "-show_streams", "-show_format", "-of", "json", path]
    found = json.loads(subprocess.check_output(command))
    stream = next(x for x in found["streams"] if x["codec_type"] == "audio")
    tags = found["format"].get("tags", {}) | stream.get("tags", {})
    tags = {name.lower(): value for name, value in tags.items()}
    return stream | {"tags": tags, "pictures": len(found["streams"]) - 1}


def tones(channels, frames=RATE // 4):
    """A pitch for each channel. The fourth, which is the LFE if there is one, has the lowest."""
    pitches = np.array([400, 600, 800, 60, 1200, 1600, 2000, 2400])[:channels]
    return np.round(np.sin(2 * np.pi * np.outer(np.arange(frames), pitches) / RATE) * 8000) / 32768


def pitches(x):
    """The strongest frequency of each channel, to 20 Hz, or 0 if the channel is quiet."""
    strongest = np.abs(np.fft.rfft(x, RATE, axis=0)).argmax(axis=0)
    return (np.round(strongest / 20) * 20 * (x.std(axis=0) > 0.03)).tolist()


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


TITLE = chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Late\0"))


def wav(x, size=None, before=b"", after=b""):
    """A WAV of 16 bits. With `size`, the header is that of a file with so many bytes of samples."""
    samples, channels = np.round(x * 32768).astype("<i2").tobytes(), x.shape[1]
    fields = struct.pack("<HHIIHH", 1, channels, RATE, RATE * 2 * channels, 2 * channels, 16)
    start = b"WAVE" + chunk(b"fmt ", fields) + before + b"data"
    stated = len(samples) if size is None else size
    whole = min(len(start) + 4 + stated + (len(after) if size is None else 0), 0xFFFFFFFF)
    return b"RIFF" + struct.pack("<I", whole) + start + struct.pack("<I", stated) + samples + after


def id3(*frames):
    """An ID3v2.3 tag of (name, body) pairs."""
    body = b"".join(name + struct.pack(">IH", len(data), 0) + data for name, data in frames)
    return b"ID3\3\0\0" + bytes(len(body) >> shift & 127 for shift in (21, 14, 7, 0)) + body


def is_close(actual, expected):
    return error_db(actual, expected) < -90


def written(x, format, subtype=None, rate=RATE, **options):
    file = io.BytesIO()
    soundfile.write(file, x, rate, subtype, format=format, **options)
    return file.getvalue()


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

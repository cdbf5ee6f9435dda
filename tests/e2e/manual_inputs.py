"""Generates the files that the manual's examples read, in the sizes that the pages state.

The pages show levels that come from these samples, so they must be the same on every machine.
"""

import hashlib
import shutil
import subprocess

import numpy as np
import soundfile

from harness import ROOT, TIMEOUT

# Name: frames, channels, sample rate.
RESPONSES = {
    "hall.wav": (264685, 2, 44100),
    "church.wav": (132300, 2, 44100),
    "left.wav": (2048, 1, 44100),
    "right.wav": (2048, 1, 44100),
    "true-stereo.wav": (24000, 4, 48000),
    "hesuvi.wav": (2048, 14, 48000),
    "source-left.wav": (24000, 2, 48000),
    "source-right.wav": (24000, 2, 48000),
    "rooms/office.wav": (8000, 1, 16000),
    "rooms/large halls/north.wav": (24000, 2, 44100),
    "build/demo/room.wav": (72000, 2, 48000),
}
SIGNALS = {
    "in.wav": (22050, 1, 44100),
    "speech.wav": (84000, 1, 48000),
    "song.flac": (44100, 2, 44100),
    "music/first/1.flac": (44100, 2, 44100),
    "music/first/2.flac": (30000, 2, 44100),
    "speech/a/1.wav": (32000, 1, 16000),
    "speech/a/2.wav": (50000, 1, 22050),
    "speech/b/1.wav": (40000, 1, 16000),
    "build/demo/tune.wav": (84000, 1, 48000),
}
# What the examples use of a checkout. The other scripts install packages and build.
FROM_THE_REPOSITORY = [
    "client/examples/python/convolve.py",
    "proto/faltung/v1/faltung.proto",
    "scripts/python-stubs",
]
COMMANDS = [
    "ffmpeg -v error -i song.flac song.m4a",
    "ffmpeg -v error -f lavfi -i color=size=16x16:duration=1 -i film.wav"
    " -c:v ffv1 -c:a flac film.mkv",
    "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 2"
    " -subj /CN=localhost -keyout tls.key -out tls.crt",
]
PRESET = """Preamp: -5.1 dB
Filter 1: ON LSC Fc 105 Hz Gain 4.5 dB Q 0.70
Filter 2: ON PK Fc 2200 Hz Gain -3.2 dB Q 1.85
Filter 3: ON HSC Fc 10000 Hz Gain 2.0 dB Q 0.70
"""
CAMILLA = """devices:
  samplerate: 44100
  capture: {type: Stdin, channels: 2}
filters:
  left: {type: Conv, parameters: {type: Wav, filename: left.wav}}
  right: {type: Conv, parameters: {type: Wav, filename: right.wav}}
  near: {type: Delay, parameters: {delay: 1}}
mixers:
  blend:
    channels: {in: 2, out: 2}
    mapping:
      - {dest: 0, sources: [{channel: 0}, {channel: 1, gain: -12}]}
      - {dest: 1, sources: [{channel: 1}]}
pipeline:
  - {type: Mixer, name: blend}
  - {type: Filter, channels: [0], names: [left]}
  - {type: Filter, channels: [1], names: [right, near]}
"""
# The film's speakers take turns, for so many frames each.
TURN_FRAMES = 4800
# The capture's tones, in Hz from its centre, at 2.4 MHz. The first lies in the manual's channel.
TONES = 6000, -30_000, 250_000


def noise(name, frames, channels=1):
    """From a hash, because numpy's generators may change between releases."""
    data = hashlib.shake_128(name.encode()).digest(2 * frames * channels)
    return np.frombuffer(data, "<i2").reshape(frames, channels) / 32768


def response(name, frames, channels=1):
    return noise(name, frames, channels) * np.linspace(1, 0, frames)[:, None] ** 16 / 8


def write_inputs(folder):
    def place(name):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        return folder / name

    for name, (frames, channels, rate) in RESPONSES.items():
        taps = response(name, frames, channels)
        if name.startswith("rooms/"):
            taps[100] = 0.9  # The direct sound.
        soundfile.write(place(name), taps, rate, "PCM_24")
    for name, (frames, channels, rate) in SIGNALS.items():
        soundfile.write(place(name), noise(name, frames, channels) / 8, rate, "PCM_16")
    for name in "left.txt", "right.txt":
        np.savetxt(place(name), response(name, 2048))
    response("drc.pcm", 65536).astype("<f4").tofile(place("drc.pcm"))
    noise("capture.cf32", 50000, 2).astype("<f4").tofile(place("capture.cf32"))
    place("ParametricEQ.txt").write_text(PRESET)
    place("camilla.yml").write_text(CAMILLA)
    turns = np.kron(np.eye(8), np.pad(noise("film", 3000), ((0, TURN_FRAMES - 3000), (0, 0))))
    soundfile.write(place("film.wav"), turns / 4, 48000, "PCM_16")
    tones = 0.3 * np.exp(2j * np.pi * np.outer(np.arange(240_000), TONES) / 2.4e6).sum(axis=1)
    # With a little noise, as from an antenna, the errors of rounding to bytes are noise too.
    levels = 128 * tones.view(float) + 127.5 + noise("capture.cu8", 480_000)[:, 0]
    levels.round().astype(np.uint8).tofile(place("capture.cu8"))
    for name in FROM_THE_REPOSITORY:
        shutil.copy(ROOT / name, place(name))
    for command in COMMANDS:
        subprocess.run(
            command.split(), cwd=folder, stdin=subprocess.DEVNULL, timeout=TIMEOUT, check=True
        )

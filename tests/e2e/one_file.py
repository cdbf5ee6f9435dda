"""A file goes through a server, and is compared with scipy. scripts/test-arm runs this."""

import pathlib
import tempfile

import soundfile

from harness import Server, convolve, error_db, noise


def filter_a_file(client, folder, **options):
    """`options` are for Client.cli."""
    x, h = noise(1, 96000, 2), noise(2, 48000, 2) / 128
    soundfile.write(folder / "in.wav", x, 48000, "PCM_24")
    soundfile.write(folder / "room.wav", h, 48000, "FLOAT")
    client.cli("filter", "add", "file", folder / "room.wav", **options)
    client.cli("apply", "file", folder / "in.wav", folder / "out.wav", **options)
    expected = convolve(soundfile.read(folder / "in.wav")[0], h)
    error = error_db(soundfile.read(folder / "out.wav")[0], expected)
    assert error < -120, error
    print(f"A file has gone through the server, with an error of {error:.0f} dB.", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work, Server(pathlib.Path(work)) as server:
        filter_a_file(server, pathlib.Path(work))

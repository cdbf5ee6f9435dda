"""OpenAL Soft's loopback device, as a peer for scenes. A device mixes for one listener.

It gets its fastest settings that still give each source a response of its own, and only its
rendering is timed, not the calls that move the sources. This program prints the nanoseconds for a
pair and a chunk. It runs on its own, because the library needs a newer libstdc++ than gRPC loads.
"""

import ctypes
import os
import pathlib
import struct
import tempfile
import time
from typing import Any

import numpy as np
from measure import BUILD, require_agreement

RATE, CHUNK, TAPS = 48000, 480, 128
SETTINGS = """[general]
hrtf-paths = {}
default-hrtf = bench
hrtf-mode = full
resampler = point
dither = false
output-limiter = false
"""
# The attributes of a context, from alext.h: stereo floats at this rate, with HRTF and 256 sources.
CONTEXT = [0x1990, 0x1501, 0x1991, 0x1406, 0x1007, RATE, 0x1992, 1, 0x1010, 256, 0]
POSITION, LOOPING, BUFFER, MONO_FLOAT = 0x1004, 0x1007, 0x1009, 0x10010


def head_file(response: Any) -> bytes:
    """A set in OpenAL Soft's format, whose 828 directions all have this response."""
    rings = [1, 12, 24, 36, 45, 56, 60, 72, 72, 72, 72, 72, 60, 56, 45, 36, 24, 12, 1]
    header = b"MinPHR03" + struct.pack("<IBBBHB", RATE, 1, TAPS, 1, 1000, len(rings)) + bytes(rings)
    taps = np.round(response * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    return header + taps * sum(rings) + bytes(2 * sum(rings))


class Device:
    def __init__(self, folder: pathlib.Path, source_count: int):
        random = np.random.default_rng(1)
        self._response = random.uniform(-0.1, 0.1, (TAPS, 2))
        (folder / "bench.mhr").write_bytes(head_file(self._response))
        (folder / "alsoft.conf").write_text(SETTINGS.format(folder))
        os.environ["ALSOFT_CONF"] = str(folder / "alsoft.conf")
        self._al = al = ctypes.CDLL(str(BUILD / "openal/lib/libopenal.so.1"))
        al.alcLoopbackOpenDeviceSOFT.restype = al.alcCreateContext.restype = ctypes.c_void_p
        self._device = ctypes.c_void_p(al.alcLoopbackOpenDeviceSOFT(None))
        context = al.alcCreateContext(self._device, (ctypes.c_int * len(CONTEXT))(*CONTEXT))
        al.alcMakeContextCurrent(ctypes.c_void_p(context))
        self._noise = random.uniform(-1, 1, 10 * CHUNK).astype("f4")
        buffer, self._sources = ctypes.c_uint(), (ctypes.c_uint * source_count)()
        al.alGenBuffers(1, ctypes.byref(buffer))
        al.alBufferData(buffer, MONO_FLOAT, self._noise.tobytes(), self._noise.nbytes, RATE)
        al.alGenSources(source_count, self._sources)
        for source in self._sources:
            al.alSourcei(source, BUFFER, buffer)
            al.alSourcei(source, LOOPING, 1)
        al.alSourcePlayv(source_count, self._sources)

    def nanoseconds_per_pair(self) -> float:
        """For one chunk, with all sources moving."""
        out, spent = np.empty((200, CHUNK, 2), "f4"), 0.0
        for step, chunk in enumerate(out):
            for i, source in enumerate(self._sources):
                place = np.cos(i + step / 100), 0, np.sin(i + step / 100)
                self._al.alSource3f(source, POSITION, *map(ctypes.c_float, place))
            start = time.process_time()
            self._al.alcRenderSamplesSOFT(self._device, ctypes.c_void_p(chunk.ctypes.data), CHUNK)
            spent += time.process_time() - start

        # The device has a gain and a delay of its own, so the shapes of the spectra are compared.
        actual = abs(np.fft.rfft(out[-10:].reshape(-1, 2), axis=0))
        expected = abs(np.fft.rfft(self._response, len(self._noise), axis=0))
        expected *= abs(np.fft.rfft(self._noise))[:, np.newaxis]
        difference = actual / np.linalg.norm(actual) - expected / np.linalg.norm(expected)
        require_agreement(20 * np.log10(np.linalg.norm(difference)), -60, "OpenAL Soft and numpy")
        return 1e9 * spent / len(out) / len(self._sources)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print(Device(pathlib.Path(name), 49).nanoseconds_per_pair())

"""How long a 7.1 set-up of CamillaDSP takes to load."""

import functools
import json
import pathlib
import tempfile
from typing import Any

import numpy as np
import soundfile
from measure import BIN, Word, faltung_server, in_turns, print_table, time_program

CHANNELS, TAPS, BIQUADS, RATE = 8, 65_536, 10, 48_000


def write_set_up(folder: pathlib.Path, paths: list[tuple[int, int]]) -> pathlib.Path:
    """Each path from an input to an output has a file, and each output peaks from 30 Hz up."""
    random = np.random.default_rng(1)
    filters: dict[str, Any] = {}
    pipeline: list[Any] = [dict(type="Mixer", name="split")]
    for i in range(len(paths)):
        taps = random.normal(size=TAPS) * np.logspace(-2, -6, TAPS)
        soundfile.write(folder / f"{i}.wav", taps, RATE, "FLOAT")
        filters[f"fir{i}"] = dict(type="Conv", parameters=dict(type="Wav", filename=f"{i}.wav"))
        pipeline.append(dict(type="Filter", channels=[i], names=[f"fir{i}"]))
    pipeline.append(dict(type="Mixer", name="sum"))
    for c in range(CHANNELS):
        names = [f"peak{c}-{k}" for k in range(BIQUADS)]
        for k, name in enumerate(names):
            peak = dict(type="Peaking", freq=(30 + c) * 1.9**k, gain=(-4, 3)[k % 2], q=3)
            filters[name] = dict(type="Biquad", parameters=peak)
        pipeline.append(dict(type="Filter", channels=[c], names=names))

    def mixer(inputs: int, outputs: int, links: list[tuple[int, int]]) -> Any:
        mapping = [dict(dest=dest, sources=[dict(channel=source)]) for source, dest in links]
        return dict(channels={"in": inputs, "out": outputs}, mapping=mapping)

    mixers = dict(
        split=mixer(CHANNELS, len(paths), [(source, i) for i, (source, _) in enumerate(paths)]),
        sum=mixer(len(paths), CHANNELS, [(i, dest) for i, (_, dest) in enumerate(paths)]),
    )
    devices = dict(samplerate=RATE, capture=dict(channels=CHANNELS))
    config = folder / "camilla.yml"
    config.write_text(
        json.dumps(dict(devices=devices, filters=filters, mixers=mixers, pipeline=pipeline))
    )
    return config


def loading() -> None:
    pairs = [(i, o) for i in range(CHANNELS) for o in range(CHANNELS)]
    routings = {
        "Each speaker alone": [(i, o) for i, o in pairs if i == o],
        "With bass management": [(i, o) for i, o in pairs if o in (i, 3)],
        "Every pair": pairs,
    }

    def seconds(*command: Word) -> float:
        return time_program([BIN / "faltung", *command])[0]

    def seconds_to_add(config: pathlib.Path) -> float:
        """On a new server, which does not have the filter yet."""
        with faltung_server() as server:
            return seconds("--server", server.address, "filter", "add", "room", config)

    rows: list[list[Word]] = []
    for name, paths in routings.items():
        with tempfile.TemporaryDirectory() as temporary:
            folder = pathlib.Path(temporary)
            config, clip = write_set_up(folder, paths), folder / "clip.wav"
            soundfile.write(clip, np.full((480, CHANNELS), 0.1), RATE)
            times = in_turns(
                5,
                functools.partial(seconds, "inspect", config),
                functools.partial(seconds, "convolve", config, clip, folder / "out.wav"),
                functools.partial(seconds_to_add, config),
            )
        rows.append([name, len(paths), *(f"{time:.2f}" for time in times)])
    header = "Routing", "Paths", "inspect s", "convolve s", "filter add s"
    print_table("Loading a 7.1 set-up", header, rows)

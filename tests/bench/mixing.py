"""What a scene costs the server, gRPC included. faltung-load checks the output."""

import concurrent.futures
import functools
import pathlib
import subprocess
import sys
import time

import faltung
import numpy as np
from measure import Server, Word, in_turns, print_table, run_json
from served import CHUNK, CHUNKS_PER_SECOND, paced, servers
from service import RANDOM, register, room

KEMAR = "/usr/share/libmysofa/MIT_KEMAR_normal_pinna.sofa"


def add_kemar(server: Server) -> None:
    command = server.client("faltung", "filter", "add", "kemar", KEMAR, "--bank")
    subprocess.run(command, check=True, capture_output=True)


def moving(server: Server, people: int) -> float:
    """Gives CPU microseconds per chunk, in the middle of a run. Large scenes are slowed down."""
    slowdown = max(1, people**2 // 5000)
    flags: list[Word] = ["--scene", people, "--filter", "kemar", "--taps", 128, "--duration", 6]
    with concurrent.futures.ThreadPoolExecutor() as pool:
        load = pool.submit(server.load, *flags, "--rate", 48000 // slowdown)
        time.sleep(2.5)
        cpu, start = server.cpu_seconds(), time.monotonic()
        time.sleep(3)
        cores = (server.cpu_seconds() - cpu) / (time.monotonic() - start)
        if load.result()["latency_ms"]["p50"] > 10 * slowdown:
            raise SystemExit(f"the server did not keep up with {people} people")
    return 1e6 * cores * slowdown / CHUNKS_PER_SECOND


def pairs() -> None:
    crowds = 12, 25, 50, 100, 256
    with servers() as running:
        add_kemar(running[0])
        register(running[-1], "144000", room(144000))
        *costs, streams, peer = in_turns(
            3,
            *(functools.partial(moving, running[0], people) for people in crowds),
            lambda: 100 * paced(running[-1], 144000, 100, 25),
            lambda: float(run_json(sys.executable, pathlib.Path(__file__).with_name("openal.py"))),
        )
        live = running[0].load("--scene", 64, "--filter", "kemar", "--real-time", "--duration", 30)
    rows: list[list[Word]] = []
    for people, cost in zip(crowds, costs):
        each = 1000 * cost / people / (people - 1)
        per_core = 1e9 / CHUNKS_PER_SECOND / each
        rows.append([people, f"{cost:.0f}", f"{each:.0f}", f"{per_core:.0f}", f"{peer / each:.0f}"])
    header = (
        "People",
        "CPU µs per chunk",
        "ns per pair",
        "Pairs per core",
        "Times OpenAL Soft's speed",
    )
    print_table("Scenes", header, rows)
    whose = "the baseline" if len(running) > 1 else "this build"
    print(f"OpenAL Soft takes {peer:.0f} ns a pair.")
    print(f"50 people cost {costs[2] / streams:.2f} of 100 batched streams of 3 s in {whose}.")
    print(f"64 people in real time: {live['latency_ms']}, {live['late_chunks']} late chunks.\n")


def fifty(server: Server, case: str) -> float:
    """Gives CPU microseconds per chunk of a Python client that waits for each answer."""
    places, noise = RANDOM.uniform(-7, 7, (50, 3)), RANDOM.uniform(-1, 1, (50, CHUNK))
    gains = dict.fromkeys(range(50), 0.0) if case == "muted" else None
    with faltung.Client(server.address) as client:
        scene = client.scene("kemar", rate=48000, room="room" if case == "room" else None)
        for step in range(-20, 300):
            if step == 0:
                start = server.cpu_seconds()
            if case != "still":
                places += RANDOM.uniform(-0.01, 0.01, (50, 3))
            samples = [None if case == "silent" else x for x in noise]
            sources = {i: faltung.Source(x, places[i]) for i, x in enumerate(samples)}
            listeners = {i: faltung.Listener(x, gains=gains) for i, x in enumerate(places)}
            mixes = scene.process(sources, listeners, frames=CHUNK)
        if bool(np.any(mixes[0])) == (case in ("silent", "muted")):
            raise SystemExit(f"the mix is wrong in the case {case}")
        return 1e6 * (server.cpu_seconds() - start) / 300


def kinds() -> None:
    cases = "moving", "still", "silent", "muted", "room"
    with servers() as (server, *_):
        add_kemar(server)
        register(server, "room", room(144000))
        with faltung.Client(server.address) as client:
            start = time.perf_counter()
            client.scene("kemar", rate=48000).close()
            print(f"The first scene of KEMAR opens in {time.perf_counter() - start:.2f} s.\n")
        costs = in_turns(3, *(functools.partial(fifty, server, case) for case in cases))
    print_table("CPU µs per chunk of 50 people", cases, [[f"{cost:.0f}" for cost in costs]])

"""faltung-web against the same work without it."""

import contextlib
import filecmp
import json
import pathlib
import select
import socket
import struct
import tempfile
import time
from typing import Any, Iterator

import numpy as np
import scipy.signal
import soundfile
from measure import (
    BIN,
    Server,
    Word,
    faltung_server,
    in_turns,
    print_table,
    require_agreement,
    running,
    time_program,
)
from service import register, room
from whole_file import RATE, hall

STREAMS, CHUNK, PERIOD, SECONDS = 100, 960, 0.02, 10
UPGRADE = (
    b"GET /v1/stream HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


@contextlib.contextmanager
def server_and_gateway() -> Iterator[tuple[Server, Server]]:
    with faltung_server("--real-time-cores", 2) as server:
        flags = "--listen", "127.0.0.1:0", "--server", server.address
        with running(BIN / "faltung-web", *flags) as gateway:
            yield server, gateway


def frame(opcode: int, payload: bytes) -> bytes:
    """A message whose mask is zero. A library's client would take a core from the two programs."""
    return struct.pack(">BBH4x", 0x80 | opcode, 0x80 | 126, len(payload)) + payload


def open_stream(gateway: Server, filter: str) -> socket.socket:
    connection = socket.create_connection(("127.0.0.1", int(gateway.address.split(":")[-1])))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.sendall(UPGRADE)
    assert connection.recv(4096).startswith(b"HTTP/1.1 101")
    config = dict(channel_count=2, sample_rate_hz=48000, chunk_frames_hint=CHUNK, real_time=True)
    text = json.dumps({"config": {"filter": filter, **config}})
    connection.sendall(frame(1, text.ljust(126).encode()))
    assert b'{"info":' in (answer := connection.recv(4096)), answer
    return connection


def load_gateway(gateway: Server, filter: str, taps: Any) -> Any:
    """The latency of each chunk in ms, from when it was due, as faltung-load counts it."""
    x = np.random.default_rng(1).random((CHUNK, 2), "f4") - 0.5
    message, rounds = frame(2, x.tobytes()), round(SECONDS / PERIOD)
    connections = [open_stream(gateway, filter) for _ in range(STREAMS)]
    poller = select.epoll()
    indices = {connection.fileno(): i for i, connection in enumerate(connections)}
    for descriptor in indices:
        poller.register(descriptor, select.EPOLLIN)
    answers = [bytearray(4 + x.nbytes) for _ in connections]
    counts, latencies, sent = [0] * STREAMS, list[float](), 0
    start, step = time.perf_counter(), PERIOD / STREAMS
    while len(latencies) < rounds * STREAMS:
        wait = start + sent * step - time.perf_counter() if sent < rounds * STREAMS else 1
        if wait <= 0:
            connections[sent % STREAMS].sendall(message)
            sent += 1
            continue
        select.select([poller], [], [], wait)  # Unlike epoll, this waits for less than 1 ms.
        for descriptor, _ in poller.poll(0):
            i = indices[descriptor]
            assert connections[i].recv_into(answers[i], 0, socket.MSG_WAITALL) == len(answers[i])
            latencies.append(time.perf_counter() - start - (counts[i] * STREAMS + i) * step)
            counts[i] += 1
    expected = scipy.signal.oaconvolve(np.tile(x, (rounds, 1)), taps, axes=0)
    expected = expected[(rounds - 1) * CHUNK : rounds * CHUNK].ravel()
    for connection, answer in zip(connections, answers):
        error = np.linalg.norm(np.frombuffer(answer[4:], "<f4") - expected)
        require_agreement(20 * np.log10(error / np.linalg.norm(expected)), -120, "it and scipy")
        connection.close()
    return 1000 * np.array(latencies)


def sockets() -> None:
    rows: list[list[Word]] = []
    with server_and_gateway() as (server, gateway):
        for count in 48000, 144000:
            taps = room(count)
            name = register(server, f"room{count}", taps)
            flags = "--streams", STREAMS, "--chunk", CHUNK, "--duration", SECONDS, "--real-time"
            runs = []
            for _ in range(3):
                direct = server.load("--filter", name.split("@")[0], *flags)["latency_ms"]
                before = gateway.cpu_seconds()
                p50, p99 = np.percentile(load_gateway(gateway, name, taps), [50, 99])
                cores = (gateway.cpu_seconds() - before) / SECONDS
                runs.append([direct["p50"], direct["p99"], p50, p99, p50 - direct["p50"], cores])
            rows.append([f"{count:,}", *(f"{x:.2f}" for x in np.median(runs, axis=0))])
    columns = "gRPC p50", "gRPC p99", "WebSocket p50", "WebSocket p99", "Added to p50"
    title = f"{STREAMS} real-time stereo WebSockets, in ms"
    print_table(title, ["Taps", *columns, "Gateway's cores"], rows)


def posted_file() -> None:
    rows: list[list[Word]] = []
    with server_and_gateway() as (server, gateway), tempfile.TemporaryDirectory() as name:
        folder = pathlib.Path(name)
        source, applied, posted = (folder / f"{x}.wav" for x in ("in", "applied", "posted"))
        register(server, "hall", hall().astype(float))
        noise = np.random.default_rng(2).random((600 * RATE, 2), "f4") - 0.5
        commands: list[list[Word]] = [
            [*server.client("faltung", "apply", "hall", source, applied)],
            ["curl", "-f", "--noproxy", "*", "-X", "POST", "-T", source, "-o", posted],
        ]
        commands[1].append(f"{gateway.address}/v1/convolve?filter=hall")

        def seconds_for(command: list[Word], output: pathlib.Path) -> float:
            output.unlink(missing_ok=True)
            return time_program(command)[0]

        for subtype in "PCM_16", "FLOAT":
            soundfile.write(source, noise / 2, RATE, subtype)
            direct, web = in_turns(
                7,
                lambda: seconds_for(commands[0], applied),
                lambda: seconds_for(commands[1], posted),
            )
            if not filecmp.cmp(applied, posted, shallow=False):
                raise SystemExit("the two results differ")
            memory = gateway.memory_bytes("VmHWM") >> 20
            rows.append([subtype, f"{direct:.2f}", f"{web:.2f}", f"{web / direct:.2f}", memory])
    columns = "faltung apply, s", "curl, s", "Ratio", "Gateway's peak MiB"
    print_table("A posted ten-minute file", ["Input", *columns], rows)

"""A trial of scripts/soak: a mixed crowd, twice as large as the server can admit."""

import collections
import concurrent.futures
import contextlib
import itertools
import os
import random
import subprocess
import threading
import time

import grpc
import numpy as np
import soundfile

from harness import (
    ENVIRONMENT,
    Client,
    Server,
    Stream,
    admitted,
    convolve,
    flood,
    noise,
    pb,
    retry_delay,
    until,
)
from steady_load import check_load, start_load

MIB = 1 << 20
CAP = 512 * MIB
RATE = 48000
REAL_TIME_STREAMS = 10
COLD_FILTERS = 12
LONG = 3600
ROOM = noise(1, 3 * RATE, 2) / 400
SONG = noise(2, 60 * RATE, 2).astype("<f4")
HEARD = convolve(SONG, ROOM)[: len(SONG)].astype("<f4")


def check(actual, expected):
    assert actual.shape == expected.shape and np.abs(actual - expected).max() < 1e-5


def cold_taps(number):
    return noise(100 + number, 400_000) / 1000


class Member:
    """One client of the crowd. Each method is one visit, and gives how it went. A healthy client's
    stream that fails raises an exception."""

    def __init__(self, address, folder, number, stopping):
        self.client, self.folder, self.stopping = Client(address), folder, stopping
        self.number, self.random = number, random.Random(number)

    def repeat(self, visit):
        outcomes = collections.Counter()
        try:
            while not self.stopping.is_set():
                outcome = visit(self) or "refused"
                outcomes[visit.__name__, outcome] += 1
                self.stopping.wait(1 + self.random.random() if outcome == "refused" else 0.2)
        finally:
            self.stopping.set()
        return outcomes

    def open(self, filter="room", **config):
        config = dict(channel_count=2, mode=pb.OUTPUT_MODE_CAUSAL) | config
        return admitted(lambda: Stream(self.client, filter, timeout=LONG, **config))

    def listen(self, pieces):
        """Checks pieces of the song, and takes them no faster than they would be played."""
        start, heard = time.monotonic(), 0
        for piece in pieces:
            check(piece, HEARD[heard:][: len(piece)])
            heard += len(piece)
            self.stopping.wait(start + heard / RATE - time.monotonic())
        return heard

    def player(self):
        """Sends as fast as it can, and reads in real time."""
        if stream := self.open():
            song = SONG[: self.random.randrange(20, 60) * RATE]
            size = self.random.choice([4096, 65536, MIB, 2 * MIB]) // 8
            chunks = (song[i:][:size].tobytes() for i in range(0, len(song), size))
            sent = 0

            def pieces():
                nonlocal sent
                received = 0
                while received < len(song):
                    # Well ahead of what any buffer on the way can take.
                    while sent < received + 12 * MIB // 8 and (chunk := next(chunks, None)):
                        stream.requests.put(pb.ConvolveRequest(samples=chunk))
                        sent += size
                    piece = stream.decode([stream.read("samples")])
                    received += len(piece)
                    yield piece

            assert self.listen(pieces()) == len(song) and len(stream.finish()) == 0
            return "done"

    def apply(self):
        """The same through `faltung apply`, which must not need to resume."""
        flags = "--mode", "causal", "--resume-seconds", 0
        command = self.client.command("apply", "room", self.folder / "song.wav", "-", *flags)
        pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=ENVIRONMENT)
        with subprocess.Popen(command, **pipes) as apply:
            header = b""
            while not header[:-4].endswith(b"data") and (byte := apply.stdout.read(1)):
                header += byte
            blocks = iter(lambda: apply.stdout.read(RATE // 10 * 8), b"")
            heard = self.listen(np.frombuffer(x, "<f4").reshape(-1, 2) for x in blocks)
            error = apply.stderr.read().decode()
        if heard == 0 and "retry after" in error:
            return None
        assert apply.returncode == 0 and heard == len(SONG), error
        return "done"

    def idle(self):
        if stream := self.open():
            first, second = np.split(SONG[: MIB // 4], 2)
            check(stream.exchange(first), HEARD[: len(first)])
            self.stopping.wait(self.random.uniform(20, 90))
            check(stream.exchange(second), HEARD[len(first) : MIB // 4])  # noqa: E203
            stream.finish()
            return "done"

    def deaf(self):
        """Never reads."""
        size = self.random.choice([4096, MIB, 4 * MIB])
        ended = threading.Event()
        call = flood(self.client, "room", size, 32 * MIB, channel_count=2)
        call.add_done_callback(lambda _: ended.set())
        for _ in range(self.random.randrange(30, 90)):
            if ended.wait(1) or self.stopping.is_set():
                break
        # A call that the server has ended shows that only after its responses.
        with contextlib.suppress(grpc.RpcError):
            collections.deque(itertools.islice(call, 1 << 12 if size < MIB else 40), 0)
        if call.cancel() or call.code().name == "OK":
            return "left"
        if retry_delay(call):
            return None
        assert call.code().name in ("RESOURCE_EXHAUSTED", "DEADLINE_EXCEEDED"), call
        assert "not being read" in call.details() or "--idle-seconds" in call.details(), call
        return "ended by the server"

    def bulk(self):
        if stream := self.open():
            for chunk in np.array_split(SONG, 24):
                stream.send(chunk)
            check(stream.finish(), HEARD)
            self.stopping.wait(2)
            return "done"

    def cold(self):
        """Opens on a filter that the cache cannot have kept, and switches to another."""
        first, second = self.random.sample(range(COLD_FILTERS), 2)
        if stream := self.open(f"cold{first}", channel_count=1):
            x = SONG[:10_000, :1]
            check(stream.exchange(x[:5000]), convolve(x, cold_taps(first)[:10_000])[:5000])
            stream.switch(f"cold{second}", fade_frame_count=0)
            stream.read("info")
            check(stream.exchange(x[5000:]), convolve(x, cold_taps(second)[:10_000])[5000:10_000])
            stream.finish()
            self.stopping.wait(1)
            return "done"

    def upload(self):
        taps = noise(self.random.randrange(1 << 30), 400_000).ravel()
        fields = dict(name=f"upload{self.number}", tap_count=len(taps), replace=True)
        parts = [pb.RegisterFilterRequest(taps=part, **fields) for part in np.split(taps, 4)]
        if admitted(lambda: self.client.filters.UploadFilter(iter(parts))):
            self.stopping.wait(2)
            return "done"


def count_capacity(server):
    streams = []
    while stream := admitted(lambda: Stream(server, "room", channel_count=2)):
        streams.append(stream)
    for stream in streams:
        stream.call.cancel()
    until(lambda: server.held() == (0, 0))
    return len(streams)


def run_members(server, folder, size, is_over):
    """Gives the outcomes, and samples of the server's resident memory and open streams."""
    shares = dict(player=6, apply=4, idle=4, deaf=3, bulk=1, cold=1, upload=1)
    kinds = [getattr(Member, name) for name, share in shares.items() for _ in range(share)]
    stopping, samples = threading.Event(), []
    # Real clients would have cores of their own. This applies to the threads that start from here.
    with concurrent.futures.ThreadPoolExecutor(size, initializer=lambda: os.nice(15)) as pool:
        members = [
            pool.submit(Member(server.address, folder, number, stopping).repeat, kind)
            for number, kind in zip(range(size), itertools.cycle(kinds))
        ]
        try:
            while not is_over() and not stopping.wait(0.5):
                metrics = server.metrics()
                samples.append((server.status("VmRSS") / 1024, metrics["open_streams"]))
        finally:
            stopping.set()
    return sum((member.result() for member in members), collections.Counter()), samples


def crowd(folder, seconds):
    soundfile.write(folder / "song.wav", SONG, RATE, "FLOAT")
    flags = "--cache-bytes", "16MiB", "--idle-seconds", "120"
    with Server(folder, *flags, launcher=["prlimit", f"--data={CAP}"]) as server:
        server.add("room", ROOM)
        for number in range(COLD_FILTERS):
            server.add(f"cold{number}", cold_taps(number))
        capacity = count_capacity(server)

        print(f"{REAL_TIME_STREAMS} real-time streams alone", flush=True)
        alone = start_load(server, REAL_TIME_STREAMS, seconds / 10)
        alone.wait()
        check_load(alone)

        print(
            f"The same beside {2 * capacity} clients, on a server that admits {capacity} streams "
            f"under a cap of {CAP // MIB} MiB, for {seconds:g} seconds",
            flush=True,
        )
        load = start_load(server, REAL_TIME_STREAMS, seconds)
        try:
            until(lambda: server.held()[0] == REAL_TIME_STREAMS)
            is_over = lambda: load.poll() is not None  # noqa: E731
            outcomes, samples = run_members(server, folder, 2 * capacity, is_over)
        finally:
            load.terminate()
        check_load(load)
        for kind, group in itertools.groupby(sorted(outcomes.items()), lambda item: item[0][0]):
            print(f"  {kind}:", ", ".join(f"{count} {how}" for (_, how), count in group))
        until(lambda: server.held() == (0, 0))
        peak = server.status("VmHWM") * 1024

    memory, streams = np.transpose([np.median(x, 0) for x in np.array_split(samples, 5)])
    print(f"  by fifths: {streams} streams, {memory.round()} MiB resident; peak {peak // MIB} MiB")
    assert peak < CAP and memory[-1] <= 1.1 * memory[1] + 8
    assert outcomes["player", "refused"] > 0
    assert all(outcomes[kind, "done"] > 0 for kind in "player apply idle bulk cold upload".split())

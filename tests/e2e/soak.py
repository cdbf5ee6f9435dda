"""The trials of scripts/soak."""

import concurrent.futures
import contextlib
import pathlib
import random
import sys
import tempfile
import threading
import time

import grpc
import numpy as np

from crowd import crowd
from harness import (
    SMALL_WINDOW,
    Client,
    Server,
    Stream,
    call_raw,
    convolve,
    error_db,
    fails,
    flood,
    noise,
    pb,
    until,
)
from neighbours import neighbours, reservations
from steady_load import check_load, start_load

MIB = 1 << 20
CAP = 512 * MIB
ROOM = noise(1, 48000, 2) / 100


def cancel(client, generator):
    stream = Stream(client, "room", channel_count=2)
    stream.switch("room")
    stream.send(noise(2, generator.randrange(100_000), 2))
    if generator.random() < 0.5:
        stream.read("info")
    stream.call.cancel()
    stream.requests.put(None)


def stall(client, generator):
    hog = flood(client, "room", generator.choice([4096, MIB]), channel_count=2)
    # Some go away, and the server has to end the others.
    time.sleep(generator.choice([1, 5]))
    hog.cancel()


def misbehave(client, generator):
    with contextlib.suppress(grpc.RpcError):
        method = generator.choice(["ConvolutionService/Convolve", "FilterService/GetFilter"])
        call_raw(client.channel, method, generator.randbytes(generator.randrange(100)))
    with fails("RESOURCE_EXHAUSTED"):
        Stream(
            client,
            "room",
            channel_count=2,
            history_frame_count=1 << 23,
            input_format=pb.SAMPLE_FORMAT_F64,
            framing=dict(window_size=1 << 24),
        )
    stream = Stream(client, "room", channel_count=2)
    with fails("INVALID_ARGUMENT"):
        stream.exchange([[1, np.nan]])
    stream.requests.put(None)


def churn(client, generator):
    h, x = noise(generator.randrange(1 << 30), generator.randrange(1, 100_000)), noise(3, 5000)
    client.add("churn", h, replace=True)
    stream = Stream(client, "churn", chunk_frames_hint=generator.randrange(5000))
    if generator.random() < 0.5:
        client.filters.DeleteFilter(pb.DeleteFilterRequest(name="churn"))
    stream.send(x)
    assert error_db(stream.finish(), convolve(x, h)) < -120


def repeat(mischief, address, stopping):
    generator, count = random.Random(1), 0
    while not stopping.wait(0.1):
        client = Client(address)
        with client.channel:
            mischief(client, generator)
        count += 1
    return f"{count} {mischief.__name__}"


def soak(folder, seconds):
    print(f"Steady streams beside bad clients, for {seconds:g} seconds", flush=True)
    stopping, samples = threading.Event(), []
    flags = "--idle-seconds", "3", "--cache-bytes", "16MiB", "--max-memory-bytes", "512MiB"
    with Server(folder, *flags) as server, concurrent.futures.ThreadPoolExecutor(4) as pool:
        server.add("room", ROOM)
        load = start_load(server, 20, seconds)
        jobs = [
            pool.submit(repeat, x, server.address, stopping)
            for x in (cancel, stall, misbehave, churn)
        ]
        try:
            while load.poll() is None and not any(job.done() for job in jobs):
                metrics = server.metrics()
                samples.append(
                    (metrics["process_resident_memory_bytes"] / MIB, metrics["process_open_fds"])
                )
                time.sleep(seconds / 500)
        finally:
            stopping.set()
        print("  rounds:", ", ".join(job.result() for job in jobs))
        check_load(load)
        until(lambda: server.held() == (0, 0))
    # The first fifth fills the cache and the pools.
    memory, descriptors = np.transpose([np.median(x, 0) for x in np.array_split(samples, 5)])
    print(f"  by fifths: {memory.round()} MiB resident, {descriptors} descriptors")
    assert memory[-1] <= 1.1 * memory[1] + 8 and descriptors[-1] <= descriptors[1] + 4


def peak_bytes(server):
    return 1024 * server.status("VmHWM")


def flood_alone(folder):
    print("A client that sends a gigabyte and never reads", flush=True)
    with Server(folder, "--idle-seconds", "3") as server:
        before = peak_bytes(server)
        for count, chunk_bytes in enumerate([4096, MIB, 16 * MIB - 8], 1):
            hog = flood(Client(server.address), "room", chunk_bytes, channel_count=2)
            until(
                lambda: server.metrics().get(
                    'calls_total{method="Convolve",code="DEADLINE_EXCEEDED"}'
                )
                == count
            )
            hog.cancel()
        growth = peak_bytes(server) - before
    print(f"  the server's peak grew by {growth // MIB} MiB")
    assert growth < 100 * MIB


def overrun(folder):
    """gRPC cancels calls at random here, so no steady streams run beside it."""
    print("More large messages at one moment than a hard cap of 512 MiB holds", flush=True)
    with Server(folder, launcher=["prlimit", f"--data={CAP}"]) as server:
        for _ in range(20):
            clients = [Client(server.address, SMALL_WINDOW) for _ in range(40)]
            hogs = [flood(x, "room", 15 * MIB, 45 * MIB, channel_count=2) for x in clients]
            time.sleep(1)
            for hog in hogs:
                hog.cancel()
            until(lambda: server.held() == (0, 0))
        assert error_db(server.run("room", ROOM), convolve(ROOM, ROOM)) < -120
        print(f"  the server lives, after a peak of {peak_bytes(server) // MIB} MiB")


def exceed_each_limit(server):
    for flag, config in [
        ("--max-channels", dict(channel_count=65)),
        ("--max-history-frames", dict(history_frame_count=(1 << 23) + 1)),
        ("--max-window-per-hop", dict(framing=dict(window_size=650, hop_size=10))),
        ("--max-fft-per-hop", dict(framing=dict(window_size=2))),
        ("--max-fft-size", dict(framing=dict(window_size=1 << 31))),
        ("--max-taps", dict(filter="rated", sample_rate_hz=1e9, resample_filter=True)),
    ]:
        with fails("INVALID_ARGUMENT", flag):
            Stream(server, **{"filter": "room", **config})
    stream = Stream(server, "room")
    stream.switch("room", fade_frame_count=(1 << 20) + 1)
    with fails("INVALID_ARGUMENT", "--max-fade-frames"):
        stream.finish()
    for code, flag, fields in [
        ("INVALID_ARGUMENT", "--max-taps", dict(tap_count=(1 << 23) + 1)),
        ("INVALID_ARGUMENT", "--max-filter-values", dict(tap_count=1 << 23, channel_count=5)),
        ("RESOURCE_EXHAUSTED", "--max-memory-bytes", dict(tap_count=1 << 23, channel_count=4)),
    ]:
        with fails(code, flag):
            server.filters.UploadFilter(iter([pb.RegisterFilterRequest(name="huge", **fields)]))
    with fails("RESOURCE_EXHAUSTED", "--max-message-bytes"):
        Stream(server, "room").exchange(np.zeros(5 * MIB))


def fill_the_budget(server):
    """In every way that takes memory: first with large streams, and then with ever smaller ones."""
    for configs in [
        (dict(channel_count=64, history_frame_count=1 << n) for n in range(23, 0, -1)),
        (dict(framing=dict(window_size=1 << n)) for n in range(24, 3, -1)),
        (
            dict(framing=dict(window_size=4096, fft_size=n))
            for n in (16777213, 4194301, 1048573, 524287, 262139, 131071)
        ),
        (dict(sample_rate_hz=rate, resample_filter=True) for rate in range(6_000_000, 0, -200_001)),
    ]:
        streams = []
        for config in configs:
            with fails("RESOURCE_EXHAUSTED", "--max-"):
                for _ in range(5000):
                    streams.append(Stream(server, "rated", **config))
                    streams[-1].send(np.zeros((4096, config.get("channel_count", 1))))
        assert streams
        for stream in streams:
            stream.call.cancel()
            stream.requests.put(None)
        until(lambda: server.metrics()["open_streams"] == 5)


def survive(folder, title, *flags, **options):
    print(title, flush=True)
    with Server(folder, "--max-streams", "300", *flags, **options) as server:
        server.add("rated", noise(1, 1000), sample_rate_hz=1000)
        load = start_load(server, 5, 3600)
        until(lambda: server.metrics()["open_streams"] == 5)
        try:
            exceed_each_limit(server)
            fill_the_budget(server)
            hogs = [
                flood(Client(server.address), "room", 16 * MIB - 8, channel_count=2)
                for _ in range(5)
            ]
            time.sleep(6)
            for hog in hogs:
                hog.cancel()
        finally:
            load.terminate()
        check_load(load)
        assert error_db(server.run("room", ROOM), convolve(ROOM, ROOM)) < -120
        print(f"  the server lives, after a peak of {peak_bytes(server) // MIB} MiB")
        assert peak_bytes(server) < CAP


def faults(folder, seconds):
    soak(folder, seconds)
    flood_alone(folder)
    overrun(folder)
    title = "Past each limit, with the budget of a 512 MiB container"
    survive(folder, title, "--max-memory-bytes", "256MiB")
    survive(folder, "The same under a hard cap of 512 MiB", launcher=["prlimit", f"--data={CAP}"])


if __name__ == "__main__":
    trials = dict(crowd=crowd, faults=faults, neighbours=neighbours, reservations=reservations)
    for trial in [trials[name] for name in sys.argv[2:] or trials]:
        with tempfile.TemporaryDirectory() as name:
            misses = trial(pathlib.Path(name), float(sys.argv[1]))
            assert not misses, misses

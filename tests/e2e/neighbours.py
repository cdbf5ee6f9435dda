"""Real-time streams beside busy clients, and past capacity. For scripts/soak and bench."""

import concurrent.futures
import contextlib
import functools
import json
import subprocess
import threading
import time

import numpy as np

from harness import Client, Server, noise, pb, until

CHUNK_MS = 10
TOKENS = """admin victim
stream neighbour
stream limited name=studio max-streams=64 max-memory-bytes=256MiB
"""
LIVE = dict(real_time=True, sample_rate_hz=48000, chunk_frames_hint=480, channel_count=2)


def repeat(client, method, first, messages, in_flight, count_answers, stop):
    """Sends the messages again and again, as fast as they are answered. Gives how many were."""
    window, answered = threading.Semaphore(in_flight), 0
    messages = [message.SerializeToString() for message in messages]

    def requests():
        yield from (message.SerializeToString() for message in first)
        while not stop.is_set():
            if window.acquire(timeout=0.1):
                yield from messages

    call = client.channel.stream_stream(f"/faltung.v1.ConvolutionService/{method}")(requests())
    for response in call:
        if stop.is_set():
            break
        count = count_answers(response)
        for _ in range(int(answered + count) - int(answered)):
            window.release()
        answered += count
    call.cancel()
    return answered


def clips(count, client, stop, **config):
    message = pb.ConvolveManyRequest()
    for id in range(count):
        for request in dict(config=config), dict(samples=bytes(64)), dict(end={}):
            message.requests.add(stream_id=id, **request)
    ended = 0

    def whole_messages(response):
        nonlocal ended
        responses = pb.ConvolveManyResponse.FromString(response).responses
        assert not any(x.HasField("error") and x.error.retry_delay_ms == 0 for x in responses)
        before, ended = ended, ended + sum(x.HasField("summary") for x in responses)
        ended += sum(x.HasField("error") for x in responses)
        return ended // count - before // count

    repeat(client, "ConvolveMany", [], [message], 1, whole_messages, stop)
    return ended


def stream(config, frames, client, stop, switches=()):
    chunk = pb.ConvolveRequest(samples=bytes(4 * frames * config["channel_count"]))
    messages = [] if switches else [chunk]
    for name in switches:
        messages += pb.ConvolveRequest(filter_switch=dict(filter=name, fade_frame_count=0)), chunk
    sent_bytes = (len(switches) or 1) * len(chunk.samples)

    def share(response):
        return len(pb.ConvolveResponse.FromString(response).samples) / sent_bytes

    first = [pb.ConvolveRequest(config=config)]
    return repeat(client, "Convolve", first, messages, 4, share, stop)


@contextlib.contextmanager
def calls(count, call, server, token="neighbour"):
    """Runs `count` calls of one client. Gives a list that gets the progress of each at the end."""
    client, stop, progress = Client(server.address, token=token), threading.Event(), []
    with concurrent.futures.ThreadPoolExecutor(count) as pool:
        futures = [pool.submit(call, client, stop) for _ in range(count)]
        try:
            yield progress
        finally:
            stop.set()
        progress += [future.result() for future in futures]


def load(server, *flags):
    command = server.command("--json", *flags, program="faltung-load")
    return subprocess.Popen(command, stdout=subprocess.PIPE, env=dict(FALTUNG_TOKEN="victim"))


def report(process):
    result = json.loads(process.communicate()[0])
    assert process.returncode == 0 and result["checked_samples"] > 0, result
    return result


@contextlib.contextmanager
def unpaced(count, server, *flags):
    progress = []
    flags = "--filter", "room", "--unpaced", "--streams", count, "--duration", 3600, *flags
    process = load(server, *flags)
    try:
        until(lambda: server.metrics()["open_streams"] >= count)
        yield progress
    finally:
        process.terminate()
    progress.append(report(process)["chunks"])


def neighbour(count, call, *arguments, token="neighbour", **keywords):
    call = functools.partial(call, *arguments, **keywords)
    return functools.partial(calls, count, call, token=token)


INLINE = dict(inline_filter=dict(taps=noise(3, 16000).ravel()))
MATRIX = dict(filter="matrix", channel_count=64)
ROOM = dict(filter="room", channel_count=2)
# Streams without real_time are to get a fair share beside these.
BUSY = {
    "4 calls of 5,000 tiny clips a message": neighbour(4, clips, 5000, filter="one"),
    "4 calls of clips with inline filters": neighbour(4, clips, 100, token="limited", **INLINE),
    "4 streams through a 64 x 64 matrix": neighbour(4, stream, MATRIX, 64),
    "16 streams through a 64 x 64 matrix": neighbour(16, stream, MATRIX, 64),
    "4 streams that switch before each chunk": neighbour(
        4, stream, ROOM, 480, switches=["hall", "room"]
    ),
    "4 real-time streams that are unpaced": neighbour(4, stream, ROOM | LIVE, 480),
    "4 real-time streams with chunks 100 times as large": neighbour(4, stream, ROOM | LIVE, 48000),
    "4 real-time streams that switch to costly filters": neighbour(
        4, stream, LIVE | dict(filter="one"), 480, switches=["cathedral", "room"]
    ),
}
# Beside these, only a reservation helps.
CROWDS = {
    "1,500 unpaced streams": functools.partial(unpaced, 1500),
    "1,500 unpaced streams on 300 connections": lambda x: unpaced(1500, x, "--connections", 300),
    "1,500 unpaced streams, 25 in a call": lambda x: unpaced(1500, x, "--batch", 25),
}


@contextlib.contextmanager
def prepared_server(folder, *flags):
    (folder / "tokens").write_text(TOKENS)
    flags = "--token-file", folder / "tokens", "--log-level", "warning", *flags
    with Server(folder, *flags) as server:
        admin = Client(server.address, token="victim")
        admin.add("one", [1], replace=True)
        for seed, (name, taps) in enumerate(dict(room=48000, hall=48000, cathedral=900000).items()):
            admin.add(name, noise(seed, taps, 2) / np.sqrt(taps), replace=True)
        parts = np.array_split(noise(4, 512, 64 * 64).ravel() / 200, 16)
        fields = dict(name="matrix", tap_count=512, channel_count=64 * 64, input_count=64)
        admin.filters.UploadFilter(pb.RegisterFilterRequest(taps=x, **fields) for x in parts)
        yield server


def beside(start_neighbour, server, seconds, *flags):
    """Gives the p99 of 100 paced streams, 25 in a call, and the neighbour's slowest progress."""
    with start_neighbour(server) as progress:
        victims = "--filter", "room", "--streams", 100, "--batch", 25, "--duration", seconds
        result = report(load(server, *victims, *flags))
    until(lambda: server.held()[0] == 0)
    assert result["refused"] == 0
    return result["latency_ms"]["p99"], min(progress)


def median_of_three(measure, *arguments):
    """A virtual machine may stall for longer than a chunk. Results must start with their p99."""
    return sorted(measure(*arguments) for _ in range(3))[1]


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def neighbours(folder, seconds):
    """Prints a table, and gives the neighbours beside which a target was missed."""
    seconds, misses = max(2, seconds / 3 / (2 * len(BUSY) + len(CROWDS))), []
    print_row("Neighbour", "p99 ms with `real_time`", "p99 ms without")
    print_row(*["---"] * 3)
    with prepared_server(folder) as server:
        for name, start in (BUSY | CROWDS).items():
            cells = ["", ""]
            for column, (chunks, *flags) in enumerate([(1, "--real-time"), (3,)]):
                if flags or name in BUSY:
                    p99, progress = median_of_three(beside, start, server, seconds, *flags)
                    cells[column] = f"{p99:.1f}"
                    misses += [] if p99 <= chunks * CHUNK_MS and progress >= 1 else [name]
            print_row(name, *cells)
    return misses


def offer(server, seconds, streams, *flags):
    """Gives the admitted streams' p99, their number, and the cores that they really took."""
    process = load(server, "--real-time", "--streams", streams, "--duration", seconds + 3, *flags)
    until(lambda: server.metrics()["real_time_reserved_cores"] > 0.9)
    time.sleep(1.5)  # The last streams are still being refused.
    cpu, start = server.metrics()["process_cpu_seconds_total"], time.monotonic()
    time.sleep(seconds)
    cores = (server.metrics()["process_cpu_seconds_total"] - cpu) / (time.monotonic() - start)
    result = report(process)
    until(lambda: server.held()[0] == 0)
    return result["latency_ms"]["p99"], streams - result["refused"], cores


def reservations(folder, seconds):
    """Offers one core three times what it can serve. Prints a table, and gives the misses."""
    cases, misses = [(taps, batch) for taps in (144000, 48000, 512) for batch in (25, 0)], []
    seconds = max(2, seconds / 3 / len(cases))
    print_row("Taps", "Streams in a call", "Offered", "Admitted", "Cores used", "p99 ms")
    print_row(*["---"] * 6)
    with prepared_server(folder, "--real-time-cores", "1", "--max-streams", "20000") as server:
        for taps, batch in cases:
            Client(server.address, token="victim").add(str(taps), noise(5, taps, 2), replace=True)
            flags = "--filter", taps, *(["--batch", batch] if batch else [])
            _, admitted, cores = offer(server, 1, 1500 if batch else 500, *flags)
            streams = round(3 * admitted / cores)
            p99, admitted, cores = median_of_three(offer, server, seconds, streams, *flags)
            print_row(taps, batch or 1, streams, admitted, f"{cores:.2f}", f"{p99:.1f}")
            misses += [] if 0.7 <= cores <= 1.3 and p99 <= CHUNK_MS else [(taps, batch)]
    return misses

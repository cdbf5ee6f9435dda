"""The trial of scripts/test-cluster."""

import concurrent.futures
import contextlib
import json
import pathlib
import random
import signal
import socket
import struct
import subprocess
import tempfile
import threading
import time

import checkout  # noqa: F401
import faltung
import grpc
import numpy as np

from harness import (
    ENVIRONMENT,
    ROOT,
    TIMEOUT,
    Client,
    Server,
    Stream,
    admitted,
    convolve,
    error_db,
    fails,
    noise,
    pb,
    postgres,
    until,
)

HOSTS = "127.0.0.11", "127.0.0.12", "127.0.0.13"
STREAMS = 30


def free_port():
    """Below those that the kernel hands out, so that nothing takes it during a restart."""
    while True:
        with contextlib.suppress(OSError), socket.create_server(
            ("127.0.0.1", random.randrange(20000, 32000))
        ) as s:
            return s.getsockname()[1]


def serve_dns():
    """Answers every question with the replicas' addresses, as Compose does. Gives its port."""
    server = socket.socket(type=socket.SOCK_DGRAM)
    server.bind(("127.0.0.1", 0))
    records = b"".join(
        struct.pack(">3HIH", 0xC00C, 1, 1, 60, 4) + socket.inet_aton(x) for x in HOSTS
    )

    def answer():
        while True:
            query, peer = server.recvfrom(1024)
            end = query.index(0, 12) + 5
            header = query[:2] + struct.pack(">5H", 0x8180, 1, len(HOSTS), 0, 0)
            server.sendto(header + query[12:end] + records, peer)

    threading.Thread(target=answer, daemon=True).start()
    return server.getsockname()[1]


class Cluster:
    def __init__(self, stack):
        self.stack = stack
        self.folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.database = stack.enter_context(postgres())
        self.port, self.http_port = free_port(), free_port()
        with concurrent.futures.ThreadPoolExecutor() as pool:
            self.replicas = list(pool.map(self.start_replica, HOSTS))
        self.client = Client(f"127.0.0.1:{free_port()}")
        variables = {
            "FALTUNG_DNS": f"127.0.0.1:{serve_dns()}",
            "FALTUNG_PROXY_LISTEN": self.client.address,
            "FALTUNG_REPLICAS": f"faltung:{self.port}",
            "FALTUNG_REPLICA_HTTP_PORT": str(self.http_port),
        }
        command = "/usr/sbin/haproxy", "-db", "-q", "-f", ROOT / "docker/haproxy.cfg"
        self.spawn(command, stdout=subprocess.DEVNULL, env=variables)
        for replica in self.replicas:
            self.await_calls_at(replica)

    def start_replica(self, host):
        flags = "--listen", f"{host}:{self.port}", "--metrics-listen", f"{host}:{self.http_port}"
        flags += "--store", self.database.url, "--drain-seconds", "1", "--threads", "1"
        flags += "--max-streams", "64", "--real-time-cores", "0.02"
        return self.stack.enter_context(Server(self.folder, *flags))

    def spawn(self, command, env=ENVIRONMENT, **options):
        process = self.stack.enter_context(subprocess.Popen(command, env=env, **options))
        self.stack.callback(process.kill)
        return process

    def await_calls_at(self, replica):
        def is_reached():
            with contextlib.suppress(grpc.RpcError):
                Client(self.client.address).filters.GetFilterLimits(pb.GetFilterLimitsRequest())
            return replica.metrics()['calls_total{method="GetFilterLimits",code="OK"}'] > 0

        until(lambda: is_reached() or replica.metrics()["open_streams"] > 0)

    def restart(self, index, end):
        end(self.replicas[index])
        self.replicas[index] = self.start_replica(HOSTS[index])
        self.await_calls_at(self.replicas[index])

    def streams(self):
        return [int(replica.metrics()["open_streams"]) for replica in self.replicas]

    def frames(self):
        return sum(x.metrics()['frames_total{direction="out"}'] for x in self.replicas)


class Listener:
    """Streams noise through faltung apply on pipes, with a switch, and checks every frame."""

    SWITCH = 100_000

    def __init__(self, cluster, taps):
        self.taps, self.input = taps, []
        self.stopping = threading.Event()
        flags = "--format", "f32", "--channels", 2, "--switch", f"{self.SWITCH}:short", "--fade", 0
        command = cluster.client.command("apply", "room", "-", "-", *flags)
        self.process = cluster.spawn(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        pool = concurrent.futures.ThreadPoolExecutor()
        cluster.stack.callback(self.stopping.set)
        self.output = pool.submit(self.process.stdout.read)
        pool.submit(self.play)

    def play(self):
        with self.process.stdin as pipe:
            while not self.stopping.wait(0.02):
                self.input.append(noise(len(self.input), 960, 2).astype("<f4"))
                pipe.write(self.input[-1].tobytes())
                pipe.flush()

    def finish(self):
        """Gives the number of frames."""
        self.stopping.set()
        y = np.frombuffer(self.output.result(TIMEOUT), "<f4").reshape(-1, 2)
        assert self.process.wait(TIMEOUT) == 0
        x = np.concatenate(self.input)
        before, after = (convolve(x, self.taps[name]) for name in ("room", "short"))
        assert error_db(y, np.concatenate([before[: self.SWITCH], after[self.SWITCH :]])) < -120
        return len(y)


def check_the_proxy(cluster):
    client = cluster.client
    with fails("NOT_FOUND", '"none"'):
        Stream(client, "none")
    stream = Stream(client, "short")
    with fails("INVALID_ARGUMENT", "frame 0"):
        stream.exchange([np.nan])
    Stream(client, "short").call.cancel()
    until(lambda: sum(cluster.streams()) == 0)

    # A reader that is slower than the writer fills every buffer on the way.
    size = 100 << 20
    zeros = cluster.spawn(["head", "-c", str(size), "/dev/zero"], stdout=subprocess.PIPE)
    command = client.command(
        "apply",
        "short",
        "-",
        "-",
        "--format",
        "f32",
        "--channels",
        2,
        "--mode",
        "causal",
        "--resume-seconds",
        0,
    )
    apply = cluster.spawn(
        ["timeout", str(TIMEOUT), *command], stdin=zeros.stdout, stdout=subprocess.PIPE
    )
    assert sum(map(len, iter(lambda: apply.stdout.read1(128), b""))) == size
    print("Errors, cancels and backpressure pass the proxy.")


def check_refusals(cluster):
    """With all replicas but one full, a client that knows them all finds that one at once."""
    address = "ipv4:" + ",".join(replica.address for replica in cluster.replicas)
    live = dict(real_time=True, sample_rate_hz=48000, chunk_frames_hint=480)

    def open_in_python():
        with faltung.Client(address) as client:
            with client.stream("short", rate=48000, real_time=True, chunk=480) as stream:
                stream.process(np.ones(480, "f4"))

    def open_in_cpp():
        Client(address).cli("apply", "short", "-", "-", "--format", "f32", input=bytes(1920))

    for name, open_stream, config in ("Python", open_in_python, live), ("C++", open_in_cpp, {}):
        for free in cluster.replicas:
            held = []
            for full in set(cluster.replicas) - {free}:
                while stream := admitted(lambda: Stream(full, "short", **config)):
                    held.append(stream)
            frames = 'frames_total{direction="in"}'
            before, start = free.metrics()[frames], time.monotonic()
            open_stream()
            seconds = time.monotonic() - start
            # A refusal asks the client to wait for a second.
            assert free.metrics()[frames] == before + 480 and seconds < 1, seconds
            print(f"{name} found the only replica with room, {free.address}, in {seconds:.2f} s.")
            for stream in held:
                stream.call.cancel()
            until(lambda: sum(cluster.streams()) == 0)


def main(stack):
    cluster = Cluster(stack)
    taps = {"room": noise(1, 48000, 2) / 100, "short": noise(2, 20000, 2) / 100}
    for name, values in taps.items():
        cluster.client.add(name, values)
    check_the_proxy(cluster)
    check_refusals(cluster)

    flags = "--filter", "room", "--streams", STREAMS, "--duration", 3600, "--resume-seconds", 60
    flags += "--connections", STREAMS
    command = cluster.client.command(*flags, "--json", program="faltung-load")
    load = cluster.spawn(command, stdout=subprocess.PIPE)
    listener = Listener(cluster, taps)

    def settle(event):
        try:
            until(lambda: sum(cluster.streams()) == STREAMS + 1)
        except AssertionError:
            load.send_signal(signal.SIGINT)
            raise SystemExit(f"{event}: {cluster.streams()} {load.communicate()[0].decode()}")
        goal = cluster.frames() + 2 * 48000 * STREAMS
        until(lambda: listener.stopping.wait(0.1) or cluster.frames() > goal)
        print(f"{event:40} streams per replica: {cluster.streams()}", flush=True)

    settle("At the start")
    assert min(cluster.streams()) > 0
    cluster.restart(0, Server.kill)
    settle("After killing replica 1")
    for index in 1, 2, 0:
        cluster.restart(index, Server.stop)
        settle(f"After restarting replica {index + 1}")
    cluster.database.control("stop")
    settle("Without the database")
    with fails("UNAVAILABLE"):
        cluster.client.download("room")
    # These streams can resume only once the database is back.
    busiest = int(np.argmax(cluster.streams()))
    cluster.replicas[busiest].kill()
    cluster.database.control("start")
    cluster.restart(busiest, Server.kill)
    settle("After a kill, and with the database back")
    assert np.array_equal(cluster.client.download("room")[1], taps["room"])

    frames = listener.finish()
    load.send_signal(signal.SIGINT)
    report = json.loads(load.communicate(timeout=TIMEOUT)[0])
    assert load.returncode == report["errors"] == report["mismatches"] == 0, report
    assert report["resumes"] >= STREAMS and report["checked_samples"] > 0, report
    print(
        f"No wrong, lost or repeated frame in {report['chunks']} chunks and {report['resumes']}",
        f"resumes, nor in all {frames} frames of faltung apply.",
        f"The longest gap was {report['latency_ms']['max']:.0f} ms.",
    )


if __name__ == "__main__":
    with contextlib.ExitStack() as resources:
        main(resources)

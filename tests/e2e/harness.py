"""Real servers on loopback, and a generated client. Signals are (frames, channels)."""

import collections
import contextlib
import functools
import os
import pathlib
import queue
import signal
import subprocess
import tempfile
import time
import urllib.error
import urllib.request

import grpc
import numpy as np
import pytest
import scipy.signal

from checkout import ROOT
from faltung import Error
from faltung.v1 import faltung_pb2 as pb, faltung_pb2_grpc as services

BIN = pathlib.Path(os.environ.get("FALTUNG_BIN", ROOT / "build/bin"))
TIMEOUT = 120
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("FALTUNG_")}
# AddressSanitizer holds freed memory back, which inflates a server's resident size. A server that
# starts through this launcher has that quarantine turned off.
NO_QUARANTINE = ["env", f"ASAN_OPTIONS={os.environ.get('ASAN_OPTIONS', '')}:quarantine_size_mb=0"]
OWN_CONNECTION = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
# With this a client that does not read stalls the server after 64 KiB, rather than megabytes.
SMALL_WINDOW = [("grpc.http2.bdp_probe", 0)]
HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def until(condition):
    """Asks until it holds. Each question is a round trip, so this needs no pause."""
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline


def run_server(*flags, **variables):
    """For a server that is not expected to start."""
    command, environment = [BIN / "faltung-server", *flags], ENVIRONMENT | variables
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, env=environment)


def run_alone(*arguments, status=0):
    """Runs faltung without naming a server."""
    command = [BIN / "faltung", *map(str, arguments)]
    result = subprocess.run(
        command, capture_output=True, text=True, timeout=TIMEOUT, env=ENVIRONMENT
    )
    assert result.returncode == status, result.stderr
    return result


def call_raw(channel, method, *messages):
    """Sends bytes as they are, and gives the responses' bytes."""
    return list(channel.stream_stream(f"/faltung.v1.{method}")(iter(messages), timeout=TIMEOUT))


class Postgres:
    def __init__(self, folder):
        self.folder = folder
        self.url = self.control("start")

    def control(self, verb):
        command = [ROOT / "scripts/private-postgres", verb, self.folder]
        return subprocess.check_output(command, text=True).strip()

    def query(self, *statements):
        command = ["psql", "-XAtq", self.url, *(f"--command={x}" for x in statements)]
        return subprocess.check_output(command, text=True, timeout=TIMEOUT).strip()

    @contextlib.contextmanager
    def locked(self, table):
        pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        with subprocess.Popen(["psql", "-XAtq", self.url], **pipes) as psql:
            print(f"BEGIN; LOCK TABLE {table}; SELECT 'locked';", file=psql.stdin, flush=True)
            assert psql.stdout.readline() == "locked\n"
            yield

    @contextlib.contextmanager
    def hanging(self):
        parent = (self.folder / "data/postmaster.pid").read_text().split()[0]
        children = []
        try:
            # The parent first, so that no child comes or goes after the listing.
            os.kill(int(parent), signal.SIGSTOP)
            children = subprocess.check_output(["pgrep", "--parent", parent], text=True).split()
            for pid in children:
                os.kill(int(pid), signal.SIGSTOP)
            yield
        finally:
            for pid in *children, parent:
                os.kill(int(pid), signal.SIGCONT)


@contextlib.contextmanager
def postgres():
    with tempfile.TemporaryDirectory() as folder:
        database = Postgres(pathlib.Path(folder))
        try:
            yield database
        finally:
            if (database.folder / "data/postmaster.pid").exists():
                database.control("stop")


def data(name):
    """The path of a real recording. Skips the test if there are none."""
    if not os.environ.get("FALTUNG_TEST_DATA"):
        pytest.skip("FALTUNG_TEST_DATA is not set")
    return pathlib.Path(os.environ["FALTUNG_TEST_DATA"]) / name


def noise(seed, frames, channels=1):
    """Exact in every sample format."""
    return np.random.default_rng(seed).integers(-32767, 32768, (frames, channels)) / 32768


def convolve(x, h):
    return scipy.signal.fftconvolve(np.asarray(x, float), np.asarray(h, float), axes=0)


def error_db(actual, expected):
    assert actual.shape == expected.shape
    return 10 * np.log10(np.sum((actual - expected) ** 2) / np.sum(expected**2) + 1e-300)


def retry_delay(error):
    """The seconds after which a refusal says to retry, or None for any other error."""
    delay = dict(error.trailing_metadata() or ()).get("grpc-retry-pushback-ms")
    return delay and int(delay) / 1000


def admitted(attempt):
    """Gives the result of `attempt()`, or None if the server says to retry."""
    try:
        return attempt()
    except grpc.RpcError as error:
        assert error.code().name == "RESOURCE_EXHAUSTED" and retry_delay(error) == 1, error
        assert "retry after 1000 ms" in error.details()
        return None


def fails(code, *parts):
    """A context in which a call must fail with this code, and these parts in its message."""

    class Expectation:
        def __enter__(self):
            pass

        def __exit__(self, kind, error, trace):
            assert isinstance(error, (grpc.RpcError, Error)), f"expected {code}, got {error!r}"
            is_ours = isinstance(error, Error)
            message = str(error) if is_ours else error.details()
            assert (error.code if is_ours else error.code()).name == code, message
            for part in parts:
                assert part in message
            return True

    return Expectation()


class Stream:
    """One Convolve call, a step at a time."""

    def __init__(self, server, filter, timeout=TIMEOUT, **config):
        self.requests = queue.SimpleQueue()
        self.requests.put(pb.ConvolveRequest(config=pb.StreamConfig(filter=filter, **config)))
        self.call = server.convolution.Convolve(iter(self.requests.get, None), timeout)
        self.call.add_done_callback(lambda _, put=self.requests.put: put(None))
        self.dtype = "<f8" if config.get("input_format") == pb.SAMPLE_FORMAT_F64 else "<f4"
        self.info = self.read("info")
        self.summary = None

    def read(self, kind):
        response = next(self.call)
        assert response.WhichOneof("response") == kind
        return getattr(response, kind)

    def decode(self, parts):
        samples = np.frombuffer(b"".join(parts), self.dtype)
        return samples.reshape(-1, self.info.output_channel_count)

    def send(self, x):
        self.requests.put(pb.ConvolveRequest(samples=np.asarray(x, self.dtype).tobytes()))

    def exchange(self, x):
        """Sends a chunk, and waits for its whole answer."""
        self.send(x)
        parts = []
        while len(self.decode(parts)) < len(x):
            parts.append(self.read("samples"))
        return self.decode(parts)

    def switch(self, filter, **fields):
        self.requests.put(pb.ConvolveRequest(filter_switch=dict(filter=filter, **fields)))

    def finish(self):
        """Half-closes, and gives the rest of the output."""
        self.requests.put(None)
        *responses, last = self.call
        assert last.HasField("summary")
        self.summary = last.summary
        return self.decode(response.samples for response in responses)


class Many:
    """One ConvolveMany call, a step at a time."""

    def __init__(self, client):
        self.requests = queue.SimpleQueue()
        self.call = client.convolution.ConvolveMany(iter(self.requests.get, None), TIMEOUT)
        self.call.add_done_callback(lambda _, put=self.requests.put: put(None))
        self.unread = collections.defaultdict(collections.deque)

    @staticmethod
    def message(*requests):
        """Each request is an id, and then a filter to open, samples, or a dict of fields."""
        message = pb.ConvolveManyRequest()
        for id, what in requests:
            if isinstance(what, str):
                what = dict(config=dict(filter=what))
            elif not isinstance(what, dict):
                what = dict(samples=np.asarray(what, "<f4").tobytes())
            message.requests.add(stream_id=id, **what)
        return message

    def send(self, *requests):
        self.requests.put(self.message(*requests))

    def next(self, id):
        while not self.unread[id]:
            for response in next(self.call).responses:
                self.unread[response.stream_id].append(response)
        return self.unread[id].popleft()

    def read(self, id, kind):
        response = self.next(id)
        assert response.WhichOneof("response") == kind, response
        return getattr(response, kind)

    def exchange(self, id, x):
        self.send((id, x))
        return np.frombuffer(self.read(id, "samples"), "<f4").tolist()

    def rest(self, id):
        """Gives the samples up to the stream's end, and then its summary or the error's code."""
        parts = []
        while (last := self.next(id)).WhichOneof("response") in ("info", "samples"):
            parts.append(last.samples)
        codes = {code.value[0]: code.name for code in grpc.StatusCode}
        end = codes[last.error.code] if last.HasField("error") else last.summary
        return np.frombuffer(b"".join(parts), "<f4").tolist(), end

    def close(self):
        """Half-closes, and waits for the call's end."""
        self.requests.put(None)
        for message in self.call:
            for response in message.responses:
                self.unread[response.stream_id].append(response)


def flood(client, filter, chunk_bytes, total_bytes=1 << 30, **config):
    """Starts a Convolve call that sends for as long as the server takes it, and never reads."""
    first = pb.ConvolveRequest(config=dict(filter=filter, **config))
    chunks = [pb.ConvolveRequest(samples=bytes(chunk_bytes))] * (total_bytes // chunk_bytes)
    return client.convolution.Convolve(iter([first, *chunks]))


class WithToken:
    """A channel whose calls carry a token."""

    def __init__(self, channel, token):
        self.channel, self.metadata = channel, [("authorization", f"Bearer {token}")]

    def __getattr__(self, kind):
        make = getattr(self.channel, kind)
        return lambda *x, **y: functools.partial(make(*x, **y), metadata=self.metadata)


class Client:
    def __init__(self, address, options=(), token=None):
        self.address = address
        self.channel = grpc.insecure_channel(address, [*OWN_CONNECTION, *options])
        if token:
            self.channel = WithToken(self.channel, token)
        self.filters = services.FilterServiceStub(self.channel)
        self.convolution = services.ConvolutionServiceStub(self.channel)

    def add(self, name, taps, **fields):
        taps = np.asarray(taps, float).reshape(len(taps), -1)
        request = pb.RegisterFilterRequest(
            name=name, taps=taps.ravel(), channel_count=taps.shape[1], **fields
        )
        return self.filters.RegisterFilter(request, timeout=TIMEOUT)

    def download(self, name):
        """Gives the Filter and its taps."""
        parts = list(self.filters.DownloadFilter(pb.DownloadFilterRequest(name=name)))
        taps = np.concatenate([part.taps for part in parts])
        return parts[0].filter, taps.reshape(-1, parts[0].filter.channel_count)

    def run(self, filter, x, **config):
        stream = Stream(self, filter, channel_count=x.shape[1], **config)
        for start in range(0, len(x), 30000):
            stream.send(x[start:][:30000])
        return stream.finish()

    def command(self, *arguments, program="faltung"):
        return [BIN / program, "--server", self.address, *map(str, arguments)]

    def cli(self, *arguments, status=0, program="faltung", environment=None, **options):
        """Runs a client, which must end with this exit status unless that is None."""
        options.setdefault("text", not isinstance(options.get("input"), bytes))
        result = subprocess.run(
            self.command(*arguments, program=program),
            capture_output=True,
            timeout=TIMEOUT,
            env={**ENVIRONMENT, **(environment or {})},
            **options,
        )
        assert status in (None, result.returncode), result.stderr
        return result


class Server(Client):
    def __init__(self, folder, *flags, environment=None, launcher=()):
        self.log_path = folder / "server.log"
        command = [*launcher, BIN / "faltung-server", "--drain-seconds", "0"]
        command += ["--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"]
        if environment is None:
            command += ["--store", folder / "filters.db"]
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(
                [*command, *flags],
                stdout=subprocess.PIPE,
                stderr=log,
                env={**ENVIRONMENT, **(environment or {})},
            )
        with self.process.stdout as output:
            address, self.http_address = (output.readline().decode().strip() for _ in range(2))
        assert address, self.log_path.read_text()
        super().__init__(address)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        if self.process.poll() is None:
            self.stop()
        else:
            assert self.process.returncode in (0, -9), self.log_path.read_text()
        self.channel.close()

    def stop(self):
        """Gives the log."""
        self.process.terminate()
        assert self.process.wait(TIMEOUT) == 0, self.log_path.read_text()
        return self.log_path.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def get(self, path):
        """Gives the status and the text."""
        try:
            with HTTP.open(f"http://{self.http_address}{path}", timeout=TIMEOUT) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metrics(self):
        lines = (x.rsplit(" ", 1) for x in self.get("/metrics")[1].splitlines() if x[0] != "#")
        return {name.removeprefix("faltung_"): float(value) for name, value in lines}

    def held(self):
        """The open streams, and the memory that is reserved beside the cache."""
        metrics = self.metrics()
        used = sum(value for name, value in metrics.items() if name.startswith("memory_used"))
        streams = sum(value for name, value in metrics.items() if name.startswith("open_streams"))
        return streams, used - metrics["cache_bytes"]

    def message_bytes(self):
        return self.metrics()['memory_used_bytes{budget="messages"}']

    def await_inspections(self, count):
        """Waits until the supervisor has looked at all calls this often."""
        target = self.metrics()["loop_lag_seconds_count"] + count
        until(lambda: self.metrics()["loop_lag_seconds_count"] > target)

    def reload(self, line):
        """Sends SIGHUP, and waits until the log has this line once more."""
        count = self.log_path.read_text().count(line)
        self.process.send_signal(signal.SIGHUP)
        until(lambda: self.get("/healthz") and self.log_path.read_text().count(line) > count)

    def status(self, field):
        """A number from /proc/PID/status."""
        text = pathlib.Path(f"/proc/{self.process.pid}/status").read_text()
        return int(text.split(f"{field}:")[1].split()[0])

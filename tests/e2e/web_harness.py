"""A real faltung-web on loopback, and clients of it that are not ours."""

import contextlib
import dataclasses
import http.client
import io
import json
import pathlib
import signal
import socket
import subprocess
import urllib.parse

import numpy as np
import soundfile
import websocket
from harness import BIN, ENVIRONMENT, TIMEOUT

TOKENS = "admin boss\nstream guest\n"


def wav(x, rate=48000, subtype="FLOAT", format="WAV"):
    soundfile.write(file := io.BytesIO(), x, rate, subtype, format=format)
    return file.getvalue()


def bearer(token):
    return {"Authorization": f"Bearer {token}"} if token else {}


@dataclasses.dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @classmethod
    def of(cls, response):
        return cls(response.status, response.headers, response.read())

    @classmethod
    def read(cls, connection):
        response = http.client.HTTPResponse(connection)
        response.begin()
        return cls.of(response)

    def ok(self):
        assert self.status in (200, 204), self.body
        return self

    def json(self):
        return json.loads(self.ok().body)

    def audio(self):
        return soundfile.read(io.BytesIO(self.ok().body), always_2d=True)[0]

    def notices(self):
        return [json.loads(x) for x in self.headers.get_all("Faltung-Notice", [])]

    def is_error(self, status, code, part=""):
        error = json.loads(self.body)
        assert (self.status, error["code"]) == (status, code) and part in error["message"], error
        return True


class WebStream:
    """One WebSocket, a step at a time."""

    def __init__(self, gateway, query="", token=None, route="stream", **options):
        url = f"{gateway.url.replace('http', 'ws')}/v1/{route}{query}"
        options |= dict(header=bearer(token), http_no_proxy=["127.0.0.1"])
        self.socket = websocket.create_connection(url, TIMEOUT, **options)
        self.channels = 1

    def send(self, x=None, **request):
        if request:
            self.socket.send(json.dumps(request))
        else:
            self.socket.send_binary(np.asarray(x, "<f4").tobytes())
        return self

    def next(self):
        """Gives samples, or the JSON of a text message."""
        message = self.socket.recv()
        if isinstance(message, str):
            return json.loads(message)
        return np.frombuffer(message, "<f4").reshape(-1, self.channels)

    def open(self, filter="", **config):
        answer = self.send(config=dict(filter=filter, **config)).next()
        assert "info" in answer, answer
        self.channels = answer["info"]["output_channel_count"]
        return self

    def exchange(self, x):
        parts = [self.send(x).next()]
        while sum(map(len, parts)) < len(x):
            parts.append(self.next())
        return np.concatenate(parts)

    def rest(self):
        """Gives the samples up to the last message, and that message. The close must follow."""
        parts = [np.zeros((0, self.channels))]
        while not isinstance(last := self.next(), dict) or "info" in last:
            parts += [] if isinstance(last, dict) else [last]
        assert self.socket.recv_data(True) == (websocket.ABNF.OPCODE_CLOSE, b"\x03\xe8")
        self.socket.shutdown()
        return np.concatenate(parts), last

    def fails(self, code, part=""):
        error = self.rest()[1]["error"]
        assert error["code"] == code and part in error["message"], error
        return error


class Visitor:
    def __init__(self, url):
        self.url, self.port = url, urllib.parse.urlsplit(url).port
        self.tls = None  # An ssl.SSLContext, for https.

    def connect(self):
        if self.tls:
            return http.client.HTTPSConnection("127.0.0.1", self.port, context=self.tls)
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT)

    def __call__(self, method, path, body=None, token=None, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        with contextlib.closing(self.connect()) as connection:
            connection.request(method, path, body, headers | bearer(token))
            return Answer.of(connection.getresponse())

    def raw(self, text=""):
        """A socket that has sent this, with CRLF for each newline."""
        connection = socket.create_connection(("127.0.0.1", self.port), TIMEOUT)
        connection.sendall(text.replace("\n", "\r\n").encode())
        return connection

    def begin(self, request, size, *headers):
        """Sends only the header of a request that has a body of this size."""
        lines = f"{request} HTTP/1.1", "Host: localhost", f"Content-Length: {size}", *headers
        return self.raw("\n".join(lines) + "\n\n")

    def stream(self, query="", token=None, **options):
        return WebStream(self, query, token, **options)

    def ticket(self, token=None, **request):
        return "?ticket=" + self("POST", "/v1/tickets", json.dumps(request), token).json()["ticket"]


class Gateway(Visitor):
    def __init__(self, folder, *flags, environment=None):
        self.log_path, self.temporary = folder / "web.log", folder / "web-tmp"
        self.temporary.mkdir(exist_ok=True)
        if "--listen" not in flags:
            flags = "--listen", "127.0.0.1:0", *flags
        variables = ENVIRONMENT | {"TMPDIR": str(self.temporary)} | (environment or {})
        with open(self.log_path, "ab") as log:
            command = [BIN / "faltung-web", *map(str, flags)]
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, env=variables
            )
        with self.process.stdout as output:
            url = output.readline().decode().strip().replace("0.0.0.0", "127.0.0.1")
        assert url, self.log_path.read_text()
        super().__init__(url)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        # The second signal ends the streams that a test has left open.
        for number in signal.SIGTERM, signal.SIGINT:
            self.process.send_signal(number)
        assert self.process.wait(TIMEOUT) == 0, self.log_path.read_text()
        assert list(self.temporary.iterdir()) == []

    def jobs(self):
        """The ids of the processes that work in its temporary folder."""
        ids = []
        for link in pathlib.Path("/proc").glob("[0-9]*/cwd"):
            with contextlib.suppress(OSError):
                ids += [int(link.parent.name)] if link.readlink().parent == self.temporary else []
        return ids

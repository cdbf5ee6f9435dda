"""Calls from a forked process, which go through a helper process.

gRPC does not survive a fork once it has started. Depending on its version, the child hangs or takes
the parent's events, and any library may have started it. So such a child leaves gRPC alone. It
starts one helper, which runs `serve` and ends with it.

For each call, the helper gets a socket of its own. Pickles go over it: first the settings, then
each message as bytes, and last None, or the Error with which the call failed.
"""

import contextlib
import functools
import os
import pathlib
import pickle
import select
import socket
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterator
from typing import IO

from faltung._connection import Call, GrpcConnection, processes_with_grpc
from faltung._errors import Code, Error
from faltung._python import python_command
from faltung._settings import Settings

_IMPORTING_PROCESS = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # Among the flags of a process in Linux.
_START_SECONDS = 60
_HELPER = "import sys; sys.path[:] = sys.argv[1:]; import faltung._relay as r; r.serve()"


def may_have_inherited_grpc() -> bool:
    """Whether this process is a fork of one in which gRPC may have been running."""
    if processes_with_grpc - {os.getpid()}:
        return True
    is_fork = os.getpid() != _IMPORTING_PROCESS
    try:
        flags = pathlib.Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
        descriptors = list(pathlib.Path("/proc/self/fd").iterdir())
    except OSError:
        return is_fork
    if not is_fork and not int(flags) & _FORKED_WITHOUT_EXEC:
        return False
    # Another library may have started gRPC, which then holds an epoll instance by default.
    for descriptor in descriptors:
        with contextlib.suppress(OSError):
            if "eventpoll" in os.readlink(descriptor):
                return True
    return "GRPC_POLL_STRATEGY" in os.environ


def _send(peer: socket.socket, item: object) -> None:
    peer.sendall(pickle.dumps(item), getattr(socket, "MSG_NOSIGNAL", 0))


def _receive(file: IO[bytes]) -> Iterator[bytes]:
    """Yields the messages, and raises the Error that may follow them."""
    while True:
        try:
            item = pickle.load(file)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise Error(Code.UNAVAILABLE, "the helper of this forked process has ended") from None
        if item is None:
            return
        if isinstance(item, Error):
            raise item
        yield item


class _Helper:
    """The helper process, as its parent sees it. It starts again if it has died."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def connect(self) -> socket.socket:
        with self._lock:
            if self._running is None or self._running[0].poll() is not None:
                self._running = self._start()
            ours, theirs = socket.socketpair()
            ours.settimeout(None)
            # If this fails, the call finds its socket closed.
            with theirs, contextlib.suppress(ConnectionError):
                socket.send_fds(self._running[1], [b"."], [theirs.fileno()])
            return ours

    @staticmethod
    def _start() -> tuple[subprocess.Popen[bytes], socket.socket]:
        command = python_command(_HELPER, *sys.path, pathlib.Path(__file__).parents[1])
        ours, theirs = socket.socketpair()
        ours.settimeout(_START_SECONDS)
        # In a session of its own, the helper is out of reach of Ctrl-C.
        with theirs:
            process = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )
        with contextlib.suppress(OSError):
            if ours.recv(1):
                return process, ours
        ours.close()
        process.kill()
        process.wait()
        raise Error(
            Code.FAILED_PRECONDITION,
            f"gRPC does not work after a fork, and {sys.executable} did not start as its helper; "
            "use multiprocessing's start method 'spawn'",
        )


_helpers: dict[int, _Helper] = {}  # By the id of the process that started each.


class _RelayedCall:
    def __init__(self, opening: tuple[Settings, str, str, bool], requests: Iterator[bytes]):
        self._socket = _helpers.setdefault(os.getpid(), _Helper()).connect()
        # The socket closes only when the call is collected, as a thread may be about to use it.
        weakref.finalize(self, self._socket.close)
        threading.Thread(target=self._send, args=(opening, requests), daemon=True).start()

    def _send(self, opening: object, requests: Iterator[bytes]) -> None:
        with contextlib.suppress(OSError):
            _send(self._socket, opening)
            for request in requests:
                _send(self._socket, request)
            _send(self._socket, None)

    def responses(self) -> Iterator[bytes]:
        with self._socket.makefile("rb") as file:
            yield from _receive(file)

    def cancel(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    close = cancel


class RelayedConnection:
    """A Connection that uses the helper's gRPC."""

    def __init__(self, settings: Settings):
        self._settings = settings
        self._must_reconnect = False

    def call(self, method: str, requests: Iterator[bytes], endpoint: str = "") -> Call:
        must_reconnect, self._must_reconnect = self._must_reconnect, False
        return _RelayedCall((self._settings, method, endpoint, must_reconnect), requests)

    def disconnect(self) -> None:
        self._must_reconnect = True


def serve() -> None:
    """The helper's main function. Its standard input is the socket to its parent."""
    parent = socket.socket(fileno=0)
    parent.settimeout(None)
    with contextlib.suppress(OSError):
        parent.sendall(b".")
        while descriptors := socket.recv_fds(parent, 1, 1)[1]:
            peer = socket.socket(fileno=descriptors[0])
            threading.Thread(target=_relay_call, args=(peer,), daemon=True).start()
    os._exit(0)


_connection_for = functools.lru_cache(16)(GrpcConnection)


def _relay_call(peer: socket.socket) -> None:
    peer.settimeout(None)
    with peer, peer.makefile("rb") as file:
        try:
            settings, method, endpoint, must_reconnect = pickle.load(file)
        except (EOFError, OSError):
            return
        connection = _connection_for(settings)
        if must_reconnect:
            connection.disconnect()
        has_hung_up = threading.Event()

        def requests() -> Iterator[bytes]:
            try:
                yield from _receive(file)
            except (Error, ValueError):
                # A half-close would say that the requests were complete.
                has_hung_up.wait()

        call = connection.call(method, requests(), endpoint)
        forwarder = threading.Thread(target=_forward, args=(call, peer), daemon=True)
        forwarder.start()
        hang_up = select.poll()
        hang_up.register(peer, select.POLLHUP)
        hang_up.poll()
        call.cancel()
        has_hung_up.set()
        forwarder.join()
        call.close()


def _forward(call: Call, peer: socket.socket) -> None:
    with contextlib.suppress(OSError):
        try:
            for response in call.responses():
                _send(peer, response)
            _send(peer, None)
        except Error as error:
            _send(peer, error)

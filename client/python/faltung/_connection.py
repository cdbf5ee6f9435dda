"""Calls to one server, as bytes in and bytes out. This is the only module that does gRPC's I/O.

Every method is called as a stream in both directions, which is the same on the wire.
"""

import _thread
import atexit
import ctypes
import os
import threading
import weakref
from collections.abc import Iterator
from typing import Protocol

import grpc

from faltung._address import authority_of, may_use_proxy
from faltung._errors import Code, Error, explain
from faltung._settings import Settings


class Call(Protocol):
    def responses(self) -> Iterator[bytes]:
        """Yields the responses, and raises Error if the call fails."""

    def cancel(self) -> None:
        """Ends the call unless it has ended. Any thread may do this at any time."""

    def close(self) -> None:
        """Cancels and frees the call. Only the thread that reads the call may do this."""


class Connection(Protocol):
    """The way to one server, which any thread may use."""

    def call(self, method: str, requests: Iterator[bytes], endpoint: str = "") -> Call:
        """Starts a call, which must be closed. Another thread takes the requests.

        With an endpoint of the address, the call gets a connection of its own to that endpoint.
        """

    def disconnect(self) -> None:
        """Makes later calls connect anew. Calls that are under way go on."""


_OPTIONS = {
    "grpc.use_local_subchannel_pool": 1,
    # gRPC would keep a copy of the requests for its own retries, which resuming makes needless.
    "grpc.enable_retries": 0,
    # A server that has vanished is noticed within 20 seconds.
    "grpc.keepalive_time_ms": 10_000,
    "grpc.keepalive_timeout_ms": 10_000,
    "grpc.http2.ping_timeout_ms": 10_000,
    "grpc.http2.max_pings_without_data": 0,
}


class _Channel:
    """A gRPC channel, which closes when its connection and all its calls have let go of it."""

    def __init__(self, settings: Settings, endpoint: str = ""):
        # gRPC reads this when it starts. Its handler for forks can deadlock in a fork that comes
        # right after a call, and forked children do not need it, because they use a helper.
        os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
        uses_proxy = not endpoint and may_use_proxy(settings.address)
        options: list[tuple[str, object]] = [*_OPTIONS.items()]
        options.append(("grpc.enable_http_proxy", int(uses_proxy)))
        if endpoint:
            options.append(("grpc.default_authority", authority_of(settings.address)))
        if tls := settings.tls:
            credentials = grpc.ssl_channel_credentials(tls.ca, tls.key, tls.certificate)
            self.grpc = grpc.secure_channel(endpoint or settings.address, credentials, options)
        else:
            self.grpc = grpc.insecure_channel(endpoint or settings.address, options)
        self.is_private = settings.is_private
        self.users: set[object] = set()
        _live.add(self)
        processes_with_grpc.add(os.getpid())

    def release(self, user: object) -> None:
        self.users.discard(user)
        if not self.users:
            self.grpc.close()


class _GrpcCall:
    def __init__(self, channel: _Channel, call: grpc.Call):
        self._channel = channel
        self._call = call
        channel.users.add(self)
        _live.add(self)
        _calls.add(call)

    def responses(self) -> Iterator[bytes]:
        try:
            yield from self._call
        except grpc.RpcError:
            call = self._call
            delay = dict(call.trailing_metadata() or ()).get("grpc-retry-pushback-ms", "")
            retry_after = int(delay) / 1000 if delay.isdecimal() else None
            error = Error(call.code(), call.details() or call.code().name, retry_after)
            if self._channel.is_private and error.code == Code.UNAVAILABLE:
                error = explain("the server of local_server has ended", error)
            raise error from None

    def cancel(self) -> None:
        # Ctrl-C on the user's thread could leave the channel locked, so another thread cancels.
        # Unlike threading, _thread is safe in a finalizer.
        try:
            _thread.start_new_thread(self._call.cancel, ())
        except RuntimeError:  # Python is shutting down.
            self._call.cancel()

    def close(self) -> None:
        self._call.cancel()
        self._channel.release(self)


class GrpcConnection:
    """A Connection that uses this process's own gRPC."""

    def __init__(self, settings: Settings):
        self._settings = settings
        self._metadata = [("authorization", f"Bearer {settings.token}")] if settings.token else []
        self._lock = threading.RLock()
        self._channel: _Channel | None = None
        # glibc returns the buffers of messages to the kernel and faults them in again, which costs
        # a tenth of the time. It stops doing so once a program has freed a block this large.
        bytes(16 << 20)

    def call(self, method: str, requests: Iterator[bytes], endpoint: str = "") -> Call:
        with self._lock:
            if self._channel is None:
                self._channel = _Channel(self._settings)
                self._channel.users.add(self)
            channel = _Channel(self._settings, endpoint) if endpoint else self._channel
            start = channel.grpc.stream_stream(f"/faltung.v1.{method}")
            return _GrpcCall(channel, start(requests, metadata=self._metadata))

    def disconnect(self) -> None:
        with self._lock:
            channel, self._channel = self._channel, None
        if channel:
            channel.release(self)


# The ids of this process and its ancestors, if the package has started gRPC in them.
processes_with_grpc: set[int] = set()
_live: weakref.WeakSet[object] = weakref.WeakSet()
_calls: weakref.WeakSet[object] = weakref.WeakSet()  # gRPC's own objects.


def _never_free(objects: weakref.WeakSet[object]) -> None:
    for kept in list(objects):
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(kept))


# A call's destructor takes a lock, which a thread that Python stops at its exit may hold for good.
atexit.register(_never_free, _calls)
# The destructors of inherited objects would write to the parent's sockets, or wait for its threads.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _never_free(_live))

"""What the clients of one process share, and what each of their operations borrows from it.

A client itself holds little more than its settings. So a copy that is unpickled for every task of a
worker is cheap, and a forked process starts with a pool of its own.
"""

import abc
import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from typing import TypeVar

from faltung._batch import Batch
from faltung._connection import Call, Connection, GrpcConnection
from faltung._errors import Code, Error
from faltung._outcome import Outcome
from faltung._relay import RelayedConnection, may_have_inherited_grpc
from faltung._resume import ResumePolicy, answered
from faltung._settings import Settings

_T = TypeVar("_T")
_Self = TypeVar("_Self", bound="Operation")


class Pool:
    """The connection to one server, and the batches that nobody uses at the moment."""

    def __init__(self, settings: Settings, connection: Connection):
        self.settings = settings
        self.connection = connection
        self.idle_batches: list[Batch] = []

    def disconnect(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self.idle_batches.pop().close()
        self.connection.disconnect()


@functools.cache
def _is_relayed(process: int) -> bool:
    return may_have_inherited_grpc()


@functools.lru_cache(16)
def _pool_of(process: int, settings: Settings) -> Pool:
    if _is_relayed(process):
        return Pool(settings, RelayedConnection(settings))
    return Pool(settings, GrpcConnection(settings))


def pool_for(settings: Settings) -> Pool:
    return _pool_of(os.getpid(), settings)


class Operation(abc.ABC):
    """Something that a client has under way. Any thread may close it, and more than once."""

    def __init__(self, pool: Pool, under_way: set["Operation"]):
        self._pool = pool
        self._process = os.getpid()
        self._under_way = under_way
        under_way.add(self)

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        try:
            self._under_way.remove(self)
        except KeyError:
            return
        if os.getpid() == self._process:
            self._release()

    def check(self) -> None:
        if os.getpid() != self._process:
            raise Error(
                Code.FAILED_PRECONDITION,
                "a stream, a scene or an iterator cannot go on after a fork; start it in the "
                "process that uses it",
            )
        if self not in self._under_way:
            raise Error(Code.CANCELLED, "the stream, the scene or its client is closed")

    @abc.abstractmethod
    def _release(self) -> None:
        """Frees what was borrowed. It must not wait, as a finalizer may call it on any thread."""


class Lease(Operation):
    """The sole use of a batch. Closing the lease cancels the streams that have not ended."""

    def __init__(self, pool: Pool, under_way: set[Operation], resume_seconds: float):
        try:
            while not (batch := pool.idle_batches.pop()).is_reusable():
                pass
        except IndexError:
            batch = Batch(pool.connection)
        self._batch = batch
        self._batch.policy = ResumePolicy(pool.settings, resume_seconds)
        super().__init__(pool, under_way)

    @property
    def batch(self) -> Batch:
        self.check()
        return self._batch

    def _release(self) -> None:
        if self._batch.is_reusable():
            self._pool.idle_batches.append(self._batch)
        else:
            self._batch.close()


class FilterCalls(Operation):
    """Calls of the FilterService, one after another."""

    _call: Call | None = None

    def start(self, work: Callable[[], _T]) -> Outcome[_T]:
        """Runs `work` on a thread, because Ctrl-C within gRPC can leave a channel locked."""

        def run() -> _T:
            try:
                return work()
            except Error as error:
                if error.code != Code.UNAVAILABLE:
                    raise
            # gRPC may notice only now that its connection was to a server that has been replaced.
            return work()

        return Outcome.of_thread(run)

    def call(self, method: str, requests: Iterator[bytes]) -> Iterator[bytes]:
        connection = self._pool.connection
        self._call = call = connection.call(f"FilterService/{method}", requests)
        try:
            self.check()
            yield from call.responses()
            answered.add(self._pool.settings)
        except Error as error:
            self.check()
            if error.code == Code.UNAVAILABLE:
                connection.disconnect()
            raise
        finally:
            self._call = None
            call.close()

    def _release(self) -> None:
        if call := self._call:
            call.cancel()

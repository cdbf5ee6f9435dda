"""The result of work on another thread, and the two ways to wait for it.

concurrent.futures.Future will not do. Its lock is taken in Python code, where Ctrl-C can leave it
held, and the thread that sets the result would then wait for ever.
"""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Generator
from typing import Any, Generic, TypeVar, cast

_T = TypeVar("_T")


class Outcome(Generic[_T]):
    """A value or an error, which one thread sets once and another takes."""

    _value: _T

    def __init__(self) -> None:
        self.is_done = False
        self._error: BaseException | None = None
        self._on_done: Callable[[], None] | None = None
        self._pending = threading.Lock()
        self._pending.acquire()

    @staticmethod
    def of_thread(work: Callable[[], _T]) -> "Outcome[_T]":
        outcome: Outcome[_T] = Outcome()

        def run() -> None:
            try:
                outcome.set(work())
            except BaseException as error:
                outcome.fail(error)

        threading.Thread(target=run, name="faltung", daemon=True).start()
        return outcome

    def set(self, value: _T) -> None:
        self._value = value
        self._finish()

    def fail(self, error: BaseException) -> None:
        self._error = error
        self._finish()

    def _finish(self) -> None:
        self.is_done = True
        self._pending.release()
        if self._on_done:
            self._on_done()

    def wait(self) -> None:
        with self._pending:
            pass

    def signal(self, event: asyncio.Event) -> None:
        """Has this event set once the outcome is done. It replaces any earlier event."""
        loop = asyncio.get_running_loop()

        def wake() -> None:
            with contextlib.suppress(RuntimeError):  # The loop may have closed.
                loop.call_soon_threadsafe(event.set)

        self._on_done = wake
        if self.is_done:
            wake()

    def take(self) -> _T:
        """Waits, and gives the value or raises the error."""
        self.wait()
        if self._error is None:
            return self._value
        try:
            raise self._error
        finally:
            self._error = None  # Or else a cycle through its traceback would keep the arrays alive.


# Work that yields each outcome that it needs, and goes on once that is done. So the blocking client
# and the one for asyncio differ only in how they wait.
Steps = Generator[Outcome[Any], None, _T]


def run(steps: Steps[_T]) -> _T:
    try:
        while True:
            next(steps).wait()
    except StopIteration as stop:
        return cast(_T, stop.value)
    finally:
        steps.close()


async def run_in_loop(steps: Steps[_T]) -> _T:
    try:
        while True:
            done = asyncio.Event()
            next(steps).signal(done)
            await done.wait()
    except StopIteration as stop:
        return cast(_T, stop.value)
    finally:
        steps.close()

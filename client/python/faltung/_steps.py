"""What a stream does for each of its methods, apart from the waiting."""

import contextlib
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from faltung._arrays import Array, convert, read_signal, read_type
from faltung._batch_stream import LiveStream, read_filter, type_for
from faltung._errors import Code, Error, explain, invalid
from faltung._options import changes_rate, check_count, check_name
from faltung._outcome import Steps
from faltung._pool import Lease, Operation
from faltung._replay import Replay
from faltung.v1 import faltung_pb2 as pb


class OneAtATime:
    """What streams and scenes share: one call at a time, and a call that fails closes them."""

    def __init__(self, operation: Operation, noun: str):
        self._operation = operation
        self._noun = noun
        self.close: Callable[[], object] = weakref.finalize(self, operation.close)
        self._end: Error | None = None  # What a call raises once the operation has ended.
        self._in_use = threading.Lock()

    def _finish(self) -> None:
        self._end = Error(Code.FAILED_PRECONDITION, f"the {self._noun} has finished")
        self.close()

    @contextlib.contextmanager
    def _using(self) -> Iterator[None]:
        """A step that fails or is interrupted closes the operation, because its output is lost."""
        if self._end:
            raise Error(self._end.code, str(self._end))
        self._operation.check()
        if not self._in_use.acquire(blocking=False):
            message = f"the {self._noun} is in use; make one call at a time"
            raise Error(Code.FAILED_PRECONDITION, message)
        try:
            yield
        except BaseException as error:
            cause = error if isinstance(error, Error) else Error(Code.CANCELLED, "interrupted")
            self._end = explain(f"an earlier call has ended the {self._noun}", cause)
            self.close()
            raise
        finally:
            self._in_use.release()


class StreamSteps(OneAtATime):
    """A stream that opens for the expected type, and again if the first chunk is of another."""

    def __init__(
        self,
        new_lease: Callable[[], Lease],
        config: pb.StreamConfig,
        filter: str | ArrayLike,
        channels: int,
        dtype: DTypeLike,
    ):
        self._config = config
        self._filter = read_filter(filter)
        self._channels = check_count("channels", channels, least=1)
        self._expected_type = type_for(read_type(dtype), self._filter)
        self._client = new_lease  # This keeps the client alive, and so its private server.
        self._lease = new_lease()
        super().__init__(self._lease, "stream")
        self._stream: LiveStream | None = None
        self._id = 0
        self._early_switches: list[tuple[str, int]] = []  # The switches before the first frame.

    def open(self) -> Steps[None]:
        with self._using():
            yield from self._open_once()

    def process(self, chunk: ArrayLike) -> Steps[Array]:
        signal = read_signal(chunk, self._channels)
        with self._using():
            stream = yield from self._open_once()
            dtype = type_for(signal.dtype, self._filter)
            if stream.replay.input_frames == 0 and dtype != stream.dtype:
                yield from self._step(stream, Replay.end_input)
                stream = yield from self._open_for(dtype)
            if dtype.kind != "c" or stream.dtype.kind == "c":
                copy = convert(signal, stream.dtype, copy=True).reshape(len(signal), self._channels)
                stream.is_flat = signal.ndim == 1
                return (yield from self._step(stream, lambda replay: replay.add_input(copy)))
        raise invalid("the chunk is complex, but the stream's first chunk was real")

    def switch(self, name: str, fade: int) -> Steps[Array]:
        switch = check_name(name), check_count("fade", fade)
        if self._config.mode not in (pb.OUTPUT_MODE_FULL, pb.OUTPUT_MODE_CAUSAL):
            raise invalid("a switch needs the mode 'full' or 'causal'")
        if changes_rate(self._config):
            raise invalid("a stream with up or down cannot switch; open a new one")
        with self._using():
            stream = yield from self._open_once()
            if stream.replay.input_frames == 0:
                self._early_switches.append(switch)
            return (yield from self._step(stream, lambda replay: replay.add_switch(*switch)))

    def finish(self) -> Steps[Array]:
        with self._using():
            stream = yield from self._open_once()
            tail = yield from self._step(stream, Replay.end_input)
            self._finish()
            return tail

    def _open_once(self) -> Steps[LiveStream]:
        if self._stream:
            return self._stream
        try:
            return (yield from self._open_for(self._expected_type))
        except Error as error:
            if error.code != Code.INVALID_ARGUMENT or not isinstance(self._filter, str):
                raise
            # A registered complex filter does not fit a real stream of as many channels.
            with contextlib.suppress(Error):
                return (yield from self._open_for(np.result_type(self._expected_type, "c8")))
            raise

    def _open_for(self, dtype: np.dtype[Any]) -> Steps[LiveStream]:
        self._stream = stream = LiveStream(self._config, self._filter, dtype, self._channels)
        for switch in self._early_switches:
            stream.replay.add_switch(*switch)
        outcome = stream.outcome
        self._id = self._lease.batch.add(stream)
        yield outcome
        outcome.take()
        return stream

    def _step(self, stream: LiveStream, change: Callable[[Replay], None]) -> Steps[Array]:
        outcome = self._lease.batch.step(self._id, stream, change)
        yield outcome
        return outcome.take()

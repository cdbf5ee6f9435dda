"""Carries streams over ConvolveMany, in one call after another if servers are lost.

Three threads meet at one lock. The user's thread changes a stream, and then waits for its outcome.
A thread of gRPC takes the requests. The batch's own thread reads the responses, so that the server
never waits for the user. gRPC is never called with the lock held.
"""

import copy
import dataclasses
import itertools
import random
import threading
import time
from collections.abc import Callable, Iterator

from faltung._arrays import Array
from faltung._at_exit import start_thread
from faltung._batch_stream import BatchStream, LiveStream
from faltung._connection import Call, Connection
from faltung._errors import Code, Error, explain
from faltung._outcome import Outcome
from faltung._replay import REQUEST_BYTES, Replay
from faltung._resume import ResumePolicy, is_final
from faltung._wire import Parts, field, integer_field, read_fields, size_of
from faltung.v1 import faltung_pb2 as pb

# A call without streams stays open this long, because starting one takes longer than a clip.
_LINGER_SECONDS = 1.0
# Once a message has this many bytes, the next stream starts another.
_FULL_MESSAGE_BYTES = 512 << 10

# A generator of its own, so that a user's seeded numbers do not depend on the network.
_random = random.SystemRandom()

_CODES = {code.value[0]: code for code in Code}
_RESPONSES = pb.ConvolveManyResponse.RESPONSES_FIELD_NUMBER
_Response = pb.StreamResponse


@dataclasses.dataclass
class _Attempt:
    """The state of one ConvolveMany call."""

    call: Call | None = None
    open_ids: set[int] = dataclasses.field(default_factory=set)
    # After a stream is turned away, the call opens no more. It ends when the open ones have.
    refusal: Error | None = None
    has_freed_room: bool = False  # Whether a stream has ended while others were under way.
    has_ended: bool = False
    was_idle: bool = False  # Whether it was half-closed for lack of streams.


class Batch:
    """Any number of streams for one user at a time, in the process that made the batch."""

    policy: ResumePolicy  # Each user sets a new one.

    def __init__(self, connection: Connection):
        self._connection = connection
        # Take the lock itself, because Ctrl-C within the condition's own methods can leave it held.
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._ids = itertools.count(1)
        self._streams: dict[int, BatchStream] = {}  # Those that have not ended.
        self._unsent: dict[int, BatchStream] = {}  # Those that may have requests, in their order.
        self._attempt = _Attempt()
        self._thread: threading.Thread | None = None
        self._has_failed_stream = False  # A failed stream may still be open on the server.
        self._closed_by: BaseException | None = None

    def is_reusable(self) -> bool:
        with self._lock:
            return not self._streams and not self._has_failed_stream and self._closed_by is None

    def add(self, stream: BatchStream) -> int:
        """Starts a stream, and returns its id."""
        with self._lock:
            id = next(self._ids)
            if self._closed_by:
                stream.fail(copy.copy(self._closed_by))
                return id
            self._streams[id] = self._unsent[id] = stream
            self._changed.notify_all()
            if self._thread is None:
                self._thread = start_thread(self._run, self.close)
            return id

    def step(self, id: int, stream: LiveStream, change: Callable[[Replay], None]) -> Outcome[Array]:
        """Gives a stream more input. If it has failed meanwhile, the outcome is that error."""
        with self._lock:
            if id in self._streams:
                change(stream.replay)
                stream.begin_step()
                self._unsent[id] = stream
                self._changed.notify_all()
            return stream.outcome

    def close(self, cause: BaseException | None = None) -> None:
        """Cancels all streams, without waiting. Any thread may call it, and so may a finalizer."""
        with self._lock:
            if self._closed_by is None:
                self._closed_by = cause or Error(Code.CANCELLED, "the client is closed")
            self._changed.notify_all()
            call = self._attempt.call
        if call:
            call.cancel()

    def _run(self) -> None:
        endpoint = ""
        while True:
            try:
                endpoint = self._recover(self._read_call(endpoint))
            except BaseException as error:
                self.close(error)
            with self._lock:
                if self._closed_by:
                    for id in list(self._streams):
                        self._fail(id, self._closed_by)
                if not self._streams:
                    self._thread = None
                    return

    def _read_call(self, endpoint: str) -> Error | None:
        """Runs one call. Returns why it ended, or None if it was for lack of streams."""
        self._attempt = attempt = _Attempt()
        messages = self._messages(attempt)
        call = self._connection.call("ConvolutionService/ConvolveMany", messages, endpoint)
        try:
            with self._lock:
                attempt.call = call
                if self._closed_by:
                    return None
            for message in call.responses():
                with self._lock:
                    self._take_message(attempt, message)
                    if attempt.refusal and not attempt.open_ids:
                        return attempt.refusal
        except Error as error:
            if error.code == Code.UNIMPLEMENTED:
                return explain("the server is too old for this package, or is not Faltung", error)
            return error
        finally:
            with self._lock:
                attempt.has_ended = True
                self._changed.notify_all()
            call.close()
        return None if attempt.was_idle else Error(Code.UNKNOWN, "the call ended too early")

    def _recover(self, error: Error | None) -> str:
        """Prepares the streams for the next call and returns its endpoint, or else raises."""
        if self._closed_by:
            return ""
        pause, endpoint = 0.0, ""
        if error:
            # A balancer may have tied the connection to a server that is leaving.
            self._connection.disconnect()
        if error and self._streams:
            pause, endpoint = self.policy.decide(error, time.monotonic(), _random.random())
            # The streams that have ended may have taken the very room that the server lacked.
            if error.retry_after and self._attempt.has_freed_room:
                pause = 0
        with self._lock:
            self._changed.wait_for(lambda: self._closed_by, pause)
            for stream in self._streams.values():
                stream.replay.rewind()
            self._unsent = dict(self._streams)
        return endpoint

    def _messages(self, attempt: _Attempt) -> Iterator[bytes]:
        try:
            while parts := self._await_requests(attempt):
                yield b"".join(parts)
        except Exception as error:
            self.close(error)

    def _await_requests(self, attempt: _Attempt) -> Parts:
        """Returns the next message, or nothing if the call is to end."""
        with self._lock:
            while not attempt.has_ended:
                if parts := self._take_requests(attempt):
                    return parts
                is_idle = not self._streams
                if not self._changed.wait(_LINGER_SECONDS) and is_idle and not self._streams:
                    attempt.was_idle = True
                    break
        return []

    def _take_requests(self, attempt: _Attempt) -> Parts:
        """Fills a message. A short clip goes into it whole, so that the server may queue it."""
        message: Parts = []
        size = 0
        while self._unsent and size < _FULL_MESSAGE_BYTES:
            id, stream = next(iter(self._unsent.items()))
            if not attempt.refusal:
                attempt.open_ids.add(id)
            id_field = integer_field(pb.StreamRequest.STREAM_ID_FIELD_NUMBER, id)
            turn_end = size + REQUEST_BYTES
            while id in attempt.open_ids and (request := stream.replay.next_request()):
                message += field(pb.ConvolveManyRequest.REQUESTS_FIELD_NUMBER, id_field, *request)
                size += size_of(request)
                if size >= turn_end:
                    return message
            del self._unsent[id]
        return message

    def _take_message(self, attempt: _Attempt, message: bytes) -> None:
        for number, response in read_fields(memoryview(message)):
            if number != _RESPONSES or isinstance(response, int):
                continue
            fields = dict(read_fields(response))
            id = fields.get(_Response.STREAM_ID_FIELD_NUMBER)
            if not isinstance(id, int) or id not in attempt.open_ids:
                continue
            stream = self._streams[id]
            try:
                if isinstance(samples := fields.get(_Response.SAMPLES_FIELD_NUMBER), memoryview):
                    stream.note_samples(samples)
                    self.policy.note_output()
                else:
                    self._take_response(attempt, _Response.FromString(bytes(response)))
            except Error as error:
                self._fail(id, error)

    def _take_response(self, attempt: _Attempt, response: pb.StreamResponse) -> None:
        id = response.stream_id
        stream = self._streams[id]
        if response.HasField("info"):
            stream.note_info(response.info)
            self.policy.note_open(time.monotonic())
        elif response.HasField("summary"):
            stream.note_summary()
            self._end(id)
            attempt.has_freed_room = bool(self._streams)
            self.policy.note_output()
        elif response.HasField("error"):
            code, delay_ms = response.error.code, response.error.retry_delay_ms
            error = Error(
                _CODES.get(code, Code.UNKNOWN), response.error.message, delay_ms / 1000 or None
            )
            if is_final(error):
                self._fail(id, stream.explain(error))
            else:
                attempt.refusal = error
                attempt.open_ids.remove(id)

    def _fail(self, id: int, error: BaseException) -> None:
        self._has_failed_stream = True
        # The stream gets a copy, because raising an error ties the user's arrays to its traceback.
        self._end(id).fail(copy.copy(error) if isinstance(error, Error) else error)

    def _end(self, id: int) -> BatchStream:
        self._attempt.open_ids.discard(id)
        self._unsent.pop(id, None)
        return self._streams.pop(id)

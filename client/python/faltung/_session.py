"""Carries streams over ConvolveMany, in one call after another if servers are lost.

Three threads meet at one lock. The user's changes a track, and then waits for the track's outcome.
gRPC's takes the requests. The session's own reads the responses, so that the server never waits for
the user. gRPC is never called with the lock held.
"""

import atexit
import copy
import dataclasses
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator

from faltung._arrays import Array
from faltung._connection import Call, Connection
from faltung._errors import Code, Error, explain
from faltung._outcome import Outcome
from faltung._replay import REQUEST_BYTES, Replay
from faltung._resume import ResumePolicy, is_transient
from faltung._track import LiveTrack, Track
from faltung._wire import Parts, field, integer_field, read_fields, size_of
from faltung.v1 import faltung_pb2 as pb

# A call without streams stays open this long, because the next one would take longer than a clip.
_LINGER_SECONDS = 1.0
# Once a message has this many bytes, the next track starts another.
_FULL_MESSAGE_BYTES = 512 << 10

_CODES = {code.value[0]: code for code in Code}
_RESPONSES = pb.ConvolveManyResponse.RESPONSES_FIELD_NUMBER
_Response = pb.StreamResponse


@dataclasses.dataclass
class _Attempt:
    """One call."""

    call: Call | None = None
    open_ids: set[int] = dataclasses.field(default_factory=set)
    # After a stream is turned away, the call opens no more. It ends with those that are open.
    refusal: Error | None = None
    has_ended: bool = False
    was_idle: bool = False


class Session:
    """For one user at a time, in the process that made it."""

    def __init__(self, connection: Connection):
        self._connection = connection
        # Take the lock itself, because Ctrl-C within the condition's own methods can leave it held.
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._ids = itertools.count(1)
        self._tracks: dict[int, Track] = {}  # Those that have not ended.
        self._unsent: dict[int, Track] = {}  # Those that may have requests, in their order.
        self._policy = ResumePolicy(0, False)
        self._attempt = _Attempt()
        self._thread: threading.Thread | None = None
        self._has_failed_track = False  # Its stream may still be open on the server.
        self._closed_by: BaseException | None = None

    def begin(self, policy: ResumePolicy) -> None:
        """For each new user."""
        self._policy = policy

    def is_reusable(self) -> bool:
        with self._lock:
            return not self._tracks and not self._has_failed_track and self._closed_by is None

    def add(self, track: Track) -> int:
        """Gives the track's id."""
        with self._lock:
            id = next(self._ids)
            if self._closed_by:
                track.fail(copy.copy(self._closed_by))
                return id
            self._tracks[id] = self._unsent[id] = track
            self._changed.notify_all()
            if self._thread is None:
                thread = threading.Thread(target=self._run, name="faltung", daemon=True)
                thread.start()
                self._thread = thread
                _running.add(self)
            return id

    def step(self, id: int, track: LiveTrack, change: Callable[[Replay], None]) -> Outcome[Array]:
        """Gives a track more input. If it has failed meanwhile, the outcome is that error."""
        with self._lock:
            if id in self._tracks:
                change(track.replay)
                track.begin_step()
                self._unsent[id] = track
                self._changed.notify_all()
            return track.outcome

    def close(self, cause: BaseException | None = None) -> None:
        """Cancels all tracks, without waiting. Any thread may call it, and so may a finalizer."""
        with self._lock:
            if self._closed_by is None:
                self._closed_by = cause or Error(Code.CANCELLED, "the client is closed")
            self._changed.notify_all()
            call = self._attempt.call
        if call:
            call.cancel()

    def _run(self) -> None:
        while True:
            try:
                self._recover(self._read_call())
            except BaseException as error:
                self.close(error)
            with self._lock:
                if self._closed_by:
                    for id in list(self._tracks):
                        self._fail(id, self._closed_by)
                if not self._tracks:
                    self._thread = None
                    _running.discard(self)
                    return

    def _read_call(self) -> Error | None:
        """Runs one call. Gives why it ended, or None if it was for lack of streams."""
        self._attempt = attempt = _Attempt()
        call = self._connection.call("ConvolutionService/ConvolveMany", self._messages(attempt))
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

    def _recover(self, error: Error | None) -> None:
        """Prepares the tracks for the next call, or raises the error that ends them."""
        if self._closed_by:
            return
        if error:
            # A balancer may have tied the connection to a server that is leaving.
            self._connection.disconnect()
        with self._lock:
            if error and self._tracks:
                self._changed.wait_for(lambda: self._closed_by, self._policy.pause_after(error))
            for track in self._tracks.values():
                track.replay.rewind()
            self._unsent = dict(self._tracks)

    def _messages(self, attempt: _Attempt) -> Iterator[bytes]:
        try:
            while parts := self._await_requests(attempt):
                yield b"".join(parts)
        except Exception as error:
            self.close(error)

    def _await_requests(self, attempt: _Attempt) -> Parts:
        """Gives the next message, or nothing if the call is to end."""
        with self._lock:
            while not attempt.has_ended:
                if parts := self._take_requests(attempt):
                    return parts
                is_idle = not self._tracks
                if not self._changed.wait(_LINGER_SECONDS) and is_idle and not self._tracks:
                    attempt.was_idle = True
                    break
        return []

    def _take_requests(self, attempt: _Attempt) -> Parts:
        """A short clip goes whole into one message, for which the server lets it wait its turn."""
        message: Parts = []
        size = 0
        while self._unsent and size < _FULL_MESSAGE_BYTES:
            id, track = next(iter(self._unsent.items()))
            if not attempt.refusal:
                attempt.open_ids.add(id)
            id_field = integer_field(pb.StreamRequest.STREAM_ID_FIELD_NUMBER, id)
            turn_end = size + REQUEST_BYTES
            while id in attempt.open_ids and (request := track.replay.next_request()):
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
            track = self._tracks[id]
            try:
                if isinstance(samples := fields.get(_Response.SAMPLES_FIELD_NUMBER), memoryview):
                    track.note_samples(samples)
                    self._policy.note_output()
                else:
                    self._take_response(attempt, _Response.FromString(bytes(response)))
            except Error as error:
                self._fail(id, error)

    def _take_response(self, attempt: _Attempt, response: pb.StreamResponse) -> None:
        id = response.stream_id
        track = self._tracks[id]
        if response.HasField("info"):
            track.note_info(response.info)
            self._policy.note_open()
        elif response.HasField("summary"):
            track.note_summary()
            self._end(id)
            self._policy.note_output()
        elif response.HasField("error"):
            code, delay_ms = response.error.code, response.error.retry_delay_ms
            error = Error(
                _CODES.get(code, Code.UNKNOWN), response.error.message, delay_ms / 1000 or None
            )
            if is_transient(error):
                attempt.refusal = error
                attempt.open_ids.remove(id)
            else:
                self._fail(id, track.explain(error))

    def _fail(self, id: int, error: BaseException) -> None:
        self._has_failed_track = True
        # A copy, because its user will raise it, and the traceback then holds that user's arrays.
        self._end(id).fail(copy.copy(error) if isinstance(error, Error) else error)

    def _end(self, id: int) -> Track:
        self._attempt.open_ids.discard(id)
        self._unsent.pop(id, None)
        return self._tracks.pop(id)


_running: set[Session] = set()


@atexit.register
def _stop_sessions() -> None:
    """A thread that is inside gRPC while the interpreter shuts down can crash it."""
    sessions = list(_running)
    for session in sessions:
        session.close()
    deadline = time.monotonic() + 1
    for session in sessions:
        if thread := session._thread:
            thread.join(deadline - time.monotonic())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_running.clear)

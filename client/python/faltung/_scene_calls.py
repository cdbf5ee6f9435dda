"""Carries one scene over Mix, in one call after another if servers are lost.

A thread of the scene's own sends each chunk and reads its answer. The rules for trying again are
those of a stream.
"""

import collections
import functools
import queue
import random
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from faltung._at_exit import start_thread
from faltung._connection import Call
from faltung._errors import Code, Error, explain
from faltung._outcome import Outcome
from faltung._pool import Operation, Pool
from faltung._resume import ResumePolicy
from faltung.v1 import faltung_pb2 as pb

Mixes = dict[int, bytearray]
_Job = tuple[Outcome[Mixes], Callable[[], Mixes]]

_random = random.SystemRandom()


class Chunk(NamedTuple):
    frames: int
    request: bytes


class SceneCalls(Operation):
    def __init__(
        self, pool: Pool, under_way: set[Operation], resume_seconds: float, config: pb.SceneConfig
    ):
        self._config = config
        self._policy = ResumePolicy(pool.settings, resume_seconds)
        self._resumes = resume_seconds > 0
        self._tail_frames: int | None = None  # Known once the scene has opened.
        # The answered chunks that a new call must hear first: those that still ring, and one more.
        self._kept: collections.deque[Chunk] = collections.deque()
        self._kept_frames = 0
        self._call: Call | None = None
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._responses: Iterator[bytes] = iter(())
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._is_closed = threading.Event()
        super().__init__(pool, under_way)
        start_thread(self._run, self.close)

    def open(self) -> Outcome[Mixes]:
        return self._start(dict)

    def mix(self, chunk: Chunk | None) -> Outcome[Mixes]:
        """None ends the input, and gives the tails."""
        return self._start(functools.partial(self._exchange, chunk))

    def _start(self, work: Callable[[], Mixes]) -> Outcome[Mixes]:
        outcome: Outcome[Mixes] = Outcome()
        self._jobs.put((outcome, work))
        self.check()  # If another thread has closed the scene, nobody takes the job.
        return outcome

    def _release(self) -> None:
        self._is_closed.set()
        self._jobs.put(None)
        if call := self._call:
            call.cancel()

    def _run(self) -> None:
        while job := self._jobs.get():
            outcome, work = job
            try:
                outcome.set(self._in_some_call(work))
            except BaseException as error:
                outcome.fail(error)
        self._hang_up()

    def _in_some_call(self, work: Callable[[], Mixes]) -> Mixes:
        endpoint = ""
        while True:
            try:
                if self._call is None:
                    self._connect(endpoint)
                return work()
            except Error as error:
                self._hang_up()
                self.check()
                failure = self._explain(error)
            pause, endpoint = self._policy.decide(failure, time.monotonic(), _random.random())
            # A balancer may have tied the connection to a server that is leaving.
            self._pool.connection.disconnect()
            self._is_closed.wait(pause)

    def _explain(self, error: Error) -> Error:
        if error.code == Code.UNIMPLEMENTED:
            return explain("the server is too old for scenes, or is not Faltung", error)
        is_gone = error.code in (Code.NOT_FOUND, Code.FAILED_PRECONDITION)
        if is_gone and self._tail_frames is not None:
            return explain("the scene was lost, and the revision of a filter is gone", error)
        return error

    def _connect(self, endpoint: str) -> None:
        self._requests = queue.SimpleQueue()
        self._requests.put(pb.MixRequest(config=self._config).SerializeToString())
        requests = iter(self._requests.get, None)
        self._call = self._pool.connection.call("ConvolutionService/Mix", requests, endpoint)
        self.check()
        self._responses = self._call.responses()
        info = self._next_response().info
        self._policy.note_open(time.monotonic())
        self._tail_frames = info.tail_frame_count
        self._config.bank = f"{info.bank.name}@{info.bank.revision}"
        if info.HasField("room"):
            self._config.room = f"{info.room.name}@{info.room.revision}"
        for chunk in self._kept:
            self._requests.put(chunk.request)
        for _ in self._kept:
            self._read_answer()

    def _hang_up(self) -> None:
        call, self._call = self._call, None
        if call:
            call.close()
            self._requests.put(None)

    def _exchange(self, chunk: Chunk | None) -> Mixes:
        self._requests.put(chunk.request if chunk else None)
        mixes = self._read_answer()
        self._policy.note_output()
        if chunk is None:
            collections.deque(self._responses, maxlen=0)  # The call ends by itself, and with OK.
        elif self._resumes:
            self._kept.append(chunk)
            self._kept_frames += chunk.frames
            while len(self._kept) > 1 and self._frames_after_second() >= (self._tail_frames or 0):
                self._kept_frames -= self._kept.popleft().frames
        return mixes

    def _frames_after_second(self) -> int:
        return self._kept_frames - self._kept[0].frames - self._kept[1].frames

    def _read_answer(self) -> Mixes:
        """Joins the parts of an answer. A summary in its place means that there are no tails."""
        mixes: Mixes = collections.defaultdict(bytearray)
        while True:
            part = self._next_response().mixes
            for listener in part.listeners:
                mixes[listener.id] += listener.samples
            if not part.continues:
                return mixes

    def _next_response(self) -> pb.MixResponse:
        for message in self._responses:
            response: pb.MixResponse = pb.MixResponse.FromString(message)
            return response
        raise Error(Code.UNKNOWN, "the call ended too early")

"""Whether to carry streams on in a new call, when, and for how long."""

import random
import time

from faltung._errors import Code, Error, explain

_FIRST_PAUSE = 0.005
_MAX_PAUSE = 1.0
# Until a server has answered, the address may simply be wrong. This is enough to get past a replica
# that is leaving.
_SECONDS_TO_START = 1.0

# What gRPC makes of a server or a connection that has gone. We set no deadline, so that code is the
# idle limit of a proxy.
_LOSSES = {Code.UNAVAILABLE, Code.CANCELLED, Code.UNKNOWN, Code.DEADLINE_EXCEEDED}
# These may be the server's own answer, or a reset of the call by a proxy or by gRPC. The server's
# answer comes again before any new output, so they get only so many tries.
_DOUBTFUL = {Code.INTERNAL: 3, Code.RESOURCE_EXHAUSTED: 1}

# Its own generator, so that a user's seeded numbers do not depend on the network.
_random = random.SystemRandom()


def is_transient(error: Error) -> bool:
    """For a server's answer to one stream: it is draining, overloaded, or without its store."""
    return error.code == Code.UNAVAILABLE or error.retry_after is not None


class ResumePolicy:
    """Only time without an open stream counts against the limit, and only output resets that count.

    So a stream that is lost every time it resumes gives up too.
    """

    def __init__(self, seconds: float, has_answered: bool):
        self._seconds = seconds
        self.has_answered = has_answered  # Whether a server at the address ever has.
        self._last_failure: float | None = None
        self.note_output()

    def note_open(self) -> None:
        self.has_answered = True
        self._count_time(None)

    def note_output(self) -> None:
        self._spent = 0.0
        self._pause = _FIRST_PAUSE
        self._doubtful_failures = 0

    def pause_after(self, error: Error) -> float:
        """Gives the seconds to wait before the next call, or raises the error if there is none."""
        if error.code not in _LOSSES and error.retry_after is None:
            self._doubtful_failures += 1
            if self._doubtful_failures > _DOUBTFUL.get(error.code, 0):
                raise error
        if error.code == Code.DEADLINE_EXCEEDED and self._last_failure is None:
            self._spent = 0  # A quiet stream has no output to show, but it was open all that time.
        self._count_time(time.monotonic())
        self.has_answered |= error.retry_after is not None
        limit = self._seconds if self.has_answered else min(self._seconds, _SECONDS_TO_START)
        if self._spent >= limit:
            if not self.has_answered or limit == 0:
                raise error
            raise explain(f"gave up after {limit:g} s", error)
        # The first refusal may be the doing of the call's other streams, which have now ended.
        is_first = self._pause == _FIRST_PAUSE
        pause = self._pause if is_first else error.retry_after or self._pause
        self._pause = min(2 * self._pause, _MAX_PAUSE)
        # At random, so that the clients of one server do not come back all at once.
        return min(_random.uniform(1, 1.5) * pause, limit - self._spent)

    def _count_time(self, failure: float | None) -> None:
        if self._last_failure is not None:
            self._spent += time.monotonic() - self._last_failure
        self._last_failure = failure

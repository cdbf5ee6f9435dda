"""Whether to try again after a call has failed, when, where, and for how long.

The C++ library has the same rules, and tests/client/resuming_cases.json holds both to them.
"""

from typing import NamedTuple

from faltung._address import other_endpoints
from faltung._errors import Code, Error, explain
from faltung._settings import Settings

_FIRST_BACKOFF = 0.01
_MAX_BACKOFF = 1.0
# Until a server has answered, the address may simply be wrong. This is enough to get past a replica
# that is leaving.
_SECONDS_TO_START = 1.0

# gRPC gives these to a call whose server or connection has gone. The package sets no deadline, so
# the last one is the idle limit of a proxy.
_LOSSES = {Code.UNAVAILABLE, Code.CANCELLED, Code.UNKNOWN, Code.DEADLINE_EXCEEDED}
# These may be the server's own answer, or a reset of the call by a proxy or by gRPC. The server's
# answer comes again before any new output, so they get only so many tries.
_DOUBTFUL = {Code.INTERNAL: 3, Code.RESOURCE_EXHAUSTED: 1}

# The settings with which a server has answered this process. Closing a client does not change them.
answered: set[Settings] = set()


def is_final(error: Error) -> bool:
    """Whether a StreamError stands. One from a drain, overload or a store's outage may pass."""
    return error.code != Code.UNAVAILABLE and not error.retry_after


class Retry(NamedTuple):
    pause: float
    endpoint: str = ""  # Empty for the client's own address.


class ResumePolicy:
    """Only time without an open stream counts against the limit, and only output resets that count.

    So a stream that is lost every time it resumes gives up too. The policy knows nothing of what
    the calls carry, and reads no clock.
    """

    def __init__(self, settings: Settings, seconds: float):
        self._settings = settings
        self._seconds = seconds
        self._is_open = False
        self._loss: Code | None = None  # The code that ended the last open call.
        self._last_failure: float | None = None
        # After a refusal: the endpoints that are still to be tried, and the delay that follows.
        self._untried_endpoints: list[str] = []
        self._retry_delay = 0.0
        self.note_output()

    def note_open(self, time: float) -> None:
        answered.add(self._settings)
        self._is_open = True
        self._count_time_until(time)
        self._last_failure = None
        self._untried_endpoints = []
        self._retry_delay = 0

    def note_output(self) -> None:
        self._time_spent = 0.0
        self._backoff = _FIRST_BACKOFF
        self._doubtful_failures = 0

    def decide(self, error: Error, time: float, jitter: float) -> Retry:
        """Returns the next attempt, or raises the error with which to give up.

        `jitter` is from 0 to 1. It varies the pause, so that the clients of a server do not come
        back all at once.
        """
        if self._is_open:
            self._is_open, self._loss = False, error.code
            # A quiet stream has no output to show that it works, but it was open all that time.
            if error.code == Code.DEADLINE_EXCEEDED:
                self._time_spent = 0
        if error.retry_after:
            answered.add(self._settings)
        if self._seconds == 0 or not self._may_help_to_retry(error):
            raise error

        self._count_time_until(time)
        has_answered = self._settings in answered
        limit = self._seconds if has_answered else min(self._seconds, _SECONDS_TO_START)
        if self._time_spent >= limit:
            raise explain(f"gave up after {limit:g} s", error) if has_answered else error

        if error.retry_after and not self._retry_delay:
            self._untried_endpoints = other_endpoints(self._settings.address)
        self._retry_delay = max(self._retry_delay, error.retry_after or 0)
        if self._untried_endpoints:
            return Retry(0, self._untried_endpoints.pop(0))
        pause = self._retry_delay * (1 + jitter / 2) or self._backoff * (1 + jitter) / 2
        self._retry_delay = 0
        self._backoff = min(2 * self._backoff, _MAX_BACKOFF)
        return Retry(min(pause, limit - self._time_spent))

    def _may_help_to_retry(self, error: Error) -> bool:
        if error.retry_after or error.code in _LOSSES:
            return True
        if error.code not in _DOUBTFUL:
            return False
        # After a loss of another kind, the remaining servers may be full for a while.
        if self._loss not in (None, error.code):
            return True
        self._doubtful_failures += 1
        return self._doubtful_failures <= _DOUBTFUL[error.code]

    def _count_time_until(self, time: float) -> None:
        if self._last_failure is not None:
            self._time_spent += time - self._last_failure
        self._last_failure = time

"""The clips that convolve_many has under way, in their order."""

import collections

from numpy.typing import ArrayLike

from faltung._arrays import Array
from faltung._batch_stream import Clip
from faltung._errors import Error, explain, invalid
from faltung._outcome import Outcome
from faltung._pool import Lease
from faltung.v1 import faltung_pb2 as pb

Pair = tuple[str | ArrayLike, ArrayLike]

# Enough to keep a server busy across a network. Two clips may be under way whatever their size.
_MAX_CLIPS = 32
_MAX_HELD_BYTES = 4 << 20


class Window:
    """A queue of results. A failure takes its place in it, so that no earlier result is lost."""

    def __init__(self, lease: Lease, config: pb.StreamConfig, match_level: bool):
        self._lease = lease
        self._config = config
        self._match_level = match_level
        self._clips: collections.deque[tuple[Outcome[Array], int]] = collections.deque()
        self._held_bytes = 0
        self._taken_count = 0
        self._has_ended = False

    def wants_input(self) -> bool:
        """Whether to read another pair. Not while a result is ready, as reading may take long."""
        self._lease.check()
        if self._has_ended or not self._clips:
            return not self._has_ended
        has_room = len(self._clips) < _MAX_CLIPS and self._held_bytes < _MAX_HELD_BYTES
        return (has_room or len(self._clips) < 2) and not self._clips[0][0].is_done

    def add(self, pair: Pair) -> None:
        if not isinstance(pair, (tuple, list)) or len(pair) != 2:
            raise invalid(f"an item is a {type(pair).__name__}; give pairs of (filter, signal)")
        # The signal is copied, because the iterable may fill the same array again.
        clip = Clip(self._config, *pair, self._match_level, copies_signal=True)
        self._lease.batch.add(clip)
        self._clips.append((clip.outcome, clip.held_bytes))
        self._held_bytes += clip.held_bytes

    def end(self, failure: Exception | None = None) -> None:
        self._has_ended = True
        if failure:
            self._clips.append((Outcome(), 0))
            self._clips[-1][0].fail(failure)

    def first(self) -> Outcome[Array] | None:
        """The outcome of the next result, or None if no clip is under way."""
        return self._clips[0][0] if self._clips else None

    def take(self) -> Array:
        """Waits for the next result."""
        outcome, held_bytes = self._clips.popleft()
        self._held_bytes -= held_bytes
        self._taken_count += 1
        try:
            return outcome.take()
        except Error as error:
            raise explain(f"pair {self._taken_count - 1}", error) from None

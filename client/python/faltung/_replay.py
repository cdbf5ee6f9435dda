"""The requests of one stream, kept for as long as a new call would need them.

A new call starts at a frame far enough back for all output that is still to come. It opens with the
base filter, which is the latest one whose fade-in no longer affects the output. The later switches
are sent in their places, and the output that has been delivered is skipped.
"""

import collections
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from faltung._arrays import Array, Taps, convert
from faltung._errors import Code, Error, explain
from faltung._timeline import add_timeline, newest_input, output_length
from faltung._wire import Parts, bytes_of, field
from faltung.v1 import faltung_pb2 as pb

# The most taps or samples in one request.
REQUEST_BYTES = 512 << 10

_Request = pb.StreamRequest


@dataclasses.dataclass
class _Filter:
    source: str | Taps  # A name gets its revision once a server has stated that.
    tap_count: int = 0  # This and the next are 0 until a server has stated them.
    resume_frames: int = 0

    def identify(self, info: pb.StreamInfo) -> None:
        self.tap_count = info.tap_count
        self.resume_frames = info.timeline.resume_frame_count
        if isinstance(self.source, str):
            self.source = f"{info.filter.name}@{info.filter.revision}"


@dataclasses.dataclass
class _Switch:
    filter: _Filter
    frame: int
    fade_frames: int


class Replay:
    """Input goes in as it comes, and out as requests. One thread at a time."""

    def __init__(
        self, config: pb.StreamConfig, filter: str | Taps, dtype: np.dtype[Any], channels: int
    ):
        self._config = config
        self._dtype = dtype
        self.frames_per_request = max(1, REQUEST_BYTES // (channels * dtype.itemsize))
        self._base = self._last_short_filter = _Filter(filter)
        self._switches: collections.deque[_Switch] = collections.deque()
        self._chunks: collections.deque[Array] = collections.deque()
        self._first_kept_input = 0
        self._first_needed_input = 0
        self._history_frames = 0  # As in StreamTimeline.
        self._has_ended = False

        self.info: pb.StreamInfo | None = None  # From when the stream first opened.
        self.input_frames = 0
        self.delivered_frames = 0
        self._start_call()

    def _start_call(self) -> None:
        # The frame of the stream that is frame 0 of the current call.
        self._call_start = self._sent_frames = self._first_needed_input
        self._is_open = False
        self._unsent = collections.deque(self._chunks)
        self._sent_switches = self._announced_switches = 0
        self._opening: collections.deque[Parts] | None = None
        self._has_sent_end = False

    def add_input(self, chunk: Array) -> None:
        """Keeps the chunk, which must not change afterwards."""
        self._forget_what_is_done()
        if len(chunk) > 0:
            self._chunks.append(chunk)
            self._unsent.append(chunk)
            self.input_frames += len(chunk)

    def add_switch(self, name: str, fade_frames: int) -> None:
        """Queues a switch where it takes effect, which during a fade is the fade's end."""
        frame = self.input_frames
        if self._switches and self._switches[-1].frame > frame:
            frame = self._switches.pop().frame
        elif self._switches:
            frame = max(frame, self._switches[-1].frame + self._switches[-1].fade_frames)
        self._switches.append(_Switch(_Filter(name), frame, fade_frames))

    def end_input(self) -> None:
        self._has_ended = True

    def is_answered(self) -> bool:
        """Whether the server has answered all that it can, and waits for more input."""
        if self.info is None or self._has_ended:
            return False
        lacks_input = self._next_input(self.info) >= self.input_frames
        # The whole output of a filter that is shorter than `up` ends before it lacks input.
        is_whole = self.delivered_frames >= output_length(
            self._config, self.info, self.input_frames
        )
        return (lacks_input or is_whole) and all(
            switch.filter.tap_count or switch.frame > self.input_frames for switch in self._switches
        )

    def _next_input(self, info: pb.StreamInfo) -> int:
        return newest_input(self._config, info, self.delivered_frames)

    def next_request(self) -> Parts | None:
        """The next StreamRequest for the current call, without its id. None if there is none."""
        if self._opening is None:
            self._opening = collections.deque(self._opening_requests())
        if self._opening:
            return self._opening.popleft()
        frames = self.frames_per_request
        if self._sent_switches < len(self._switches):
            switch = self._switches[self._sent_switches]
            frames = min(frames, switch.frame - self._sent_frames)
            if frames == 0:
                self._sent_switches += 1
                name = str(switch.filter.source)
                message = pb.FilterSwitch(filter=name, fade_frame_count=switch.fade_frames)
                return field(_Request.FILTER_SWITCH_FIELD_NUMBER, message.SerializeToString())
        if self._unsent:
            chunk = self._unsent.popleft()
            if len(chunk) > frames:
                self._unsent.appendleft(chunk[frames:])
            samples = convert(chunk[:frames], self._dtype)
            self._sent_frames += len(samples)
            return field(_Request.SAMPLES_FIELD_NUMBER, bytes_of(samples))
        if self._has_ended and not self._has_sent_end:
            self._has_sent_end = True
            return field(_Request.END_FIELD_NUMBER)
        return None

    def note_info(self, info: pb.StreamInfo) -> None:
        if self._config.real_time and not info.real_time:
            raise Error(Code.UNIMPLEMENTED, "the server is too old to reserve real time")
        add_timeline(self._config, (self.info or info).tap_count, info)
        if self._is_open:
            self._switches[self._announced_switches].filter.identify(info)
            self._announced_switches += 1
        elif self.info is None:
            self.info = info
            self._base.identify(info)
            self._history_frames = info.timeline.history_frame_count
        self._is_open = True

    def explain(self, error: Error) -> Error:
        """Adds what resuming has to do with an error of the server."""
        if self.info is not None and not self._is_open:
            return explain("the stream was lost, and cannot resume", error)
        if self._call_start > 0 and error.code == Code.INVALID_ARGUMENT:
            return explain(f"counting from frame {self._call_start}, where it resumed", error)
        return error

    def rewind(self) -> None:
        """Starts over for a new call."""
        self._forget_what_is_done()
        if self._chunks:
            kept = np.concatenate(self._chunks) if len(self._chunks) > 1 else self._chunks[0]
            kept = kept[self._first_needed_input - self._first_kept_input :]
            self._chunks = collections.deque([kept])
            self._first_kept_input = self._first_needed_input
        # The history must keep its length, and a longer first filter would raise that.
        if self._base.tap_count > self._history_frames:
            self._switches.appendleft(_Switch(self._base, self._first_needed_input, 0))
            self._base = self._last_short_filter
        self._start_call()

    def _opening_requests(self) -> Iterator[Parts]:
        config = pb.StreamConfig()
        config.MergeFrom(self._config)
        if self.info is not None:
            left_out = self._call_start // config.down_factor * config.up_factor
            config.skip_frame_count = self.delivered_frames - left_out
            # The field is raised only where it must be, because a server may limit it.
            if self._base.tap_count < self._history_frames == self.info.tap_count:
                config.history_frame_count = self._history_frames
            if self.info.HasField("delay_frame_count"):
                config.delay_frame_count = self.info.delay_frame_count
        filter = self._base.source
        if isinstance(filter, str):
            config.filter = filter
            yield field(_Request.CONFIG_FIELD_NUMBER, config.SerializeToString())
            return
        inline = config.inline_filter
        inline.tap_count, inline.channel_count = filter.values.shape
        inline.input_count = filter.input_count
        taps = bytes_of(filter.values)
        first = field(pb.InlineFilter.TAPS_FIELD_NUMBER, taps[:REQUEST_BYTES])
        first = field(pb.StreamConfig.INLINE_FILTER_FIELD_NUMBER, *first)
        yield field(_Request.CONFIG_FIELD_NUMBER, config.SerializeToString(), *first)
        for start in range(REQUEST_BYTES, len(taps), REQUEST_BYTES):
            part = field(pb.InlineTaps.TAPS_FIELD_NUMBER, taps[start : start + REQUEST_BYTES])
            yield field(_Request.INLINE_TAPS_FIELD_NUMBER, *part)

    def _is_settled(self, switch: _Switch, frame: int) -> bool:
        """Whether the output from this frame on is as if the switch's filter had always run."""
        # A filter longer than the history lacks past input until it has run for the difference.
        lacking_frames = switch.filter.tap_count - self._history_frames
        return frame >= switch.frame + max(switch.fade_frames, lacking_frames)

    def _forget_what_is_done(self) -> None:
        if self.info is None:
            return
        # The frame of input at which the output that may still be wanted starts. In the tail it is
        # the input's end, because the filters that sound there decide how long the tail is.
        frame = min(self._next_input(self.info), self._sent_frames)
        while self._announced_switches and self._is_settled(self._switches[0], frame):
            self._base = self._switches.popleft().filter
            if self._base.tap_count <= self._history_frames:
                self._last_short_filter = self._base
            self._sent_switches -= 1
            self._announced_switches -= 1

        needed = frame - self._base.resume_frames
        # Only a call that starts at a multiple of down_factor makes the same frames of output.
        needed -= needed % self._config.down_factor
        if self._switches:
            needed = min(needed, self._switches[0].frame - self._history_frames)
        self._first_needed_input = max(self._first_needed_input, needed)
        while self._chunks and self._first_kept_input + len(self._chunks[0]) <= needed:
            self._first_kept_input += len(self._chunks.popleft())

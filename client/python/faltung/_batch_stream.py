"""One stream of a batch: its requests, and the arrays that its responses become."""

import abc
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from faltung._arrays import (
    Array,
    Taps,
    channel_count,
    convert,
    read_signal,
    read_taps,
    rms,
    working_type,
)
from faltung._errors import Code, Error, explain, invalid
from faltung._options import check_name
from faltung._outcome import Outcome
from faltung._replay import Replay
from faltung._timeline import output_length
from faltung._wire import bytes_of
from faltung.v1 import faltung_pb2 as pb


def read_filter(filter: str | ArrayLike) -> str | Array:
    return check_name(filter) if isinstance(filter, str) else read_taps(filter)


def type_for(signal: np.dtype[Any], filter: str | Array) -> np.dtype[Any]:
    return working_type(signal, not isinstance(filter, str) and filter.dtype.kind == "c")


class BatchStream(abc.ABC):
    """The batch calls the methods with its lock held. An Error from one fails the stream."""

    def __init__(
        self, config: pb.StreamConfig, filter: str | Array, dtype: np.dtype[Any], channels: int
    ):
        self.dtype = dtype
        self._is_iq = dtype.kind == "c"
        values = 2 if self._is_iq else 1
        is_double = dtype.itemsize == 8 * values
        self._config = pb.StreamConfig(
            channel_count=values * channels,
            input_format=pb.SAMPLE_FORMAT_F64 if is_double else pb.SAMPLE_FORMAT_F32,
        )
        self._config.MergeFrom(config)
        if isinstance(filter, str):
            self.replay = Replay(self._config, filter, dtype, channels)
        else:
            taps = Taps.for_iq(filter, channels) if self._is_iq else Taps.of_real(filter)
            self.replay = Replay(self._config, taps, dtype, channels)
        self.output_channels = 0
        self.outcome: Outcome[Array] = Outcome()  # The user waits for this.

    def note_info(self, info: pb.StreamInfo) -> None:
        filter = info.filter
        is_per_channel = filter.input_count == 0 and filter.channel_count > 1
        if self._is_iq and (is_per_channel or info.output_channel_count % 2):
            raise invalid(
                f"the filter {filter.name!r} of {filter.channel_count} channels does not fit a "
                "complex signal; it needs one channel, or to be registered from complex taps"
            )
        self.output_channels = info.output_channel_count // (2 if self._is_iq else 1)
        self.replay.note_info(info)

    def note_samples(self, samples: memoryview) -> None:
        self.replay.delivered_frames += len(samples) // (self.output_channels * self.dtype.itemsize)

    @abc.abstractmethod
    def note_summary(self) -> None:
        """Completes the outcome of a stream that has had all its output."""

    def explain(self, error: Error) -> Error:
        """Adds context that the server lacks to one of its errors."""
        if self._is_iq and error.code == Code.INVALID_ARGUMENT:
            error = explain("counting each complex channel as two", error)
        return self.replay.explain(error)

    def fail(self, error: BaseException) -> None:
        if self.outcome.is_done:
            self.outcome = Outcome()
        self.outcome.fail(error)

    def _shape(self, frames: int, is_flat: bool) -> tuple[int, ...]:
        channels = self.output_channels
        return (frames,) if is_flat and channels == 1 else (frames, channels)


class Clip(BatchStream):
    """A whole signal. Its result is written in place, as it arrives."""

    def __init__(
        self,
        config: pb.StreamConfig,
        filter: str | ArrayLike,
        signal: ArrayLike,
        match_level: bool,
        copies_signal: bool,
    ):
        filter, signal = read_filter(filter), read_signal(signal)
        super().__init__(config, filter, type_for(signal.dtype, filter), channel_count(signal))
        if copies_signal:
            signal = convert(signal, self.dtype, copy=True)
        self._config.chunk_frames_hint = min(len(signal), self.replay.frames_per_request)
        self._config.reproducible = True
        self.replay.add_input(signal)
        self.replay.end_input()
        # Roughly the memory that the clip holds. The result may be far larger than the signal.
        self.held_bytes = max(signal.nbytes, signal.nbytes * config.up_factor // config.down_factor)
        self.held_bytes += 0 if isinstance(filter, str) else filter.nbytes
        self._is_flat = signal.ndim == 1
        self._level = rms(signal) if match_level else None
        self._result: Array | None = None
        self._room = memoryview(b"")  # The part of the result that is still to be filled.

    def note_info(self, info: pb.StreamInfo) -> None:
        super().note_info(info)  # This gives the info its timeline.
        if self._result is None:
            frames = output_length(self._config, info, self.replay.input_frames)
            self._result = np.empty(self._shape(frames, self._is_flat), self.dtype)
            self._room = bytes_of(self._result)

    def note_samples(self, samples: memoryview) -> None:
        if len(samples) > len(self._room):
            raise Error(Code.INTERNAL, "the server sent more output than the signal has")
        super().note_samples(samples)
        self._room[: len(samples)] = samples
        self._room = self._room[len(samples) :]

    def note_summary(self) -> None:
        if self._result is None or len(self._room) > 0:
            raise Error(Code.INTERNAL, "the server sent less output than the signal has")
        if self._level is not None and (level := rms(self._result)) > 0:
            self._result *= self._level / level
        self.outcome.set(self._result)


class LiveStream(BatchStream):
    """A stream that gets its input step by step. The outcome of a step gives the new output."""

    def __init__(
        self, config: pb.StreamConfig, filter: str | Array, dtype: np.dtype[Any], channels: int
    ):
        super().__init__(config, filter, dtype, channels)
        self.is_flat = channels == 1
        self._output: list[memoryview] = []

    def begin_step(self) -> None:
        """Call this after giving the step's input to `replay`."""
        self.outcome = Outcome()
        self._deliver_if_answered()

    def note_info(self, info: pb.StreamInfo) -> None:
        super().note_info(info)
        self._deliver_if_answered()

    def note_samples(self, samples: memoryview) -> None:
        super().note_samples(samples)
        self._output.append(samples)
        self._deliver_if_answered()

    def note_summary(self) -> None:
        self._deliver()

    def _deliver_if_answered(self) -> None:
        if not self.outcome.is_done and self.replay.is_answered():
            self._deliver()

    def _deliver(self) -> None:
        output = np.frombuffer(bytearray().join(self._output), self.dtype)
        self._output.clear()
        frames = len(output) // self.output_channels
        self.outcome.set(output.reshape(self._shape(frames, self.is_flat)))

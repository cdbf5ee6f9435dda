"""What a scene does for each of its methods, apart from the waiting."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from faltung._arrays import Array, convert, read_signal, read_type, working_type
from faltung._errors import Error, explain, invalid
from faltung._options import check_count, check_name, check_number, check_rate
from faltung._outcome import Steps
from faltung._scene_calls import Chunk, SceneCalls
from faltung._steps import OneAtATime
from faltung.v1 import faltung_pb2 as pb

_MAX_ID = (1 << 64) - 1
_MAX_FRAMES = 65536


@dataclasses.dataclass
class Source:
    """A sound in a scene, for one chunk.

    Attributes:
        samples: Mono, of shape (frames,), or None for silence. Types count as in `Client.convolve`.
        position: (x, y, z) in metres: ahead, left and up.
        gain: Linear.
    """

    samples: ArrayLike | None = None
    position: ArrayLike = (0, 0, 0)
    gain: float = 1


@dataclasses.dataclass
class Listener:
    """A head in a scene, for one chunk. It hears all sources but the one with its own id.

    Attributes:
        position: As for a Source.
        orientation: A quaternion (w, x, y, z), or None for a head that looks along x. For example,
            (cos(a / 2), 0, 0, sin(a / 2)) turns the head to the left by the angle a.
        gains: Linear gains by the ids of sources. Any other source has the gain 1.
    """

    position: ArrayLike = (0, 0, 0)
    orientation: ArrayLike | None = None
    gains: Mapping[int, float] | None = None


def scene_config(
    bank: str,
    rate: float | None,
    dtype: DTypeLike,
    taps: int | None,
    reference_distance: float,
    room: str | None,
    room_gain: float,
    real_time: bool,
    chunk: int | None,
    max_pairs: int | None,
) -> pb.SceneConfig:
    if real_time and None in (rate, chunk, max_pairs):
        raise invalid("real_time needs three sizes, as in rate=48000, chunk=480, max_pairs=132")
    if check_number("reference_distance", reference_distance) <= 0:
        raise invalid(f"reference_distance is {reference_distance!r}; give a positive distance")
    working = working_type(read_type(dtype), False)
    if working.kind == "c":
        raise invalid(f"dtype is {dtype!r}; a scene is real")
    return pb.SceneConfig(
        bank=check_name(bank),
        sample_rate_hz=check_rate(rate),
        input_format=pb.SAMPLE_FORMAT_F64 if working.itemsize == 8 else pb.SAMPLE_FORMAT_F32,
        tap_count=0 if taps is None else check_count("taps", taps, least=1),
        reference_distance_m=reference_distance,
        room="" if room is None else check_name(room),
        room_gain=check_number("room_gain", room_gain),
        chunk_frames_hint=0 if chunk is None else check_count("chunk", chunk, least=1),
        real_time=bool(real_time),
        max_pair_count=0 if max_pairs is None else check_count("max_pairs", max_pairs, least=1),
        keep_open=True,
    )


def _read_numbers(name: str, values: ArrayLike, fields: str) -> dict[str, float]:
    try:
        return {f: check_number(name, x) for f, x in zip(fields, np.ravel(values), strict=True)}
    except ValueError:
        raise invalid(
            f"{name} is {values!r:.80}; give the finite numbers ({', '.join(fields)})"
        ) from None


class SceneSteps(OneAtATime):
    def __init__(self, new_calls: Callable[[pb.SceneConfig], SceneCalls], config: pb.SceneConfig):
        self._client = new_calls  # This keeps the client alive, and so its private server.
        self._calls = new_calls(config)
        super().__init__(self._calls, "scene")
        self._dtype = np.dtype("<f8" if config.input_format == pb.SAMPLE_FORMAT_F64 else "<f4")
        self._frames = config.chunk_frames_hint  # Those of the last chunk.

    def open(self) -> Steps[None]:
        with self._using():
            outcome = self._calls.open()
            yield outcome
            outcome.take()

    def process(
        self, sources: Mapping[int, Source], listeners: Mapping[int, Listener], frames: int | None
    ) -> Steps[dict[int, Array]]:
        request = pb.MixRequest()
        chunk = request.chunk
        if frames is not None:
            chunk.frame_count = check_count("frames", frames, 1, _MAX_FRAMES)
        self._add_all(chunk, Source, sources)
        self._add_all(chunk, Listener, listeners)
        self._frames = chunk.frame_count = chunk.frame_count or self._frames
        if not self._frames:
            raise invalid("no source has samples, so give the chunk's length, as in frames=480")
        with self._using():
            return (yield from self._mix(Chunk(self._frames, request.SerializeToString())))

    def finish(self) -> Steps[dict[int, Array]]:
        with self._using():
            tails = yield from self._mix(None)
            self._finish()
            return tails

    def _add_all(
        self, chunk: pb.SceneChunk, kind: type, people: Mapping[int, Source | Listener]
    ) -> None:
        name = kind.__name__
        if not isinstance(people, Mapping):
            raise invalid(f"give the {name.lower()}s as a dict from ids to faltung.{name}")
        for id, person in people.items():
            try:
                if not isinstance(person, kind):
                    raise invalid(f"it is a {type(person).__name__}; give a faltung.{name}")
                self._add(chunk, check_count("the id", id, 0, _MAX_ID), person)
            except Error as error:
                raise explain(f"{name.lower()} {id!r}", error) from None

    def _add(self, chunk: pb.SceneChunk, id: int, person: Source | Listener) -> None:
        position = pb.Position(**_read_numbers("position", person.position, "xyz"))
        if isinstance(person, Listener):
            listener = chunk.listeners.add(id=id, position=position)
            if person.orientation is not None:
                turn = _read_numbers("orientation", person.orientation, "wxyz")
                listener.orientation.CopyFrom(pb.Orientation(**turn))
            for other, gain in (person.gains or {}).items():
                key = check_count("an id in gains", other, 0, _MAX_ID)
                listener.gains[key] = check_number("a gain", gain)
            return
        source = chunk.sources.add(id=id, position=position, gain=check_number("gain", person.gain))
        if person.samples is None:
            return
        if np.shape(person.samples)[1:] not in ((), (1,)) or np.iscomplexobj(person.samples):
            raise invalid("the samples must be real and mono, of shape (frames,)")
        signal = read_signal(person.samples)
        if not 1 <= len(signal) <= _MAX_FRAMES:
            raise invalid(f"it has {len(signal)} frames; give chunks of 1 to {_MAX_FRAMES}")
        chunk.frame_count = chunk.frame_count or len(signal)
        if len(signal) != chunk.frame_count:
            raise invalid(f"it has {len(signal)} frames, but the chunk has {chunk.frame_count}")
        source.samples = convert(signal, self._dtype).tobytes()

    def _mix(self, chunk: Chunk | None) -> Steps[dict[int, Array]]:
        outcome = self._calls.mix(chunk)
        yield outcome
        mixes = outcome.take()
        return {id: np.frombuffer(mix, self._dtype).reshape(-1, 2) for id, mix in mixes.items()}

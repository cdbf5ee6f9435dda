"""The blocking client. Its docstrings are the package's reference."""

from collections.abc import Iterable, Iterator, Mapping

from numpy.typing import ArrayLike, DTypeLike

from faltung import _filters
from faltung._arrays import Array
from faltung._base import BaseClient
from faltung._batch_stream import Clip
from faltung._options import Align, Mode, stream_config
from faltung._outcome import run
from faltung._scene import Listener, SceneSteps, Source, scene_config
from faltung._steps import StreamSteps
from faltung._window import Pair, Window
from faltung.v1.faltung_pb2 import Filter, StreamConfig


class Client(BaseClient):
    """A client of a Faltung server.

        with faltung.Client("host:50051", token="...") as client:
            y = client.convolve("hall", x, rate=48000)

    Any number of threads may share a client. It can be pickled, which includes its token and its
    TLS key, and it works in forked and in spawned processes. A stream or an iterator belongs to the
    process that started it. Every failure raises `faltung.Error`, and Ctrl-C ends a call at once.
    """

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Cancels the calls that are under way, and stops the server of `local_server`."""
        self._close()

    def convolve(
        self,
        filter: str | ArrayLike,
        signal: ArrayLike,
        *,
        rate: float | None = None,
        mode: Mode = "full",
        wet: float = 1,
        dry: float = 0,
        align: Align = "lead",
        match_level: bool = False,
        up: int = 1,
        down: int = 1,
    ) -> Array:
        """Convolves a whole signal with a filter.

            y = client.convolve(taps, x, mode="same")
            y = client.convolve("hall", x, rate=48000, wet=0.3, dry=1)

        Args:
            filter: The name of a registered filter, "name@revision", or taps for this call alone.
                Taps have the shape (taps,), (taps, channels) or (taps, inputs, outputs). A mono
                filter goes on each channel of the signal, a mono signal goes through each channel
                of the filter, and equal numbers of channels pair up. The third shape is a matrix,
                whose inputs are the signal's channels.
            signal: An array or a list of shape (frames,) or (frames, channels). Complex values are
                I/Q. In the signal and in the taps, int16 and int32 are audio at full scale, so
                they are divided by 2^15 and 2^31. Other integers count as they are.
            rate: The signal's sample rate in Hz. A filter that was registered at another rate is
                resampled to it. Taps that are given here are taken to be at this rate.
            mode: Which frames to keep, for n frames of input and L taps. "full" gives all
                n + L - 1, "causal" the first n, "same" the n in the middle, and "valid" the
                n - L + 1, if any, for which the filter lies wholly on the signal.
            wet: The linear gain of the filtered signal.
            dry: The linear gain of the input, which is added to it.
            align: Which delay to take out of the result. "lead" is the delay that resampling the
                filter adds. "onset" is all delay up to a room's direct sound, which keeps speech in
                step with its labels, and "peak" all up to the largest tap. These two need the mode
                "full" or "causal". None takes out nothing.
            match_level: Whether to scale the result so that its RMS, over all its frames and
                channels, is that of the signal.
            up, down: Change the rate by up / down, each from 1 to 4096. In the mode "full" the
                result is that of `scipy.signal.upfirdn`, and "causal" and "same" give n * up / down
                frames, rounded up. The filter runs at `rate` times `up`, and is never resampled.
                They rule out `dry`, the mode "valid", "onset", "peak" and switches.

        Returns:
            A new array of shape (frames, channels), or (frames,) for a mono result of a 1-D signal.
            It is complex if the signal or the given taps are. A float64 or complex128 signal is
            computed and returned in double precision, and any other in single precision.
        """
        config = stream_config(rate, mode, wet, dry, align, up, down)
        return run(self._convolve(Clip(config, filter, signal, match_level, copies_signal=False)))

    def convolve_many(
        self,
        pairs: Iterable[Pair],
        *,
        rate: float | None = None,
        mode: Mode = "full",
        wet: float = 1,
        dry: float = 0,
        align: Align = "lead",
        match_level: bool = False,
        up: int = 1,
        down: int = 1,
    ) -> Iterator[Array]:
        """Convolves each (filter, signal) as `convolve` does, and yields the results in order.

            for y in client.convolve_many(zip(rooms, clips), mode="causal", align="onset"):
                ...

        This is the fastest way to filter many clips, because the server works while your loop does.
        It reads up to 32 pairs or 4 MiB ahead, on your thread, so `pairs` may be endless. Each pair
        is copied as it is read. While `pairs` keeps it waiting, it yields no result.

        If a pair fails, the results before it are yielded, and then the error is raised with the
        pair's index. Closing or dropping the iterator cancels the pairs that are under way.
        """
        config = stream_config(rate, mode, wet, dry, align, up, down)
        return self._convolve_many(iter(pairs), config, match_level)

    def _convolve_many(
        self, pairs: Iterator[Pair], config: StreamConfig, match_level: bool
    ) -> Iterator[Array]:
        with self._lease() as lease:
            window = Window(lease, config, match_level)
            while True:
                while window.wants_input():
                    try:
                        window.add(next(pairs))
                    except StopIteration:
                        window.end()
                    except Exception as error:
                        window.end(error)
                if window.first() is None:
                    return
                yield window.take()

    def stream(
        self,
        filter: str | ArrayLike,
        *,
        channels: int = 1,
        dtype: DTypeLike = "float32",
        rate: float | None = None,
        mode: Mode = "full",
        wet: float = 1,
        dry: float = 0,
        align: Align = "lead",
        history: int = 0,
        up: int = 1,
        down: int = 1,
        real_time: bool = False,
        chunk: int | None = None,
    ) -> "Stream":
        """Opens a stream, which filters a signal chunk by chunk.

            with client.stream("hall", channels=2) as stream:
                for chunk in chunks:
                    play(stream.process(chunk))
                play(stream.finish())

        Args:
            channels: The signal's number of channels. An I/Q pair counts as one.
            dtype: The type of the chunks to come. If the first is of another, the stream opens
                again for that, which takes as long again and looks up the filter anew.
            history: How many frames of past input to keep for `Stream.switch`. The server keeps at
                least 8192, and at least as many as the first filter has taps. A longer filter comes
                in without the older input, so give the length of the longest.
            real_time: Whether the server reserves the CPU to answer each chunk within the time that
                the chunk lasts. This needs `rate` and `chunk`. A server without room is tried again
                for `resume_seconds`, and then the error is RESOURCE_EXHAUSTED.
            chunk: The usual number of frames in a chunk, for which the server then plans.

        The other arguments are those of `convolve`.
        """
        config = stream_config(rate, mode, wet, dry, align, up, down, history, real_time, chunk)
        steps = StreamSteps(self._lease, config, filter, channels, dtype)
        run(steps.open())
        return Stream(steps)

    def scene(
        self,
        bank: str,
        *,
        rate: float | None = None,
        dtype: DTypeLike = "float32",
        taps: int | None = None,
        reference_distance: float = 1,
        room: str | None = None,
        room_gain: float = 1,
        real_time: bool = False,
        chunk: int | None = None,
        max_pairs: int | None = None,
    ) -> "Scene":
        """Opens a scene, in which each listener hears the sources from where the listener stands.

            with client.scene("kemar", rate=48000, room="hall") as scene:
                mixes = scene.process({1: faltung.Source(x, position=(2, 1, 0))},
                                      {2: faltung.Listener()})
                play(mixes[2])

        Args:
            bank: The name of a registered bank, or "name@revision".
            rate: The sample rate in Hz, by default the bank's. Bank and room are converted to it.
            dtype: With "float64" the scene is computed and returned in double precision, and
                otherwise in single precision.
            taps: The length of a response, by default as long as 128 taps at 48 kHz.
            reference_distance: Up to so many metres a source has its full level. Beyond, its level
                halves with each doubling of the distance.
            room: A registered filter of one or two channels, through which each listener also hears
                the other sources, whatever their distance.
            room_gain: The linear gain of the room.
            real_time: As for `stream`. It needs `rate`, `chunk` and `max_pairs`.
            chunk: The usual number of frames in a chunk.
            max_pairs: For how many pairs `real_time` reserves. N people are N * (N - 1) pairs.
        """
        config = scene_config(
            bank,
            rate,
            dtype,
            taps,
            reference_distance,
            room,
            room_gain,
            real_time,
            chunk,
            max_pairs,
        )
        steps = SceneSteps(self._scene_calls, config)
        run(steps.open())
        return Scene(steps)

    def register(
        self,
        name: str,
        taps: ArrayLike,
        *,
        rate: float | None = None,
        description: str = "",
        replace: bool = False,
    ) -> Filter:
        """Stores a filter on the server, and returns what `get` would.

        Args:
            name: Up to 128 letters, digits, ".", "_" and "-", starting with a letter or a digit.
            taps: As for `convolve`, of any size that the server allows. Complex taps become a real
                matrix for I/Q pairs, which fits complex signals of just as many channels.
            rate: The sample rate of the taps in Hz. With None they fit a signal at any rate.
            description: A text of up to 1024 bytes.
            replace: Whether to overwrite a different filter of this name, which otherwise is
                ALREADY_EXISTS. Registering the same filter again always succeeds.
        """
        return run(self._ask(_filters.register, name, taps, rate, description, replace))

    def register_bank(
        self,
        name: str,
        responses: ArrayLike,
        directions: ArrayLike,
        *,
        rate: float,
        description: str = "",
        replace: bool = False,
    ) -> Filter:
        """Stores a set of head-related responses for `scene`, as `register` stores a filter.

        Args:
            responses: Of shape (directions, taps, 2), with the left ear first.
            directions: Of shape (directions, 2): the azimuth and the elevation in degrees. The
                azimuth 90 is left, and the elevation 90 is above.
        """
        arguments = name, responses, directions, rate, description, replace
        return run(self._ask(_filters.register_bank, *arguments))

    def filters(self) -> list[Filter]:
        """Describes all registered filters and banks, in the order of their names."""
        return run(self._ask(_filters.list_all))

    def get(self, name: str) -> Filter:
        """Describes a registered filter.

        The result is the proto's `Filter`, with `name`, `revision`, `tap_count`, `channel_count`,
        `input_count`, `sample_rate_hz`, `description`, `create_time` and `direction_count`, which
        is 0 unless the filter is a bank.
        """
        return run(self._ask(_filters.get, name))

    def download(self, name: str) -> Array:
        """Returns a filter's taps as float64: (taps,), (taps, channels) or (taps, inputs, outputs).

        A complex filter comes back as its real matrix, in which [:, 0, 0] is the real part and
        [:, 0, 1] the imaginary part. A bank comes back as its responses.
        """
        return run(self._ask(_filters.download, name))

    def download_bank(self, name: str) -> tuple[Array, Array]:
        """Returns a bank's responses and directions, as `register_bank` takes them."""
        return run(self._ask(_filters.download_bank, name))

    def delete(self, name: str) -> None:
        """Removes a registered filter. Running streams keep using it."""
        run(self._ask(_filters.delete, name))


class Stream:
    """One running convolution, from `Client.stream`. Make one call on it at a time.

    A stream stays open however long it is idle. An error from the server closes it, and so does
    Ctrl-C during a call. A chunk of the wrong shape or type does not.
    """

    def __init__(self, steps: StreamSteps):
        self._steps = steps

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def process(self, chunk: ArrayLike) -> Array:
        """Filters the next frames of the signal, and returns as many frames of output.

        Chunks may differ in size. The first chunks return fewer frames if `mode` or `align` drops
        the start of the output. With `up` or `down`, each returns all frames that it completes.
        The type of the first chunk sets the type of the stream, as the signal's does in
        `Client.convolve`, and later chunks are converted to it.
        """
        return run(self._steps.process(chunk))

    def switch(self, name: str, *, fade: int = 1024) -> None:
        """Changes to a registered filter, with a crossfade over the next `fade` frames of input.

        A switch during a fade waits for its end, and replaces one that was already waiting. The new
        filter must give as many channels, and the mode must be "full" or "causal".
        """
        run(self._steps.switch(name, fade))

    def finish(self) -> Array:
        """Ends the signal, closes the stream, and returns the rest of the output."""
        return run(self._steps.finish())

    def close(self) -> None:
        """Frees the stream on the server. Dropping the last reference to it does that too."""
        self._steps.close()


class Scene:
    """One running scene, from `Client.scene`. It stays open, and is closed, as a Stream is."""

    def __init__(self, steps: SceneSteps):
        self._steps = steps

    def __enter__(self) -> "Scene":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def process(
        self,
        sources: Mapping[int, Source],
        listeners: Mapping[int, Listener],
        *,
        frames: int | None = None,
    ) -> dict[int, Array]:
        """Mixes one chunk, and returns an array of shape (frames, 2) for each listener's id.

        Each call lists the whole scene by ids of your choice, so people join and leave by being
        listed. Changes since the last call are ramped over the chunk. All samples have the same
        length, of at most 65,536 frames. If no source has any, the chunk has `frames` frames, or
        else as many as the last one.
        """
        return run(self._steps.process(sources, listeners, frames))

    def finish(self) -> dict[int, Array]:
        """Closes the scene, and returns what still rings for the listeners of the last chunk."""
        return run(self._steps.finish())

    def close(self) -> None:
        """Frees the scene on the server. Dropping the last reference to it does that too."""
        self._steps.close()


def local_server() -> Client:
    """Starts a private `faltung-server` from the PATH, and returns its client.

        with faltung.local_server() as client:
            y = client.convolve(taps, x)

    The server keeps its filters in memory, and only this client and its pickled copies can use it.
    It stops when the client is closed or dropped, and when Python ends or is killed. It takes its
    limits from the variables that start with FALTUNG_MAX_, and ignores the other FALTUNG_ ones.
    """
    return Client._with_private_server()

"""The client for asyncio. Its methods are those of `faltung.Client`, which describes them.

    async with faltung.aio.Client("host:50051") as client:
        y = await client.convolve("hall", x)
        async for y in client.convolve_many(pairs):
            ...
        async with client.stream("hall", channels=2) as stream:
            y = await stream.process(chunk)

Cancelling a task ends its call. A client is not tied to one event loop.
"""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Iterable, Mapping

from numpy.typing import ArrayLike, DTypeLike

from faltung import _filters
from faltung._arrays import Array
from faltung._base import BaseClient
from faltung._batch_stream import Clip
from faltung._options import Align, Mode, stream_config
from faltung._outcome import run_in_loop
from faltung._scene import Listener, SceneSteps, Source, scene_config
from faltung._steps import StreamSteps
from faltung._window import Pair, Window
from faltung.v1.faltung_pb2 import Filter, StreamConfig

__all__ = ["Client", "Scene", "Stream", "local_server"]

_MAX_CONVOLVE_CALLS = 16  # Each takes two threads.


class Client(BaseClient):
    """`faltung.Client` for asyncio."""

    _turns: tuple[asyncio.AbstractEventLoop, asyncio.Semaphore] | None = None

    async def __aenter__(self) -> "Client":
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        """See `faltung.Client.close`."""
        await asyncio.to_thread(self._close)

    async def convolve(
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
        """See `faltung.Client.convolve`. Do not change the signal until this has returned.

        Up to 16 of these calls run at a time, and the others wait. `convolve_many` is faster.
        """
        config = stream_config(rate, mode, wet, dry, align, up, down)
        clip = Clip(config, filter, signal, match_level, copies_signal=False)
        loop = asyncio.get_running_loop()
        if self._turns is None or self._turns[0] is not loop:
            self._turns = loop, asyncio.Semaphore(_MAX_CONVOLVE_CALLS)
        async with self._turns[1]:
            return await run_in_loop(self._convolve(clip))

    def convolve_many(
        self,
        pairs: Iterable[Pair] | AsyncIterable[Pair],
        *,
        rate: float | None = None,
        mode: Mode = "full",
        wet: float = 1,
        dry: float = 0,
        align: Align = "lead",
        match_level: bool = False,
        up: int = 1,
        down: int = 1,
    ) -> AsyncGenerator[Array, None]:
        """See `faltung.Client.convolve_many`. `pairs` may be asynchronous too.

        Results then come as they are ready, even while `pairs` is waiting.
        """
        config = stream_config(rate, mode, wet, dry, align, up, down)
        return self._convolve_many(_iterate(pairs), config, match_level)

    async def _convolve_many(
        self, pairs: AsyncIterator[Pair], config: StreamConfig, match_level: bool
    ) -> AsyncGenerator[Array, None]:
        changed = asyncio.Event()
        reader: asyncio.Task[None] | None = None
        with self._lease() as lease:
            window = Window(lease, config, match_level)
            try:
                while True:
                    changed.clear()
                    if reader and reader.done():
                        reader.result()
                        reader = None
                    if window.wants_input() and not reader:
                        reader = asyncio.create_task(_read_pair(pairs, window))
                        reader.add_done_callback(lambda _: changed.set())
                    first = window.first()
                    if first and first.is_done:
                        yield window.take()
                    elif first or reader:
                        if first:
                            first.signal(changed)
                        await changed.wait()
                    else:
                        return
            finally:
                if reader:
                    reader.cancel()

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
        """See `faltung.Client.stream`. It opens in `async with`, or else at its first call."""
        config = stream_config(rate, mode, wet, dry, align, up, down, history, real_time, chunk)
        return Stream(StreamSteps(self._lease, config, filter, channels, dtype))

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
        """See `faltung.Client.scene`. It opens in `async with`, or else at its first call."""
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
        return Scene(SceneSteps(self._scene_calls, config))

    async def register(
        self,
        name: str,
        taps: ArrayLike,
        *,
        rate: float | None = None,
        description: str = "",
        replace: bool = False,
    ) -> Filter:
        """See `faltung.Client.register`."""
        return await run_in_loop(
            self._ask(_filters.register, name, taps, rate, description, replace)
        )

    async def register_bank(
        self,
        name: str,
        responses: ArrayLike,
        directions: ArrayLike,
        *,
        rate: float,
        description: str = "",
        replace: bool = False,
    ) -> Filter:
        """See `faltung.Client.register_bank`."""
        arguments = name, responses, directions, rate, description, replace
        return await run_in_loop(self._ask(_filters.register_bank, *arguments))

    async def filters(self) -> list[Filter]:
        """See `faltung.Client.filters`."""
        return await run_in_loop(self._ask(_filters.list_all))

    async def get(self, name: str) -> Filter:
        """See `faltung.Client.get`."""
        return await run_in_loop(self._ask(_filters.get, name))

    async def download(self, name: str) -> Array:
        """See `faltung.Client.download`."""
        return await run_in_loop(self._ask(_filters.download, name))

    async def download_bank(self, name: str) -> tuple[Array, Array]:
        """See `faltung.Client.download_bank`."""
        return await run_in_loop(self._ask(_filters.download_bank, name))

    async def delete(self, name: str) -> None:
        """See `faltung.Client.delete`."""
        await run_in_loop(self._ask(_filters.delete, name))


class Stream:
    """`faltung.Stream` for asyncio. Cancelling one of its calls closes it."""

    def __init__(self, steps: StreamSteps):
        self._steps = steps

    async def __aenter__(self) -> "Stream":
        await run_in_loop(self._steps.open())
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def process(self, chunk: ArrayLike) -> Array:
        """See `faltung.Stream.process`."""
        return await run_in_loop(self._steps.process(chunk))

    async def switch(self, name: str, *, fade: int = 1024) -> None:
        """See `faltung.Stream.switch`."""
        await run_in_loop(self._steps.switch(name, fade))

    async def finish(self) -> Array:
        """See `faltung.Stream.finish`."""
        return await run_in_loop(self._steps.finish())

    async def close(self) -> None:
        """See `faltung.Stream.close`."""
        self._steps.close()


class Scene:
    """`faltung.Scene` for asyncio. Cancelling one of its calls closes it."""

    def __init__(self, steps: SceneSteps):
        self._steps = steps

    async def __aenter__(self) -> "Scene":
        await run_in_loop(self._steps.open())
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def process(
        self,
        sources: Mapping[int, Source],
        listeners: Mapping[int, Listener],
        *,
        frames: int | None = None,
    ) -> dict[int, Array]:
        """See `faltung.Scene.process`."""
        return await run_in_loop(self._steps.process(sources, listeners, frames))

    async def finish(self) -> dict[int, Array]:
        """See `faltung.Scene.finish`."""
        return await run_in_loop(self._steps.finish())

    async def close(self) -> None:
        """See `faltung.Scene.close`."""
        self._steps.close()


def local_server() -> Client:
    """See `faltung.local_server`. Use it in `async with`. It blocks while the server starts."""
    return Client._with_private_server()


async def _iterate(pairs: Iterable[Pair] | AsyncIterable[Pair]) -> AsyncIterator[Pair]:
    if isinstance(pairs, AsyncIterable):
        async for pair in pairs:
            yield pair
    else:
        for pair in pairs:
            yield pair


async def _read_pair(pairs: AsyncIterator[Pair], window: Window) -> None:
    try:
        window.add(await anext(pairs))
    except StopAsyncIteration:
        window.end()
    except Exception as error:
        window.end(error)

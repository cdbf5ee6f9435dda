"""What the blocking client and the one for asyncio have in common."""

import weakref
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from faltung._arrays import Array
from faltung._batch_stream import Clip
from faltung._errors import Code, Error, invalid
from faltung._options import check_number
from faltung._outcome import Steps
from faltung._pool import FilterCalls, Lease, Operation, Pool, pool_for
from faltung._private_server import PrivateServer
from faltung._scene_calls import SceneCalls
from faltung._settings import Path, Settings, read_settings
from faltung.v1.faltung_pb2 import SceneConfig

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Self = TypeVar("_Self", bound="BaseClient")


class BaseClient:
    def __init__(
        self,
        address: str | None = None,
        *,
        token: str | None = None,
        tls: bool | None = None,
        ca_file: Path | None = None,
        client_cert: Path | None = None,
        client_key: Path | None = None,
        resume_seconds: float = 30,
    ):
        """Makes a client, which connects at its first call.

        An argument that is None comes from the variable in brackets, as for the `faltung` program.

        Args:
            address: "HOST:PORT" or "unix:PATH" [FALTUNG_SERVER, or else "127.0.0.1:50051"].
            token: The bearer token for a server that asks for one [FALTUNG_TOKEN].
            tls: Whether to use TLS [FALTUNG_TLS]. Each of the next three implies it.
            ca_file: A PEM file with the CA to trust, in place of the system's [FALTUNG_CA_FILE].
            client_cert: A PEM certificate to show to the server [FALTUNG_CLIENT_CERT].
            client_key: Its private key [FALTUNG_CLIENT_KEY].
            resume_seconds: How long a convolution tries to go on after it has lost its server, or
                has been refused by one that is overloaded. Until a server has answered this
                process at all, it tries for one second at most. With 0 it fails at once.
        """
        if check_number("resume_seconds", resume_seconds) < 0:
            raise invalid(f"resume_seconds is {resume_seconds!r}; give 0 or more")
        settings = read_settings(address, token, tls, ca_file, client_cert, client_key)
        self.__setstate__((settings, resume_seconds))

    def __getstate__(self) -> tuple[Settings, float]:
        return self._settings, self._resume_seconds

    def __setstate__(self, state: tuple[Settings, float]) -> None:
        self._settings: Settings = state[0]
        self._resume_seconds: float = state[1]
        self._under_way: set[Operation] = set()
        self._is_closed = False
        self._stop_server: Callable[[], object] | None = None

    def __repr__(self) -> str:
        return f"<Faltung client for {self.address!r}>"

    @property
    def address(self) -> str:
        """The server's address."""
        return self._settings.address

    @classmethod
    def _with_private_server(cls: type[_Self]) -> _Self:
        server = PrivateServer()
        client = cls.__new__(cls)
        # If it dies, no other takes its place. It may refuse a clip while others take its memory.
        client.__setstate__((server.settings, 1))
        client._stop_server = weakref.finalize(client, server.stop)
        return client

    def _close(self) -> None:
        self._is_closed = True
        for operation in list(self._under_way):
            operation.close()
        pool_for(self._settings).disconnect()
        if self._stop_server:
            self._stop_server()

    def _pool(self) -> Pool:
        if self._is_closed:
            raise Error(Code.CANCELLED, "the client is closed")
        return pool_for(self._settings)

    def _lease(self) -> Lease:
        return Lease(self._pool(), self._under_way, self._resume_seconds)

    def _scene_calls(self, config: SceneConfig) -> SceneCalls:
        return SceneCalls(self._pool(), self._under_way, self._resume_seconds, config)

    def _convolve(self, clip: Clip) -> Steps[Array]:
        with self._lease() as lease:
            lease.batch.add(clip)
            yield clip.outcome
            return clip.outcome.take()

    def _ask(
        self, work: Callable[Concatenate[FilterCalls, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> Steps[_T]:
        with FilterCalls(self._pool(), self._under_way) as calls:
            outcome = calls.start(lambda: work(calls, *args, **kwargs))
            yield outcome
            return outcome.take()

"""Fast, exact convolution of numpy arrays on a Faltung server.

    import faltung

    with faltung.local_server() as client:      # Or faltung.Client("host:50051").
        y = client.convolve(taps, x)            # Like scipy.signal.fftconvolve(x, taps).

`Client` is the reference for all calls, `faltung.aio` has the same for asyncio, and `faltung.v1`
has the generated messages and stubs.
"""

from faltung import aio
from faltung._client import Client, Scene, Stream, local_server
from faltung._errors import ArgumentError, Error
from faltung._scene import Listener, Source
from faltung.v1.faltung_pb2 import Filter

__all__ = [
    "ArgumentError",
    "Client",
    "Error",
    "Filter",
    "Listener",
    "Scene",
    "Source",
    "Stream",
    "aio",
    "local_server",
]

# Tracebacks then show the names that users import.
Error.__module__ = ArgumentError.__module__ = __name__

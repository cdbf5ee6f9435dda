"""Filters numpy arrays with the generated stubs alone, which scripts/python-stubs makes.

The package in client/python does this in one call, and faster.
"""

import os
import sys
from collections.abc import Iterator

import grpc
import numpy as np
from faltung.v1 import faltung_pb2 as pb, faltung_pb2_grpc as rpc
from numpy.typing import ArrayLike, NDArray


def convolve(
    channel: grpc.Channel, name: str, signal: ArrayLike, chunk: int = 16384
) -> NDArray[np.float32]:
    """Takes (frames,) or (frames, channels), and gives the same, with the filter's tail."""
    x = np.asarray(signal, "<f4")

    def requests() -> Iterator[pb.ConvolveRequest]:
        channels = x.shape[1] if x.ndim > 1 else 1
        yield pb.ConvolveRequest(config=pb.StreamConfig(filter=name, channel_count=channels))
        for start in range(0, len(x), chunk):
            yield pb.ConvolveRequest(samples=x[start:start + chunk].tobytes())

    first, *rest = rpc.ConvolutionServiceStub(channel).Convolve(requests())
    y = np.frombuffer(bytearray().join(response.samples for response in rest), "<f4")
    outputs = first.info.output_channel_count
    return y if x.ndim == outputs == 1 else y.reshape(-1, outputs)


if __name__ == "__main__":
    with grpc.insecure_channel(os.environ.get("FALTUNG_SERVER", "127.0.0.1:50051")) as channel:
        try:
            request = pb.RegisterFilterRequest(name="example", taps=[1, 2, 3], replace=True)
            rpc.FilterServiceStub(channel).RegisterFilter(request)
            print(*(f"{y:g}" for y in convolve(channel, "example", [3, 4, 5, 6, 5, 4], chunk=4)))
        except grpc.RpcError as error:
            sys.exit(f"{error.code().name}: {error.details()}")

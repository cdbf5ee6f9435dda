"""The clients against a server that lacks the newer fields."""

import concurrent.futures
import itertools
import pathlib

import grpc
import numpy as np
import pytest
from faltung._options import stream_config
from faltung._replay import Replay
from faltung._timeline import add_timeline

from harness import Client, Stream, fails, pb, services


class FirstRelease(services.ConvolutionServiceServicer):
    """Relays streams to a server, without their inline filters, real_time and timelines."""

    def __init__(self, server):
        self.server = server

    def Convolve(self, requests, context):
        config = next(requests)
        config.config.ClearField("inline_filter")
        config.config.ClearField("real_time")
        try:
            for response in self.server.convolution.Convolve(itertools.chain([config], requests)):
                if response.HasField("info"):
                    response.info.ClearField("timeline")
                yield response
        except grpc.RpcError as error:
            context.abort(error.code(), "some words of another release")


@pytest.fixture
def old(server):
    relay = grpc.server(concurrent.futures.ThreadPoolExecutor(4))
    services.add_ConvolutionServiceServicer_to_server(FirstRelease(server), relay)
    filters = services.FilterServiceServicer()
    filters.GetFilter = lambda request, _: server.filters.GetFilter(request)
    filters.GetFilterLimits = lambda request, _: server.filters.GetFilterLimits(request)
    filters.DownloadFilter = lambda request, _: server.filters.DownloadFilter(request)
    services.add_FilterServiceServicer_to_server(filters, relay)
    client = Client(f"127.0.0.1:{relay.add_insecure_port('127.0.0.1:0')}")
    relay.start()
    yield client
    relay.stop(0)


def test_only_a_server_without_inline_filters_is_called_too_old(server, old):
    pathlib.Path("h.txt").write_text("1\n2\n")
    np.float32([3, 4]).tofile("x.raw")
    arguments = "convolve", "h.txt", "x.raw", "y.raw", "--format", "f32"
    assert "too old for inline filters" in old.cli(*arguments, status=1).stderr
    refused = server.cli(*arguments, "--window-size", 8, "--hop-size", 3, status=1)
    assert "hop" in refused.stderr and "too old" not in refused.stderr


def test_clients_notice_a_server_that_reserves_no_real_time(server, old):
    server.add("h", [1])
    info = old.cli("--filter", "h", "--real-time", program="faltung-load", status=1)
    assert "too old to reserve real time" in info.stdout + info.stderr
    replay = Replay(
        stream_config(8000, "full", 1, 0, None, 1, 1, 0, True, 80), "h", np.dtype("f4"), 1
    )
    with fails("UNIMPLEMENTED", "too old"):
        replay.note_info(Stream(server, "h").info)


def test_a_header_in_a_pipe_has_the_right_length_without_a_timeline(server, old):
    server.add("h", [1, 2, 3])
    server.cli("apply", "h", "-", "x.wav", "--format", "f32", "--rate", 8000, input=bytes(40))
    for mode in "full", "same", "valid":
        arguments = "apply", "h", "x.wav", "-", "--mode", mode
        assert old.cli(*arguments, text=False).stdout == server.cli(*arguments, text=False).stdout


@pytest.mark.parametrize("first, second", [(4, 9001), (9001, 4)])
def test_python_works_out_the_timeline_that_a_server_reports(server, first, second):
    for tap_count in first, second:
        server.add(str(tap_count), np.arange(tap_count) % 7000, sample_rate_hz=44100)
    modes, alignments = ["full", "causal", "same", "valid"], [None, "lead", "peak"]
    rates = [(None, 1, 1), (48000, 1, 1), (None, 7, 3), (None, 1, 3)]
    for mode, align, (rate, up, down), history in itertools.product(
        modes, alignments, rates, [0, 20_000]
    ):
        may_switch = mode in ("full", "causal") and down == 1
        if (align == "peak" and not may_switch) or (mode == "valid" and down > 1):
            continue
        config = stream_config(rate, mode, 1, 0, align, up, down, history)
        fields = {key.name: value for key, value in config.ListFields()}
        stream = Stream(server, str(first), **fields)
        infos = [stream.info]
        if may_switch:
            stream.switch(str(second))
            infos.append(stream.read("info"))
        stream.finish()
        for info in infos:
            bare = pb.StreamInfo.FromString(info.SerializeToString())
            bare.ClearField("timeline")
            add_timeline(config, stream.info.tap_count, bare)
            assert bare == info, config

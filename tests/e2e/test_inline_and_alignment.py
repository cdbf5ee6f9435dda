"""inline_filter and alignment, through a generated client, against scipy."""

import numpy as np
import pytest

from harness import TIMEOUT, Server, Stream, convolve, error_db, fails, noise, pb


def inline(taps, **fields):
    return dict(taps=taps.ravel(), channel_count=taps.shape[1], **fields)


def call(server, *requests, **options):
    requests = (pb.ConvolveRequest(**request) for request in requests)
    return list(server.convolution.Convolve(requests, timeout=TIMEOUT, **options))


def test_an_inline_matrix_is_used_and_leaves_nothing(server):
    x, h = noise(1, 5000, 2), noise(2, 20000, 4)
    stream = Stream(server, "", channel_count=2, inline_filter=inline(h, input_count=2))
    assert server.held()[1] > h.nbytes
    y = np.concatenate([stream.exchange(x), stream.finish()])
    assert error_db(y, convolve(x[:, :1], h[:, :2]) + convolve(x[:, 1:], h[:, 2:])) <= -120
    assert not server.filters.ListFilters(pb.ListFiltersRequest()).filters
    assert server.metrics()["cache_bytes"] == 0

    described = stream.info.filter
    assert (described.name, described.HasField("create_time")) == ("", False)
    assert described.revision == server.add("same", h, input_count=2).revision


def test_the_role_stream_may_send_a_filter(tmp_path):
    (tmp_path / "tokens").write_text("stream s3cret")
    with Server(tmp_path, "--token-file", tmp_path / "tokens") as server:
        config, samples = dict(inline_filter=dict(taps=[3])), np.float32(2).tobytes()
        token = [("authorization", "Bearer s3cret")]
        responses = call(server, dict(config=config), dict(samples=samples), metadata=token)
        assert np.frombuffer(responses[1].samples, "<f4") == 6


def test_a_filter_larger_than_a_message_goes_in_parts(tmp_path):
    h = noise(1, 20000, 2)
    with Server(tmp_path, "--max-message-bytes", "64KiB") as server:
        with fails("RESOURCE_EXHAUSTED", "inline_taps"):
            Stream(server, "", inline_filter=inline(h))
        first, *rest = np.array_split(h.ravel(), 7)
        responses = call(
            server,
            dict(config=dict(inline_filter=dict(taps=first, channel_count=2, tap_count=len(h)))),
            *(dict(inline_taps=dict(taps=part)) for part in rest),
            dict(samples=np.float32(1).tobytes()),
        )
        y = np.frombuffer(b"".join(response.samples for response in responses), "<f4")
        assert error_db(y.reshape(-1, 2), h) <= -120


@pytest.mark.parametrize(
    "filter, later, message",
    [
        (dict(), [], "taps is empty"),
        (dict(taps=[1, np.inf]), [], "frame 1, channel 0 is inf"),
        (dict(taps=[1, 2, 3], channel_count=2), [], "not a multiple of channel_count 2"),
        (dict(taps=[1, 2, 3], channel_count=3, input_count=2), [], "multiple of input_count 2"),
        (dict(taps=[1], sample_rate_hz=-1), [], "sample_rate_hz is -1"),
        (dict(taps=[1], tap_count=1 << 24), [], "--max-taps"),
        (dict(taps=[1], tap_count=2), [], "call for 2 values, but taps has 1"),
        (dict(taps=[1], tap_count=2), [dict(samples=b"")], "send the rest as inline_taps"),
        (dict(taps=[1], tap_count=2), [dict(inline_taps=dict(taps=[2, 3]))], "has 3 or more"),
        (dict(taps=[1]), [dict(inline_taps=dict(taps=[2]))], "state its tap_count"),
    ],
)
def test_a_bad_inline_filter_is_refused(server, filter, later, message):
    with fails("INVALID_ARGUMENT", message):
        call(server, dict(config=dict(inline_filter=filter)), *later)


def test_a_config_names_one_filter_and_a_known_alignment(server):
    server.add("h", [1])
    with fails("INVALID_ARGUMENT", "set only one"):
        Stream(server, "h", inline_filter=dict(taps=[1]))
    with fails("INVALID_ARGUMENT", "ALIGNMENT_LEAD"):
        Stream(server, "h", alignment=9)


@pytest.mark.parametrize("mode", ["FULL", "CAUSAL"])
def test_peak_takes_out_the_delay_up_to_the_first_largest_tap(server, mode):
    x, h = noise(1, 3000), noise(2, 1000, 2) / 2
    h[300, 1], h[700, 0] = -1, 1
    config = dict(inline_filter=inline(h), mode=f"OUTPUT_MODE_{mode}", dry_gain=2)
    y = server.run("", x, alignment=pb.ALIGNMENT_PEAK, **config)
    expected = convolve(x, h)[300:]
    expected[: len(x)] += 2 * x
    assert error_db(y, expected if mode == "FULL" else expected[: len(x)]) <= -120


def test_onset_takes_out_the_delay_up_to_a_direct_sound_that_is_not_the_loudest(server):
    x, h = noise(1, 3000), noise(2, 1000, 2) / 10
    # The first tap that is high enough lies on the rising edge, in the other channel.
    h[99, 0], h[100, 1], h[600, 0] = 0.55, -0.6, 1
    y = server.run("", x, alignment=pb.ALIGNMENT_ONSET, inline_filter=inline(h))
    assert error_db(y, convolve(x, h)[100:]) <= -120
    with fails("INVALID_ARGUMENT", "ALIGNMENT_ONSET cannot come in mode OUTPUT_MODE_SAME"):
        server.run("", x, alignment=pb.ALIGNMENT_ONSET, inline_filter=inline(h), mode=3)


def test_a_switch_keeps_the_delay_of_the_first_filter(server):
    server.add("near", [0, 0, 1])
    server.add("far", [0, 0, 0, 10])
    config = dict(alignment=pb.ALIGNMENT_PEAK, mode=pb.OUTPUT_MODE_CAUSAL, dry_gain=100)
    stream = Stream(server, "near", **config)
    stream.send([1, 2, 3, 4])
    assert stream.decode([stream.read("samples")]).ravel().tolist() == [101, 202]
    stream.switch("far", fade_frame_count=0)
    info = stream.read("info")
    assert (info.start_frame_index, info.delay_frame_count) == (4, 2)
    assert stream.finish().ravel().tolist() == [320, 430]

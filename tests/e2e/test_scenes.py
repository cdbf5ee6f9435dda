"""Mix through a generated client: the model, the protocol, and what a scene shares with streams."""

import concurrent.futures

import numpy as np
import pytest

from harness import Client, Server, Stream, admitted, call_raw, error_db, fails, noise, pb, until
from scenes import Scene, add_head, chunk_of, joined, model, random_chunks

ROOM = noise(1, 3000, 2) / 100
ONE_PAIR = 1, [dict(id=1, samples=[1])], [dict(id=2)]
MISSES = 'cache_lookups_total{result="miss"}'
LIVE = dict(real_time=True, sample_rate_hz=8000, chunk_frames_hint=4000)


@pytest.fixture
def server(server):
    add_head(server)
    server.add("room", ROOM)
    return server


@pytest.mark.parametrize(
    "format, limit", [(pb.SAMPLE_FORMAT_F32, -120), (pb.SAMPLE_FORMAT_F64, -270)]
)
def test_a_scene_gives_what_the_model_does(server, format, limit):
    chunks = list(random_chunks(format, frames=(1, 64, 480, 20_000)))
    scene = Scene(server, room="room", room_gain=0.5, input_format=format)
    info = scene.info
    assert (info.bank.name, info.room.name, info.sample_rate_hz) == ("head", "room", 48000)
    assert (info.tap_count, info.tail_frame_count, info.real_time) == (128, 2999, False)
    answers = [*(scene.mix(*chunk) for chunk in chunks), scene.finish()]
    assert error_db(joined(answers), joined(model(server, chunks, ROOM / 2))) < limit
    frames = sum(chunk[0] for chunk in chunks)
    assert scene.summary == pb.StreamSummary(
        input_frame_count=frames, output_frame_count=frames + 2999
    )
    assert f'filter="head" frames_in={frames} frames_out={frames + 2999}' in server.stop()


def test_left_is_left_and_a_turn_to_the_left_brings_it_ahead(server):
    scene, x = Scene(server), noise(1, 500)[:, 0]
    listeners = [dict(id=0), dict(id=1, orientation=(1, 0, 0, 1)), dict(id=2, position=(-2, 2, 0))]
    mixes = scene.mix(500, [dict(id=9, samples=x, position=(0, 2, 0))], listeners)
    assert mixes[0][:, 0].std() > 3 * mixes[0][:, 1].std()
    assert error_db(mixes[1], mixes[2]) < -120


def test_large_answers_are_split_between_listeners_where_they_can_be(server):
    scene = Scene(server, input_format=pb.SAMPLE_FORMAT_F64)
    assert scene.mix(5) == {} and len(scene.messages) == 1
    x = noise(1, 65536)[:, 0]
    whole = scene.mix(65536, [dict(id=9, samples=x)], [dict(id=1), dict(id=2)])
    assert len(scene.messages) > 2 and np.array_equal(whole[1], whole[2]) and len(whole[1]) == 65536
    people = [dict(id=10 + id) for id in range(256)]
    mixes = scene.mix(480, [one | dict(samples=x[:480]) for one in people], people)
    assert [len(message.mixes.listeners) for message in scene.messages] == [136, 120]
    assert error_db(mixes[265], 255 * whole[1][:480]) < -200


def source(**fields):
    return 2, [dict(id=7, samples=[0, 0]) | fields]


def listener(**fields):
    return 2, [], [dict(id=8) | fields]


BAD_CHUNKS = [
    ((0,), "frame_count is 0"),
    ((65537,), "frame_count is 65537"),
    ((2, 2 * source()[1]), "source 7: the id is repeated"),
    ((2, [], 2 * listener()[2]), "listener 8: the id is repeated"),
    (source(samples=[1, 2, 3]), "source 7: samples has 12 bytes"),
    (source(samples=[1, np.nan]), "source 7: the sample at frame 1"),
    (source(gain=np.inf), "source 7: gain is inf"),
    (source(position=(0, np.nan, 0)), "source 7: position is 0, nan, 0"),
    (listener(position=(np.inf, 0, 0)), "listener 8: position"),
    (listener(orientation=(0, 1e-310, 0, 0)), "listener 8: orientation is zero"),
    (listener(orientation=(1, np.nan, 0, 0)), "listener 8: orientation is 1, nan"),
    (listener(gains={3: np.nan}), "listener 8: the gain for source 3"),
    ((2, [dict(id=id) for id in range(4097)]), "a chunk may have at most 4096"),
]


def test_a_bad_chunk_ends_only_its_own_scene_and_names_the_cause(server):
    other = Scene(server)
    for chunk, words in BAD_CHUNKS:
        scene = Scene(server)
        scene.mix(*ONE_PAIR)
        with fails("INVALID_ARGUMENT", f"chunk 1: {words}"):
            scene.mix(*chunk)
    assert list(other.mix(*ONE_PAIR)) == [2]
    other.finish()
    until(lambda: server.held() == (0, 0))


def test_bad_configs_and_messages_out_of_order_are_refused(server):
    server.add("wide", [[1, 2, 3]])
    for config, words in [
        (dict(bank=""), "no bank"),
        (dict(tap_count=4097), "tap_count"),
        (dict(sample_rate_hz=np.nan), "sample_rate_hz"),
        (dict(reference_distance_m=-1), "reference_distance_m"),
        (dict(room_gain=np.inf), "room_gain"),
        (dict(room="wide"), "3 channels"),
        (dict(output_format=77), "output_format"),
        (LIVE, "max_pair_count is 0"),
    ]:
        with fails("INVALID_ARGUMENT", words):
            Scene(server, **config)
    with fails("NOT_FOUND"):
        Scene(server, room="none")
    with fails("FAILED_PRECONDITION", "revision"):
        Scene(server, "head@0")
    config = pb.MixRequest(config=dict(bank="head")).SerializeToString()
    for messages, words in [
        ([], "without a config"),
        ([chunk_of(1).SerializeToString()], "not a config"),
        ([config, config], "second config"),
        ([config, b""], "none of the known fields"),
        ([config, b"\x12\x02\x12\x05"], "does not parse as faltung.v1.MixRequest"),
    ]:
        with fails("INVALID_ARGUMENT", words):
            call_raw(server.channel, "ConvolutionService/Mix", *messages)
    assert len(call_raw(server.channel, "ConvolutionService/Mix", config)) == 2


def test_a_bank_is_derived_once_and_outlives_its_name(server):
    misses = server.metrics()[MISSES]
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        scenes = list(pool.map(lambda _: Scene(server, sample_rate_hz=16000), range(4)))
    server.filters.DeleteFilter(pb.DeleteFilterRequest(name="head"))
    assert all(scene.mix(30) == {} for scene in scenes)
    assert scenes[0].mix(*ONE_PAIR)[2].shape == (1, 2) and scenes[0].finish()[2].any()
    metrics = server.metrics()
    assert metrics[MISSES] == misses + 1 and metrics["chunk_seconds_count"] == 5
    until(lambda: server.metrics()['calls_total{method="Mix",code="OK"}'] == 1)


def test_a_scene_counts_as_a_stream_of_its_tenant_and_within_its_memory(tmp_path):
    (tmp_path / "tokens").write_text(
        "admin all\nstream few name=studio max-streams=1 max-memory-bytes=40MiB\n"
    )
    with Server(tmp_path, "--token-file", tmp_path / "tokens") as server:
        admin, few = (Client(server.address, token=token) for token in ("all", "few"))
        add_head(admin)
        admin.add("room", noise(1, 200_000))
        with fails("UNAUTHENTICATED"):
            Scene(server)
        scene = Scene(few, room="room")
        assert admitted(lambda: Stream(few, "room")) is None
        with fails("RESOURCE_EXHAUSTED", "studio"):
            scene.mix(1, [], [dict(id=id) for id in range(100)])
        assert len(Scene(admin, room="room").mix(1, [], [dict(id=id) for id in range(100)])) == 100


def test_real_time_reserves_by_the_pairs_and_grows_for_many_rooms(server):
    def reserved():
        return server.metrics()["real_time_reserved_cores"]

    cores = []
    for pairs in 1000, 4000:
        scene = Scene(server, max_pair_count=pairs, **LIVE)
        cores.append(reserved())
        assert scene.info.real_time and scene.mix(*ONE_PAIR) and reserved() == cores[-1]
        scene.finish()
    assert 2.5 < cores[1] / cores[0] < 4 and reserved() == 0
    scene = Scene(server, max_pair_count=100, room="room", **LIVE)
    before = reserved()
    scene.mix(4000, [dict(id=999, samples=np.ones(4000))], [dict(id=id) for id in range(100)])
    assert reserved() > 2 * before
    with fails("RESOURCE_EXHAUSTED", "ask for less"):
        Scene(server, max_pair_count=1 << 40, **LIVE)


def test_a_drain_refuses_new_scenes_and_lets_an_open_one_finish(tmp_path):
    with Server(tmp_path, "--drain-seconds", "100") as server:
        add_head(server)
        scene = Scene(server)
        server.process.terminate()
        until(lambda: server.get("/readyz")[0] != 200)
        with fails("UNAVAILABLE"):
            Scene(server)
        assert scene.mix(*ONE_PAIR) and len(scene.finish()[2]) == 127
        assert server.process.wait() == 0

"""Banks on their way into and out of a server."""

import ctypes
import hashlib
import json
import struct

import netCDF4
import numpy as np
import pytest

from harness import Many, Server, Stream, call_raw, data, fails, noise, pb
from scenes import Scene, add_head, bank_request, head, responses, spiral, towards
from test_binaural import KEMAR, save_sofa


def listed(server, **request):
    return [x.name for x in server.filters.ListFilters(pb.ListFiltersRequest(**request)).filters]


def test_a_large_bank_comes_back_bit_for_bit_and_can_be_mixed(server, client):
    directions, taps = spiral(60_000), noise(1, 60_000 * 8, 2).reshape(-1, 8, 2)
    taps[0, 0], directions[0] = (-0.0, 5e-324), (-720.5, -90)
    stored = client.register_bank("big", taps, directions, rate=44100.5)
    assert (stored.direction_count, stored.tap_count, stored.channel_count) == (60_000, 8, 2)
    content = struct.pack("<qqd", 60_000, 8, 44100.5) + directions.tobytes() + taps.tobytes()
    assert stored.revision == hashlib.sha256(b"faltung.v1.Bank" + content).hexdigest()[:32]
    assert [x.tobytes() for x in client.download_bank("big")] == [
        taps.tobytes(),
        directions.tobytes(),
    ]
    parts = server.filters.DownloadFilter(pb.DownloadFilterRequest(name="big", with_banks=True))
    assert max(part.ByteSize() for part in parts) <= 1 << 20
    assert responses(server, "big", np.eye(3)).any()


def test_programs_that_know_no_banks_are_not_given_any(server, client):
    for name in "abc":
        add_head(server, name) if name == "b" else server.add(name, [1])
    assert listed(server, page_size=2) == ["a", "c"]
    assert listed(server, page_size=2, with_banks=True) == ["a", "b"]
    assert [x.direction_count for x in client.filters()] == [0, 60, 0]
    with fails("FAILED_PRECONDITION", "with_banks"):
        server.download("b")


def test_a_bank_and_a_filter_in_each_others_place_name_the_right_call(server):
    add_head(server)
    server.add("plain", [[1, 1]])
    stream = Stream(server, "plain")
    stream.switch("head")
    for attempt in stream.finish, lambda: Stream(server, "head"):
        with fails("INVALID_ARGUMENT", '"head" is a bank', "Mix"):
            attempt()
    many = Many(server)
    many.send((1, "head"))
    assert "Mix" in many.read(1, "error").message
    with fails("INVALID_ARGUMENT", '"plain"', "Convolve"):
        Scene(server, "plain")
    with fails("INVALID_ARGUMENT", "room", '"head"', "plain filter"):
        Scene(server, room="head")
    np.float32([1]).tofile("x.raw")
    for command in "apply head x.raw y.raw --format f32", "filter show head --analyze":
        assert "Mix" in server.cli(*command.split(), status=1).stderr


@pytest.mark.parametrize(
    "change, words",
    [
        (dict(sample_rate_hz=0), "sample_rate_hz is 0"),
        (dict(tap_count=0), "tap_count is 0"),
        (dict(tap_count=4), "direction_count 2, with 2 ears, call for 16 values, but taps has 12"),
        (dict(tap_count=1 << 23, directions=3 * [{}]), "--max-filter-values"),
        (dict(channel_count=1), "two ears"),
        (dict(input_count=2), "two ears"),
        (dict(directions=[{}, dict(elevation_degrees=91)]), "direction 1"),
        (dict(directions=[dict(azimuth_degrees=np.inf), {}]), "direction 0"),
        (dict(taps=9 * [0] + 3 * [np.nan]), "direction 1, frame 1, channel 1"),
        (dict(directions=131_073 * [{}]), "at most 131072"),
    ],
)
def test_a_bad_bank_is_refused_with_its_cause(server, change, words):
    fields = dict(name="b", taps=12 * [1], tap_count=3, sample_rate_hz=8000, directions=[{}, {}])
    with fails("INVALID_ARGUMENT", words):
        server.filters.RegisterFilter(pb.RegisterFilterRequest(**fields | change))
    assert listed(server, with_banks=True) == []


def test_an_upload_may_repeat_the_directions_but_not_change_them(server):
    whole = bank_request("b", np.ones((2, 3, 2)), [(0, 0), (90, 0)], channel_count=2)
    half = pb.RegisterFilterRequest.FromString(whole.SerializeToString())
    del half.taps[6:]
    assert server.filters.UploadFilter(iter([half, half])) == server.filters.RegisterFilter(whole)
    other = pb.RegisterFilterRequest(directions=[{}, {}], taps=half.taps).SerializeToString()
    with fails("INVALID_ARGUMENT", "changes directions"):
        call_raw(server.channel, "FilterService/UploadFilter", half.SerializeToString(), other)


def test_a_set_is_added_exported_and_copied_whole(server, client, tmp_path_factory):
    added = json.loads(server.cli("filter", "add", "kemar", KEMAR, "--bank", "--json").stdout)
    assert "bank of 710 directions" in server.cli("filter", "list").stdout
    assert ".sofa" in server.cli("filter", "export", "kemar", "out.wav", status=2).stderr
    server.cli("filter", "export", "kemar", "out.sofa")
    with netCDF4.Dataset(KEMAR) as source, netCDF4.Dataset("out.sofa") as exported:
        assert exported["Data.IR"].dimensions == ("M", "R", "N")
        for name in "Data.IR", "Data.SamplingRate":
            assert np.array_equal(exported[name][:], source[name][:])
        assert np.array_equal(exported["SourcePosition"][:, :2], source["SourcePosition"][:, :2])
    library, error = ctypes.CDLL("libmysofa.so.1"), ctypes.c_int(-1)
    library.mysofa_open(
        b"out.sofa", ctypes.c_float(44100), *map(ctypes.byref, (ctypes.c_int(), error))
    )
    assert error.value == 0
    server.cli("filter", "add", "again", "out.sofa", "--bank")
    assert client.get("again").revision == added["revision"]
    with Server(tmp_path_factory.mktemp("other")) as other:
        assert "copied 2" in server.cli("filter", "copy", "--to-server", other.address).stdout
        assert Scene(other, f"kemar@{added['revision']}").info.bank.direction_count == 710


def test_a_sets_delays_and_its_listeners_view_are_applied(server, client):
    taps = noise(1, 16).reshape(2, 2, 4)
    options = dict(delays=[[0, 3], [5, 1]], views=[[0, 1, 0]], kind="cartesian")
    server.cli("filter", "add", "b", save_sofa(taps, [[0, 2, 0], [2, 0, 0]], **options), "--bank")
    bank, directions = client.download_bank("b")
    assert np.allclose(directions, [[0, 0], [-90, 0]]) and bank.shape == (2, 9, 2)
    for i, ear in np.ndindex(2, 2):
        delay = options["delays"][i][ear]
        assert np.array_equal(bank[i, :, ear], np.pad(taps[i, ear], (delay, 5 - delay)))


@pytest.mark.parametrize(
    "radii, flags, taken",
    [
        ([[0.5] * 8, [1] * 8, [0.9] * 8], [], 1),
        ([[0.5] * 8, [1] * 8, [0.9] * 8], ["--distance", 0.9], 2),
        ([[0.5] * 8, [1] * 8, [0.9] * 8], ["--distance", 0.1], 0),
        ([[3, 1, 2, 2.5, 1.4, 2, 3, 0.8]], [], 0),  # Speakers in a room.
        ([[0] * 8], [], 0),
    ],
)
def test_a_bank_has_one_distance(server, client, radii, flags, taken):
    sources = [[45 * i, 0, radius] for ring in radii for i, radius in enumerate(ring)]
    taps = noise(1, len(sources) * 6).reshape(-1, 2, 3)
    result = server.cli("filter", "add", "b", save_sofa(taps, sources), "--bank", *flags)
    assert np.array_equal(client.download("b"), taps[8 * taken :][:8].transpose(0, 2, 1))
    assert ("took 8 of 24" in result.stderr) == (len(radii) > 1)
    assert ("none at 0.1 m" in result.stderr) == (0.1 in flags)


def test_a_tilted_head_has_its_own_directions(server, client):
    server.cli("filter", "add", "b", data("faults/head_tilted.sofa"), "--bank")
    server.cli("filter", "add", "left", data("faults/head_tilted.sofa"), "--azimuth", 88)
    bank, directions = client.download_bank("b")
    assert np.array_equal(bank[towards(directions)[:, 1].argmax()], client.download("left"))


def test_what_cannot_be_a_bank_says_why(server):
    def refusal(*arguments, status=1):
        return server.cli("filter", "add", "b", *arguments, "--bank", status=status).stderr

    np.savetxt("h.txt", [1, 2])
    assert "not a SOFA set" in refusal("h.txt")
    assert "single SOFA set" in refusal(KEMAR, KEMAR, status=2)
    assert "--azimuth" in refusal(KEMAR, "--azimuth", 3, status=2)
    three = save_sofa(np.ones((1, 3, 2)), [[0, 0, 1]], delays=[[0, 0, 0]])
    assert "two ears" in refusal(three)
    assert "no direction" in refusal(save_sofa(np.ones((2, 2, 2)), [[0, 0, 0]], "cartesian"))


def test_python_names_a_bank_of_the_wrong_shape(client):
    with fails("INVALID_ARGUMENT", ".transpose(0, 2, 1)"):
        client.register_bank("b", head(spiral(3)).transpose(0, 2, 1), spiral(3), rate=48000)
    with fails("INVALID_ARGUMENT", "give (3, 2)"):
        client.register_bank("b", head(spiral(3)), towards(spiral(3)), rate=48000)

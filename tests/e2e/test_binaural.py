"""SOFA sets, HeSuVi's files, and filters from several files."""

import pathlib

import h5py
import netCDF4
import numpy as np
import pytest
import soundfile

from filter_files import add, refusal, write
from harness import convolve, data, error_db, noise
from signal_files import encode

KEMAR = pathlib.Path("/usr/share/libmysofa/default.sofa")  # From Debian's libmysofa1.
AZIMUTHS = {"stereo": [30, -30], "5.1": [30, -30, 0, 0, 110, -110]}
AZIMUTHS["7.1"] = [30, -30, 0, 0, 135, -135, 90, -90]


def save_sofa(
    taps, sources, kind="spherical", delays=((0, 0),), views=((1, 0, 0),), storage=(), **attributes
):
    """`taps` is (measurements, receivers, taps), and with emitters as its DataType orders it.

    An attribute whose value is a list becomes a variable of cartesian points.
    """
    points = {x: attributes.pop(x) for x in list(attributes) if isinstance(attributes[x], list)}
    with netCDF4.Dataset("set.sofa", "w") as file:
        usual = dict(Conventions="SOFA", SOFAConventions="SimpleFreeFieldHRIR", DataType="FIR")
        file.setncatts(usual | attributes)

        def put(name, values, kind=None):
            dimensions = [f"n{size}" for size in np.shape(values)]
            for dimension in set(dimensions) - set(file.dimensions):
                file.createDimension(dimension, int(dimension[1:]))
            options = dict(datatype="f8", zlib=True) | dict(storage)
            variable = file.createVariable(name, dimensions=dimensions, **options)
            variable[:] = values
            if kind:
                variable.Type = kind

        put("Data.IR", taps)
        put("Data.SamplingRate", [48000])
        put("Data.Delay", delays)
        put("SourcePosition", sources, kind)
        listener = dict(ListenerPosition=[[0, 0, 0]], ListenerView=views)
        for name, values in (listener | points).items():
            put(name, values, None if name.endswith("Up") else "cartesian")
    return "set.sofa"


def nearest(path, azimuth, elevation=0):
    with h5py.File(path) as file:
        a, e = np.radians(file["SourcePosition"][:, :2].T)
        azimuth, elevation = np.radians([azimuth, elevation])
        cosines = np.cos(e) * np.cos(elevation) * np.cos(a - azimuth)
        cosines += np.sin(e) * np.sin(elevation)
        return file["Data.IR"][cosines.argmax()].T


@pytest.mark.parametrize("direction", [(90, 0), (-32, 11), (359, -40), (725, 88)])
def test_one_direction_is_the_nearest_measurement_at_its_own_level(server, direction):
    info, taps, notices = add(server, KEMAR, "--azimuth", direction[0], "--elevation", direction[1])
    assert (info.sample_rate_hz, info.input_count) == (44100, 0)
    assert np.array_equal(taps, nearest(KEMAR, *direction))
    assert "took measurement" in notices and "warning" not in notices


def test_it_says_which_measurement_it_took_and_warns_of_a_far_one(server):
    notices = add(server, KEMAR, "--azimuth", -32, "--elevation", 11)[2]
    assert "at azimuth -30, elevation 10 and 1.4 m" in notices
    notices = add(server, KEMAR, "--elevation", -80)[2]
    assert "warning" in notices and "elevation -40" in notices and "40 degrees from" in notices
    _, taps, notices = add(server, "-", input=KEMAR.read_bytes())
    assert np.array_equal(taps, nearest(KEMAR, 0)) and b"--speakers" in notices


@pytest.mark.parametrize("layout", AZIMUTHS)
@pytest.mark.parametrize("name", [None, "sofa/ircam_listen_1002_48k.sofa"])
def test_speakers_make_a_matrix_to_two_ears(server, layout, name):
    path = data(name) if name else KEMAR
    info, taps, notices = add(server, path, "--speakers", layout)
    assert info.input_count == len(AZIMUTHS[layout]) == notices.count("took measurement")
    assert np.array_equal(taps, np.hstack([nearest(path, azimuth) for azimuth in AZIMUTHS[layout]]))


TAPS = noise(1, 3 * 2 * 16).reshape(3, 2, 16)
RING = [[0, 0, 1], [90, 0, 1], [270, 0, 1]]


def test_the_delays_are_in_the_taps(server):
    for delays in [[3, 7]], [[9, 9], [3, 7], [9, 9]]:
        taps = add(server, save_sofa(TAPS, RING, delays=delays), "--azimuth", 90)[1]
        right = np.stack([np.pad(TAPS[1, 0], (3, 4)), np.pad(TAPS[1, 1], (7, 0))], 1)
        assert np.array_equal(taps, right)


@pytest.mark.parametrize(
    "storage",
    [
        dict(shuffle=False),
        dict(zlib=False),
        dict(fletcher32=True),
        dict(datatype="f4"),
        dict(datatype="i4"),
        dict(datatype=">f8", endian="big"),
    ],
)
def test_any_way_to_store_the_variables(server, storage):
    path = save_sofa(TAPS * 32768, RING, delays=[[2, 2]], storage=storage, Comment="Köln")
    info, taps, _ = add(server, path, "--azimuth", -90)
    assert info.sample_rate_hz == 48000
    assert np.array_equal(taps, np.pad(TAPS[2].T * 32768, ((2, 0), (0, 0))))


@pytest.mark.parametrize("delays, exact_up_to", [([0.25, 1.5], 0.02), ([12.75, 40.4], 0.25)])
def test_a_fraction_of_a_sample_keeps_the_magnitude(server, delays, exact_up_to):
    taps = add(server, save_sofa(TAPS, RING, delays=[delays]))[1]
    frequency = np.fft.rfftfreq(4096)[:, None]
    ratio = np.fft.rfft(taps, 4096, axis=0) / np.fft.rfft(TAPS[0].T, 4096, axis=0)
    assert abs(abs(ratio) - 1).max() < 1e-4
    error = abs(ratio - np.exp(-2j * np.pi * frequency * delays))
    assert error[frequency[:, 0] < exact_up_to].max() < 1e-3


def test_other_ways_to_state_a_direction(server):
    def taken(*arguments, **options):
        return add(server, save_sofa(TAPS, *arguments, **options), "--azimuth", 80)[1].T.tolist()

    assert taken([[2, 0, 0], [0, -2, 0], [0, 2, 0]], "cartesian") == TAPS[2].tolist()
    assert taken([[90, 0, 0.5], [90, 0, 1.5], [90, 0, 1]]) == TAPS[1].tolist()
    # A head that has turned to the right has the source on its left.
    views = [[0, 1, 0], [1, 0, 0], [0, -1, 0]]
    assert taken([[0, 0, 2]], views=views, SOFAConventions="GeneralFIR") == TAPS[2].tolist()


def picked(server, sources, *flags, **options):
    """Gives the index of the measurement that is taken for azimuth 88."""
    taps = np.arange(len(sources))[:, None, None] + np.ones((1, 2, 4))
    return add(server, save_sofa(taps, sources, **options), "--azimuth", 88, *flags)[1][0, 0] - 1


def test_of_several_distances_the_largest_is_taken(server):
    rings = [[0, 0, 2], [90, 0, 1.95], [270, 0, 2], [0, 0, 0.2], [88, 0, 0.2], [85, 0, 1]]
    assert picked(server, rings) == 1
    assert [picked(server, rings, "--distance", metres) for metres in (0.2, 0.9, 9)] == [4, 5, 1]
    assert "warning" in add(server, "set.sofa", "--distance", 9)[2]
    # The speakers of a room stand where there is space.
    assert picked(server, [[30, 0, 3], [-30, 0, 3], [110, 0, 1.5], [-110, 0, 1.5]]) == 2


def test_a_direction_needs_no_radius(server):
    assert picked(server, [[0, 0, 1], [90, 0, 0], [270, 0, 0]]) == 1
    assert picked(server, [[0, 0, 0], [270, 0, 0], [90, 0, 0]]) == 2


@pytest.mark.parametrize("convention", ["SimpleFreeFieldHRIR", "GeneralFIR"])
@pytest.mark.parametrize(
    "view, up, left",
    [([1, 0, 0], [0, 1, 0], 4), ([1, 0, 0], [0, 0, -1], 2), ([0, -1, 0], [0, 0, 1], 0)]
    + [([1, 0, 0], [0, 0, 0], 1)],
)
def test_directions_are_those_of_the_head(server, convention, view, up, left):
    sources = [[0, 0, 1], [90, 0, 1], [270, 0, 1], [0, 90, 1], [0, -90, 1]]
    pose = dict(views=[view], ListenerUp=[up], SOFAConventions=convention)
    assert picked(server, sources, **pose) == left


@pytest.mark.parametrize("up, left", [([0, 0, 1], 0), ([0, 90, 1], 0), ([0, -90, 1], 1)])
def test_an_up_beside_a_spherical_view(server, up, left):
    taps = np.arange(4)[:, None, None] + np.ones((1, 2, 4))
    sources = [[0, 0, 1], [180, 0, 1], [0, 90, 1], [0, -90, 1]]
    save_sofa(taps, sources, views=[[-90, 0, 1]], ListenerUp=[up])
    with netCDF4.Dataset("set.sofa", "a") as file:
        file["ListenerView"].Type = "spherical"
    assert add(server, "set.sofa", "--azimuth", 88)[1][0, 0] == left + 1


@pytest.mark.parametrize("type, axes", [("FIRE", (0, 1, 2, 3)), ("FIR-E", (0, 1, 3, 2))])
def test_several_speakers_and_a_head_that_turns(server, type, axes):
    """The array looks at the listener, so its own left speaker is on the listener's right."""
    taps = noise(1, 3 * 2 * 2, 8).reshape(3, 2, 2, 8)
    turns = np.radians([-60, 0, 60])
    path = save_sofa(
        taps.transpose(axes),
        [[3**0.5, 0, 0]],
        "cartesian",
        delays=[[[0, 0], [0, 2]]],
        views=np.c_[np.cos(turns), np.sin(turns), 0 * turns],
        SourceView=[[-1, 0, 0]],
        EmitterPosition=[[[0], [1], [0]], [[0], [-1], [0]]],
        SOFAConventions="MultiSpeakerBRIR",
        DataType=type,
    )
    assert np.array_equal(add(server, path, "--azimuth", -30)[1], taps[1, :, 0].T)
    left = add(server, path, "--speakers", "stereo")[1][:, :2]
    assert np.array_equal(left.T, [np.pad(taps[1, 0, 1], (0, 2)), np.pad(taps[1, 1, 1], (2, 0))])


def test_a_set_for_headphones_has_no_directions(server):
    path = save_sofa(TAPS, [[0, 0, 0]], SOFAConventions="SimpleHeadphoneIR")
    _, taps, notices = add(server, path)
    assert np.array_equal(taps, TAPS[0].T) and "--measurement" in notices
    assert np.array_equal(add(server, path, "--measurement", 3)[1], TAPS[2].T)
    assert "only 3 measurements" in refusal(server, path, "--measurement", 4)
    assert "no direction" in refusal(server, path, "--speakers", "stereo")


@pytest.mark.parametrize(
    "layout, directions",
    [
        ("6.0", [(30, 0), (-30, 0), (0, 0), (180, 0), (90, 0), (-90, 0)]),
        ("5.1", [(azimuth, 0) for azimuth in AZIMUTHS["5.1"]]),
        ("FL+FR+TC", [(30, 0), (-30, 0), (0, 90)]),
    ],
)
def test_speakers_may_be_those_of_the_input(server, layout, directions):
    count = len(directions)
    encode(np.kron(np.eye(count), np.eye(512, 1)) / 2, "in.wav", layout=layout, rate=44100)
    command = "convolve", KEMAR, "in.wav", "out.wav", "--mode", "causal", "--speakers"
    server.cli(*command, "input")
    right = np.concatenate([nearest(KEMAR, *direction) for direction in directions]) / 2
    assert error_db(soundfile.read("out.wav")[0], right) < -120
    error = server.cli(*command, "5.1", status=0 if layout == "5.1" else 1).stderr
    assert layout != "6.0" or ("6.0 (FL FR FC BC SL SR)" in error and "5.1" in error)


def test_bad_sets_are_refused(server):
    assert '"TF"' in refusal(server, save_sofa(TAPS, RING, DataType="TF"))
    assert "delay of -1" in refusal(server, save_sofa(TAPS, RING, delays=[[-1, 0]]))
    assert "delay of 1000000000" in refusal(server, save_sofa(TAPS, RING, delays=[[1e9, 0]]))
    assert "cartesian or spherical" in refusal(server, save_sofa(TAPS, RING, "polar"))
    assert "no direction" in refusal(server, save_sofa(TAPS, np.zeros((3, 3))))
    assert "is nan" in refusal(server, save_sofa(TAPS * np.nan, RING))
    mono = save_sofa(TAPS[:, :1], RING, delays=[[0]])
    assert "needs two ears" in refusal(server, mono, "--speakers", "stereo")
    assert "cut short" in refusal(server, write(KEMAR.read_bytes()[:500_000]))
    assert "not a SOFA set" in refusal(server, save_sofa(TAPS, RING, Conventions="CF"))
    unwritten = np.ma.masked_less(TAPS, 0)
    assert "never written" in refusal(server, save_sofa(unwritten, RING))


@pytest.mark.parametrize(
    "name, make, cause",
    [
        ("Data.IR", dict(shape=(3, 2, 1 << 40), dtype="f8", chunks=(1, 1, 9)), "too large"),
        ("Data.IR", dict(shape=(3, 2, 4, 16), dtype="f8"), "measurements, receivers and taps"),
        ("Data.Delay", dict(shape=(1 << 40, 2), dtype="f8", chunks=(9, 1)), "too large"),
        ("Data.Delay", dict(data=np.zeros((2, 2))), "Data.Delay, or has it in the wrong size"),
        ("Data.Delay", dict(shape=(1, 2), dtype="f8", external=[("x", 0, 16)]), "another file"),
        ("Data.SamplingRate", dict(data=[0]), "a sample rate of 0"),
    ],
)
def test_variables_that_do_not_fit_are_refused(server, name, make, cause):
    with h5py.File(save_sofa(TAPS, RING), "r+") as file:
        del file[name]
        file.create_dataset(name, **make)
    assert cause in refusal(server, "set.sofa")


def test_damage_to_a_set_ends_in_an_error_or_a_filter(server):
    whole = np.fromfile(save_sofa(TAPS, RING), np.uint8)
    rng = np.random.default_rng(1)
    statuses = set()
    for _ in range(40):
        damaged = whole.copy()
        damaged[rng.choice(np.flatnonzero(whole)[8:], 3)] = rng.integers(256)
        path = write(damaged.tobytes())
        statuses.add(server.cli("filter", "add", "h", path, "--replace", status=None).returncode)
    assert statuses == {0, 1}


HESUVI = "FL-L FL-R SL-L SL-R RL-L RL-R FC-L FR-R FR-L SR-R SR-L RR-R RR-L FC-R".split()


@pytest.mark.parametrize("channels", [14, 7])
@pytest.mark.parametrize(
    "flags, speakers",
    [
        ([], "FL FR FC FC RL RR SL SR"),
        (["--speakers", "5.1"], "FL FR FC FC SL SR"),
        (["--speakers", "stereo"], "FL FR"),
    ],
)
def test_hesuvi(server, channels, flags, speakers):
    h = noise(1, 50, channels)
    soundfile.write("h.wav", h, 48000, "PCM_16")
    info, taps, _ = add(server, "h.wav", "--hesuvi", *flags)
    order = [HESUVI.index(f"{speaker}-{ear}") for speaker in speakers.split() for ear in "LR"]
    assert np.array_equal(taps, np.tile(h, 2)[:, order])
    assert (info.input_count, info.sample_rate_hz) == (len(order) // 2, 48000)


def test_a_real_hesuvi_file_has_each_speaker_on_its_own_side(server):
    taps = add(server, data("ir/hesuvi_14ch_48k_s32.wav"), "--hesuvi")[1]
    # The room colours the levels, but the sound still reaches the nearer ear first.
    left, right = (abs(taps) > 0.3 * abs(taps).max(axis=0)).argmax(axis=0).reshape(8, 2).T
    assert list(np.sign(right - left)) == [1, -1, 0, 0, 1, -1, 1, -1]


def test_flags_that_do_not_fit_the_file(server):
    soundfile.write("14.wav", noise(1, 50, 14), 48000)
    soundfile.write("2.wav", noise(1, 50, 2), 48000)
    soundfile.write("film.wav", noise(1, 50, 8), 48000)
    assert "--hesuvi" in add(server, "14.wav")[2]
    assert "--hesuvi" in server.cli("convolve", "14.wav", "film.wav", "out.wav", status=1).stderr
    six = "convolve", "14.wav", "film.wav", "out.wav", "--hesuvi", "--speakers", "5.1"
    assert "the input is 7.1" in server.cli(*six, status=1).stderr
    assert "states no layout" in server.cli(*six[:-1], "input").stderr
    server.cli("filter", "add", "h", KEMAR, "--speakers", "input", status=2)
    assert "--speakers needs --hesuvi" in refusal(server, "14.wav", "--speakers", "7.1")
    assert "needs 14 or 7 channels" in refusal(server, "2.wav", "--hesuvi")
    assert "not a SOFA set" in refusal(server, "2.wav", "--azimuth", 30)
    assert "leave --hesuvi out" in refusal(server, KEMAR, "--hesuvi")
    server.cli("filter", "add", "h", KEMAR, "--speakers", "5.1", "--azimuth", 3, status=2)
    server.cli("filter", "add", "h", KEMAR, "--elevation", 91, status=2)


@pytest.mark.parametrize("widths", [[1, 1, 1, 1], [2, 2]])
def test_several_files_are_the_channels_of_one_filter(server, widths):
    parts = [noise(i, 40 - 9 * i, width) for i, width in enumerate(widths)]
    files = [f"{i}.wav" for i in range(len(parts))]
    for file, part in zip(files, parts):
        soundfile.write(file, part, 48000, "PCM_16")
    h = np.hstack([np.pad(part, ((0, 40 - len(part)), (0, 0))) for part in parts])
    info, taps, notices = add(server, *files, "--inputs", 2)
    assert np.array_equal(taps, h) and info.input_count == 2 and "zeros" in notices
    assert "--inputs 2" in add(server, *files)[2]

    x = noise(9, 500, 2)
    soundfile.write("in.wav", x, 48000, "PCM_16")
    server.cli("convolve", *files, "in.wav", "out.wav", "--inputs", 2)
    right = convolve(x[:, :1], h[:, :2]) + convolve(x[:, 1:], h[:, 2:])
    assert error_db(soundfile.read("out.wav")[0], right) < -120

    soundfile.write("other.wav", parts[0], 44100)
    assert "other.wav have different rates" in refusal(server, *files, "other.wav")
    soundfile.write("other.wav", noise(1, 9, 3), 48000)
    assert "equally many channels" in refusal(server, *files, "other.wav")

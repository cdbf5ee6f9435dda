"""--then, against the commands in a row."""

import numpy as np
import pytest
import soundfile

from filter_files import add, refusal, write
from harness import convolve, error_db, noise, run_alone
from set_up_files import through, wav

EQUALIZER = "Preamp: -3 dB\nFilter: ON PK Fc 300 Hz Gain 5 dB Q 2\n"


@pytest.fixture(autouse=True)
def files(server):
    def room(seed, channels):
        return noise(seed, 900, channels) * np.linspace(0.1, 0, 900)[:, None]

    wav("mono.wav", room(1, 1))
    wav("stereo.wav", room(2, 2))
    wav("other-rate.wav", room(3, 2), 44100)
    wav("third-rate.wav", room(4, 1), 32000)
    np.savetxt("down.txt", room(5, 6), header="Channels: 6\nInputs: 3")
    np.savetxt("up.txt", room(6, 6), header="Channels: 6\nInputs: 2")
    write(EQUALIZER, "eq.txt")
    write("Copy: L=L+0.3*R\nChannel: R\n" + EQUALIZER, "blend.txt")


def then(*paths):
    return [word for path in paths for word in ("--then", path)]


@pytest.mark.parametrize(
    "channels, chain",
    [
        (5, "mono.wav eq.txt"),
        (2, "eq.txt mono.wav stereo.wav"),
        (1, "mono.wav stereo.wav blend.txt"),
        (1, "stereo.wav up.txt down.txt"),
        (2, "up.txt blend.txt mono.wav"),
        (3, "mono.wav down.txt stereo.wav"),
        (2, "eq.txt other-rate.wav"),
        (2, "other-rate.wav blend.txt third-rate.wav other-rate.wav"),
    ],
)
def test_a_chain_equals_the_commands_in_a_row(server, channels, chain):
    # A command drops what resampling makes ring before the start, so the signal starts in silence.
    x = np.pad(noise(7, 4000, channels), ((1000, 0), (0, 0)))
    first, *others = chain.split()
    y = through(server, first, x, *then(*others))
    for path in chain.split():
        x = through(server, path, x)
    assert error_db(y, x) < -110


@pytest.mark.parametrize("flags", ["--mode causal", "--mode same", "--mode valid", "--dry 1"])
def test_a_resampled_stage_keeps_the_output_in_place(server, flags):
    x = noise(7, 4000, 2)
    y = through(server, write("1"), x, "--then", "other-rate.wav", *flags.split())
    assert error_db(y, through(server, "other-rate.wav", x, *flags.split())) < -110


def test_the_flags_describe_the_first_file_and_normalize_the_whole(server):
    first = noise(1, 50, 2)
    first.astype("<f8").tofile("first.raw")
    flags = "--format", "f64", "--channels", 2, "--rate", "48k", "--normalize", "peak"
    info, taps, _ = add(server, "first.raw", *then("mono.wav"), *flags)
    right = convolve(first, soundfile.read("mono.wav", always_2d=True)[0])
    assert (info.input_count, info.sample_rate_hz) == (0, 48000)
    assert error_db(taps, right / abs(right).max()) < -280


def test_an_equalizer_takes_the_rate_of_the_other_stages(server):
    info, taps, notices = add(server, "eq.txt", *then("eq.txt", "other-rate.wav"))
    assert info.sample_rate_hz == 44100 and not notices
    assert error_db(taps, add(server, "other-rate.wav", *then("eq.txt", "eq.txt"))[1]) < -280


def test_a_switch_is_followed_by_the_same_stages(server):
    wav("in.wav", np.ones(200))
    write("0.5", "a.txt"), write("0.25", "b.txt")
    command = "convolve a.txt --then a.txt in.wav o.wav --switch 100:b.txt --fade 0".split()
    assert "--then" in server.cli(*command, status=2).stderr
    run_alone(*command)
    assert soundfile.read("o.wav")[0].tolist() == [0.25] * 100 + [0.125] * 100


def test_channels_that_do_not_fit_are_refused(server):
    error = refusal(server, "up.txt", *then("stereo.wav"))
    assert "--then stereo.wav: it is a filter for 2 channels, but gets 3" in error


def test_a_room_beside_an_equalizer_gets_a_warning(server):
    wav("in.wav", noise(1, 9))
    for room, status in ("mono.wav", 0), ("stereo.wav", 1):
        report = server.cli("convolve", room, "eq.txt", "in.wav", "o.wav", status=status).stderr
        assert "warning" in report and "--then" in report
    assert "--then" in refusal(server, "mono.wav", "eq.txt")
    assert "--then" not in add(server, "eq.txt", "eq.txt", "--rate", "48k")[2]

"""faltung convolve, with its private server and with a named one."""

import os
import pathlib
import select
import shutil
import signal
import subprocess

import numpy as np
import pytest
import soundfile

from harness import BIN, ENVIRONMENT, TIMEOUT, Client, convolve, data, error_db, fails, noise, pb

X, H = noise(1, 9000, 2) / 2, noise(2, 3000, 2) / 64
FILES = ["home", "in.wav", "ir.wav"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("home")
    soundfile.write("in.wav", X, 48000, "FLOAT")
    soundfile.write("ir.wav", H, 48000, "FLOAT")


def read(path):
    return soundfile.read(path, always_2d=True)[0]


def start(*arguments, program=BIN / "faltung", **variables):
    """Every folder in which a program may leave a file is "home"."""
    folders = "HOME", "TMPDIR", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"
    environment = ENVIRONMENT | dict.fromkeys(folders, os.path.abspath("home")) | variables
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    return subprocess.Popen([program, "convolve", *map(str, arguments)], env=environment, **pipes)


def run(*arguments, status=0, **options):
    """Gives standard error. A server that lived on would hold that open."""
    with start(*arguments, **options) as process:
        report = process.communicate(timeout=TIMEOUT)[1].decode()
    assert process.returncode == status, report
    return report


def server_of(process):
    """Gives the process id, once the stream is under way."""
    process.stdin.write(bytes(4 << 20))  # More than a pipe holds.
    return int(pathlib.Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text())


def test_it_needs_no_server_and_leaves_only_its_output():
    # These are for the user's own server.
    others = dict(FALTUNG_STORE="x.db", FALTUNG_TOKEN="t", FALTUNG_TLS="1", FALTUNG_LISTEN="?")
    assert run("ir.wav", "in.wav", "out.wav", "--quiet", **others) == ""
    assert error_db(read("out.wav"), convolve(X, H)) <= -120
    assert sorted(os.listdir()) == [*FILES, "out.wav"] and not os.listdir("home")


def test_a_real_voice_goes_into_a_real_hall():
    speech, hall = data("signal/speech_male_44k.wav"), data("ir/hall_stereo_44k_s24.flac")
    run(hall, speech, "out.wav", "--peak", -1)
    expected = convolve(read(speech), read(hall))
    assert error_db(read("out.wav"), expected / np.max(np.abs(expected)) * 10 ** -0.05) <= -120


def test_the_flags_of_the_filter_and_of_the_input_are_apart():
    matrix = noise(3, 50, 4)
    matrix.astype("<f4").tofile("ir.raw")
    X.tofile("in.raw")
    signal_flags = "--format", "f64", "--channels", 2, "--rate", 8000
    assert "give --filter-format" in run("ir.raw", "in.raw", "o.wav", *signal_flags, status=1)
    flags = *signal_flags, "--filter-format", "f32", "--filter-channels", 4, "--filter-rate", 8000
    assert "give --inputs 2" in run("ir.raw", "in.raw", "out.wav", *flags, status=1)
    run("ir.raw", "in.raw", "out.wav", *flags, "--inputs", 2, "--normalize", "peak")
    expected = convolve(X[:, :1], matrix[:, :2]) + convolve(X[:, 1:], matrix[:, 2:])
    assert error_db(read("out.wav"), expected / np.max(np.abs(matrix))) <= -120


def test_it_writes_what_add_and_apply_write(server):
    soundfile.write("ir.wav", H, 44100, "FLOAT")
    soundfile.write("next.wav", noise(3, 12000) / 64, 44100, "FLOAT")
    for name in "ir.wav", "next.wav":
        server.cli("filter", "add", name, name)
    flags = "--dry", "-3dB", "--switch", "8500:next.wav", "--fade", 100
    server.cli("apply", "ir.wav", "in.wav", "applied.wav", *flags)
    assert "resampling the filter next.wav" in run("ir.wav", "in.wav", "private.wav", *flags)
    server.cli("convolve", "ir.wav", "in.wav", "named.wav", *flags)
    assert np.array_equal(read("private.wav"), read("applied.wav"))
    assert np.array_equal(read("named.wav"), read("applied.wav"))


@pytest.mark.parametrize(
    "channels, words", [(1, 'filter "next.wav" would change'), (2, "give --inputs 2")]
)
def test_an_error_about_a_switch_speaks_of_files(channels, words):
    soundfile.write("in.wav", X[:, :channels], 48000, "FLOAT")
    soundfile.write("next.wav", noise(3, 100, 4) / 64, 48000, "FLOAT")
    assert words in run("ir.wav", "in.wav", "out.wav", "--switch", "100:next.wav", status=1)
    assert not os.path.exists("out.wav")


def test_a_switch_may_go_to_files_of_any_name():
    os.mkdir("other")
    paths = "_é b.wav", "other/_é b.wav"
    for gain, path in zip((0.5, 0.25), paths):
        soundfile.write(path, [gain], 48000, "FLOAT")
    switches = "--switch", f"100:{paths[0]}", "--switch", f"200:{paths[1]}", "--fade", 0
    run("ir.wav", "in.wav", "out.wav", "--mode", "causal", *switches)
    assert error_db(read("out.wav")[100:], np.vstack([X[100:200] / 2, X[200:] / 4])) < -120


def test_wrong_usage_has_its_exit_status_with_a_private_server_too():
    assert "needs a sample rate" in run("ir.wav", "-", "out.wav", "--format", "f32", status=2)


def test_a_named_server_does_the_work_and_keeps_no_filter(server):
    h = noise(3, 1_100_000, 2)  # More than a message holds.
    soundfile.write("ir.wav", h, 48000, "FLOAT")
    run("ir.wav", "in.wav", "out.wav", FALTUNG_SERVER=server.address)
    assert error_db(read("out.wav"), convolve(X, h)) <= -120
    assert not server.filters.ListFilters(pb.ListFiltersRequest()).filters
    assert f'filter="(inline)" frames_in={len(X)}' in server.stop()


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_command_leaves_no_process_and_no_file(end):
    with start("ir.wav", "-", "out.wav", "--format", "f32", "--rate", 48000, "--peak", 0) as ours:
        server = os.pidfd_open(server_of(ours))
        ours.send_signal(end)
        assert ours.wait(TIMEOUT) == -end
    assert select.select([server], [], [], TIMEOUT)[0]
    assert sorted(os.listdir()) == FILES and not os.listdir("home")


def test_the_private_server_serves_nobody_else_and_its_death_is_an_error():
    with start("ir.wav", "-", "out.raw", "--format", "f32") as process:
        pid = server_of(process)
        words = pathlib.Path(f"/proc/{pid}/cmdline").read_text().split("\0")
        stranger = Client(next(word for word in words if "--listen" in word).split("=")[1])
        with stranger.channel, fails("UNAUTHENTICATED"):
            stranger.add("h", [1])
        os.kill(pid, signal.SIGKILL)
        report = process.communicate(timeout=TIMEOUT)[1]
    assert process.returncode == 1 and b"private faltung-server has stopped" in report
    assert sorted(os.listdir()) == FILES


def test_the_server_comes_from_beside_the_program_or_from_the_path():
    alone = shutil.copy(BIN / "faltung", "home")
    arguments = "ir.wav", "in.wav", "out.wav"
    assert "on the PATH" in run(*arguments, program=alone, PATH="/nowhere", status=1)
    run(*arguments, program=alone, PATH=str(BIN))
    run(*arguments, PATH="/nowhere")


def test_the_limits_of_the_private_server_can_be_set():
    assert "--max-taps" in run("ir.wav", "in.wav", "out.wav", status=1, FALTUNG_MAX_TAPS="100")

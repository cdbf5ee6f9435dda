"""faltung convolve and apply with --out-dir, and the backups of commands that lack it."""

import os
import pathlib
import pty
import signal
import subprocess

import numpy as np
import pytest
import scipy.signal
import soundfile

from equalizer_model import band, db, spectrum
from harness import BIN, ENVIRONMENT, TIMEOUT, Server, convolve, error_db, noise, until
from signal_files import encode

H = noise(1, 700, 2) / 64


@pytest.fixture(autouse=True)
def room(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("room.wav", H, 48000, "FLOAT")
    pathlib.Path("one.txt").write_text("1\n")


def track(path, frames=2000, channels=2, rate=48000, subtype=None, level=0.5):
    """Writes noise that depends on the path, and gives it."""
    pathlib.Path(path).parent.mkdir(parents=True, exist_ok=True)
    x = noise(list(path.encode()), frames, channels) * level
    soundfile.write(path, x, rate, subtype)
    return read(path)


def read(path):
    return soundfile.read(path, always_2d=True)[0]


def tree(folder="out"):
    paths = pathlib.Path(folder).rglob("*")
    return sorted(str(path.relative_to(folder)) for path in paths if not path.is_dir())


def run(*arguments, status=0, **options):
    """Runs convolve on its private server, and gives standard error."""
    command = [BIN / "faltung", "convolve", *map(str, arguments)]
    result = subprocess.run(
        command, capture_output=True, text=True, timeout=TIMEOUT, env=ENVIRONMENT, **options
    )
    assert result.returncode == status and not result.stdout, result.stderr
    return result.stderr


def test_folders_keep_their_tree_and_files_their_name():
    paths = {"a/1.wav": "music/a/1.wav", "b/c/2.AIFF": "music/b/c/2.AIFF", "3.wav": "x/3.wav"}
    inputs = {name: track(path) for name, path in paths.items()}
    for name in "cover.jpg", "notes.txt", "._1.wav":
        pathlib.Path("music/a", name).write_text("no audio")
    os.symlink("..", "music/b/loop")
    report = run("room.wav", "music", "x/3.wav", "--out-dir", "out")
    assert tree() == sorted(paths) and report.count("\n") == 1 and "wrote 3 files" in report
    for name, x in inputs.items():
        assert error_db(read(f"out/{name}"), convolve(x, H)) < -120


def test_each_output_is_that_of_a_command_of_its_own(server):
    track("in/1.flac", 300_000)
    track("in/2.wav", 50, 1, 44100)
    flags = "--ext", "wav", "--wet", "-3dB", "--dry", 1, "--skip", "1ms", "--peak", -2
    run("room.wav", "in", "--out-dir", "private", *flags)
    server.cli("convolve", "room.wav", "in", "--out-dir", "inline", *flags)
    server.cli("filter", "add", "room", "room.wav")
    server.cli("apply", "room", "in", "--out-dir", "registered", *flags)
    for path in pathlib.Path("in").iterdir():
        run("room.wav", path, "alone.wav", *flags[2:])
        for folder in "private", "inline", "registered":
            output = pathlib.Path(folder, path.stem + ".wav")
            assert output.read_bytes() == pathlib.Path("alone.wav").read_bytes()


def test_with_adds_channels_to_a_filter_that_is_read_once():
    xs = [track(f"in/{rate}.wav", rate=rate) for rate in (8000, 48000)]
    np.savetxt("right.txt", H[:, 1])
    left = "".join(f"{tap}\n" for tap in H[:, 0])
    report = run("-", "--with", "right.txt", "in", "--out-dir", "out", input=left)
    assert report.count("in this order") == 1
    for x, rate in zip(xs, (8000, 48000)):
        assert error_db(read(f"out/{rate}.wav"), convolve(x, H)) < -120


def test_an_equalizer_is_made_once_for_each_rate():
    settings = "Filter: ON PK Fc 900 Hz Gain -9 dB Q 2\nFilter: ON LP Fc 30000 Hz\n"
    pathlib.Path("eq.txt").write_text(settings)
    os.mkdir("in")
    for i, rate in enumerate([16000, 44100] * 3):
        soundfile.write(f"in/{i}.wav", np.ones((1, 1 + i // 3)) / 2, rate, "FLOAT")
    assert run("eq.txt", "in", "--out-dir", "out").count("is left out") == 2
    for name in tree():
        y, rate = soundfile.read(f"out/{name}", always_2d=True)
        hz, response = spectrum(2 * y[:, 0], rate)
        assert abs(db(response) - db(band(hz, rate, "PK", 900, -9, 2))).max() < 0.05
    assert "is a pipe" in run("-", "in", "--out-dir", "piped", input=settings, status=1)
    assert len(tree("piped")) == 3


def test_both_files_of_a_sigmf_pair_are_one_input():
    track("1.wav")
    run("one.txt", "1.wav", "1.sigmf-meta")
    run("one.txt", "1.sigmf-data", "1.sigmf-meta", "--out-dir", "out")
    assert tree() == ["1.sigmf-data", "1.sigmf-meta"]


def test_the_output_folder_is_no_input():
    track("music/1.wav")
    for _ in range(2):
        run("room.wav", "music", "--out-dir", "music/wet")
    assert tree("music") == ["1.wav", "wet/1.wav"]


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("a/1.wav b/1.wav --out-dir out", "a/1.wav and b/1.wav would both be"),
        ("a b --out-dir out", "would both be"),
        ("a/1.wav a/2.wav a/1.wav --out-dir out", "would both be"),
        ("b --out-dir out --ext .wav", "b/1.flac and b/1.wav would both be"),
        ("a --out-dir link --ext flac", "a is an input and the output folder"),
        ("a/1.wav --out-dir a", "would replace the input a/1.wav"),
        ("a --out-dir dangling", "a/1.wav and a/2.wav would both be"),
        ("a/1.wav --out-dir link", "would replace the input"),
        ("a/1.wav --out-dir new/../a", "would replace the input"),
        ("a/2.wav b/room.wav --out-dir .", "would replace the input room.wav"),
        ("a --out-dir out --ext m4a", "cannot tell from"),
        ("a --out-dir out --ext flac --output-format f32", "FLAC cannot hold"),
        ("a --out-dir out --album --mode valid", "--album"),
        ("a - --out-dir out", "standard input"),
        ("a out", "give --out-dir"),
        ("a/1.wav out.wav --album", "--out-dir"),
    ],
)
def test_refusals_come_before_anything_is_written(arguments, cause):
    for path in "a/1.wav", "a/2.wav", "b/1.wav", "b/1.flac", "b/room.wav":
        track(path)
    os.symlink("a", "link")
    os.mkdir("dangling")
    os.symlink("1.wav", "dangling/2.wav")
    before = {path: path.lstat().st_mtime_ns for path in pathlib.Path().rglob("*")}
    assert cause in run("room.wav", *arguments.split(), status=2)
    assert {path: path.lstat().st_mtime_ns for path in pathlib.Path().rglob("*")} == before


def test_bad_inputs_are_listed_and_the_others_go_on():
    for name in "1", "8":
        track(f"in/{name}.wav")
    track("in/three.wav", channels=3)
    soundfile.write("in/nan.wav", np.full((9, 2), np.nan), 48000, "FLOAT")
    pathlib.Path("in/text\x1b.wav").write_text("no audio")
    encode(noise(1, 2000, 2), "in/phone.m4a")
    os.mkdir("empty")
    report = run("room.wav", "in", "empty", "gone.wav", "--out-dir", "out", "--quiet", status=1)
    assert tree() == ["1.wav", "8.wav"]
    failed = [line.split(": ")[2] for line in report.splitlines() if ": failed: " in line]
    names = "nan.wav", "phone.m4a", "text\\x1b.wav", "three.wav"
    assert failed == ["empty", "gone.wav", *(f"in/{name}" for name in names)]
    assert "--ext flac" in report and "in/three.wav has 3 channels" in report
    run("room.wav", "in/phone.m4a", "--out-dir", "out", "--ext", "flac")
    assert len(read("out/phone.flac")) == 2699


def test_a_bad_filter_fails_once(server):
    for i in range(20):
        track(f"in/{i}.wav")
    assert run("gone.wav", "in", "--out-dir", "out", status=1).count("\n") == 1
    assert server.cli("apply", "gone", "in", "--out-dir", "out", status=1).stderr.count("\n") == 1


def test_an_input_that_the_equalizer_cannot_be_made_for_fails_alone():
    pathlib.Path("eq.txt").write_text("Filter: ON HP Fc 9000 Hz")
    track("in/1.wav", rate=16000)
    track("in/3.wav")
    np.zeros(8, "<c8").tofile("in/2.cf32")
    assert run("eq.txt", "in", "--out-dir", "out", status=1).count(": failed: ") == 2
    assert tree() == ["3.wav"]


def test_a_job_outlasts_a_restart_of_its_server(start):
    x = track("first.wav")
    os.mkfifo("late.wav")
    with start() as server:
        server.add("room", H)
        command = server.command("apply", "room", "first.wav", "late.wav", "--out-dir", "out")
        process = subprocess.Popen(command, env=ENVIRONMENT)
        until(lambda: tree() == ["first.wav"])
    pathlib.Path("late.wav").write_bytes(pathlib.Path("first.wav").read_bytes())
    with start():
        assert process.wait(TIMEOUT) == 0
    assert error_db(read("out/late.wav"), convolve(x, H)) < -120


def test_warnings_name_their_file():
    track("in/loud.wav")
    track("in/quiet.wav", level=0.01)
    report = run("one.txt", "in", "--out-dir", "out", "--ext", "flac", "--wet", 4, "--quiet")
    assert report.startswith("faltung: warning: out/loud.flac: ") and report.count("\n") == 1


def test_a_server_with_room_for_one_stream_serves_all_files(tmp_path):
    for i in range(12):
        track(f"in/{i}.wav", 100_000)
    with Server(tmp_path, "--max-streams", "1") as server:
        server.cli("convolve", "room.wav", "in", "--out-dir", "out")
    assert len(tree()) == 12


def test_several_files_are_under_way_and_an_interrupt_leaves_only_whole_ones():
    inputs = {f"{i}.wav": track(f"in/{i}.wav") for i in range(30)}
    os.mkfifo("slow.wav")
    command = [BIN / "faltung", "convolve", "room.wav", "slow.wav", "in", "--out-dir", "out"]
    with subprocess.Popen(command, env=ENVIRONMENT) as process, open("slow.wav", "wb") as slow:
        content = pathlib.Path("in/0.wav").read_bytes()
        slow.write(content[:4000])
        slow.flush()
        until(lambda: len(tree()) >= 15)
        process.send_signal(signal.SIGINT)
        assert process.wait(TIMEOUT) == -signal.SIGINT
    written = {name: os.stat(f"out/{name}").st_ino for name in tree()}
    assert set(written) <= set(inputs)
    os.remove("slow.wav")
    inputs["slow.wav"] = track("slow.wav")
    report = run(*command[2:], "--skip-existing")
    assert f"wrote {31 - len(written)} file" in report and f"skipped {len(written)}" in report
    assert all(os.stat(f"out/{name}").st_ino == inode for name, inode in written.items())
    for name, x in inputs.items():
        assert error_db(read(f"out/{name}"), convolve(x, H)) < -120


def test_one_progress_bar_counts_the_files():
    for i in range(5):
        track(f"in/{i}.wav")
    ours, theirs = pty.openpty()
    command = [BIN / "faltung", "convolve", "room.wav", "in", "--out-dir", "out"]
    subprocess.run(command, stderr=theirs, env=ENVIRONMENT, check=True, timeout=TIMEOUT)
    shown = os.read(ours, 10_000)
    assert b" of 5 files" in shown and b"%" in shown and shown.count(b"\n") == 1


def album(*lengths, **options):
    names = [f"Track {n}.wav" for n in (1, 2, 10, 11)][: len(lengths)]
    return names, [track(f"cd/{name}", n, **options) for name, n in zip(names, lengths)]


@pytest.mark.parametrize(
    "mode, kept", [("full", slice(None)), ("causal", slice(-699)), ("same", slice(349, -350))]
)
def test_an_album_is_one_signal_in_natural_order(mode, kept):
    names, xs = album(150_000, 100, 0, 3000)
    run("room.wav", "cd", "--out-dir", "out", "--album", "--mode", mode)
    ys = [read(f"out/{name}") for name in names]
    assert [len(y) for y in ys[:-1]] == [150_000, 100, 0]
    assert error_db(np.concatenate(ys), convolve(np.concatenate(xs), H)[kept]) < -120


def test_named_files_keep_their_order_and_each_folder_is_an_album():
    b, other, a = (track(path) for path in ("cd/b.wav", "lp/c.wav", "cd/a.wav"))
    run("room.wav", "cd/b.wav", "lp/c.wav", "./cd/a.wav", "--out-dir", "out", "--album")
    assert error_db(np.r_[read("out/b.wav"), read("out/a.wav")], convolve(np.r_[b, a], H)) < -120
    assert error_db(read("out/c.wav"), convolve(other, H)) < -120


def test_an_album_at_a_new_rate():
    names, xs = album(1001, 1002, 1003)
    np.save("h.npy", H[:, 0])
    run("h.npy", "cd", "--out-dir", "out", "--album", "--up", 2, "--down", 3)
    ys = [read(f"out/{name}") for name in names]
    assert [len(y) for y in ys[:2]] == [668, 668]
    right = scipy.signal.upfirdn(H[:, 0], np.concatenate(xs), 2, 3, axis=0)
    assert error_db(np.concatenate(ys), right) < -120


def test_tracks_may_differ_in_their_samples_and_keep_them():
    subtypes = "PCM_16", "PCM_32", "FLOAT", "DOUBLE"
    xs = [track(f"cd/{i}.wav", subtype=x, level=0.3) for i, x in enumerate(subtypes)]
    run("one.txt", "cd", "--out-dir", "out", "--album", "--output-format", "input")
    for i, (subtype, x) in enumerate(zip(subtypes, xs)):
        assert soundfile.info(f"out/{i}.wav").subtype == subtype
        assert np.array_equal(read(f"out/{i}.wav"), x)


def test_peak_finds_one_gain_for_an_album_whose_rate_or_channels_change():
    xs = [track("cd/1.wav", level=0.1), track("cd/2.wav", level=0.2)]
    xs += [track("cd/3.wav", rate=44100, level=0.4), track("cd/4.wav", channels=1, rate=44100)]
    np.save("h.npy", H)
    report = run("h.npy", "cd", "--out-dir", "out", "--album", "--peak", -6)
    assert "3.wav has another rate" in report and "4.wav has other channels" in report
    right = np.concatenate([convolve(x, H) for x in (np.r_[xs[0], xs[1]], xs[2], xs[3])])
    y = np.concatenate([read(f"out/{name}") for name in tree()])
    assert error_db(y, right * 10 ** (-6 / 20) / abs(right).max()) < -120
    run("h.npy", "cd", "--out-dir", "each", "--peak", -6)
    for name in tree():
        assert db(abs(read(f"each/{name}")).max()) == pytest.approx(-6, abs=1e-4)


@pytest.mark.parametrize("flags", [[], ["--peak", 0, "--mode", "same"]])
@pytest.mark.parametrize("fault", ["unreadable", "nan", "cut", "unwritable"])
def test_a_bad_track_spares_its_album(fault, flags):
    names, xs = album(3000, 3000, 3000, 3000)
    bad = pathlib.Path("cd", names[1])
    if fault == "nan":
        soundfile.write(bad, np.full((9, 2), np.nan), 48000, "FLOAT")
    elif fault == "unwritable":
        os.makedirs(f"out/{names[1]}")
    else:
        content = encode(np.tile(xs[1], (30, 1)), "whole.webm")
        bad.write_bytes(content[: len(content) // 2] if fault == "cut" else b"no audio")
    pathlib.Path("h.txt").write_text("0\n0\n1\n0\n0\n" if flags else "1\n")
    report = run("h.txt", "cd", "--out-dir", "out", "--album", *flags, status=1)
    assert report.count(": failed: ") == 1 and f"failed: {bad}\n" in report
    del names[1], xs[1]
    assert tree() == sorted(names)
    y = np.concatenate([read(f"out/{name}") for name in names])
    assert error_db(y / abs(y).max(), np.concatenate(xs) / abs(np.concatenate(xs)).max()) < -120


def test_only_complete_albums_are_skipped():
    for path in "in/a/1.wav", "in/a/2.wav", "in/b/1.wav", "in/b/2.wav":
        track(path)
    arguments = "room.wav", "in", "--out-dir", "out", "--album", "--skip-existing"
    run(*arguments)
    second = pathlib.Path("out/b/2.wav").read_bytes()
    os.remove("out/b/2.wav")
    assert "wrote 2 files to out and skipped 2" in run(*arguments)
    assert pathlib.Path("out/b/2.wav").read_bytes() == second
    assert "wrote 0 files" in run(*arguments)


def test_an_album_may_have_more_tracks_than_there_can_be_open_files():
    for i in range(150):
        track(f"cd/{i}.wav", 10)
    command = ["prlimit", "--nofile=64", BIN / "faltung", "convolve", "room.wav", "cd"]
    command += ["--out-dir", "out", "--album", "--peak", "-1", "--mode", "same"]
    subprocess.run(command, env=ENVIRONMENT, check=True, timeout=TIMEOUT)
    assert len(tree()) == 150


@pytest.mark.parametrize(
    "files, has_backup",
    [
        ("1.wav 2.wav 3.wav", True),
        ("a.wav B.wav c.wav", True),
        ("9.wav 10.wav 11.wav", True),
        ("cd1/1.wav cd1/2.wav cd2/1.wav", True),
        ("cd/1.wav cd/2.wav cd/bonus/1.wav", True),
        ("cd/1.wav cd/2.flac cd/3.wav", True),
        ("right.wav speech.wav out.wav", False),
        ("a.wav b.wav c.flac", False),
        ("a.wav b.wav out/c.wav", False),
        ("1.wav 2.wav", False),
    ],
)
def test_a_file_that_a_pattern_may_have_matched_is_kept(files, has_backup):
    paths = files.split()
    for path in "left.wav", *paths:
        track(path, channels=1)
    old = pathlib.Path(paths[-1]).read_bytes()
    assert ("--out-dir" in run("left.wav", *paths, "--quiet", "--peak", -1)) == has_backup
    assert pathlib.Path(paths[-1]).read_bytes() != old
    backups = list(pathlib.Path().rglob("*~"))
    assert [path.read_bytes() for path in backups] == [old] * has_backup


def test_with_does_not_hide_a_pattern():
    for path in "left.wav", "right.wav", "cd/1.wav", "cd/2.wav", "cd/3.wav":
        track(path, channels=1)
    run("left.wav", "--with", "right.wav", "cd/1.wav", "cd/2.wav", "cd/3.wav")
    assert "3.wav.~1~" in tree("cd")


def test_a_filter_file_that_is_the_output_is_kept_each_time():
    track("speech.wav")
    os.symlink("room.wav", "link.wav")
    for number, filter in (1, "room.wav"), (2, "link.wav"):
        old = pathlib.Path("room.wav").read_bytes()
        assert f"kept as room.wav.~{number}~" in run(filter, "speech.wav", "room.wav")
        assert pathlib.Path(f"room.wav.~{number}~").read_bytes() == old


def test_a_pattern_that_fails_loses_nothing_and_gets_advice():
    for i in 1, 2, 3:
        track(f"cd/{i}.wav")
    assert "--out-dir" in run("room.wav", "cd/1.wav", "cd/2.wav", "cd/3.wav", status=1)
    assert tree("cd") == ["1.wav", "2.wav", "3.wav"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_replaced_file_keeps_its_owner():
    for path in "in.wav", "out.wav":
        track(path)
    os.chown("out.wav", 1234, 5678)
    os.chmod("out.wav", 0o600)
    run("room.wav", "in.wav", "out.wav")
    info = os.stat("out.wav")
    assert (info.st_uid, info.st_gid, info.st_mode & 0o777) == (1234, 5678, 0o600)

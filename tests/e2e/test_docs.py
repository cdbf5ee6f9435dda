"""The manual: its examples run and print what it shows, and its links resolve.

Every sh, console and python block runs, unless the line before it is <!-- not run: REASON -->.
The build compiles the cpp blocks into manual_examples.cc, and tests/web/ runs the js blocks.
"""

import re
import shutil
import subprocess

import manual
import manual_shell
import numpy as np
import pytest
import scipy.signal
import soundfile
from equalizer_model import autoeq
from harness import BIN, ENVIRONMENT, ROOT, TIMEOUT, Server, error_db
from manual_inputs import PRESET, TONES, TURN_FRAMES, write_inputs

# Any other language is an error, so that a block cannot escape by being called "bash".
NOT_COMMANDS = {"cmake", "cpp", "js", "json", "text", "yaml"}

VARYING = [
    r"\d{4}-\d\d-\d\dT[\d:.]+Z",  # A time.
    # These two depend on how the processor rounds: the revision of computed taps, and the last
    # digits of a count of clipped samples.
    r"(?<=^revision   ) *[0-9a-f]{32}$",
    r"\d\d(?= samples clipped)",
]

each_page = pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_inputs(folder)
    return folder


@pytest.fixture
def check_examples(inputs, tmp_path, tmp_path_factory):
    """A function that runs a page's examples, with fresh input files and an empty server."""

    def mask(output):
        return re.sub("|".join(VARYING), "*", output, flags=re.M)

    def check(page):
        steps = list(manual_shell.steps(manual.blocks(page)))
        folder = shutil.copytree(inputs, tmp_path / "home")
        state = tmp_path_factory.mktemp("state")
        # The limit keeps a search for the capacity short.
        with Server(state, "--max-streams", "16") as server:
            outputs = manual_shell.run(steps, folder, state, server.address)
        for step, output in zip(steps, outputs):
            if step.shown_output is not None:
                assert mask(output) == mask(step.shown_output), f"{step.place} prints:\n{output}"
        return folder

    return check


@each_page
def test_the_examples_run_and_print_what_the_page_shows(page, check_examples):
    check_examples(page)


def test_augmented_speech_keeps_its_length_its_level_and_its_timing(check_examples):
    home = check_examples(ROOT / "docs/python.md")
    assert len(files := list(home.glob("speech/*/*.wav"))) == 3
    for file in files:
        x, rate = soundfile.read(file)
        y, new_rate = soundfile.read(home / "augmented" / file.relative_to(home / "speech"))
        assert (y.shape, new_rate) == (x.shape, rate)
        assert np.linalg.norm(y) == pytest.approx(np.linalg.norm(x), 1e-5)
        assert abs(scipy.signal.correlate(y, x)).argmax() == len(x) - 1


def test_the_film_has_each_speaker_on_its_own_side_and_the_song_its_preset(check_examples):
    home = check_examples(ROOT / "docs/headphones.md")
    y, rate = soundfile.read(home / "binaural.flac")
    left, right = (y[: 8 * TURN_FRAMES].reshape(8, -1, 2) ** 2).sum(axis=1).T
    # In WAV's order: the fronts, the centre and the LFE, the rears and the sides.
    balance_db = 10 * np.log10(left / right)
    assert (balance_db[[0, 4, 6]] > 5).all() and (balance_db[[1, 5, 7]] < -5).all()
    assert rate == 48000 and (abs(balance_db[2:4]) < 1).all()

    (x, rate), (y, _) = map(soundfile.read, [home / "song.flac", home / "corrected.flac"])
    size = 1 << 17
    response = autoeq(PRESET, np.fft.rfftfreq(size, 1 / rate), rate)[:, None]
    right = np.fft.irfft(np.fft.rfft(x, size, axis=0) * response, axis=0)
    assert error_db(y, right[: len(y)]) < -60


def test_the_radio_channel_has_its_own_tone_alone_and_the_song_its_level(check_examples):
    home = check_examples(ROOT / "docs/design-and-rates.md")
    y = np.fromfile(home / "channel.cf32", np.complex64)
    levels = abs(np.fft.fft(y[400:4400])) / 4000
    own = TONES[0] * 4000 // 48000
    assert levels[own] == pytest.approx(0.3, 1e-3) and np.delete(levels, own).max() < 0.3e-3

    (x, _), (y, rate) = map(soundfile.read, [home / "song.flac", home / "song-48k.flac"])
    assert (rate, len(y)) == (48000, 48000)
    # The song is a second long, so in both spectra a bin is 1 Hz.
    audible = [np.fft.rfft(z, axis=0)[:19_000] / len(z) for z in (y, x)]
    assert np.linalg.norm(audible[0] - audible[1]) < 0.01 * np.linalg.norm(audible[1])


def test_the_voice_walks_around_the_head_by_way_of_the_left(check_examples):
    y, rate = soundfile.read(check_examples(ROOT / "docs/scenes.md") / "around.wav")
    assert (y.shape, rate) == ((84000 + 127, 2), 48000)
    left, right = (y[:84000].reshape(2, -1, 2) ** 2).sum(axis=1).T
    assert left[0] > 2 * right[0] and right[1] > 2 * left[1]


def test_the_cpp_examples_convolve(server):
    command = [BIN.parent / "tests/manual_examples", server.address]
    output = subprocess.check_output(command, env=ENVIRONMENT, text=True, timeout=TIMEOUT)
    # The filter is 1 2 3. The parts 3 4 and 5 6 are first chunks of one stream, and then two clips.
    assert output.splitlines() == ["3 10 22 28 27 18", "3 10 17 12", "5 16 27 18"]


@each_page
def test_every_block_names_a_known_language(page):
    known = manual_shell.LANGUAGES | NOT_COMMANDS
    assert [block.place for block in manual.blocks(page) if block.language not in known] == []


@each_page
def test_every_relative_link_resolves(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in manual.anchors(target))

    assert [link for link in manual.links(page) if not resolves(link)] == []


@pytest.mark.parametrize(
    "language, text, complaint",
    [
        ("sh", "faltung filter show absent | cat\ntrue", "absent"),
        ("sh", "faltung filter show absent && true", "absent"),
        ("sh", "faltung-server --no-such-flag & sleep 1", "no-such-flag"),
        ("sh", "cmake --version", "command not found"),
        ("sh", "faltung --server unix:absent health", "not run: REASON"),
        ("console", "$ faltung health\nNOT_SERVING", "prints:"),
        ("python", "assert 1 == 2", "AssertionError"),
        (
            "sh",
            "faltung filter add hall hall.wav\n"
            "faltung apply hall in.wav out.wav --window-size 1024 --fft-size 65536",
            "fft_size",
        ),
    ],
)
def test_a_wrong_example_is_noticed(check_examples, tmp_path, language, text, complaint):
    page = tmp_path / "page.md"
    page.write_text(f"<!-- not run: it fails -->\n```sh\nfalse\n```\n```{language}\n{text}\n```\n")
    with pytest.raises(AssertionError, match=f"(?s)page.md:5 .*{complaint}"):
        check_examples(page)

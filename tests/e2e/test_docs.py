"""The manual: its examples run and print what it shows, and its links resolve.

Every sh, console and python block runs, unless the line before it is <!-- not run: REASON -->.
"""

import re
import shutil

import manual
import manual_shell
import numpy as np
import pytest
import scipy.signal
import soundfile
from harness import ROOT, Server
from manual_inputs import write_inputs

# Any other language is an error, so that a block cannot escape by being called "bash".
NOT_COMMANDS = {"cmake", "cpp", "json", "text", "yaml"}

VARYING = [
    r"\d{4}-\d\d-\d\dT[\d:.]+Z",  # A time.
    # These two depend on how the processor rounds: the revision of normalized taps, and the last
    # digits of a count of clipped samples.
    r"(?<=^revision   )[0-9a-f]{32}$",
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

"""Convolver's .cfg, and jconvolver's .conf against fconvolver."""

import subprocess

import numpy as np
import pytest
import soundfile

from filter_files import add, refusal, write
from harness import TIMEOUT, error_db, noise
from set_up_files import matrix, through, wav

CONF = """# Every kind of impulse.
/convolver/new   2 3 256 2500 0.5
/input/name      1 In.L
/cd              "my rooms"
/impulse/read    1 1  0.5   10  100  700  2  hall.wav
/impulse/copy    2 2  1 1
/impulse/read    1 1 -0.25 600    0    0  1  hall.wav   # The copy gets this too.
/impulse/dirac   1 2  0.7   33
/impulse/hilbert 2 1  0.9  400  512
/impulse/read    2 3  1   1000    0    0  1  hall.wav
"""


def test_a_conf_sounds_as_in_fconvolver(server):
    wav("my rooms/hall.wav", noise(1, 1800, 2) / 20)
    x = noise(2, 5000, 2) / 4
    y = through(server, write(CONF, "j.conf"), x)
    command = ["fconvolver", "j.conf", "in.wav", "theirs.wav"]
    subprocess.run(command, check=True, capture_output=True, timeout=TIMEOUT)
    assert len(y) == 5000 + 2499
    assert error_db(y, soundfile.read("theirs.wav")[0][: len(y)]) < -110
    info, _, notices = add(server, "j.conf")
    assert (
        info.sample_rate_hz == 48000 and "warning: j.conf: line 10: the impulse is cut" in notices
    )


@pytest.mark.parametrize(
    "line, cause",
    [
        ("/impulse/packedmatrix 2 1 0 0 0 h.wav", "not a command"),
        ("/impulse/dirac 3 1 1 0", "an input from 1 to 2"),
        ("/impulse/dirac 1 1 loud 0", "a gain"),
        ("/impulse/dirac 1 1 1 90000000", "beyond the 8388608 taps"),
        ("/impulse/read 1 1 1 0 0 0 2 h.wav", "only 1 channel"),
        ("/impulse/read 1 1 1 0 9 0 1 h.wav", "only 2 frames"),
        ("/impulse/hilbert 1 1 1 10 512", "half of the length"),
        ("/impulse/copy 1 1 2 2", "no impulse yet"),
    ],
)
def test_a_conf_is_refused_with_its_line(server, line, cause):
    wav("h.wav", [1, 0.5])
    error = refusal(server, write(f"/convolver/new 2 2 256 99999999\n{line}\n"))
    assert "h.txt, line 2: " in error and cause in error


CFG = "8000 2 3 7\n0 0.25\n0 0 0.125\n\nh.dbl\n0\n0.0 -1.25\n-0.0 2.5\nh.pcm\n0\n1\n0.0\n"


def test_a_cfg_has_weights_delays_and_raw_files(server):
    np.array([0.5]).tofile("h.dbl")
    np.array([0, 0.25], "<f4").tofile("h.pcm")
    right = np.zeros((4, 2, 3))
    right[0, 0, 0], right[1, 0, 2] = -0.5, 0.25
    right[2, 1, 0], right[3, 1, 2], right[3, 1, 0] = 0.125, -0.0625, 0.25
    for text in CFG, CFG.replace("0.25\n0", "0.25 0"):
        assert np.array_equal(matrix(server, write(text), rate=8000)[0], right)


@pytest.mark.parametrize(
    "old, new, line, cause",
    [
        ("8000 2 3", "8000 2 999", 1, "from 1 to 256 channels"),
        ("0 0.25", "0.25", 3, "need 5 delays, not 4"),
        ("dbl\n0", "dbl\n1", 6, "only 1 channel"),
        ("-1.25", "2.25", 7, "not one of the 2 inputs"),
        ("\n1\n0.0\n", "\n1\n", 11, "ends where a path's outputs"),
    ],
)
def test_a_cfg_is_refused_with_its_line(server, old, new, line, cause):
    for path in "h.dbl", "h.pcm":
        write(bytes(8), path)
    error = refusal(server, write(CFG.replace(old, new)))
    assert f"h.txt, line {line}: " in error and cause in error


def test_a_table_that_starts_like_a_cfg_is_taps(server):
    assert add(server, write("48000 2 2 0\n" + "0 0 1 0\n" * 5))[1].shape == (6, 4)

"""What all set-ups share: one system in four formats, their files, rates, zips and limits."""

import pathlib
import struct
import zipfile

import numpy as np
import pytest
import soundfile

from filter_files import refusal, write
from harness import error_db, noise
from set_up_files import matrix, response, through, wav

# Some of the right channel goes to the left speaker, and the right speaker is 1 ms nearer.
FORMATS = {
    "a.txt": "Convolution: taps.wav\nCopy: L=L+0.5*R\nChannel: R\nDelay: 1 ms\n",
    "c.yml": """devices: {samplerate: 48000, capture: {channels: 2}}
filters:
  l: {type: Conv, parameters: {type: Wav, filename: taps.wav}}
  r: {type: Conv, parameters: {type: Wav, filename: taps.wav, channel: 1}}
  d: {type: Delay, parameters: {delay: 1}}
mixers:
  m:
    channels: {in: 2, out: 2}
    mapping:
      - {dest: 0, sources: [{channel: 0}, {channel: 1, gain: 0.5, scale: linear}]}
      - {dest: 1, sources: [{channel: 1}]}
pipeline:
  - {type: Filter, channel: 0, names: [l]}
  - {type: Filter, channel: 1, names: [r]}
  - {type: Mixer, name: m}
  - {type: Filter, channel: 1, names: [d]}
""",
    "r.cfg": "48000 2 2 0\n0 0\n0 1\ntaps.wav\n0\n0.0\n0.0\ntaps.wav\n1\n1.0\n0.5 1.0\n",
    "j.conf": """/convolver/new 2 2 256 1000
/impulse/read 1 1 1 0 0 0 1 taps.wav
/impulse/read 2 1 0.5 0 0 0 2 taps.wav
/impulse/read 2 2 1 48 0 0 2 taps.wav
""",
}
TAPS = noise(1, 100, 2)
SYSTEM = np.zeros((148, 2, 2))
SYSTEM[:100, 0, 0], SYSTEM[:100, 1, 0], SYSTEM[48:, 1, 1] = TAPS[:, 0], TAPS[:, 1] / 2, TAPS[:, 1]

each_format = pytest.mark.parametrize("name", FORMATS)


@pytest.fixture(autouse=True)
def taps(server):
    wav("taps.wav", TAPS)


@each_format
def test_each_format_gives_the_matrix(server, name):
    assert np.array_equal(matrix(server, write(FORMATS[name], name))[0], SYSTEM)
    x = noise(2, 500, 2)
    assert error_db(through(server, name, x), response(x, SYSTEM)) < -120


@each_format
@pytest.mark.parametrize(
    "encoding, newline",
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("cp1252", "\r")],
)
def test_encodings_and_line_ends_make_no_difference(server, name, encoding, newline):
    pathlib.Path("taps.wav").rename("Süd–West.wav")
    text = FORMATS[name].replace("taps.wav", "SÜD–west.wav").rstrip().replace("\n", newline)
    assert np.array_equal(matrix(server, write(text.encode(encoding), name))[0], SYSTEM)


@each_format
@pytest.mark.parametrize(
    "stated, real",
    [
        ("C:\\Filters\\TAPS.WAV", "set/taps.wav"),
        ("/home/someone/dsp/taps.wav", "coeffs/Taps.wav"),
        ("taps.wav", "set/Impulses/taps.wav"),
        ("/usr/share/room/48k/taps.wav", "set/filters/48k/taps.wav"),
    ],
)
def test_a_file_that_is_elsewhere_is_found_with_a_notice(server, name, stated, real):
    if "48k" in real:
        wav("set/taps.wav", TAPS / 2)
    pathlib.Path("taps.wav").unlink()
    pathlib.Path("set").mkdir(exist_ok=True)
    path = write(FORMATS[name].replace("taps.wav", stated), f"set/{name}")
    if "48k" not in real:
        error = refusal(server, path, "--rate", "48k")
        assert f"{path}, line " in error and stated in error
    wav(real, TAPS)
    h, notices = matrix(server, path)
    assert np.array_equal(h, SYSTEM) and f"took {real} for {stated}" in notices


@pytest.mark.parametrize("name", ["/dev/zero", "/dev/stdin", "-", "."])
def test_only_regular_files_are_read(server, name):
    assert "there is no file" in refusal(server, write(f"Include: {name}"), "--rate", "48k")


@each_format
@pytest.mark.parametrize("rate", [32000, 96000])
def test_a_set_up_is_made_for_the_rate_of_the_signal(server, name, rate):
    """A tone must come out as it would at 48 kHz, with no shift in time."""
    turns = np.exp(2j * np.pi * 3000 * np.arange(4000) / rate)[:, None] * [1, 1j]
    gains = np.tensordot(np.exp(-2j * np.pi * 3000 * np.arange(148) / 48000), SYSTEM, 1)
    y = through(server, write(FORMATS[name], name), turns.real, "--mode", "causal", rate=rate)
    assert error_db(y[1000:3000], (turns @ gains).real[1000:3000]) < -100


def test_a_file_that_a_set_up_names_is_not_lost(server):
    before = pathlib.Path("taps.wav").read_bytes()
    path = write(FORMATS["a.txt"])
    for target in "taps.wav", path:
        assert "filter's files" in server.cli("inspect", path, "--export", target, status=2).stderr
    server.cli("convolve", path, wav("in/taps.wav", TAPS), "--out-dir", ".")
    server.cli("convolve", path, "in/taps.wav", "taps.wav")
    assert pathlib.Path("taps.wav.~1~").read_bytes() == before
    assert pathlib.Path("taps.wav.~2~").exists()


def test_a_stored_set_up_says_how_late_resampling_makes_it(server):
    x = noise(2, 2000, 2)
    right = through(server, write(FORMATS["r.cfg"], "r.cfg"), x, rate=44100)
    lead = matrix(server, "r.cfg", rate=44100)[1].split("--skip ")[1].strip()
    server.cli("apply", "h", "in.wav", "late.wav", "--skip", lead)
    assert error_db(soundfile.read("late.wav")[0], right) < -120


def make_zip(members, path="set.zip"):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def wav_bytes(taps, rate=48000):
    return pathlib.Path(wav("member.wav", taps, rate)).read_bytes()


@each_format
def test_a_zip_holds_a_set_up_and_confines_it(server, name):
    members = {f"my/{name}": FORMATS[name], "my/Taps.wav": wav_bytes(TAPS)}
    members |= {f"__MACOSX/my/._{name}": b"\0\5\x16\7", "readme.txt": "For the living room"}
    assert np.array_equal(matrix(server, make_zip(members))[0], SYSTEM)
    for outside in "taps.wav", "../taps.wav", str(pathlib.Path("taps.wav").absolute()):
        path = make_zip({name: FORMATS[name].replace("taps.wav", outside)})
        assert "there is no file" in refusal(server, path, "--rate", "48k")


@pytest.mark.parametrize("has_cfg", [False, True])
def test_the_signal_picks_from_roons_zip(server, has_cfg):
    members = {}
    for gain, (rate, count) in enumerate([(44100, 2), (48000, 2), (96000, 2), (48000, 6)], 1):
        members[f"{gain}.wav"] = wav_bytes(np.full((1, count), gain / 8), rate)
        paths = "".join(f"{gain}.wav\n{c}\n{c}.0\n{c}.0\n" for c in range(count))
        if has_cfg:
            members[f"{gain}.cfg"] = (
                f"{rate} {count} {count} 0\n" + 2 * ("0 " * count + "\n") + paths
            )
    path = make_zip(members)
    for rate, count, gain in (44100, 2, 1), (48000, 2, 2), (88200, 2, 3), (44100, 6, 4):
        x = noise(1, 50, count)
        assert error_db(through(server, path, x, rate=rate), x * gain / 8) < -120
    wav("in.wav", noise(1, 50, 3))
    assert "for 3 channels" in server.cli("convolve", path, "in.wav", "o.wav", status=1).stderr
    assert "--rate" in refusal(server, path)
    assert "--channels" in refusal(server, path, "--rate", "48k")
    assert matrix(server, path, "--channels", 6)[0][0, 5, 5] == 0.5


def test_a_zip_that_leaves_the_choice_open_is_refused(server):
    path = make_zip({name: wav_bytes([1, 0.5]) for name in ("L.wav", "R.wav")})
    assert "L.wav (48000 Hz, 1 channel), R.wav" in refusal(server, path)


@pytest.mark.parametrize("size, cause", [(1 << 30, "limit of 512 MiB"), (100, "bomb.wav")])
def test_a_zip_bomb_is_refused_whatever_size_it_states(server, size, cause):
    content = pathlib.Path(make_zip({"bomb.wav": bytes(1 << 22)})).read_bytes()
    forged = content.replace(struct.pack("<I", 1 << 22), struct.pack("<I", size))
    assert cause in refusal(server, write(forged, "set.zip"))


@pytest.mark.parametrize(
    "text, name",
    [
        ('sampling_rate: 44100;\ncoeff "left" {\n  filename: "l.pcm";\n};', "BruteFIR"),
        ("context.modules = [ { args = { filter.graph = { nodes = [] } } } ]", "PipeWire"),
        ('{"output": {"plugins_order": ["equalizer#0"], "gains": [1, 2]}}', "EasyEffects"),
        ("pcm.!default {\n  type plug\n}", "ALSA"),
        ("BCInFile = rs.pcm\nBCSampleRate = 44100", "DRC"),
        ("Number\tEnabled\tControl\tType\tFrequency(Hz)\n1\tTrue\tAuto\tPK\t50", "from REW"),
        ("[Frequencies]\nFrequency1=20\nFrequency2=50", "Peace"),
        ("C:\\a\\44.cfg\nC:\\a\\48.cfg\n", "a list of Convolver's"),
    ],
)
def test_other_programs_files_are_refused_by_name(server, text, name):
    assert name in refusal(server, write(text)).split("The set-ups that")[0]


def test_sums_that_take_too_much_work_are_refused(server):
    text = "Channel: L\n" + "Delay: 8000 samples\nCopy: L=L+R\n" * 1000
    assert "working out the filter" in refusal(server, write(text), "--rate", "48k")

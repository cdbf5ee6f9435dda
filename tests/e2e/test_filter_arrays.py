"""faltung filter add on files of named arrays: .mat, .npz and JSON."""

import io
import json
import pathlib
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from filter_files import SAVERS, add, mark, refusal, save, save_mat73, write
from harness import Server, data, noise

TAPS = [[0.5], [-0.25], [0.125], [0.0625]]
NESTING = ["plain.mat", "compressed.mat", "plain73.mat", "h.json"]


def test_the_samples(server):
    for name, rate in ("taps.json", 48000), ("taps.npz", 0), ("taps_fs.mat", 48000):
        filter, taps, _ = add(server, data("faults") / name)
        assert (taps.tolist(), filter.sample_rate_hz) == (TAPS, rate)
    path = data("ir/brir_struct_44k.mat")
    error = refusal(server, path)
    assert "mat holds several arrays: data.raw (300070x2), data.ir (66150x2)" in error
    filter, taps, notices = add(server, path, "--variable", "data.ir")
    assert np.array_equal(taps, scipy.io.loadmat(path, simplify_cells=True)["data"]["ir"])
    assert (filter.sample_rate_hz, notices) == (44100, "")


@pytest.mark.parametrize("path", SAVERS)
def test_the_only_array_is_taken_with_its_rate(server, path):
    stereo = noise(1, 70_000, 2)
    for array in stereo, stereo[:9, 0].astype("f4"), (stereo[:50, :1] * 999).astype("i2"):
        filter, taps, notices = add(server, save(path, order=3, ir=array, Fs=44100.0))
        assert np.array_equal(taps, array.reshape(len(array), -1))
        assert (filter.sample_rate_hz, notices) == (44100, "")
    content = pathlib.Path(path).read_bytes()
    assert add(server, "-", input=content)[0].revision == filter.revision
    assert "leave --format out" in refusal(server, path, "--format", "f32")
    for size in len(content) - 3, len(content) // 2:
        error = refusal(server, write(content[:size]))
        assert "cut short" in error or "not valid JSON" in error
    if path != "h.json":
        taps = add(server, save(path, h=np.array([1 + 2j, 3 - 4j])))[1]
        assert taps.tolist() == [[1, 2, -2, 1], [3, -4, 4, 3]]


@pytest.mark.parametrize("path", SAVERS)
def test_several_arrays_are_listed_and_one_is_chosen(server, path):
    a, b = noise(1, 30, 2), noise(2, 20)
    save(path, a=a, b=b, sample_rate=8000.0)
    assert "a (30x2), b (20x1). Choose one with --variable" in refusal(server, path)
    filter, taps, _ = add(server, path, "--variable", "b")
    assert np.array_equal(taps, b) and filter.sample_rate_hz == 8000
    assert "a (30x2)" in refusal(server, path, "--variable", "c")
    assert "no array of taps" in refusal(server, save(path, fs=8000.0, gain=0.5, order=2.0))


@pytest.mark.parametrize("path", NESTING)
def test_the_nearest_rate_counts(server, path):
    h = noise(1, 5000, 2)
    save(path, fs=1000.0, rooms=dict(hall=dict(ir=h, sr=2000.0), cave=dict(ir=h / 2)))
    for name, gain, rate in ("rooms.hall.ir", 1, 2000), ("cave.ir", 0.5, 1000):
        filter, taps, _ = add(server, path, "--variable", name)
        assert np.array_equal(taps, h * gain) and filter.sample_rate_hz == rate
    assert "several arrays" in refusal(server, path, "--variable", "ir")
    filter, _, notices = add(server, save(path, h=h, fs=1000.0, rate=2000.0))
    assert filter.sample_rate_hz == 0 and "differ" in notices


def test_cells_and_arrays_of_structs(server):
    short, long = noise(1, 10), noise(2, 9000)
    cells = np.empty(3, object)
    cells[:] = short, "text", long
    structs = np.array([(short, 8000), (long, 9000)], [("ir", object), ("fs", object)])
    for path in "plain.mat", "compressed.mat":
        save(path, c=cells, s=structs, flags=np.array([True, False]), sparse=scipy.sparse.eye(3))
        assert "c{3} (9000x1), s(2).ir (9000x1), c{1} (10x1)" in refusal(server, path)
        assert np.array_equal(add(server, path, "--variable", "c{3}")[1], long)
        assert add(server, path, "--variable", "s(2).ir")[0].sample_rate_hz == 9000
        assert "full()" in refusal(server, path, "--variable", "sparse")
    save("plain73.mat", c=[short, long])
    assert np.array_equal(add(server, "plain73.mat", "--variable", "c(2)")[1], long)


def test_json_as_programs_write_it(server):
    column = [x for (x,) in TAPS]
    for value in (
        column,
        TAPS,
        dict(name="“Hall”", taps=column, tags=["a"], on=True, more=None),
        dict(filter=dict(taps=[str(x) for x in column])),
        [dict(taps=column)],
        [dict(n=n, h=x) for n, x in enumerate(column)],
        [dict(h=x, t=n / 8000) for n, x in enumerate(column)],
        dict(h={str(n): x for n, x in enumerate(column)}),
    ):
        for indent, encoding in (None, "utf-8"), (2, "utf-8-sig"), (1, "utf-16"):
            text = json.dumps(value, indent=indent, ensure_ascii=False)
            assert add(server, write(text.encode(encoding)))[1].tolist() == TAPS, text
    assert add(server, write(f"// A remark\n{text}"))[1].tolist() == TAPS


@pytest.mark.parametrize(
    "text, message",
    [
        ('{"h": [1, null, 3]}', "other than a number at index 1"),
        ('{"h": {"0": 1, "1": null, "2": 3}}', "other than a number at index 1"),
        ('{"h": [[1, 2], [3]]}', "h[0] (2), h[1] (1)"),
        ('{"h": [{"l": 1, "r": 2}, {"l": 3}]}', "no array of taps"),
        ('{"h": ["0x10", "0x20"]}', "other than a number at index 0"),
        ('{"band": [300, 3400], "h": ["(1+2j)", "(3-1j)"]}', "band (2), h (2)"),
        ('{"band": [300, 3400], "h": "0.1 0.2 0.3"}', "h (3), band (2)"),
        ('{"h": [1, NaN]}', "not valid JSON"),
        ('{"h": [1, 2]} {"h": [3, 4]}', "not valid JSON"),
        ('{"h": [], "fs": 8000}', "empty"),
        ('{"h": [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]}', "2x2x2"),
        pytest.param('{"h": ' + "[" * 100_000, "nested", id="deep"),
    ],
)
def test_json_that_is_refused(server, text, message):
    assert message in refusal(server, write(text))


def test_variable_needs_a_file_that_has_them(server):
    np.save("h.npy", TAPS)
    for path in "h.npy", write("[1, 2]"):
        assert "leave --variable out" in refusal(server, path, "--variable", "h")


def test_other_archives_are_named(server):
    for member, name in ("xl/workbook.xml", "workbook"), ("h.wav", "no set-up, audio file or"):
        with zipfile.ZipFile("h.zip", "w") as archive:
            archive.writestr(member, "0.5")
        assert name in refusal(server, "h.zip")


@pytest.mark.parametrize("path", ["compressed.mat", "compressed73.mat", "stored.npz"])
def test_a_changed_byte_is_noticed(server, path):
    content = bytearray(pathlib.Path(save(path, h=noise(1, 20_000))).read_bytes())
    content[len(content) // 2] ^= 0x10
    assert "damaged" in refusal(server, write(bytes(content), path))


def test_a_shape_that_promises_more_than_there_is(server):
    content = pathlib.Path(save("plain.mat", h=noise(1, 77), g=noise(2, 500))).read_bytes()
    content = content.replace(struct.pack("<2i", 77, 1), struct.pack("<2i", 99, 1))
    assert "damaged" in refusal(server, write(content, "h.mat"), "--variable", "h")


@pytest.mark.parametrize("length", [50, 78, 99])
def test_a_wrong_shape_within_a_compressed_struct(server, length):
    content = pathlib.Path(save("plain.mat", s=dict(h=noise(1, 77), fs=8000.0))).read_bytes()
    array = content[128:].replace(struct.pack("<2i", 77, 1), struct.pack("<2i", length, 1))
    packed = zlib.compress(array)
    write(content[:128] + struct.pack("<2i", 15, len(packed)) + packed, "h.mat")
    assert "damaged" in refusal(server, "h.mat")


def test_cells_that_are_nested_too_deeply_for_any_stack(server):
    content = pathlib.Path(save("plain.mat", h=noise(1, 8))).read_bytes()
    cell = struct.pack("<10i", 6, 8, 1, 0, 5, 8, 1, 1, 0x10001, ord("c"))
    sizes = [len(content) - 136 + 48 * level for level in range(500_000, 0, -1)]
    cells = b"".join(struct.pack("<2i", 14, size) + cell for size in sizes)
    write(content[:128] + cells + content[128:], "h.mat")
    assert "h.mat is damaged" in refusal(server, "h.mat")


def test_other_files_are_not_followed(server):
    other = str(pathlib.Path(save_mat73("other.mat", dict(h=noise(1, 8)))).resolve())
    layout = h5py.VirtualLayout((1, 8), "f8")
    layout[:] = h5py.VirtualSource(other, "h", (1, 8))
    for fill in (
        lambda file: file.update(h=h5py.ExternalLink(other, "h")),
        lambda file: mark(file.create_dataset("h", (1, 8), "f8", external=other), "double"),
        lambda file: mark(file.create_virtual_dataset("h", layout), "double"),
    ):
        assert "another file" in refusal(server, save_mat73("h.mat", {}, fill))


def test_a_struct_that_holds_itself(server):
    save_mat73("h.mat", dict(s=dict(h=noise(1, 8))), lambda file: file["s"].update(s=file["s"]))
    assert "h.mat" in refusal(server, "h.mat")


def test_what_unpacks_past_the_limits_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zeros = np.zeros(3_000_000)
    with Server(tmp_path, "--max-taps", "1000", "--max-filter-values", "4000") as server:
        for path in "compressed.mat", "compressed73.mat", "deflated.npz":
            save(path, big=zeros, h=np.ravel(TAPS))
            assert "--max-taps" in refusal(server, path, "--variable", "big")
            assert add(server, path, "--variable", "h")[1].tolist() == TAPS
        assert "unpacks to more" in refusal(server, save("compressed.mat", s=dict(h=zeros)))
        assert "--max-taps" in refusal(server, save("h.json", h=zeros[:100_000]))

        # Each of these states a small size.
        array = io.BytesIO()
        np.save(array, TAPS)
        with zipfile.ZipFile("h.npz", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("h.npy", array.getvalue() + zeros.tobytes())
        assert "more data" in refusal(server, "h.npz")

        content = pathlib.Path(save("plain.mat", h=np.ravel(TAPS))).read_bytes()
        packed = zlib.compress(content[128:] + zeros.tobytes())
        write(content[:128] + struct.pack("<2i", 15, len(packed)) + packed, "h.mat")
        assert "damaged" in refusal(server, "h.mat")

        def add_huge_chunk(file):
            options = dict(maxshape=(1, None), chunks=(1, 1 << 25), compression="gzip")
            h = mark(file.create_dataset("h", (1, 4), "f8", **options), "double")
            h.id.write_direct_chunk((0, 0), zlib.compress(bytes(1 << 28), 1))

        assert "more memory" in refusal(server, save_mat73("h.mat", {}, add_huge_chunk))

"""The files of the Python package, and its own reading of protobuf's wire format."""

import subprocess

import faltung
import numpy as np
import pytest
from faltung import _wire

from checkout import PACKAGE, ROOT
from harness import pb


def test_the_stubs_are_those_of_the_proto(tmp_path):
    subprocess.run([ROOT / "scripts/python-stubs", tmp_path], check=True)
    generated = sorted(tmp_path.glob("faltung/v1/*"))
    assert len(generated) == 3
    for file in generated:
        is_current = file.read_text() == (PACKAGE / file.relative_to(tmp_path)).read_text()
        assert is_current, "Run scripts/python-stubs client/python"


def test_all_that_is_public_has_a_docstring():
    for module in faltung, faltung.aio:
        for name in set(module.__all__) - {"Filter"}:
            item = getattr(module, name)
            is_data = name in ("aio", "Source", "Listener")  # Their own docstrings list the fields.
            members = [x for key, x in vars(item).items() if key[0] != "_" and not is_data]
            assert all(x.__doc__ for x in [item, *members]), name


def test_fields_that_a_later_server_adds_are_skipped():
    known = pb.StreamResponse(stream_id=300, samples=b"abcd").SerializeToString()
    later = pb.StreamConfig(wet_gain=1, skip_frame_count=-1).SerializeToString() + b"\xa5\x061234"
    fields = dict(_wire.read_fields(memoryview(later + known)))
    assert (fields[1], bytes(fields[3]), bytes(fields[100])) == (300, b"abcd", b"1234")


def test_damaged_messages_are_read_or_refused():
    rng = np.random.default_rng(0)
    whole = pb.StreamResponse(stream_id=1 << 60, samples=bytes(range(200))).SerializeToString()
    for size in set(range(1, len(whole))) - {10}:  # The first field ends there.
        with pytest.raises(faltung.Error, match="does not parse"):
            _wire.read_fields(memoryview(whole[:size]))
    for _ in range(20_000):
        message = rng.bytes(rng.integers(12))
        try:
            fields = _wire.read_fields(memoryview(message))
        except faltung.Error:
            continue
        assert sum(len(x) for _, x in fields if not isinstance(x, int)) <= len(message)

"""The build lets a folder include only the folders below it."""

import json
import pathlib
import shlex

import pytest

from harness import BIN, ROOT

# From the highest to the lowest.
SERVER = "services rpc monitoring access catalog store session filter dsp base"
CLIENT = "cli load plot filters audio common lib"
SIDES = {"server": SERVER.split(), "client": CLIENT.split()}
FOLDERS = [f"{side}/{name}" for side, names in SIDES.items() for name in names]


def visible_from(folder):
    """The folders whose headers the compiler can find when it builds this one."""
    commands = json.loads((BIN.parent / "compile_commands.json").read_text())
    words = [
        word
        for entry in commands
        if f" -o {folder}/CMakeFiles/" in entry["command"]
        for word in shlex.split(entry["command"])
    ]
    roots = {pathlib.Path(word[2:]) for word in words if word.startswith("-I")}
    return {other for other in FOLDERS for root in roots if (root / other).is_dir()}


def test_every_folder_with_sources_has_a_place_in_the_order():
    found = {f"{side}/{x.parent.name}" for side in SIDES for x in (ROOT / side).glob("*/*.cc")}
    assert found == set(FOLDERS)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_sees_only_itself_and_those_below(folder):
    side = folder.split("/")[0]
    below = {x for x in FOLDERS[FOLDERS.index(folder) :] if x.startswith(side)}
    assert {folder} <= visible_from(folder) <= below


def test_dsp_sees_nothing_else():
    assert visible_from("server/dsp") == {"server/dsp"}

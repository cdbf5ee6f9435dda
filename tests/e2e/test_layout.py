"""The build lets a folder include only the folders below it."""

import collections
import graphlib
import json
import pathlib
import re
import shlex

import pytest

from harness import BIN, ROOT

# From the highest to the lowest.
SERVER = "services batch handler wire rpc monitoring access catalog store session filter dsp base"
CLIENT = "web cli load plot filters audio common lib"
SIDES = {"server": SERVER.split(), "client": CLIENT.split()}
FOLDERS = [f"{side}/{name}" for side, names in SIDES.items() for name in names]
SOURCES = [x for folder in FOLDERS for x in (ROOT / folder).rglob("*") if x.suffix in (".cc", ".h")]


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
    lists = [x for side in SIDES for x in (ROOT / side).glob("*/CMakeLists.txt")]
    found = {str(x.parent.relative_to(ROOT)) for x in lists}
    assert found == set(FOLDERS)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_sees_only_itself_and_those_below(folder):
    side = folder.split("/")[0]
    below = {x for x in FOLDERS[FOLDERS.index(folder) :] if x.startswith(side)}
    assert {folder} <= visible_from(folder) <= below


def test_includes_run_one_way_between_subfolders_too():
    """The build cannot check this, because a folder's subfolders belong to its target."""
    included = collections.defaultdict(set)
    for path in SOURCES:
        names = re.findall(r'#include "((?:server|client)/.*)"', path.read_text())
        included[path.parent] |= {(ROOT / name).parent for name in names} - {path.parent}
    graphlib.TopologicalSorter(included).prepare()
    assert included[ROOT / "server/dsp/partitioned"] >= {ROOT / "server/dsp/kernels"}


def test_dsp_sees_nothing_else():
    assert visible_from("server/dsp") == {"server/dsp"}

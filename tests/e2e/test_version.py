"""One version for all packages, and the commit in --version."""

import os
import re
import shutil
import subprocess
import tomllib

import pytest

from harness import BIN, ROOT, TIMEOUT

VERSION = tomllib.loads((ROOT / "client/python/pyproject.toml").read_text())["project"]["version"]

# The real version/ in a project of its own, which builds in a second.
PROJECT = """
cmake_minimum_required(VERSION 3.25)
project(faltung VERSION 1.2.3 LANGUAGES CXX)
include(cmake/targets.cmake)
add_custom_target(faltung_generated)
add_subdirectory(version)
add_executable(program main.cc)
target_link_libraries(program faltung_version)
"""
MAIN = """
#include <cstdio>
#include "version/version.h"
int main() { std::puts(faltung::VersionLine("program").c_str()); }
"""


def run(*command, cwd=None):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    environment |= {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    return subprocess.check_output(command, cwd=cwd, env=environment, text=True, timeout=TIMEOUT)


def commit(folder):
    """Commits all of the folder, and returns what --version should then say about it."""
    run("git", "init", "--quiet", cwd=folder)
    run("git", "add", ".", cwd=folder)
    author = "-c", "user.name=Test", "-c", "user.email=test@example.com"
    run("git", *author, "commit", "--quiet", "--allow-empty", "--message=Test", cwd=folder)
    return f" (commit {run('git', 'rev-parse', 'HEAD', cwd=folder)[:12]})"


def build(source):
    """Returns what the program prints, and the files that had to be compiled."""
    folder = source.parent / f"build of {source.name}"
    if not folder.exists():
        run("cmake", "-S", source, "-B", folder, "-G", "Ninja")
    compiled = re.findall(r"Building .*/(.*)\.o", run("cmake", "--build", folder))
    return run(folder / "program").rstrip(), compiled


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    for name in "cmake", "version":
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / ".gitattributes", folder)
    # If this tree is itself from git archive, its commit must not come along.
    stamp = folder / "version/stamp.cmake"
    stamp.write_text(re.sub(r'set\(commit "\w+"\)', 'set(commit "$Format:%H$")', stamp.read_text()))
    (folder / "CMakeLists.txt").write_text(PROJECT)
    (folder / "main.cc").write_text(MAIN)
    return folder


@pytest.mark.parametrize("program", ["faltung-server", "faltung", "faltung-load", "faltung-web"])
def test_a_program_prints_its_name_and_then_the_version(program):
    pattern = rf"{program} {re.escape(VERSION)}( \(commit [0-9a-f]{{12}}\))?\n"
    assert re.fullmatch(pattern, run(BIN / program, "--version"))


def test_the_debian_packages_have_the_version():
    settings = (BIN.parent / "CPackConfig.cmake").read_text()
    assert f'set(CPACK_PACKAGE_VERSION "{VERSION}")' in settings


def test_the_kubernetes_manifest_names_the_image_of_this_version():
    manifest = (ROOT / "docker/kubernetes/deployment.yaml").read_text()
    assert re.findall(r"image: (\S+)", manifest) == [f"faltung:{VERSION}"]


@pytest.mark.parametrize("wanted, is_found", [("0.1", True), (VERSION, True), ("99", False)])
def test_find_package_takes_this_version_for_any_earlier_one(tmp_path, wanted, is_found):
    shutil.copy(BIN.parent / "packaging/faltung-config-version.cmake", tmp_path)
    (tmp_path / "faltung-config.cmake").touch()
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.25)\nproject(user NONE)\n"
        f"find_package(faltung {wanted} QUIET PATHS ${{CMAKE_SOURCE_DIR}} NO_DEFAULT_PATH)\n"
        'message(STATUS "found <${faltung_VERSION}>")\n'
    )
    output = run("cmake", "-S", tmp_path, "-B", tmp_path / "build", "-G", "Ninja")
    assert f"found <{VERSION if is_found else ''}>" in output


def test_a_new_commit_recompiles_one_file(source):
    first = commit(source)
    assert build(source)[0] == "program 1.2.3" + first
    assert build(source) == ("program 1.2.3" + first, [])
    second = commit(source)
    assert second != first and build(source) == ("program 1.2.3" + second, ["version.cc"])

    shutil.rmtree(source / ".git")
    assert build(source) == ("program 1.2.3", ["version.cc"])


def test_a_tree_inside_another_repository_has_no_commit(source):
    commit(source.parent)
    assert build(source)[0] == "program 1.2.3"


def test_an_archive_keeps_its_commit_even_in_a_new_repository(source, tmp_path):
    original = commit(source)
    run("git", "archive", "--prefix=unpacked/", "--output=../source.tar", "HEAD", cwd=source)
    run("tar", "xf", "source.tar", cwd=tmp_path)
    assert commit(tmp_path / "unpacked") != original
    assert build(tmp_path / "unpacked")[0] == "program 1.2.3" + original

"""The programs in client/examples."""

import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from harness import BIN, ENVIRONMENT, ROOT, TIMEOUT, convolve, error_db, fails, noise

EXAMPLES = ROOT / "client/examples"


@pytest.fixture(params=["cpp", "python"])
def example(request, tmp_path):
    """A function that runs one of the programs against a server."""
    environment = {**ENVIRONMENT, "no_proxy": "127.0.0.1", "no_grpc_proxy": "127.0.0.1"}
    if request.param == "cpp":
        command = [BIN.parent / "client/examples/cpp/convolve"]
    else:
        subprocess.run([ROOT / "scripts/python-stubs", tmp_path / "stubs"], check=True)
        environment["PYTHONPATH"] = str(tmp_path / "stubs")
        command = [sys.executable, EXAMPLES / "python/convolve.py"]

    def run(address):
        return subprocess.run(
            command,
            env={**environment, "FALTUNG_SERVER": address},
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )

    return run


@pytest.fixture
def python_convolve():
    """The Python example's function, on the stubs that the harness has imported."""
    return runpy.run_path(str(EXAMPLES / "python/convolve.py"))["convolve"]


def test_an_example_prints_the_convolution_or_says_why_not(server, example, tmp_path):
    server.add("example", [7])  # It has to replace this one.
    result = example(server.address)
    assert (result.returncode, result.stdout) == (0, "3 10 22 28 32 32 23 12\n"), result.stderr

    result = example(f"unix:{tmp_path}/absent")
    assert (result.returncode, result.stdout) == (1, "")
    assert "UNAVAILABLE" in result.stderr


def test_the_node_example_uses_the_package(gateway, server, tmp_path):
    for name in "examples/node", "js":
        ignored = shutil.ignore_patterns("node_modules")
        shutil.copytree(ROOT / "client" / name, tmp_path / name, ignore=ignored)
    options = dict(cwd=tmp_path / "examples/node", capture_output=True, text=True, timeout=TIMEOUT)
    subprocess.run("npm install --prefer-offline --no-audit".split(), check=True, **options)
    server.add("example", [7])
    with gateway() as web:
        options["env"] = ENVIRONMENT | {"FALTUNG_URL": web.url}
        result = subprocess.run(["node", "convolve.js"], **options)
    assert (result.returncode, result.stdout) == (0, "3 10 22 28 32 32 23 12\n"), result.stderr
    result = subprocess.run(["node", "convolve.js"], **options)
    assert (result.returncode, result.stdout) == (1, "") and "code 14" in result.stderr


def test_the_python_function_takes_more_than_fits_one_message(server, python_convolve):
    x, h = noise(1, 2_200_000, 2), noise(2, 300, 2)
    server.add("h", h)
    assert error_db(python_convolve(server.channel, "h", x), convolve(x, h)) < -120


@pytest.mark.parametrize(
    "shape, filter_channels, expected",
    [((5,), 1, (7,)), ((5, 1), 1, (7, 1)), ((5,), 2, (7, 2)), ((0,), 1, (0,)), ((0, 2), 1, (0, 2))],
)
def test_the_python_function_keeps_the_shape(
    server, python_convolve, shape, filter_channels, expected
):
    server.add("h", noise(3, 3, filter_channels))
    y = python_convolve(server.channel, "h", np.ones(shape))
    assert (y.shape, y.dtype, y.flags.writeable) == (expected, np.float32, True)


def test_the_python_function_raises_the_error_of_the_server(server, python_convolve):
    with fails("NOT_FOUND", "absent"):
        python_convolve(server.channel, "absent", [1])

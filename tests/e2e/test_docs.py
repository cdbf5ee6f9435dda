"""The manual's examples."""

import re
import subprocess
import sys

from harness import ENVIRONMENT, ROOT, TIMEOUT


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    assert found
    return found


def test_the_python_of_the_api_page_is_one_program_that_runs(server):
    subprocess.run([ROOT / "scripts/python-stubs", "."], check=True)
    subprocess.run(
        [sys.executable, "-c", "".join(blocks("docs/api.md", "python"))],
        env={**ENVIRONMENT, "FALTUNG_SERVER": server.address, "no_proxy": "127.0.0.1"},
        timeout=TIMEOUT,
        check=True,
    )


def test_the_readme_shows_the_python_example_as_it_is():
    assert blocks("README.md", "python") == [
        (ROOT / "client/examples/python/convolve.py").read_text()
    ]

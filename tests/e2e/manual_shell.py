"""Runs the examples of one page from top to bottom, in one shell, as a reader would."""

import dataclasses
import itertools
import os
import pathlib
import re
import shlex
import shutil
import signal
import subprocess
import sys

from checkout import PACKAGE
from harness import BIN, ENVIRONMENT, TIMEOUT

LANGUAGES = {"sh", "console", "python"}
PRELUDE = pathlib.Path(__file__).with_name("manual_prelude.bash")

# All that is on the examples' PATH. So a block that should have been opted out fails, and does not
# install, build or download anything.
TOOLS = """
    bash cat chmod cp curl dirname ffmpeg ffprobe grep grpc_python_plugin head ls mkdir mkfifo mv
    openssl protoc rm sox sqlite3
""".split()


@dataclasses.dataclass
class Step:
    place: str
    command: str
    shown_output: str | None = None  # What the page says that it prints.


def wait_for_servers(command):
    """Drops the & after a server or a gateway, which the prelude puts in the background."""
    return re.sub(r"(\bfaltung-(?:server|web)\b(?:\\\n|.)*?) &(?=\s)", r"\1;", command + "\n")


def console_steps(block):
    """A command starts with "$ ", and continues while its lines end in a backslash or a pipe."""
    before, *parts = re.split(r"^\$ ((?:.*[\\|]\n)*.*)\n", block.text, flags=re.M)
    assert parts and not before, f"{block.place} does not start with a command"
    for command, output in zip(parts[::2], parts[1::2]):
        yield Step(block.place, wait_for_servers(command), output)


def steps(blocks):
    """Python blocks with no shell block between them form one program."""
    runnable = [x for x in blocks if x.language in LANGUAGES and not x.is_opted_out]
    for language, (*group,) in itertools.groupby(runnable, lambda block: block.language):
        if language == "python":
            program = "".join(block.text for block in group)
            yield Step(group[0].place, f"python3 -c {shlex.quote(program)}")
        elif language == "console":
            for block in group:
                yield from console_steps(block)
        else:
            yield from (Step(block.place, wait_for_servers(block.text)) for block in group)


def make_environment(folder, state, address):
    (state / "bin").mkdir()
    for tool in TOOLS:
        assert shutil.which(tool), f"{tool} is not installed"
        (state / "bin" / tool).symlink_to(shutil.which(tool))
    (state / "bin/faltung-server").symlink_to(BIN / "faltung-server")  # For local_server.
    inherited = {name: value for name, value in ENVIRONMENT.items() if name != "XDG_DATA_HOME"}
    return inherited | {
        "PATH": str(state / "bin"),
        "PYTHONPATH": str(PACKAGE),
        "HOME": str(folder),
        "FALTUNG_SERVER": address,
        "no_proxy": "127.0.0.1",
        "no_grpc_proxy": "127.0.0.1",
    }


def run(steps, folder, state, address):
    """Runs the steps in `folder`, which must all succeed, and returns the output of each.

    `state` is an empty folder for the shell's own files, and `address` the server to start with.
    """
    settings = {"programs": BIN, "python": sys.executable, "state": state}
    lines = [f"{name}={shlex.quote(str(value))}" for name, value in settings.items()]
    lines += [PRELUDE.read_text(), *(f"{step.command}\nend_step" for step in steps)]
    (state / "page.sh").write_text("\n".join(lines))
    with subprocess.Popen(
        ["bash", "-e", "-o", "pipefail", state / "page.sh"],
        cwd=folder,
        env=make_environment(folder, state, address),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as shell:
        try:
            output = shell.communicate(timeout=TIMEOUT)[0]
        except BaseException:
            os.killpg(shell.pid, signal.SIGKILL)  # The shell, and all that it has started.
            raise
    *outputs, rest = output.decode(errors="replace").split("\0")
    assert len(outputs) == len(steps), f"{steps[len(outputs)].place} failed:\n{rest}"
    assert shell.returncode == 0, f"a server did not stop cleanly; its log is in {state}"
    return outputs

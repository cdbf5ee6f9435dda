"""A faltung-server that belongs to this process, and leaves neither a process nor a file behind."""

import contextlib
import os
import secrets
import shutil
import signal
import subprocess
import threading
from concurrent.futures import Future

from faltung._errors import Code, Error
from faltung._python import python_command
from faltung._settings import Settings

# Has the kernel kill the server when the thread that started it ends (PR_SET_PDEATHSIG). Popen's
# preexec_fn could do that too, but it is not safe in a process with threads.
_LAUNCHER = """
import ctypes, os, sys
ctypes.CDLL(None).prctl(1, ctypes.c_ulong(9))
if os.getppid() == int(sys.argv[1]):
    os.execv(sys.argv[2], sys.argv[2:])
"""


class PrivateServer:
    """A running server. Other users can reach its abstract Unix socket, so it needs a token."""

    def __init__(self) -> None:
        program = shutil.which("faltung-server")
        if program is None:
            raise Error(
                Code.NOT_FOUND,
                "faltung-server is not on the PATH. Install the Debian package 'faltung', or run "
                "scripts/demo in Faltung's source and add its build/bin to the PATH. To use a "
                "server that runs elsewhere, call faltung.Client('host:50051')",
            )
        address = f"unix-abstract:faltung-{secrets.token_hex(16)}"
        self.settings = Settings(address, secrets.token_hex(16), tls=None, is_private=True)
        flags = [f"--listen={address}", "--store-in-memory", "--token-file=/dev/stdin"]
        # The client may be stopped for any time, as by a debugger.
        flags += ["--keepalive-seconds=1000000", "--log-level=error"]
        self._owner = os.getpid()
        self._process: Future[subprocess.Popen[bytes]] = Future()
        command = python_command(_LAUNCHER, self._owner, program, *flags)
        self._keeper = threading.Thread(target=self._keep, args=(command,), daemon=True)
        self._keeper.start()
        try:
            if not self._await_address():
                raise Error(
                    Code.UNAVAILABLE, f"{program} did not start; it must be as new as this package"
                )
        except BaseException:
            self.stop()
            raise

    def _keep(self, command: list[str]) -> None:
        """Starts the server, and waits for its end, because the server dies with this thread."""
        # Of the variables for the user's own server, only the limits apply to this one.
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("FALTUNG_") or name.startswith("FALTUNG_MAX_")
        }
        try:
            # A fork in another thread may keep this pipe open, so it is filled and closed first.
            token, writer = os.pipe()
            with open(token, "rb") as tokens:
                with open(writer, "w") as file:
                    file.write(f"admin {self.settings.token}")
                # In a session of its own, the server is out of reach of Ctrl-C and Ctrl-Z.
                process = subprocess.Popen(
                    command,
                    stdin=tokens,
                    stdout=subprocess.PIPE,
                    env=environment,
                    start_new_session=True,
                )
        except OSError as error:
            self._process.set_exception(Error(Code.UNAVAILABLE, f"cannot start a server: {error}"))
            return
        self._process.set_result(process)
        process.wait()

    def _await_address(self) -> bool:
        """Waits until the server prints its address. Returns False if it ends instead."""
        output = self._process.result().stdout
        assert output
        with output:
            return bool(output.readline())

    def stop(self) -> None:
        """Kills the server, unless this is a fork of the process that started it."""
        if os.getpid() != self._owner or self._process.exception():
            return
        process = self._process.result()
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        if threading.current_thread() is not self._keeper:
            self._keeper.join()

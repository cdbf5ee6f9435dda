"""Runs a little code in a fresh interpreter."""

import sys

from faltung._errors import Code, Error


def python_command(code: str, *arguments: object) -> list[str]:
    """The command for an isolated interpreter, with only the standard library on its path."""
    if not sys.executable or getattr(sys, "frozen", False):
        raise Error(
            Code.FAILED_PRECONDITION,
            "this program has no Python interpreter to start (sys.executable), which a private "
            "server and a forked process need",
        )
    return [sys.executable, "-I", "-S", "-c", code, *map(str, arguments)]

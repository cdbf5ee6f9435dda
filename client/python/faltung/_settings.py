"""How to reach a server, from a client's arguments and the environment of the `faltung` program."""

import dataclasses
import os
import pathlib
import re
import warnings

from faltung._address import is_on_this_machine
from faltung._errors import invalid
from faltung._options import check_text

Path = str | os.PathLike[str]

_YES = {"1", "true", "t", "yes", "y", "on", "enable"}
_NO = {"0", "false", "f", "no", "n", "off", "disable"}


@dataclasses.dataclass(frozen=True, repr=False)
class Tls:
    """The contents of PEM files."""

    ca: bytes | None
    certificate: bytes | None
    key: bytes | None


@dataclasses.dataclass(frozen=True, repr=False)
class Settings:
    address: str
    token: str
    tls: Tls | None
    is_private: bool = False  # Whether local_server has started the server.


def read_settings(
    address: str | None,
    token: str | None,
    tls: bool | None,
    ca_file: Path | None,
    client_cert: Path | None,
    client_key: Path | None,
) -> Settings:
    """Each argument that is None comes from its variable."""
    if not isinstance(token, str | None):
        raise invalid(f"the token is of type {type(token).__name__}; give a string")
    settings = Settings(
        check_text("address", address or os.environ.get("FALTUNG_SERVER") or "127.0.0.1:50051"),
        (os.environ.get("FALTUNG_TOKEN", "") if token is None else token).strip(),
        _read_tls(tls, ca_file, client_cert, client_key),
    )
    if not re.fullmatch("[!-~]*", settings.token):
        raise invalid(
            "the token has a space, or a character that is not printable ASCII; give the token "
            "alone, without its role"
        )
    if settings.token and not settings.tls and not is_on_this_machine(settings.address):
        message = f"the token goes to {settings.address} in the clear, without TLS"
        warnings.warn(message, stacklevel=3)
    return settings


def _read_tls(
    tls: bool | None, ca_file: Path | None, client_cert: Path | None, client_key: Path | None
) -> Tls | None:
    if tls is False:
        if ca_file or client_cert or client_key:
            raise invalid("tls is False, but a ca_file, client_cert or client_key is given")
        return None
    files = Tls(
        _read_pem(ca_file, "FALTUNG_CA_FILE", "CERTIFICATE"),
        _read_pem(client_cert, "FALTUNG_CLIENT_CERT", "CERTIFICATE"),
        _read_pem(client_key, "FALTUNG_CLIENT_KEY", "PRIVATE KEY"),
    )
    if bool(files.certificate) != bool(files.key):
        raise invalid("a client certificate and its key must be given together")
    if tls or files.ca or files.certificate:
        return files
    word = os.environ.get("FALTUNG_TLS") or "0"
    if word.lower() not in _YES | _NO:
        raise invalid(f"FALTUNG_TLS is {word!r}; use 1 or 0")
    return files if word.lower() in _YES else None


def _read_pem(path: Path | None, variable: str, label: str) -> bytes | None:
    name = os.environ.get(variable) if path is None else os.fspath(path)
    if not name:
        return None
    try:
        text = pathlib.Path(name).read_bytes()
    except OSError as error:
        raise invalid(f"cannot read {name!r}: {error.strerror}") from None
    # OpenSSL would ask for a passphrase on the terminal, in the middle of a handshake.
    if b"ENCRYPTED" in text:
        raise invalid(f"{name!r} must have no passphrase")
    if f"{label}-----".encode() not in text:
        raise invalid(f"{name!r} holds no PEM {label.lower()}")
    return text

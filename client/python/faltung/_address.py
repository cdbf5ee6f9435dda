"""What the address of a server stands for.

An address is a gRPC target: HOST:PORT, unix:PATH, dns:///HOST:PORT, or a list such as
ipv4:A:PORT,B:PORT. An endpoint is one of the IP addresses behind it, as a target of its own.
"""

import os
import socket
import urllib.parse

_PROXY_VARIABLES = "grpc_proxy", "https_proxy", "http_proxy"


def authority_of(address: str) -> str:
    """The address without its scheme, which is the name that a server's certificate must have."""
    if not address.startswith(("dns:", "ipv4:", "ipv6:")):
        return address
    return urllib.parse.unquote(address.partition(":")[2].rpartition("/")[2])


def _hosts_of(address: str) -> list[tuple[str, str]]:
    """Returns each host with its port. A Unix socket has none."""
    if address.startswith(("unix:", "unix-abstract:")):
        return []
    hosts = []
    for item in authority_of(address).split(","):
        has_port = item.count(":") == 1 or "]:" in item
        host, port = item.rsplit(":", 1) if has_port else (item, "443")
        hosts.append((host.strip("[]").lower(), port))
    return hosts


def _resolve(host: str, flags: int = 0) -> list[str]:
    """Returns the host's IP addresses, each in its canonical form."""
    try:
        found = socket.getaddrinfo(host.encode(), None, type=socket.SOCK_STREAM, flags=flags)
    except OSError:
        return []
    return [str(place[0]) for *_, place in found]


def _is_loopback(host: str) -> bool:
    # A connection to an address of all zeros goes to loopback too.
    return f".{host}".endswith((".localhost", ".localhost.")) or any(
        ip.startswith(("127.", "::ffff:127.")) or ip in ("::1", "0.0.0.0", "::")
        for ip in _resolve(host, socket.AI_NUMERICHOST)
    )


def is_on_this_machine(address: str) -> bool:
    """Whether the address is a Unix socket, or all its hosts are loopback. No name is looked up."""
    return all(_is_loopback(host) for host, _ in _hosts_of(address))


def may_use_proxy(address: str) -> bool:
    """Whether none of its hosts is loopback. gRPC itself would obey http_proxy for any."""
    return not any(_is_loopback(host) for host, _ in _hosts_of(address))


def other_endpoints(address: str) -> list[str]:
    """Looks the address up, and returns its endpoints after the first.

    gRPC for Python does not say which endpoint has answered a call, but it prefers the first. An
    address that may be reached through a proxy has no endpoints.
    """
    if may_use_proxy(address) and any(map(os.environ.get, _PROXY_VARIABLES)):
        return []
    endpoints = [
        f"ipv6:[{ip}]:{port}" if ":" in ip else f"ipv4:{ip}:{port}"
        for host, port in _hosts_of(address)
        for ip in _resolve(host)
    ]
    return list(dict.fromkeys(endpoints))[1:]

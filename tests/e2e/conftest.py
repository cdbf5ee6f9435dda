import subprocess

import checkout  # noqa: F401
import pytest

pytest.register_assert_rewrite("equalizer_model", "harness", "signal_files", "web_harness")


@pytest.fixture
def server(tmp_path_factory, tmp_path, monkeypatch):
    """A fresh server. The test runs in an empty folder."""
    from harness import Server

    monkeypatch.chdir(tmp_path)
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture(scope="module")
def one(tmp_path_factory):
    """Runs apply with a filter that changes nothing."""
    from harness import Server

    with Server(tmp_path_factory.mktemp("server")) as server:
        server.add("one", [1])
        server.add("spread", [[1, 1, 1, 1]])

        def apply(*arguments, filter="one", **options):
            return server.cli("apply", filter, *arguments, text=False, **options)

        apply.server = server
        yield apply


@pytest.fixture
def database():
    from harness import postgres

    with postgres() as running:
        yield running


@pytest.fixture
def client(server):
    """The Python package's client of that server."""
    import faltung

    with faltung.Client(server.address) as connected:
        yield connected


@pytest.fixture
def start(tmp_path):
    """Starts servers that take each other's place."""
    from harness import Server

    return lambda *flags: Server(tmp_path, "--listen", f"unix:{tmp_path}/socket", *flags)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """A CA with a server and a client, and a stranger who has signed for itself."""
    folder = tmp_path_factory.mktemp("keys")
    for name in "ca", "stranger", "server", "client":
        command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 2"
        command += f" -subj /CN={name} -keyout {name}.key -out {name}.crt"
        if name in ("server", "client"):
            command += " -CA ca.crt -CAkey ca.key -addext subjectAltName=IP:127.0.0.1"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def gateway(server, tmp_path_factory):
    """Starts gateways for that server."""
    from web_harness import Gateway

    def start(*flags, **options):
        folder = tmp_path_factory.mktemp("gateway")
        return Gateway(folder, "--server", server.address, *flags, **options)

    return start


@pytest.fixture
def web(gateway):
    with gateway() as running:
        yield running

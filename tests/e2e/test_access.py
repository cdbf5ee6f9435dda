"""Tokens, TLS, and where the server agrees to listen."""

import shutil
import socket
import ssl
import stat
import subprocess

import faltung
import grpc
import pytest

from harness import OWN_CONNECTION, TIMEOUT, Server, Stream, fails, pb, run_server, services

ADMIN, READER = "first-s3cret", "second-s3cret"
MESSAGES = {
    "FilterService/RegisterFilter": pb.RegisterFilterRequest(name="h", taps=[1]),
    "FilterService/UploadFilter": pb.RegisterFilterRequest(name="g", taps=[1], tap_count=1),
    "FilterService/DeleteFilter": pb.DeleteFilterRequest(name="g"),
    "FilterService/GetFilter": pb.GetFilterRequest(name="h"),
    "FilterService/DownloadFilter": pb.DownloadFilterRequest(name="h"),
    "FilterService/ListFilters": pb.ListFiltersRequest(),
    "FilterService/GetFilterLimits": pb.GetFilterLimitsRequest(),
    "ConvolutionService/Convolve": pb.ConvolveRequest(config=dict(filter="h")),
    "ConvolutionService/ConvolveMany": pb.ConvolveManyRequest(),
    "ConvolutionService/Mix": pb.MixRequest(config=dict(bank="head")),
}


def code_of(channel, method, header):
    call = channel.stream_stream(f"/faltung.v1.{method}")(
        iter([MESSAGES[method].SerializeToString()]),
        metadata=[("authorization", header)] if header else [],
        timeout=TIMEOUT,
    )
    try:
        list(call)
    except grpc.RpcError:
        pass
    return call.code().name


def may_list(server, token):
    return code_of(server.channel, "FilterService/ListFilters", f"Bearer {token}") == "OK"


@pytest.fixture
def guarded(tmp_path):
    tokens = tmp_path / "tokens"
    tokens.write_text(f"\ufeff# The studio\r\nadmin {ADMIN}\r\n\r\n  stream\t{READER}")
    with Server(tmp_path, "--token-file", tokens) as server:
        yield server


def test_every_method_needs_its_role(guarded):
    services = pb.DESCRIPTOR.services_by_name.values()
    assert set(MESSAGES) == {f"{s.name}/{m.name}" for s in services for m in s.methods}
    with faltung.Client(guarded.address, token=ADMIN) as client:
        client.register_bank("head", [[[1, 1]]], [[0, 0]], rate=48000)
    for method in MESSAGES:
        for header in None, "Bearer ", f"Bearer {ADMIN}x", f"Bearer {ADMIN[:-1]}", ADMIN:
            assert code_of(guarded.channel, method, header) == "UNAUTHENTICATED"
        changes = any(verb in method for verb in ("Register", "Upload", "Delete"))
        expected = "PERMISSION_DENIED" if changes else "OK"
        assert code_of(guarded.channel, method, f"bearer {READER}") == expected
        assert code_of(guarded.channel, method, f"Bearer {ADMIN}") == "OK"
    assert guarded.cli("health").stdout == "SERVING\n"
    assert "s3cre" not in guarded.get("/metrics")[1] + guarded.stop()


def test_sighup_reloads_the_tokens_unless_they_are_bad(guarded, tmp_path):
    def reload(text, line):
        (tmp_path / "tokens").write_text(text)
        guarded.reload(line)

    reload("admin new\nthird-s3cret\n", "keeping the old tokens: line 2")
    reload("# nothing\n", "has no token")
    assert may_list(guarded, ADMIN) and not may_list(guarded, "new")
    reload("admin new\n", "reloaded the tokens")
    assert may_list(guarded, "new") and not may_list(guarded, ADMIN)
    assert "s3cret" not in guarded.stop()


def test_the_clients_send_the_token(guarded):
    assert "FALTUNG_TOKEN" in guarded.cli("filter", "list", status=1).stderr
    admin = {"FALTUNG_TOKEN": ADMIN + "\n"}
    assert guarded.cli("filter", "add", "h", "-", input="1 2", environment=admin).stderr == ""
    guarded.cli("--taps", 200_000, "--duration", 0.05, program="faltung-load", environment=admin)
    reader = {"FALTUNG_TOKEN": READER}
    guarded.cli("apply", "h", "-", "-", "--format", "s16", input=b"ab", environment=reader)
    assert "admin" in guarded.cli("filter", "remove", "h", status=1, environment=reader).stderr
    line = {"FALTUNG_TOKEN": f"admin {ADMIN}"}
    assert "without its role" in guarded.cli("filter", "list", status=1, environment=line).stderr


def test_a_client_warns_of_a_token_in_the_clear(guarded):
    # The kernel takes this address to mean loopback, but a client does not know that.
    guarded.address = guarded.address.replace("127.0.0.1", "[::ffff:0.0.0.0]")
    environment = {"FALTUNG_TOKEN": ADMIN, "no_grpc_proxy": "::ffff:0.0.0.0"}
    assert "in the clear" in guarded.cli("filter", "list", environment=environment).stderr
    load = guarded.cli("--duration", 0.05, program="faltung-load", environment=environment)
    assert load.stderr.count("in the clear") == 1


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]"])
def test_beyond_loopback_it_needs_access_control(tmp_path, keys, host):
    # The missing store stops a server that gets past the check, before it listens.
    flags = "--listen", f"{host}:0", "--store", tmp_path / "no/store"
    tls = "--tls-cert", keys / "server.crt", "--tls-key", keys / "server.key"
    for more in (), tls:
        result = run_server(*flags, *more)
        assert result.returncode == 1 and "--allow-anonymous" in result.stderr
    for no in "false", "0":
        assert "--allow-anonymous" in run_server(*flags, FALTUNG_ALLOW_ANONYMOUS=no).stderr
    for more in ["--allow-anonymous"], ["--token-file", "x"], [*tls, "--tls-client-ca", "x"]:
        assert "cannot open the store" in run_server(*flags, *more).stderr


def test_tls(tmp_path, keys):
    flags = "--tls-cert", keys / "server.crt", "--tls-key", keys / "server.key"
    with Server(tmp_path, *flags) as server:
        with fails("UNAVAILABLE"):
            server.add("h", [1])
        assert "give --tls" in server.cli("health", status=1).stderr
        assert "--ca-file" in server.cli("health", "--tls", status=1).stderr
        server.cli("--ca-file", keys / "stranger.crt", "health", status=1)
        server.cli("health", environment={"FALTUNG_CA_FILE": str(keys / "ca.crt")})
        credentials = grpc.ssl_channel_credentials((keys / "ca.crt").read_bytes())
        with grpc.secure_channel(server.address, credentials, OWN_CONNECTION) as channel:
            assert code_of(channel, "FilterService/RegisterFilter", None) == "OK"


def test_mutual_tls(tmp_path, keys, monkeypatch):
    monkeypatch.chdir(keys)
    flags = "--tls-cert", "server.crt", "--tls-key", "server.key", "--tls-client-ca", "ca.crt"

    def as_client(name):
        return "--ca-file", "ca.crt", "--client-cert", f"{name}.crt", "--client-key", f"{name}.key"

    with Server(tmp_path, *flags) as server:
        server.cli("--ca-file", "ca.crt", "filter", "list", status=1)
        server.cli(*as_client("stranger"), "filter", "list", status=1)
        server.cli(*as_client("client"), "filter", "list")
        server.cli(*as_client("client"), "--duration", 0.05, program="faltung-load")
        assert "cannot read none.crt" in server.cli(*as_client("none"), "health", status=1).stderr
        assert "no PEM certificate" in server.cli("--ca-file", "ca.key", "health", status=1).stderr


def served_certificate(server):
    host, port = server.address.split(":")
    context = ssl._create_unverified_context()
    context.set_alpn_protocols(["h2"])
    with context.wrap_socket(socket.create_connection((host, int(port)), TIMEOUT)) as connection:
        return ssl.DER_cert_to_PEM_cert(connection.getpeercert(binary_form=True))


def test_sighup_reloads_the_certificates_unless_they_are_bad(tmp_path, keys, monkeypatch):
    monkeypatch.chdir(shutil.copytree(keys, tmp_path / "keys"))
    old, new = ((keys / f"{name}.crt").read_text() for name in ("server", "client"))
    for command in [
        "x509 -in client.crt -key client.key -days -1 -out expired.crt",
        "req -x509 -nodes -newkey rsa:512 -subj /CN=weak -keyout weak.key -out weak.crt",
    ]:
        subprocess.run(["openssl", *command.split()], check=True, capture_output=True)
    (tmp_path / "keys/cut.crt").write_text(new + old[:200])

    with Server(tmp_path, "--tls-cert", "server.crt", "--tls-key", "server.key") as server:
        server.cli("--ca-file", "ca.crt", "filter", "add", "h", "-", input="2")
        credentials = grpc.ssl_channel_credentials((keys / "ca.crt").read_bytes())
        channel = grpc.secure_channel(server.address, credentials, OWN_CONNECTION)
        server.convolution = services.ConvolutionServiceStub(channel)
        stream = Stream(server, "h")
        for certificate, key, line, served in [
            ("client", "stranger", "old certificates: --tls-key server.key is not", old),
            ("cut", "client", "certificate 2 of --tls-cert server.crt is damaged", old),
            ("expired", "client", "has expired", old),
            ("weak", "weak", "key too small", old),
            ("client", "client", "reloaded the certificates", new),
        ]:
            shutil.copy(f"{certificate}.crt", "server.crt")
            shutil.copy(f"{key}.key", "server.key")
            server.reload(line)
            assert served_certificate(server) == served
            assert stream.exchange([1]) == 2


def test_sighup_reloads_the_ca_of_the_clients(tmp_path, keys, monkeypatch):
    monkeypatch.chdir(keys)
    ca = shutil.copy("ca.crt", tmp_path)
    flags = "--tls-cert", "server.crt", "--tls-key", "server.key", "--tls-client-ca", ca
    with Server(tmp_path, *flags) as server:
        shutil.copy("stranger.crt", ca)
        server.reload("reloaded the certificates")
        for name, status in ("client", 1), ("stranger", 0):
            identity = "--client-cert", f"{name}.crt", "--client-key", f"{name}.key"
            server.cli("--ca-file", "ca.crt", *identity, "health", status=status)


def test_the_mode_of_a_unix_socket(tmp_path):
    path = tmp_path / "socket"
    for mode in "600", "0666":
        with Server(tmp_path, "--listen", f"unix:{path}", "--socket-mode", mode) as server:
            assert stat.S_IMODE(path.stat().st_mode) == int(mode, 8)
            server.add("h", [1])
    for listen, mode in (f"unix:{path}", "rw"), (f"unix:{path}", "668"), ("127.0.0.1:0", "660"):
        result = run_server("--listen", listen, "--socket-mode", mode)
        assert result.returncode == 2 and "--socket-mode" in result.stderr


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--tls-cert server.crt --tls-key none", "cannot read --tls-key none: No such file"),
        ("--tls-cert server.crt --tls-key server.crt", "no PEM private key"),
        ("--tls-cert server.key --tls-key server.key", "no PEM certificate"),
        ("--tls-cert server.crt --tls-key client.key", "is not the key of"),
        ("--tls-cert server.crt --tls-key server.key --tls-client-ca .", "Is a directory"),
        ("--token-file server.key", "line 1 of --token-file"),
    ],
)
def test_says_what_is_wrong_with_a_file(tmp_path, keys, monkeypatch, flags, cause):
    monkeypatch.chdir(keys)
    result = run_server("--listen", "127.0.0.1:0", "--store", tmp_path / "db", *flags.split())
    assert result.returncode == 1 and cause in result.stderr

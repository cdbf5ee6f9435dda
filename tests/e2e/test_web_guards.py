"""Who may use the gateway: tokens, tickets, origins, hosts and TLS."""

import base64
import contextlib
import datetime
import hashlib
import json
import shutil
import signal
import ssl
import string
import subprocess
import time

import pytest
import websocket
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from harness import BIN, ENVIRONMENT, Client, Server, convolve, error_db, noise, until
from proxy import Proxy
from web_harness import TOKENS, Answer, Gateway, wav

KEY = b"a key of more than sixteen bytes"
SITE = "https://app.example"


@pytest.fixture
def server(tmp_path):
    (tmp_path / "tokens").write_text(TOKENS)
    with Server(tmp_path, "--token-file", tmp_path / "tokens") as running:
        for name in "one", "other":
            Client(running.address, token="boss").add(name, [1])
        yield running


@pytest.fixture
def keyed(gateway, tmp_path):
    (tmp_path / "key").write_bytes(KEY)
    return lambda: gateway("--ticket-key-file", tmp_path / "key")


READING = [f"GET /v1/filters{x}" for x in ("", "/one", "/one/file", "/one/plot.svg")] + [
    "GET /v1/filters/one/analysis",
    "GET /v1/filters/one/curves",
    "POST /v1/convolve?filter=one",
    "POST /v1/tickets",
]
WRITING = ["PUT /v1/filters/one", "DELETE /v1/filters/one", "POST /v1/filters/one/design"]


def test_the_server_decides_before_a_body_is_read(gateway):
    with gateway(environment={"FALTUNG_TOKEN": "boss"}) as web:

        def answer(line, *authorization):
            headers = [f"Authorization: {x}" for x in authorization]
            return Answer.read(web.begin(line, 1000, *headers))

        for line in READING + WRITING:
            assert answer(line).is_error(401, 16) and answer(line, "Bearer wrong").is_error(401, 16)
            assert answer(line, "Bearer é").is_error(401, 16)
        for line in WRITING:
            assert answer(line, "bearer  guest").is_error(403, 7)
        assert web("GET", "/v1/filters").headers["WWW-Authenticate"] == "Bearer"
        assert web("POST", "/v1/convolve?filter=one", wav([0.5]), "guest").audio() == 0.5
        web.stream().fails(16)
        assert web.stream(token="guest").open("one").exchange([2]) == 2
        roles = [web("GET", "/v1/access", token=x).json()["role"] for x in (None, "guest", "boss")]
        assert roles == ["none", "stream", "admin"]
        assert web("GET", "/").ok() and web("GET", "/healthz").ok()


def test_a_ticket_opens_streams_and_nothing_else(web):
    answer = web("POST", "/v1/tickets", token="boss").json()
    ticket = answer["ticket"]
    expiry = datetime.datetime.fromisoformat(answer["expire_time"]).timestamp()
    assert 0 < expiry - time.time() <= 60
    assert b"boss" not in base64.urlsafe_b64decode(ticket + "==")
    assert web.stream(f"?ticket={ticket}").open("one").exchange([2]) == 2
    for line in READING + WRITING:
        method, path = line.split()
        assert web(method, f"{path}{'&' if '?' in path else '?'}ticket={ticket}").is_error(400, 3)
        assert web(method, path, token=ticket).is_error(401, 16)
    inline = {"inline_filter": {"taps": [1]}}
    web.stream(f"?ticket={ticket}").send(config=inline).fails(7, "inline")
    assert ticket not in web.log_path.read_text()


def test_a_ticket_has_its_filters_and_its_sockets(web):
    narrow = web.ticket("guest", filters=["one"], max_sockets=2)
    revision = web("GET", "/v1/filters/one", token="guest").json()["revision"]
    web.stream(narrow).send(config={"filter": "other"}).fails(7, "other")
    first, second = web.stream(narrow).open("one"), web.stream(narrow).open(f"one@{revision}")
    web.stream(narrow).fails(8, "2 open sockets")
    first.send(filter_switch={"filter": "other"}).fails(7, "other")
    assert web.stream(narrow).open("one") and second.exchange([1]) == 1

    usual = web.ticket("guest")
    streams = [web.stream(usual).open("other") for _ in range(8)]
    web.stream(usual).fails(8, f"{len(streams)} open sockets")
    for body in "[]", '{"filters": []}', '{"filter": ["one"]}', '{"max_sockets": 0}', "{":
        assert web("POST", "/v1/tickets", body, "guest").is_error(400, 3)


def test_an_altered_or_expired_ticket_or_another_keys_is_refused(keyed, web):
    def sealed(seconds_left):
        fields = dict(token="guest", filters=[], max_sockets=1)
        text = json.dumps(fields | {"expire_time": int(time.time()) + seconds_left}).encode()
        box = bytes(12) + AESGCM(hashlib.sha256(KEY).digest()).encrypt(bytes(12), text, None)
        return "?ticket=" + base64.urlsafe_b64encode(box).decode().rstrip("=")

    with keyed() as first, keyed() as second:
        query = first.ticket("guest")
        assert second.stream(query).open("one") and second.stream(sealed(600)).open("one")
        second.stream(sealed(-1)).fails(16, "expired")
        web.stream(query).fails(16, "another --ticket-key-file")
        places = range(len("?ticket="), len(query), 9)
        altered = [query[:i] + "AB"[query[i] == "A"] + query[i + 1 :] for i in places]
        altered += [query[:-1] + last for last in string.ascii_letters if last != query[-1]]
        for wrong in *altered, query[:-1], query + "A", query + "=", "?ticket=":
            first.stream(wrong, "guest").fails(16, "damaged")


def test_a_tickets_token_can_be_withdrawn(web, server, tmp_path):
    query = web.ticket("guest")
    (tmp_path / "tokens").write_text("admin boss\n")
    server.reload("reloaded the tokens")
    web.stream(query).fails(16)


def test_other_sites_are_kept_out_unless_allowed(gateway):
    with gateway("--allow-origin", SITE + "/") as web:
        own = f"http://127.0.0.1:{web.port}"
        assert "Access-Control-Allow-Origin" not in web("GET", "/", Origin=own).ok().headers
        others = "null", "http://127.0.0.1:1", "http://app.example", SITE + ".evil", own + "@evil"
        for origin in others:
            for method in "GET", "OPTIONS":
                answer = web(method, "/v1/filters", token="boss", Origin=origin)
                assert answer.is_error(403, 7) and "Access-Control" not in str(answer.headers)
            with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
                web.stream(token="boss", origin=origin)

        assert web.stream(token="guest", origin=SITE).open("one")
        preflight = web("OPTIONS", "/v1/filters/x", Origin=SITE).ok().headers
        assert "PUT" in preflight["Access-Control-Allow-Methods"]
        assert "Authorization" in preflight["Access-Control-Allow-Headers"]
        refusal = web("GET", "/v1/filters", Origin=SITE).headers
        assert refusal["Access-Control-Allow-Origin"] == SITE and refusal["Vary"] == "Origin"
        assert "Faltung-Notice" in refusal["Access-Control-Expose-Headers"]


def test_a_rebound_host_name_is_refused_on_loopback(gateway):
    with gateway("--allow-origin", SITE) as web:
        for host in "localhost", "LocalHost:1", "[::1]:80", "127.9.9.9", "app.example:443":
            web("GET", "/", Host=host).ok()
        for host in "evil.example", "localhost.evil", "127.0.0.1.evil", "0.0.0.0", "unix:1", "":
            assert web("GET", "/", Host=host, Origin=f"http://{host}").is_error(403, 7, "Host")
        with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
            web.stream(token="boss", host="evil.example", origin="http://evil.example")


def test_beyond_loopback_it_needs_a_server_that_asks_for_tokens(start, tmp_path):
    (tmp_path / "tokens").write_text(TOKENS)
    flags = "--listen", "0.0.0.0:0", "--server", f"unix:{tmp_path}/socket"

    def is_refusing():
        return b"without a token" in web("GET", "/v1/filters", token="boss").body

    with Gateway(tmp_path, *flags) as web:
        assert web("GET", "/").is_error(503, 14)
        for _ in range(2):
            with start("--token-file", tmp_path / "tokens"):
                until(lambda: web("GET", "/", Host="any.example").status == 200)
                web("GET", "/v1/filters", token="boss").ok()
            with start():
                assert web("GET", "/v1/filters").is_error(503, 14)
                until(is_refusing)
                web.stream().fails(14, "--allow-anonymous")
    with start(), Gateway(tmp_path, *flags, "--allow-anonymous") as web:
        web("GET", "/v1/filters").ok()


@pytest.mark.parametrize("has_tokens", [False, True])
def test_its_certificate_gives_no_visitor_a_role(keys, tmp_path, has_tokens):
    (tmp_path / "tokens").write_text(TOKENS)
    flags = f"--tls-cert={keys}/server.crt", f"--tls-key={keys}/server.key"
    flags += f"--tls-client-ca={keys}/ca.crt", *[f"--token-file={tmp_path}/tokens"] * has_tokens
    own = f"--ca-file={keys}/ca.crt --client-cert={keys}/client.crt --client-key={keys}/client.key"
    with Server(tmp_path, *flags) as server:
        own += f" --server={server.address} --allow-anonymous"
        with Gateway(tmp_path, *own.split()) as web:
            anonymous, admin = (web("PUT", "/v1/filters/x", "1 2", x) for x in (None, "boss"))
    if has_tokens:
        assert anonymous.is_error(401, 16) and admin.ok()
    else:
        assert anonymous.is_error(503, 14, "--client-cert") and admin.is_error(503, 14)


def test_a_stream_is_checked_even_if_its_connection_leads_to_an_open_replica(server, tmp_path):
    with Server(tmp_path) as trusting, contextlib.closing(Proxy(server)) as balancer:
        with Gateway(tmp_path, "--listen", "0.0.0.0:0", "--server", balancer.address) as web:
            web("GET", "/healthz").ok()
            balancer.lead_to(trusting)
            for token in None, "made-up":
                web.stream(token=token).fails(16)
                assert web("POST", "/v1/convolve?filter=one", wav([1.0]), token).is_error(401, 16)


def test_https_carries_files_and_streams_and_sighup_reloads_it(gateway, keys, tmp_path):
    def install(name):
        for ext in "crt", "key":
            shutil.copy(keys / f"{name}.{ext}", tmp_path / f"web.{ext}")

    install("server")
    h, x = noise(1, 100), noise(2, 1_000_000)
    with gateway("--tls-cert", tmp_path / "web.crt", "--tls-key", tmp_path / "web.key") as web:
        assert web.url.startswith("https://")
        web.tls = ssl.create_default_context(cafile=keys / "ca.crt")
        web("PUT", "/v1/filters/h", wav(h), "boss").ok()
        y = web("POST", "/v1/convolve?filter=h", wav(x), "guest").audio()
        stream = web.stream(token="guest", sslopt={"ca_certs": keys / "ca.crt"}).open("h")
        install("stranger")
        web.process.send_signal(signal.SIGHUP)
        until(lambda: "reloaded" in web.log_path.read_text())
        with pytest.raises(ssl.SSLCertVerificationError):
            web("GET", "/")
        assert error_db(y, convolve(x, h)) < -120
        assert error_db(stream.exchange(x[:100_000]), y[:100_000]) < -120


@pytest.mark.parametrize(
    "flags, part",
    [
        ("--allow-origin *", "an origin such as"),
        ("--listen 8080", "HOST:PORT"),
        ("--server x:1 --store y", "not both"),
        ("--ticket-key-file /dev/null", "too short"),
        ("--tls-cert /dev/null --tls-key /dev/null", "PEM"),
        ("--max-jobs 0", "--max-jobs"),
    ],
)
def test_a_wrong_flag_is_named(flags, part):
    variables = ENVIRONMENT | {"FALTUNG_WEB_LISTEN": "127.0.0.1:0", "FALTUNG_SERVER": "unix:absent"}
    command = [BIN / "faltung-web", *flags.split()]
    result = subprocess.run(command, capture_output=True, text=True, env=variables, timeout=60)
    assert result.returncode != 0 and part in result.stderr

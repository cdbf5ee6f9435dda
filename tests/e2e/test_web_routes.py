"""What the gateway's routes answer, and that its OpenAPI description says so."""

import contextlib
import io
import json
import re
import signal
import subprocess
import xml.etree.ElementTree
import zipfile
from urllib.parse import quote

import jsonschema
import numpy as np
import pytest
import scipy.signal
import soundfile
from google.protobuf import json_format
from harness import TIMEOUT, Server, convolve, error_db, noise, pb, run_alone, until
from proxy import Proxy
from web_harness import Answer, Gateway, wav

H, X = noise(1, 3000, 2) / 64, noise(2, 40000, 2) / 2


def test_a_filter_is_added_listed_downloaded_and_deleted(web, server):
    added = web("PUT", "/v1/filters/room?description=caf%C3%A9+1", wav(H)).json()
    described, taps = server.download("room")
    assert json_format.ParseDict(added, pb.Filter()) == described and (taps == H).all()
    assert (added["tap_count"], added["description"]) == ("3000", "café 1")
    assert web("GET", "/v1/filters/room").json() == added
    assert web("GET", "/v1/filters").json() == {"filters": [added]}
    assert (web("GET", "/v1/filters/room/file").audio() == H).all()
    text = web("GET", "/v1/filters/room/file?ext=csv").ok().body
    assert (np.loadtxt(io.BytesIO(text), delimiter=",") == H).all()

    assert web("PUT", "/v1/filters/room", "1 2 3").is_error(409, 6, "replace")
    assert web("PUT", "/v1/filters/room?replace=false", "1 2 3").is_error(409, 6)
    answer = web("PUT", "/v1/filters/room?replace=true&normalize=energy", "3 4").ok()
    assert answer.notices() == ["normalized by -14.0 dB"]
    assert server.download("room")[1].ravel().tolist() == [0.6, 0.8]
    assert web("DELETE", "/v1/filters/room").status == 204
    for path in "", "/file", "/plot.svg", "/analysis", "/curves":
        assert web("GET", f"/v1/filters/room{path}").is_error(404, 5, "room")


def test_the_list_comes_in_pages(web, server):
    for name in "abc":
        server.add(name, [1])
    first = web("GET", "/v1/filters?page_size=2&page_token=").json()
    second = web("GET", f"/v1/filters?page-token={quote(first['next_page_token'])}").json()
    assert [[x["name"] for x in page["filters"]] for page in (first, second)] == [["a", "b"], ["c"]]


@pytest.mark.parametrize(
    "query, flags",
    [
        ("", ""),
        ("wet=0.3&dry=1&ext=flac", "--wet 0.3 --dry 1"),
        ("output-format=s16&peak=-1&mode=same", "--output-format s16 --peak -1 --mode same"),
        ("switch=99:one&switch=0.5s:room&fade=9", "--switch 99:one --switch 0.5s:room --fade 9"),
        ("dither=false&output-format=s16&ext=aiff", "--output-format s16"),
    ],
)
def test_a_posted_file_comes_back_as_apply_writes_it(web, server, tmp_path, query, flags):
    server.add("room", H)
    server.add("one", [1])
    (tmp_path / "in.wav").write_bytes(wav(X))
    output = tmp_path / f"out.{query.partition('ext=')[2] or 'wav'}"
    server.cli("apply", "room", "in.wav", output, *flags.split())
    answer = web("POST", f"/v1/convolve?filter=room&{query}", wav(X)).ok()
    assert answer.body == output.read_bytes()
    assert answer.headers["Content-Type"] == f"audio/{output.suffix[1:]}"


def test_a_chunked_body_and_a_recorders_webm_are_filtered(web, server, tmp_path):
    server.add("room", H)
    body = wav(X)
    pieces = (body[i : i + 7001] for i in range(0, len(body), 7001))
    assert error_db(web("POST", "/v1/convolve?filter=room", pieces).audio(), convolve(X, H)) < -120

    ffmpeg = "ffmpeg -v error -i - -c:a libopus -f webm -".split()
    (tmp_path / "in.webm").write_bytes(subprocess.check_output(ffmpeg, input=body))
    server.cli("apply", "room", "in.webm", "out.wav")
    answer = web("POST", "/v1/convolve?filter=room", (tmp_path / "in.webm").read_bytes())
    assert (answer.audio() == soundfile.read("out.wav")[0]).all()


def test_late_notices_reach_the_headers(web, server):
    server.add("loud", [4])
    answer = web("POST", "/v1/convolve?filter=loud&output-format=s16", wav(X)[:-4000]).ok()
    truncated, clipped = answer.notices()[:2]
    assert truncated.startswith("warning: upload is truncated") and "samples clipped" in clipped


def test_an_upload_names_only_files_in_its_own_zip(web, server, tmp_path):
    (tmp_path / "secret.wav").write_bytes(wav(H))

    def zipped(text, **files):
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            for name, content in {"config.txt": text, **files}.items():
                archive.writestr(name, content)
        return file.getvalue()

    def put(body):
        return web("PUT", "/v1/filters/x?rate=48k", body)

    for name in tmp_path / "secret.wav", f"../../../../../..{tmp_path}/secret.wav", "upload":
        for text in f"Convolution: {name}\n", f"Preamp: 0 dB\nInclude: {name}\n":
            assert put(text).is_error(400, 3, "into a zip")
            assert put(zipped(text)).status == 400
    playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{tmp_path}/secret.wav\n"
    assert put(playlist).status == 400
    put(zipped("Convolution: own.wav\n", **{"own.wav": wav(H)})).ok()
    assert error_db(server.download("x")[1][:3000], H) < -200


def test_a_designed_filter_has_its_bands(web, server):
    query = "kind=bandpass&rate=16k&cutoff=300,3400&transition=200&attenuation=60"
    assert web("POST", f"/v1/filters/phone/design?{query}").json()["sample_rate_hz"] == 16000
    gains = abs(scipy.signal.freqz(server.download("phone")[1], 1, [100, 1000, 5000], fs=16000)[1])
    assert gains == pytest.approx([0, 1, 0], abs=1e-3)
    assert web("POST", "/v1/filters/x/design?kind=--help&rate=1").status == 400


def test_the_analysis_the_plot_and_the_curves_describe_the_filter(web, server):
    taps = 0.9 ** np.arange(200)
    server.add("decay", np.c_[taps, 2 * taps], sample_rate_hz=8000, description="<script>&\x1b")
    shown = server.cli("filter", "show", "decay", "--analyze", "--json").stdout
    assert web("GET", "/v1/filters/decay/analysis").json() == json.loads(shown)
    plot = web("GET", "/v1/filters/decay/plot.svg").ok()
    assert plot.headers["Content-Type"] == "image/svg+xml"
    assert "<script>&" in "".join(xml.etree.ElementTree.fromstring(plot.body).itertext())

    curves = web("GET", "/v1/filters/decay/curves?channel=1").json()
    assert np.array(curves["impulse"]) == pytest.approx(np.c_[np.arange(200), 2 * taps])
    tap, level = np.array(curves["decay_db"][:100]).T
    assert level == pytest.approx(20 * tap * np.log10(0.9), abs=1e-6)
    (cycles, gain), (_, phase) = (np.array(curves[x]).T for x in ("magnitude_db", "phase_degrees"))
    right = 2 / (1 - 0.9 * np.exp(-2j * np.pi * cycles))
    assert gain == pytest.approx(20 * np.log10(abs(right)), abs=0.05)
    assert phase == pytest.approx(np.angle(right, deg=True), abs=1)
    assert web("GET", "/v1/filters/decay/curves?channel=2").is_error(400, 3, "2 channels")


@pytest.mark.parametrize(
    "line, status, code, part",
    [
        ("POST /v1/convolve", 400, 3, "name a filter"),
        ("POST /v1/convolve?filter=absent", 404, 5, "absent"),
        ("POST /v1/convolve?filter=one@00000000000000000000000000000000", 400, 9, "revision"),
        ("POST /v1/convolve?filter=one&wet=loud", 400, 3, "wet"),
        ("POST /v1/convolve?filter=one&wet=1&wet=2", 400, 3, "twice"),
        ("POST /v1/convolve?filter=one&wet", 400, 3, "needs a value"),
        ("POST /v1/convolve?filter=one&wet=--server=x", 400, 3, "wet"),
        ("POST /v1/convolve?filter=--help", 400, 3, "name"),
        ("POST /v1/convolve?filter=one&switch=1:/etc/passwd", 400, 3, "name"),
        ("POST /v1/convolve?filter=one&ext=../x", 400, 3, "ext"),
        ("POST /v1/convolve?filter=one&ext=m4a", 400, 3, ".flac"),
        ("POST /v1/convolve?filter=one&out-dir=x", 400, 3, "not a parameter"),
        ("POST /v1/convolve?filter=one&server=x", 400, 3, "not a parameter"),
        ("PUT /v1/filters/x?then=/etc/passwd", 400, 3, "not a parameter"),
        ("PUT /v1/filters/x?description=%00", 400, 3, "zero byte"),
        ("PUT /v1/filters/x?description=%ff", 400, 3, "UTF-8"),
        ("PUT /v1/filters/x?description=5%", 400, 3, "%25"),
        ("PUT /v1/filters/..%2Fx", 400, 3, "name"),
        ("GET /v1/filters/a%0D%0ASet-Cookie:x/file", 400, 3, "name"),
        ("GET /v1/filters/one/file?ext=mp3", 400, 3, "exactly"),
        ("GET /v1/filters?page_size=x", 400, 3, "page_size"),
        ("GET /v1/stream", 400, 3, "WebSocket"),
        ("GET /console/..%2Fjs%2Findex.js", 404, 5, "no such file"),
        ("GET /v2", 404, 5, "openapi"),
        ("PATCH /v1/filters/one", 405, 12, "GET, PUT, DELETE"),
    ],
)
def test_a_wrong_request_names_its_cause(one, tmp_path, line, status, code, part):
    with Gateway(tmp_path, "--server", one.server.address) as web:
        assert web(*line.split(), wav(X[:10])).is_error(status, code, part)


def test_a_file_that_cannot_be_read_is_400(web, server):
    server.add("one", [1])
    for body in b"", b"\x89PNG\r\n\x1a\n", b"RIFF\0\0\0\0WAVEfmt \0\0", wav([np.nan]):
        assert web("POST", "/v1/convolve?filter=one", body).is_error(400, 3)
        assert web("PUT", "/v1/filters/x", body).is_error(400, 3)
    form = web("PUT", "/v1/filters/x", "1 2", Content_Type="multipart/form-data; boundary=x")
    assert form.is_error(400, 3, "--data-binary")
    joined = web("PUT", "/v1/filters/x", "123", Content_Type="application/x-www-form-urlencoded")
    assert "curl -d removes them" in joined.ok().notices()[0]


def test_notices_stay_text_and_fit_the_headers(web):
    lines = "".join(f"Filter {i}: ON PK Fc {30000 + i} Hz Gain 1 dB Q 1\n" for i in range(99))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr('é\r\nSet-Cookie: "x",.txt', lines)
    answer = web("PUT", "/v1/filters/x?rate=48k", file.getvalue()).ok()
    assert any('é\\x0d\\x0aSet-Cookie: "x",' in notice for notice in answer.notices())
    assert "Set-Cookie" not in answer.headers and len(str(answer.headers)) < 4096


def test_a_connection_takes_one_request_after_another(web):
    with contextlib.closing(web.connect()) as connection:
        for method, body in ("PUT", "1 2 3"), ("HEAD", None), ("DELETE", None), ("GET", None):
            connection.request(method, "/v1/filters/x", body)
            answer = Answer.of(connection.getresponse())
            assert answer.status == {"DELETE": 204, "GET": 404}.get(method, 200) and connection.sock


def test_the_description_has_every_route_and_parameter(web, server):
    api = web("GET", "/openapi.json").json()
    bodies = {"put /v1/filters/{name}": wav(H), "post /v1/convolve": wav(X)}
    queries = {
        "post /v1/convolve": "?filter=index.js",
        "post /v1/filters/{name}/design": "?kind=lowpass&rate=8&cutoff=2&transition=1&replace=true",
        "put /v1/filters/{name}": "?replace=true",
    }
    assert len(api["paths"]) == 17
    for template, operations in api["paths"].items():
        path = template.replace("{name}", "app.js" if "console" in template else "index.js")
        allowed = web("PATCH", path).headers["Allow"]
        assert sorted(allowed.lower().split(", ")) == sorted(operations)
        for method, operation in operations.items():
            names = [x["name"] for x in operation.get("parameters", []) if x["in"] == "query"]
            takes = "takes " + (", ".join(sorted(names)) or "none")
            assert web(method.upper(), path + "?other=1").is_error(400, 3, takes)
            if "101" in operation["responses"]:
                continue
            key = f"{method} {template}"
            assert (key in bodies) == operation.get("requestBody", {}).get("required", False)
            server.add("index.js", H, replace=True)
            answer = web(method.upper(), path + queries.get(key, ""), bodies.get(key)).ok()
            described = operation["responses"][str(answer.status)].get("content", {})
            if schema := described.get("application/json", {}).get("schema"):
                jsonschema.validate(answer.json(), schema | {"components": api["components"]})
                fields = api["components"]["schemas"][schema["$ref"].split("/")[-1]]
                assert set(answer.json()) <= set(fields.get("properties", answer.json()))


def test_the_parameters_are_all_flags_but_those_for_files_and_terminals(web):
    paths = web("GET", "/openapi.json").json()["paths"]
    for command, operation, left_out in [
        ("filter add", paths["/v1/filters/{name}"]["put"], "name then json"),
        ("filter design", paths["/v1/filters/{name}/design"]["post"], "name kind json"),
        (
            "apply",
            paths["/v1/convolve"]["post"],
            "filter out-dir album skip-existing quiet resume-seconds",
        ),
    ]:
        flags = re.findall(r"^  --([\w-]+)", run_alone(*command.split(), "--help").stdout, re.M)
        assert {x["name"] for x in operation["parameters"]} ^ set(flags) == set(left_out.split())


def test_without_a_server_it_runs_its_own_on_the_default_store(tmp_path):
    home = {"XDG_DATA_HOME": str(tmp_path)}
    with Gateway(tmp_path, environment=home) as web:
        web("PUT", "/v1/filters/kept", "1 2 3").ok()
    assert [x.name for x in (tmp_path / "faltung").glob("*.db*")] == ["filters.db"]
    assert "warning" not in web.log_path.read_text()

    web = Gateway(tmp_path, "--store", tmp_path / "faltung/filters.db")
    assert web("GET", "/v1/filters/kept").json()["tap_count"] == "3"
    subprocess.run(["pkill", "-9", "--parent", str(web.process.pid)], check=True)
    assert web.process.wait(TIMEOUT) == 1
    assert "own faltung-server has ended" in web.log_path.read_text()


def test_health_follows_the_server(start, tmp_path):
    with Gateway(tmp_path, "--server", f"unix:{tmp_path}/socket") as web:
        assert web("GET", "/healthz").is_error(503, 14)
        assert web("GET", "/v1/filters").is_error(503, 14)
        with start():
            until(lambda: web("GET", "/healthz").status == 200)
            assert web("GET", "/v1/filters").json() == {}
        until(lambda: web("GET", "/healthz").status == 503)


def test_a_frozen_server_is_not_healthy(web, server):
    web("GET", "/healthz").ok()
    server.process.send_signal(signal.SIGSTOP)
    try:
        until(lambda: web("GET", "/healthz").status == 503)
    finally:
        server.process.send_signal(signal.SIGCONT)
    until(lambda: web("GET", "/healthz").status == 200)


def test_requests_move_on_from_a_draining_replica(tmp_path):
    with Server(tmp_path, "--drain-seconds", "100") as old, Server(tmp_path) as new:
        old.add("one", [1])
        with contextlib.closing(Proxy(old)) as balancer:
            with Gateway(tmp_path, "--server", balancer.address) as web:
                running = web.stream().open("one")
                balancer.lead_to(new)
                old.process.terminate()
                until(lambda: old.get("/readyz")[0] == 503)
                web("GET", "/v1/filters/one").ok()
                assert web.stream().open("one").exchange([2]) == running.exchange([2]) == 2
        assert old.process.wait(TIMEOUT) == 0

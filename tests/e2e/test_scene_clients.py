"""Scenes through Python, and through the gateway and so the C++ library, while servers are lost."""

import asyncio
import base64
import contextlib
import json
import subprocess

import faltung
import numpy as np
import pytest
from google.protobuf import json_format

from harness import ENVIRONMENT, TIMEOUT, Server, error_db, fails, noise, until
from proxy import Proxy
from scenes import add_head, chunk_of, joined, model, random_chunks
from web_harness import TOKENS, Gateway

ROOM = noise(1, 700, 2) / 50
CHUNKS = list(random_chunks(5, count=12))


def add_both(server):
    add_head(server)
    server.add("room", ROOM)


def process(scene, frames, sources, listeners):
    def by_id(kind, people):
        return {x["id"]: kind(**{k: v for k, v in x.items() if k != "id"}) for x in people}

    return scene.process(
        by_id(faltung.Source, sources), by_id(faltung.Listener, listeners), frames=frames
    )


class WebScene:
    def __init__(self, web, query="", **config):
        self.socket = web.stream(query, route="scene").send(config=dict(bank="head") | config)

    def mix(self, *chunk):
        return self.socket.send(**json_format.MessageToDict(chunk_of(*chunk))).next()["mixes"]

    @staticmethod
    def decode(mixes):
        samples = {
            x.get("id", 0): base64.b64decode(x["samples"]) for x in mixes.get("listeners", [])
        }
        return {id: np.frombuffer(x, "<f4").reshape(-1, 2) for id, x in samples.items()}


@pytest.mark.parametrize("room, dtype, limit", [(None, "float32", -120), ("room", "float64", -270)])
def test_python_gives_the_model_although_each_call_is_reset(server, room, dtype, limit):
    add_both(server)
    with contextlib.closing(Proxy(server)) as proxy, faltung.Client(proxy.address) as client:
        with client.scene("head", room=room, dtype=dtype) as scene:
            answers = []
            for chunk in CHUNKS:
                answers.append(process(scene, *chunk))
                proxy.reset_call("cancel")
            assert len(scene._steps._calls._kept) < len(CHUNKS) - 2
            answers.append(scene.finish())
    assert error_db(joined(answers), joined(model(server, CHUNKS, room and ROOM))) < limit
    assert server.metrics()['calls_total{method="Mix",code="CANCELLED"}'] > 0


def test_asyncio_moves_to_another_replica_but_never_to_another_revision(start):
    async def run():
        with start() as first:
            add_both(first)
            client = faltung.aio.Client(first.address)
            scene, other = (client.scene("head", room="room") for _ in range(2))
            answers = [await process(scene, *chunk) for chunk in CHUNKS[:6]]
            await process(other, *CHUNKS[0])
            first.kill()
        with start() as second:
            answers += [await process(scene, *chunk) for chunk in CHUNKS[6:]]
            answers.append(await scene.finish())
            assert error_db(joined(answers), joined(model(second, CHUNKS, ROOM))) < -120
            second.add("room", [1], replace=True)
            with fails("FAILED_PRECONDITION", "the scene was lost"):
                await process(other, *CHUNKS[1])

    asyncio.run(run())


def test_python_refuses_a_wrong_chunk_and_goes_on(server, client):
    add_both(server)
    source, ears = faltung.Source, {2: faltung.Listener()}
    with client.scene("head") as scene:
        for sources, words in [
            ({}, "frames=480"),
            ([source([1])], "dict"),
            ({-1: source([1])}, "source -1"),
            ({1: [1]}, "give a faltung.Source"),
            ({1: source(np.ones((4, 2)))}, "mono"),
            ({1: source([1]), 3: source([1, 2])}, "source 3: it has 2 frames"),
            ({1: source(np.ones(70_000))}, "65536"),
            ({1: source([1], position=(1, 2))}, "(x, y, z)"),
        ]:
            with fails("INVALID_ARGUMENT", words):
                scene.process(sources, ears)
        loud = scene.process({1: source(np.int16([16384] + 99 * [0]))}, ears)[2]
        assert 0.05 < abs(loud).max() < 0.5 and scene.process({}, ears)[2].shape == (100, 2)
        with fails("INVALID_ARGUMENT", "source 1", "nan"):
            scene.process({1: source([np.nan])}, ears)
        with fails("INVALID_ARGUMENT", "an earlier call has ended the scene"):
            scene.finish()
    client.scene("head")  # It is dropped at once.
    until(lambda: server.held()[0] == 0)


def test_a_websocket_gives_the_model_although_its_replica_is_killed(start, tmp_path):
    with start() as first, Gateway(tmp_path, "--server", first.address) as web:
        add_both(first)
        scene = WebScene(web, room="room")
        assert scene.socket.next()["info"]["tail_frame_count"] == "699"
        answers = [scene.mix(*chunk) for chunk in CHUNKS[:7]]
        scene.socket.socket.send("{}")
        first.kill()
        with start() as second:
            answers += [scene.mix(*chunk) for chunk in CHUNKS[7:]]
            answers.append(scene.socket.send(end={}).next()["mixes"])
            frames = int(scene.socket.rest()[1]["summary"]["input_frame_count"])
            expected = model(second, CHUNKS, ROOM)
    assert [int(x.get("chunk_index", 0)) for x in answers] == list(range(13))
    assert error_db(joined(map(WebScene.decode, answers)), joined(expected)) < -120
    assert frames == sum(chunk[0] for chunk in CHUNKS)


def test_a_websocket_ends_with_an_error_that_names_the_cause(server, web):
    add_both(server)
    server.add("long", np.ones(100_000))
    WebScene(web, bank="room").socket.fails(3, "Convolve")
    WebScene(web).socket.send([1]).fails(3, "only text")
    WebScene(web).socket.send(chunk=dict(frames=1)).fails(3, "MixRequest")
    WebScene(web).socket.send(chunk=dict(frame_count=1, sources=[{}, {}])).fails(3, "source 0")
    hoarder = WebScene(web, room="long")
    hoarder.socket.next()
    chunk = json.dumps(dict(chunk=dict(frame_count=1, sources=[dict(id=i) for i in range(4096)])))
    for _ in range(2000):
        hoarder.socket.socket.send(chunk)
        if "error" in (answer := hoarder.socket.next()):
            break
    assert answer["error"]["code"] == 8 and "longer chunks" in answer["error"]["message"]


def test_a_ticket_must_cover_the_bank_and_the_room(tmp_path):
    (tmp_path / "tokens").write_text(TOKENS)
    with Server(tmp_path, "--token-file", tmp_path / "tokens") as server:
        with faltung.Client(server.address, token="boss") as client:
            client.register_bank("head", np.ones((1, 1, 2)), [(0, 0)], rate=48000)
        with Gateway(tmp_path, "--server", server.address) as web:
            WebScene(web).socket.fails(16)
            WebScene(web, web.ticket("guest", filters=["room"])).socket.fails(7, "head")
            ticket = web.ticket("guest", filters=["head"])
            WebScene(web, ticket, room="room").socket.fails(7, "room")
            assert "info" in WebScene(web, ticket).socket.next()


def test_the_load_testers_scenes_resume(start):
    with start() as first:
        add_both(first)
        flags = "--scene 3 --filter head --chunk 50 --rate 8000 --taps 128 --resume-seconds 60"
        command = first.command(*flags.split(), "--duration", 2, "--json", program="faltung-load")
        tester = subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT)
        until(lambda: first.metrics()["chunk_seconds_count"] > 30)
        first.kill()
    with start():
        result = json.loads(tester.communicate(timeout=TIMEOUT)[0])
    assert (result["resumes"], result["errors"], result["mismatches"]) == (1, 0, 0)
    assert result["chunks"] == 320

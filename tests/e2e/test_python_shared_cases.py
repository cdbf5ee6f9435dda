"""The tables of cases that the C++ library must pass too."""

import json

import faltung
import grpc
import numpy as np
import pytest
from faltung import _address, _resume
from faltung._replay import Replay
from faltung._settings import Settings
from google.protobuf.json_format import ParseDict

from checkout import ROOT
from harness import pb

CASES = json.loads((ROOT / "tests/client/resuming_cases.json").read_text())
ADDRESSES = json.loads((ROOT / "tests/client/addresses.json").read_text())


def each(kind):
    return pytest.mark.parametrize("case", CASES[kind], ids=lambda case: case["name"])


@each("decisions")
@pytest.mark.parametrize("jitter", [0, 1])
def test_decisions(case, jitter, monkeypatch):
    hosts = ["127.0.0.1:1", *(other.removeprefix("ipv4:") for other in case.get("others", []))]
    settings = Settings("ipv4:" + ",".join(hosts), "", None)
    monkeypatch.setattr(_resume, "answered", {settings})
    policy, now = _resume.ResumePolicy(settings, case.get("seconds", 30)), 0
    for step in case["steps"]:
        now = step.get("at", now)
        if "opens" in step:
            policy.note_open(now)
        if "outputs" in step:
            policy.note_output()
        if "fails" not in step:
            continue
        retry_after = step.get("delay_ms", 0) / 1000 or None
        error = faltung.Error(grpc.StatusCode[step["fails"]], "", retry_after)
        if "stream_error" in step and _resume.is_final(error):
            assert step["pause"] is None
        elif step["pause"] is None:
            with pytest.raises(faltung.Error) as end:
                policy.decide(error, now, jitter)
            assert end.value.code == error.code
        else:
            wanted = pytest.approx(step["pause"][jitter]), step.get("next", "")
            assert policy.decide(error, now, jitter) == wanted


def send_all(replay):
    return [pb.StreamRequest.FromString(b"".join(x)) for x in iter(replay.next_request, None)]


def check_new_call(replay, expected, has_ended):
    replay.rewind()
    first, *requests = send_all(replay)
    config = first.config
    tap_count = CASES["tap_counts"][config.filter.partition("@")[0]]
    assert (config.filter, config.skip_frame_count) == (expected["filter"], expected["skip"])
    assert max(8192, tap_count, config.history_frame_count) == expected["history"]
    assert config.delay_frame_count == expected.get("delay", 0)

    frame, switches = expected["start"], list(expected["switches"])
    for request in requests:
        samples = np.frombuffer(request.samples, "<f4")
        assert np.array_equal(samples, frame + np.arange(len(samples)))
        frame += len(samples)
        if request.HasField("filter_switch"):
            name, fade, earliest, latest = switches.pop(0)
            assert request.filter_switch == pb.FilterSwitch(filter=name, fade_frame_count=fade)
            assert earliest <= frame <= latest
    assert (frame, switches, requests[-1].HasField("end")) == (replay.input_frames, [], has_ended)


@each("replays")
def test_replays(case):
    """Each input sample is the index of its frame."""
    defaults = dict(filter="short", mode="OUTPUT_MODE_FULL", up_factor=1, down_factor=1)
    config = ParseDict(defaults | case.get("config", {}), pb.StreamConfig())
    replay, has_ended = Replay(config, config.filter, np.dtype("<f4"), 1), False
    for step in case["steps"]:
        if "write" in step:
            replay.add_input(replay.input_frames + np.arange(step["write"], dtype="<f4"))
        if "switch" in step:
            replay.add_switch(step["switch"], step["fade"])
        if "end" in step:
            replay.end_input()
            has_ended = True
        if "new_call" in step:
            check_new_call(replay, step["new_call"], has_ended)
        send_all(replay)
        replay.delivered_frames += step.get("answer", 0)
        if name := step.get("info"):
            fields = dict(filter=dict(name=name, revision="1"), tap_count=CASES["tap_counts"][name])
            replay.note_info(ParseDict(fields | step.get("with", {}), pb.StreamInfo()))


@pytest.mark.parametrize("kind", ADDRESSES)
def test_addresses(kind):
    for address in ADDRESSES[kind]:
        assert _address.is_on_this_machine(address) == (kind in ("loopback", "sockets")), address
        # gRPC itself uses no proxy for a Unix socket.
        assert kind == "sockets" or _address.may_use_proxy(address) == (kind == "remote"), address

"""Made-up heads, a generated client of Mix, and the model of a scene. Angles are in degrees."""

import queue

import numpy as np
from scipy.spatial.transform import Rotation

from harness import TIMEOUT, convolve, noise, pb

TYPES = {pb.SAMPLE_FORMAT_F64: "<f8", pb.SAMPLE_FORMAT_S16: "<i2"}


def towards(directions):
    a, e = np.radians(np.asarray(directions, float)).T
    return np.stack([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)], -1)


def spiral(count):
    k = np.arange(count)
    return np.stack([k * 137.508 % 360, np.degrees(np.arcsin((2 * k + 1) / count - 1))], -1)


def head(directions, rate=48000, taps=256, delay=0.001):
    """A sphere with a delay and a shadow for the far ear, and an echo that depends on the height.

    Its responses are (directions, taps, 2), and are flat up to half the rate.
    """
    x, y, z = towards(directions).T[..., None, None]
    side = np.concatenate([y, -y], 2)
    s = 2j * np.pi * np.fft.rfftfreq(taps, 1 / rate)[:, None]
    shadow = (1 + (1.1 + 0.9 * side) * s / 7800) / (1 + s / 7800)
    echo = 1 + 0.3 * np.exp(-s * (1.2e-4 + 4e-5 * z + 2e-5 * x))
    return np.fft.irfft(0.3 * shadow * echo * np.exp(-s * (delay - 3.3e-4 * side)), taps, axis=1)


def bank_request(name, responses, directions, rate=48000, **fields):
    return pb.RegisterFilterRequest(
        name=name,
        taps=np.ravel(responses),
        tap_count=np.shape(responses)[1],
        sample_rate_hz=rate,
        directions=[dict(azimuth_degrees=a, elevation_degrees=e) for a, e in directions],
        **fields,
    )


def add_head(server, name="head", count=60, **fields):
    request = bank_request(name, head(spiral(count)), spiral(count), **fields)
    return server.filters.RegisterFilter(request)


def chunk_of(frames, sources=(), listeners=(), dtype="<f4"):
    """Sources and listeners are dicts of the proto's fields, with sequences for the nested ones."""

    def fields(person):
        names = dict(position="xyz", orientation="wxyz")
        nested = {k: dict(zip(names[k], v)) for k, v in person.items() if k in names}
        if "samples" in person:
            nested["samples"] = np.asarray(person["samples"], dtype).tobytes()
        return person | nested

    people = dict(sources=map(fields, sources), listeners=map(fields, listeners))
    return pb.MixRequest(chunk=dict(frame_count=frames, **people))


class Scene:
    """One Mix call, a step at a time."""

    def __init__(self, server, bank="head", **config):
        self.requests = queue.SimpleQueue()
        self.requests.put(pb.MixRequest(config=dict(bank=bank, **config)))
        self.call = server.convolution.Mix(iter(self.requests.get, None), TIMEOUT)
        self.call.add_done_callback(lambda _, put=self.requests.put: put(None))
        self.dtype = TYPES.get(config.get("input_format"), "<f4")
        self.info = next(self.call).info
        self.index, self.messages = 0, []

    def mix(self, frames, sources=(), listeners=()):
        self.requests.put(chunk_of(frames, sources, listeners, self.dtype))
        self.messages = [next(self.call)]
        while self.messages[-1].mixes.continues:
            self.messages.append(next(self.call))
        return self.join(self.messages)

    def finish(self):
        self.requests.put(None)
        *tails, last = self.call
        self.summary = last.summary
        return self.join(tails)

    def join(self, responses):
        parts = {}
        for response in responses:
            assert response.HasField("mixes") and response.mixes.chunk_index == self.index
            assert response.ByteSize() <= 1 << 20
            for mix in response.mixes.listeners:
                parts.setdefault(mix.id, []).append(np.frombuffer(mix.samples, self.dtype))
        self.index += 1
        return {id: np.concatenate(some).reshape(-1, 2) for id, some in parts.items()}


def responses(server, bank, vectors, **config):
    """What an impulse gives from these places around an unturned head: (places, taps, 2)."""
    scene, found = Scene(server, bank, input_format=pb.SAMPLE_FORMAT_F64, **config), []
    impulse = np.eye(1, scene.info.tap_count)[0]
    for start in range(0, len(vectors), 2000):
        some = enumerate(vectors[start : start + 2000], start + 1)
        listeners = [dict(id=id, position=-vector) for id, vector in some]
        found += scene.mix(len(impulse), [dict(samples=impulse)], listeners).values()
    scene.finish()
    return np.array(found)


def random_chunks(seed, count=8, frames=(1, 64, 300, 480), people=4):
    """Gives the arguments of Scene.mix. People come, go, move and fall silent."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        size = int(rng.choice(frames))
        sources, listeners = [], []
        for id in range(people):
            place = tuple(rng.normal(size=3) * 2)
            sound = dict(samples=noise(rng.integers(1 << 30), size)[:, 0]) if id != 3 else {}
            turn, gains = tuple(rng.normal(size=4)), {int(rng.integers(people)): rng.normal()}
            if rng.random() < 0.85:
                sources.append(dict(id=id, position=place, gain=rng.normal(), **sound))
            if rng.random() < 0.85:
                listeners.append(dict(id=id, position=place, orientation=turn, gains=gains))
        yield size, sources, listeners


def model(server, chunks, room=None, bank="head", **config):
    """Gives the mixes of each chunk, and then the tails. Only the responses are the server's."""

    def pair(source, listener):
        turn = Rotation.from_quat(np.roll(listener["orientation"], -1))
        seen = turn.inv().apply(np.subtract(source["position"], listener["position"]))
        distance, gain = np.linalg.norm(seen), source["gain"] * listener["gains"].get(
            source["id"], 1
        )
        return gain, responses(server, bank, [seen / distance], **config)[0] * gain / max(
            1, distance
        )

    taps = len(responses(server, bank, np.eye(1, 3), **config)[0])
    tail = max(taps, 0 if room is None else len(room)) - 1
    ringing, before, answers = {}, {}, []
    for frames, sources, listeners in chunks:
        pairs = {
            (s["id"], x["id"]): pair(s, x) for s in sources for x in listeners if s["id"] != x["id"]
        }
        ramp = np.arange(1, frames + 1)[:, None] / frames
        mixes = {x["id"]: np.zeros((frames + tail, 2)) for x in listeners}
        for id, mix in mixes.items():
            mix[:tail] = ringing.get(id, 0)
            for source in (s for s in sources if "samples" in s and s["id"] != id):
                key = source["id"], id
                for weight, (gain, h) in (1 - ramp, before.get(key, pairs[key])), (
                    ramp,
                    pairs[key],
                ):
                    for taps in [h] if room is None else [h, gain * room]:
                        y = convolve(weight * source["samples"][:, None], taps)
                        mix[: len(y)] += y
        answers.append({id: mix[:frames] for id, mix in mixes.items()})
        ringing, before = {id: mix[frames:] for id, mix in mixes.items()}, pairs
    return [*answers, ringing]


def joined(answers):
    """All mixes as one signal. Each is preceded by its listener's id, scaled to weigh little."""
    parts = [(np.full((1, 2), int(id) / 1024), mix) for one in answers for id, mix in one.items()]
    return np.concatenate([part for both in parts for part in both])

"""ConvolutionService, through a generated client, against scipy."""

import numpy as np
import pytest
import scipy.signal
import soundfile

from harness import TIMEOUT, Stream, convolve, data, error_db, fails, noise, pb


@pytest.mark.parametrize("sizes", [[1], [441], [480], [5003], [1, 441, 480, 5003]])
def test_each_chunk_is_answered_before_the_next_is_sent(server, sizes):
    h = noise(1, 30000, 2)
    server.add("h", h)
    chunks = [noise(i, size, 2) for i, size in enumerate(sizes * 60)]
    stream = Stream(server, "h", channel_count=2)
    y = np.concatenate([*map(stream.exchange, chunks), stream.finish()])
    x = np.concatenate(chunks)
    assert error_db(y, convolve(x, h)) <= -120
    assert (stream.summary.input_frame_count, stream.summary.output_frame_count) == (len(x), len(y))


@pytest.mark.parametrize("framing", [None, dict(window_size=600, window=pb.WINDOW_BLACKMAN)])
@pytest.mark.parametrize("format, limit", [("F32", -120), ("F64", -280)])
@pytest.mark.parametrize("mode", ["full", "causal", "same", "valid"])
def test_modes_agree_with_scipy(server, mode, format, limit, framing):
    x, h = noise(1, 9000), noise(2, 1000)
    server.add("h", h)
    config = dict(mode=f"OUTPUT_MODE_{mode.upper()}", framing=framing)
    y = server.run("h", x, input_format=pb.SampleFormat.Value(f"SAMPLE_FORMAT_{format}"), **config)
    if mode == "causal":
        expected = scipy.signal.lfilter(h[:, 0], 1, x[:, 0])
    else:
        expected = scipy.signal.convolve(x[:, 0], h[:, 0], mode, method="direct")
    assert error_db(y[:, 0], expected) <= limit


def test_true_stereo_agrees_with_scipy(server):
    h, rate = soundfile.read(data("ir/truestereo_4ch_48k_s32.wav"))
    speech, _ = soundfile.read(data("signal/speech_female_48k.wav"))
    x = np.stack([speech, speech[::-1]], axis=1)
    server.add("room", h, input_count=2, sample_rate_hz=rate)
    expected = convolve(x[:, :1], h[:, :2]) + convolve(x[:, 1:], h[:, 2:])
    assert error_db(server.run("room", x, sample_rate_hz=rate), expected) <= -120


def test_a_real_headphone_filter_keeps_its_response_at_another_rate(server):
    h, rate = soundfile.read(data("ir/headphone_autoeq_hd800s_44k.wav"))
    server.add("phones", h, sample_rate_hz=rate)
    for new_rate in 16000, 48000, 96000:
        y = server.run("phones", np.ones((1, 1)), sample_rate_hz=new_rate, resample_filter=True)
        hz = np.linspace(20, 0.4 * min(rate, new_rate), 500)
        _, before = scipy.signal.freqz(h, worN=hz, fs=rate)
        _, after = scipy.signal.freqz(y[:, 0].astype(float), worN=hz, fs=new_rate)
        assert np.max(np.abs(20 * np.log10(np.abs(after / before)))) <= 0.01


def test_info_describes_the_filter_as_in_use(server):
    filter = server.add("h", [[1, 2]], sample_rate_hz=44100)
    info = Stream(server, f"h@{filter.revision}", sample_rate_hz=48000, resample_filter=True).info
    timeline = dict(extra_frame_count=320, history_frame_count=8192, resume_frame_count=8192)
    assert info == pb.StreamInfo(
        filter=filter,
        output_channel_count=2,
        tap_count=321,
        lead_frame_count=160,
        timeline=timeline,
    )
    with fails("FAILED_PRECONDITION", filter.revision):
        Stream(server, "h@0123")
    with fails("NOT_FOUND", '"g"'):
        Stream(server, "g")


def test_integer_formats_and_gains(server):
    server.add("h", [0, 1])
    config = dict(filter="h", input_format="SAMPLE_FORMAT_S16", wet_gain=0, dry_gain=2)
    requests = [dict(config=config), dict(samples=np.array([5, 20000, -20000], "<i2").tobytes())]
    _, *samples, last = server.convolution.Convolve(pb.ConvolveRequest(**r) for r in requests)
    y = np.frombuffer(b"".join(response.samples for response in samples), "<i2")
    assert y.tolist() == [10, 32767, -32768, 0]
    assert last.summary.clipped_sample_count == 2


def test_a_large_answer_is_split_into_whole_frames(server):
    server.add("h", [[1, 2, 3]])
    x = noise(1, 1_000_000)
    stream = Stream(server, "h")
    stream.send(x)
    stream.requests.put(None)
    responses = list(stream.call)[:-1]
    assert max(response.ByteSize() for response in responses) <= 1 << 20
    assert all(len(response.samples) % 12 == 0 for response in responses)
    assert np.array_equal(stream.decode(r.samples for r in responses), x * [1, 2, 3])


def test_a_running_stream_keeps_its_filter(server):
    h, x = noise(1, 50000), noise(2, 90000)
    server.add("h", h)
    stream = Stream(server, "h")
    parts = [stream.exchange(x[:100])]
    server.add("h", [1], replace=True)
    parts.append(stream.exchange(x[100:200]))
    assert server.run("h", x[:5]).tolist() == x[:5].tolist()
    server.filters.DeleteFilter(pb.DeleteFilterRequest(name="h"))
    # Enough chunks of a new size that the stream needs new spectra.
    parts += map(stream.exchange, np.array_split(x[200:], 200))
    assert error_db(np.concatenate([*parts, stream.finish()]), convolve(x, h)) <= -120


def test_a_switch_in_every_chunk(server):
    filters = [noise(i, 512, 2) for i in range(3)]
    for i, h in enumerate(filters):
        server.add(f"at{i}", h)
    x = noise(9, 480 * 50)
    heard = [convolve(x, h) for h in filters]
    g = np.arange(1, 481)[:, None] / 480
    stream = Stream(server, "at0", chunk_frames_hint=480)
    for i in range(50):
        now = slice(480 * i, 480 * (i + 1))
        stream.switch(f"at{(i + 1) % 3}", fade_frame_count=480)
        assert stream.read("info").start_frame_index == now.start
        expected = (1 - g) * heard[i % 3][now] + g * heard[(i + 1) % 3][now]
        assert error_db(stream.exchange(x[now]), expected) <= -120


def call_raw(server, *messages):
    call = server.channel.stream_stream("/faltung.v1.ConvolutionService/Convolve")
    return [pb.ConvolveResponse.FromString(r) for r in call(iter(messages), timeout=TIMEOUT)]


def request(**fields):
    return pb.ConvolveRequest(**fields).SerializeToString()


CONFIG = request(config=dict(filter="h"))
ONE = request(samples=np.float32(1).tobytes())


@pytest.mark.parametrize(
    "messages, cause",
    [
        ([], "without a config"),
        ([ONE], "first message is not a config"),
        ([request(filter_switch=dict(filter="h"))], "first message is not a config"),
        ([CONFIG, ONE, CONFIG], "second config"),
        ([CONFIG, b""], "none of the known fields"),
        ([b"\xff\xff"], "does not parse"),
        ([CONFIG, ONE, ONE[:-1]], "does not parse"),
        ([b"\x0a\x03\x0a\x01\xff"], "UTF-8"),
        ([CONFIG, request(samples=b"12345")], "ends within frame 1"),
        ([CONFIG, ONE, request(samples=np.float32("nan").tobytes())], "frame 1, channel 0"),
        ([request(config=dict(filter="h", mode=9))], "mode has the unknown value 9"),
        ([request(config=dict(filter="h", input_format=-1))], "input_format"),
        ([request(config=dict(filter="h", output_format=6))], "SAMPLE_FORMAT_S24"),
        ([request(config=dict(filter="h", framing=dict(window_size=4, window=6)))], "window"),
        ([request(config=dict(filter="h", framing={}))], "window_size is 0"),
        ([request(config=dict(filter="\n" * 100000))], "not a filter name"),
    ],
)
def test_bad_input_ends_that_call_alone(server, messages, cause):
    server.add("h", [1, 2])
    bystander = Stream(server, "h")
    bystander.exchange([1])
    with fails("INVALID_ARGUMENT", cause):
        call_raw(server, *messages)
    assert bystander.finish().tolist() == [[2]]


def test_samples_may_come_with_fields_of_a_later_release(server):
    server.add("h", [2])
    unknown = b"\xf8\x07\x01"
    responses = call_raw(server, CONFIG, ONE + unknown, request(samples=b""), unknown + ONE)
    assert np.frombuffer(b"".join(r.samples for r in responses), "<f4").tolist() == [2, 2]

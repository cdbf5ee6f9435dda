"""The Python package's results, against scipy, and the arrays and options that it refuses."""

import contextlib
import gc
import tracemalloc
import warnings
import weakref

import faltung
import numpy as np
import pytest
import scipy.signal

from harness import Server, error_db, fails, noise, until
from python_model import check, random_case, random_chunks


def can_be_registered(taps, signal):
    """Registered taps have one layout, while inline ones are adapted to a complex signal."""
    if np.iscomplexobj(taps):
        inputs = taps.shape[1] if taps.ndim > 1 else 1
        return np.iscomplexobj(signal) and inputs == (signal.shape[1] if signal.ndim > 1 else 1)
    return not np.iscomplexobj(signal) or taps.shape[1:] in ((), (1,))


@pytest.mark.filterwarnings("ignore:the .* is of type uint8")
@pytest.mark.parametrize("seed", range(4))
def test_random_shapes_types_and_options(client, seed):
    for trial in range(60):
        print("The trial is", seed, trial)
        rng = np.random.default_rng([seed, trial])
        taps, signal, options = random_case(rng)
        filter, before = taps, (taps.copy(), signal.copy())
        if can_be_registered(taps, signal) and rng.integers(2):
            filter = client.register("h", taps, replace=True).name

        check(client.convolve(filter, signal, **options), taps, signal, **options)
        halves = np.array_split(signal, 2)
        results = client.convolve_many([(filter, half) for half in halves], **options)
        for result, half in zip(results, halves, strict=True):
            check(result, taps, half, **options)
        channels = signal.shape[1] if signal.ndim > 1 else 1
        with client.stream(filter, channels=channels, **options) as stream:
            output = [stream.process(chunk) for chunk in random_chunks(rng, signal)]
            check(np.concatenate([*output, stream.finish()]), taps, signal, **options)
        if len(signal) > len(taps) + 100:
            options["match_level"] = True
            check(client.convolve(filter, signal, **options), taps, signal, **options)
        assert np.array_equal(before[0], taps) and np.array_equal(before[1], signal)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
def test_it_replaces_fftconvolve(client, mode):
    x, h = noise(1, 5000)[:, 0], noise(2, 400)[:, 0]
    assert error_db(client.convolve(h, x, mode=mode), scipy.signal.fftconvolve(x, h, mode)) < -280


def test_lists(client):
    y = client.convolve([1, 2, 3], [3, 4, 5, 6])
    assert (y.tolist(), y.dtype) == ([3, 10, 22, 28, 27, 18], np.float32)
    assert client.convolve((2.0,), [[1.0, 2.0]]).tolist() == [[2, 4]]
    assert client.convolve([1j], [1j]).tolist() == [-1]
    assert client.convolve([1, 2], []).shape == (0,)


def test_silence_keeps_its_level(client):
    assert not client.convolve([1, 2], np.zeros(5), match_level=True).any()
    assert not client.convolve([0, 0], np.ones(5), match_level=True).any()


def test_a_filter_at_another_rate_is_resampled_and_stays_in_step(client):
    client.register("late", np.eye(1, 2000, 441)[0], rate=44100)
    x = np.sin(np.arange(9000) / 20) * np.hanning(9000)
    late = client.convolve("late", x, rate=48000, mode="causal")
    assert error_db(late[480:], x[:-480]) < -60
    assert error_db(client.convolve("late", x, rate=48000, mode="causal", align="peak"), x) < -60
    assert len(client.convolve("late", x, rate=48000, align=None)) > len(
        client.convolve("late", x, rate=48000)
    )


def test_signals_and_filters_larger_than_a_message(tmp_path):
    x, h = noise(1, 400_000, 2), noise(2, 300_000, 2)
    with Server(tmp_path, "--max-message-bytes", "2MiB") as server:
        with faltung.Client(server.address) as client:
            check(client.convolve(h, x), h, x)
            client.register("h", h)
            assert np.array_equal(server.download("h")[1], h)
            assert np.array_equal(client.download("h"), h)


def test_a_long_signal_is_converted_a_piece_at_a_time(client):
    x = np.ones((2, 4_000_000), ">i2").T
    tracemalloc.start()
    try:
        y = client.convolve([1, 1], x, match_level=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * y.nbytes  # A whole copy of the signal would make it twice.


def test_managing_filters(server, client):
    shapes = dict(mono=(5,), stereo=(5, 2), matrix=(5, 2, 3))
    for name, shape in shapes.items():
        taps = np.arange(np.prod(shape)).reshape(shape) / 7
        filter = client.register(name, taps, rate=44100, description="é")
        assert filter == client.get(name) == server.download(name)[0]
        assert (filter.tap_count, filter.sample_rate_hz, filter.description) == (5, 44100, "é")
        assert np.array_equal(client.download(name), taps)
    assert client.convolve(f"mono@{client.get('mono').revision}", [7]).tolist() == [0, 1, 2, 3, 4]
    with fails("ALREADY_EXISTS"):
        client.register("mono", [1])
    client.register("mono", [1 + 2j], replace=True)
    assert client.download("mono").tolist() == [[[1, 2], [-2, 1]]]

    client.delete("stereo")
    for call in client.get, client.download, client.delete:
        with fails("NOT_FOUND", "stereo"):
            call("stereo")
    assert [filter.name for filter in client.filters()] == ["matrix", "mono"]


def test_the_list_of_filters_has_all_pages(tmp_path):
    names = [f"{i:04}" for i in range(1001)]
    with Server(tmp_path, "--store-in-memory", environment={}) as server:
        for name in names:
            server.add(name, [1])
        with faltung.Client(server.address) as client:
            assert [filter.name for filter in client.filters()] == names


@pytest.mark.parametrize(
    "filter, signal, options, words",
    [
        ([1], np.ones((2, 1000)), {}, "(2, 1000), which looks like (channels, frames)"),
        ([1], np.ones((6, 65)), {}, "looks like (channels, frames)"),
        ([1], np.ones((2, 17)), {}, "looks like (channels, frames)"),
        (np.ones((1, 48)), [1], {}, "looks like (channels, taps)"),
        (np.ones((2, 1000)), [1], {}, "looks like (channels, taps)"),
        (np.ones((2, 2, 1000)), [1], {}, "looks like (channels, taps)"),
        ([1], np.ones((2, 0)), {}, "shape (2, 0)"),
        ([1], np.ones((3, 2, 2)), {}, "shape (3, 2, 2)"),
        ([1], 5, {}, "shape ()"),
        ([1], "in.wav", {}, "array of numbers"),
        ([1], [[1], [1, 2]], {}, "not an array"),
        (b"h", [1], {}, "array of numbers"),
        ("h\udcff", [1], {}, "valid Unicode"),
        ([], [1], {}, "at least one tap"),
        (np.ones((4, 2)), np.ones((4, 3), complex), {}, "3 channels and the filter has 2"),
        ([1], [1], dict(mode="Full"), "mode is 'Full'"),
        ([1], [1], dict(align=True), "align is True"),
        ([1], [1], dict(rate=0), "rate is 0"),
        ([1], [1], dict(wet="-6dB"), "wet is '-6dB'"),
        ([1], [1], dict(dry=np.nan), "dry is nan"),
        ([1], [1], dict(dry=10**400), "finite"),
    ],
)
def test_a_bad_argument_is_refused_without_a_server(filter, signal, options, words):
    client = faltung.Client("unix:/absent")
    with fails("INVALID_ARGUMENT", words):
        client.convolve(filter, signal, **options)
    with pytest.raises(ValueError):
        list(client.convolve_many([(filter, signal)], **options))


def test_errors_have_the_servers_words_and_leave_the_client_usable(client):
    client.register("stereo", [[1, 2]])
    with fails("NOT_FOUND", "absent"):
        client.convolve("absent", [1])
    with fails("INVALID_ARGUMENT", "frame 300000"):
        client.convolve([1], np.insert(np.ones(900_000), 300_000, np.nan))
    with fails("INVALID_ARGUMENT", "frame 1", "finite"):
        client.convolve([1, np.inf], [1])
    with fails("INVALID_ARGUMENT", "3 channels"):
        client.convolve("stereo", np.ones((4, 3)))
    with fails("INVALID_ARGUMENT", "does not fit a complex signal"):
        client.convolve("stereo", [1j])
    with fails("INVALID_ARGUMENT", "each complex channel as two", "80"):
        client.convolve([1], np.ones((50, 40), complex))
    assert client.convolve("stereo", [1]).tolist() == [[1, 2]]


def test_a_failed_call_lets_go_of_its_signal_without_the_garbage_collector(client):
    gc.disable()
    try:
        signal = weakref.ref(x := np.ones(1000))
        with contextlib.suppress(faltung.Error):
            client.convolve("absent", x)
        del x
        until(lambda: signal() is None)
    finally:
        gc.enable()


@pytest.mark.parametrize("dtype, advice", [("u1", "x / 128 - 1"), ("u2", "32768"), ("i1", "128")])
def test_integers_that_are_not_scaled_get_a_warning(client, dtype, advice):
    x = np.array([0, 100, 127], dtype)
    with pytest.warns(UserWarning, match=advice) as caught:
        assert client.convolve([1], x).tolist() == [0, 100, 127]
    assert caught[0].filename == __file__


@pytest.mark.parametrize("output", ["sos", "ba"])
@pytest.mark.parametrize("order", [1, 4, 9])
def test_iir_coefficients_get_a_warning(client, order, output):
    coefficients = scipy.signal.butter(order, 0.2, output=output)
    with pytest.warns(UserWarning, match="IIR"):
        client.convolve(coefficients, [1.0, 0.0])
    with pytest.warns(UserWarning, match="IIR"):
        client.register("h", coefficients)


def test_iir_coefficients_that_are_refused_are_named_too(client):
    with pytest.warns(UserWarning, match="IIR"), pytest.raises(faltung.Error):
        client.convolve(scipy.signal.butter(12, [0.01, 0.02], "band"), [1.0, 0.0])
    with pytest.raises(faltung.Error, match="IIR"):
        client.convolve(([1], [1, -0.97]), [1.0, 0.0])


def test_taps_of_those_shapes_get_none(client):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for taps in noise(1, 3, 6), noise(2, 2, 5), np.eye(2), [[0, 0], [1, 0]], [[1] * 6]:
            client.convolve(taps, np.ones(3, "i2"))

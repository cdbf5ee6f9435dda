"""What the Python package must give, from scipy in double, and random arrays to try it with."""

import numpy as np
import scipy.signal


def as_values(array):
    array = np.asarray(array)
    scale = {"i2": 2.0**15, "i4": 2.0**31}.get(array.dtype.str[1:], 1)
    return array.astype(complex if array.dtype.kind == "c" else float) / scale


def result_type(taps, signal):
    signal = np.asarray(signal).dtype
    is_double = signal.str[1:] in ("f8", "c16")
    if signal.kind == "c" or np.iscomplexobj(taps):
        return np.complex128 if is_double else np.complex64
    return np.float64 if is_double else np.float32


def expected(taps, signal, mode="full", match_level=False, up=1, down=1, **options):
    x = as_values(signal)
    stuffed = np.zeros((len(x) * up, *x.shape[1:]), x.dtype)
    stuffed[::up] = x
    if mode == "full":
        stuffed = stuffed[: len(stuffed) - up + 1]
    y = at_one_rate(as_values(taps), stuffed, mode, **options)[::down]
    if match_level and y.any():
        y *= np.sqrt(np.mean(abs(x) ** 2) / np.mean(abs(y) ** 2))
    return y


def at_one_rate(h, x, mode, wet=1, dry=0, align="lead"):
    is_flat, n, length = x.ndim == 1, len(x), len(h)
    x = x[:, None] if is_flat else x
    h = h[:, None] if h.ndim == 1 else h
    outputs = h.shape[2] if h.ndim == 3 else max(h.shape[1], x.shape[1])
    y = np.zeros((0, outputs))
    if n > 0:
        paths = x[:, :, None] if h.ndim == 3 else x
        y = scipy.signal.fftconvolve(paths, h, axes=0)
        y = wet * (y.sum(axis=1) if h.ndim == 3 else y)

        middle = (length - 1) // 2 if mode == "same" else 0
        largest = np.maximum(abs(h.real), abs(h.imag)).reshape(length, -1).max(axis=1)
        onset = ((largest >= largest.max() / 2) & (largest >= np.r_[largest[1:], 0])).argmax()
        delay = {None: 0, "lead": middle, "peak": largest.argmax(), "onset": onset}[align]
        if dry:
            y[delay : delay + n] += dry * x
        first = length - 1 if mode == "valid" else max(delay, middle)
        y = y[first : {"full": None, "valid": n}.get(mode, first + n)]
    return y[:, 0] if is_flat and outputs == 1 else y


def check(actual, taps, signal, **options):
    wanted = expected(taps, signal, **options)
    assert (actual.shape, actual.dtype) == (wanted.shape, result_type(taps, signal))
    assert actual.flags.writeable and actual.flags.c_contiguous
    if wanted.size > 0:
        # The proto's bounds are on the level of the whole output, of which a mode may keep little.
        whole = wanted if options.get("match_level") else expected(taps, signal, **(options | FULL))
        level = max(np.mean(abs(whole) ** 2), np.mean(abs(wanted) ** 2))
        limit_db = -280 if np.finfo(actual.dtype).bits == 64 else -120
        assert np.mean(abs(actual - wanted) ** 2) <= level * 10 ** (limit_db / 10)


FULL = dict(mode="full", down=1)
TYPES = "f4 f4 f8 f2 c8 c16 i2 i4 i8 u1 >f4 >f8 >i2 >i4 >c8".split()


def random_array(rng, shape, dtype):
    dtype = np.dtype(dtype)
    values = rng.standard_normal(shape)
    if dtype.kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    elif dtype.kind in "iu":
        limits = np.iinfo(dtype if dtype.itemsize < 8 else np.int16)
        values = rng.integers(limits.min, limits.max, shape, endpoint=True)
    return disguise(rng, values.astype(dtype))


def disguise(rng, array):
    """The same values, laid out in another way."""
    read_only = array.copy()
    read_only.flags.writeable = False
    misaligned = np.frombuffer(b"." + array.tobytes(), np.uint8)[1:].view(array.dtype)
    layouts = [
        array,
        read_only,
        misaligned.reshape(array.shape),
        np.asfortranarray(array),
        np.repeat(array, 2, axis=0)[::2],
        array[::-1].copy()[::-1],
    ]
    return layouts[rng.integers(len(layouts))]


def random_case(rng):
    """Gives taps, a signal, and options other than match_level."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def length(longest):
        return int(longest ** rng.random())

    inputs, outputs = pick(2, 3), pick(1, 2, 3)
    signal_shape, filter_shape = pick(
        ((), ()),
        ((), ()),
        ((1,), ()),
        ((), (1,)),
        ((inputs,), ()),
        ((), (inputs,)),
        ((inputs,), (inputs,)),
        ((inputs,), (inputs, outputs)),
        ((), (1, outputs)),
    )
    frames = pick(0, length(100), length(20_000), length(20_000), length(300_000))
    signal = random_array(rng, (frames, *signal_shape), pick(*TYPES))
    taps = random_array(rng, (length(pick(100, 20_000)), *filter_shape), pick(*TYPES))

    options = dict(mode=pick("full", "causal", "same", "valid"), wet=pick(1, 1, -0.5))
    searching = ("peak", "onset") if options["mode"] in ("full", "causal") else ()
    options["align"] = pick("lead", None, *searching)
    has_dry_path = len(filter_shape) < 2 and filter_shape in ((), signal_shape)
    if has_dry_path or (signal_shape == () and result_type(taps, signal)().dtype.kind == "f"):
        options["dry"] = pick(0, 0.75)
    if rng.integers(3) == 0:
        up, down = pick((1, 2), (1, 50), (4, 1), (3, 2), (6, 4), (160, 147), (1, 4096))
        options |= dict(up=up, down=down, dry=0, align=pick("lead", None))
        options["mode"] = pick("full", "causal", "same")
        signal = signal[: 300_000 // up]
    return taps, signal, options


def random_chunks(rng, signal):
    return np.split(signal, np.sort(rng.integers(0, len(signal) + 1, rng.integers(6))))

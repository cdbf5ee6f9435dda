"""Signals and filters as numpy arrays: which shapes and types they may have, and what they mean."""

import contextlib
import dataclasses
import inspect
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from faltung._errors import Error, invalid

Array = NDArray[Any]

# An array with more columns than a server takes channels by default is transposed, unless it has
# even more rows. So is one whose rows would do for mono or stereo, and that has many columns.
_USUAL_MAX_CHANNELS = 64
_MANY_CHANNELS = 16
_NUMBER_KINDS = "biufc"


def _read(values: ArrayLike, what: str, shapes: str, max_dimensions: int) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        hint = " If it is an IIR filter, give its impulse response." if what == "filter" else ""
        raise invalid(f"the {what} is not an array: {error}{hint}") from None
    if array.dtype.kind not in _NUMBER_KINDS:
        raise invalid(f"the {what} is of type {array.dtype}; give an array of numbers")
    if not 1 <= array.ndim <= max_dimensions or 0 in array.shape[1:]:
        raise invalid(f"the {what} has shape {array.shape}; give {shapes}")
    if (array.dtype.kind == "u" and array.itemsize < 8) or array.dtype == np.int8:
        half = 2 ** (8 * array.itemsize - 1)
        _warn(
            f"the {what} is of type {array.dtype}, whose values count as they are; if they are "
            f"audio, give x / {half}{' - 1' if array.dtype.kind == 'u' else ''}, and otherwise "
            "x.astype(float)"
        )
    return array


def _warn(message: str) -> None:
    """Blames the line outside this package that has made the call."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _is_denominator(a: Array) -> bool:
    """Whether these could be the feedback of an IIR filter, as scipy.signal designs one."""
    if not (len(a) <= _USUAL_MAX_CHANNELS and a[0] == 1 and a[1:].any() and np.isfinite(a).all()):
        return False
    # The higher the order, the further rounding can move poles out of the unit circle.
    return bool(np.abs(np.roots(a)).max() < (1 + len(a) / 30 if len(a) > 5 else 1 - 1e-9))


def _looks_like_iir(array: Array) -> bool:
    if array.ndim != 2 or len(array) == 0:
        return False
    if array.shape[1] == 6 and (array[:, 3] == 1).all():
        return any(_is_denominator(section[3:]) for section in array[:_USUAL_MAX_CHANNELS])
    return len(array) == 2 and _is_denominator(array[1])


def _looks_transposed(array: Array) -> bool:
    columns: int = array.shape[-1]
    if array.ndim == 2 and len(array) in (1, 2):
        return columns > _MANY_CHANNELS
    return columns > max(_USUAL_MAX_CHANNELS, len(array))


def _transposed(what: str, array: Array, rows: str) -> Error:
    return invalid(
        f"the {what} has shape {array.shape}, which looks like (channels, {rows}); give "
        f"({rows}, channels), for example by transposing it with .T"
    )


def read_signal(signal: ArrayLike, channels: int | None = None) -> Array:
    """Checks a signal, or with `channels` a chunk for a stream of that many channels."""
    array = _read(signal, "signal", "(frames,) or (frames, channels)", 2)
    if channel_count(array) == channels:
        return array
    if _looks_transposed(array) or (array.ndim == 2 and len(array) == channels != 1):
        raise _transposed("signal", array, "frames")
    if channels is not None:
        raise invalid(
            f"the chunk has shape {array.shape}, but the stream was opened with channels={channels}"
        )
    return array


def read_taps(taps: ArrayLike) -> Array:
    """Checks a filter, and returns a copy in double precision."""
    array = _read(taps, "filter", "(taps,), (taps, channels) or (taps, inputs, outputs)", 3)
    if _looks_like_iir(array):
        _warn(
            f"the filter of shape {array.shape} looks like an IIR filter's sections or its (b, a), "
            "but is taken as FIR taps with a channel in each column; give the impulse response, "
            "as in scipy.signal.sosfilt(sos, scipy.signal.unit_impulse(4096))"
        )
    if _looks_transposed(array):
        raise _transposed("filter", array, "taps")
    if len(array) == 0:
        raise invalid("the filter is empty; it needs at least one tap")
    return convert(array, np.dtype("<c16" if array.dtype.kind == "c" else "<f8"), copy=True)


def read_bank(responses: ArrayLike, directions: ArrayLike) -> tuple[Array, Array]:
    """Checks a bank, and returns copies in double precision."""
    taps = _read(responses, "bank", "(directions, taps, 2)", 3)
    if taps.ndim != 3 or taps.shape[2] != 2 or len(taps) == 0 or taps.dtype.kind == "c":
        hint = ", for example with .transpose(0, 2, 1)" if taps.shape[1:2] == (2,) else ""
        raise invalid(f"the bank has shape {taps.shape}; give real (directions, taps, 2){hint}")
    angles = _read(directions, "list of directions", "(directions, 2)", 2)
    if angles.shape != (len(taps), 2) or angles.dtype.kind == "c":
        raise invalid(
            f"the directions have shape {angles.shape}; give ({len(taps)}, 2), an azimuth and an "
            "elevation in degrees for each response"
        )
    return convert(taps, np.dtype("<f8"), copy=True), angles.astype("<f8")


def read_type(dtype: DTypeLike) -> np.dtype[Any]:
    with contextlib.suppress(TypeError):
        if np.dtype(dtype).kind in _NUMBER_KINDS:
            return np.dtype(dtype)
    raise invalid(f"dtype is {dtype!r}; give a type of numbers, such as 'float32'")


def channel_count(signal: Array) -> int:
    return signal.shape[1] if signal.ndim > 1 else 1


def working_type(signal: np.dtype[Any], has_complex_filter: bool) -> np.dtype[Any]:
    """The type in which a signal is sent and computed, and which its result has."""
    is_complex = signal.kind == "c"
    is_double = signal.kind in "fc" and signal.itemsize >= (16 if is_complex else 8)
    if is_complex or has_complex_filter:
        return np.dtype("<c16" if is_double else "<c8")
    return np.dtype("<f8" if is_double else "<f4")


def convert(array: Array, dtype: np.dtype[Any], copy: bool = False) -> Array:
    """Gives a contiguous array of that type. int16 and int32 are audio at full scale."""
    converted = array.astype(dtype, order="C", copy=copy)
    if array.dtype.kind == "i" and array.itemsize in (2, 4):
        converted *= 2.0 ** (1 - 8 * array.itemsize)
    return converted


def rms(array: Array) -> float:
    """The RMS level, summed in double a block at a time, so that a long signal is not copied."""
    dtype = working_type(array.dtype, False)
    energy = 0.0
    for start in range(0, len(array), 1 << 16):
        block = convert(array[start : start + (1 << 16)], dtype).reshape(-1)
        values = block.view(block.real.dtype).astype(np.float64, copy=False)
        energy += np.einsum("i,i", values, values)
    return float(np.sqrt(energy / max(1, array.size)))


@dataclasses.dataclass(frozen=True)
class Taps:
    """A filter as the server takes it."""

    values: Array  # Real, contiguous, and of shape (taps, channels).
    input_count: int

    @staticmethod
    def of_real(taps: Array) -> "Taps":
        return Taps(taps.reshape(len(taps), -1), taps.shape[1] if taps.ndim == 3 else 0)

    @staticmethod
    def for_iq(taps: Array, channels: int) -> "Taps":
        """The real filter for complex channels, each of which the server sees as two."""
        count = taps[0].size
        if taps.dtype.kind != "c" and taps.ndim < 3 and count == 1:
            return Taps.of_real(taps)
        if taps.ndim == 3 or channels == 1:
            matrix = taps.reshape(len(taps), -1, taps.shape[-1] if taps.ndim > 1 else 1)
        elif count in (1, channels):
            matrix = taps.reshape(len(taps), 1, count) * np.eye(channels)
        else:
            raise invalid(
                f"the signal has {channels} channels and the filter has {count}; it needs a signal "
                f"of 1 or {count}, or to be a matrix of shape (taps, inputs, outputs)"
            )
        _, inputs, outputs = matrix.shape
        real = np.empty((len(taps), 2 * inputs, 2 * outputs), "<f8")
        real[:, 0::2, 0::2] = real[:, 1::2, 1::2] = matrix.real
        real[:, 0::2, 1::2] = matrix.imag
        real[:, 1::2, 0::2] = -matrix.imag
        return Taps.of_real(real)

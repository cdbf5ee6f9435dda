"""Protobuf's wire format, for the fields that hold samples and taps.

The generated classes would copy a block of samples several times, and convert taps one by one.
Messages laid end to end parse as one, so these fields can follow what a generated class serializes.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faltung._errors import Code, Error

# The bytes of a message, in pieces that are joined only once.
Parts = list[bytes | memoryview]

_VARINT, _FIXED64, _SIZED, _FIXED32 = 0, 1, 2, 5


def _varint(value: int) -> bytes:
    digits = bytearray()
    while value > 0x7F:
        digits.append(value & 0x7F | 0x80)
        value >>= 7
    digits.append(value)
    return bytes(digits)


def size_of(parts: Parts) -> int:
    return sum(map(len, parts))


def bytes_of(array: NDArray[Any]) -> memoryview:
    """The memory of a contiguous array."""
    return array.reshape(-1).view(np.uint8).data


def integer_field(number: int, value: int) -> bytes:
    return _varint(number << 3 | _VARINT) + _varint(value)


def field(number: int, *parts: bytes | memoryview) -> Parts:
    """A field of bytes, of packed numbers, or with a message."""
    return [_varint(number << 3 | _SIZED) + _varint(sum(map(len, parts))), *parts]


def _read_varint(message: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for shift, byte in zip(range(0, 70, 7), message[at : at + 10]):
        value |= (byte & 0x7F) << shift
        at += 1
        if byte < 0x80:
            return value, at
    raise _malformed()


def _malformed() -> Error:
    return Error(Code.INTERNAL, "a response of the server does not parse")


def read_fields(message: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    """Gives the number of each field, with its integer or its bytes."""
    at = 0
    while at < len(message):
        tag, at = _read_varint(message, at)
        number, kind = divmod(tag, 8)
        if kind in (_VARINT, _SIZED):
            value, at = _read_varint(message, at)
        elif kind in (_FIXED32, _FIXED64):
            value = 4 if kind == _FIXED32 else 8
        else:
            raise _malformed()
        if kind == _VARINT:
            yield number, value
        elif at + value <= len(message):
            yield number, message[at : at + value]
            at += value
        else:
            raise _malformed()

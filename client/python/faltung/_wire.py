"""Protobuf's wire format, for the fields that hold samples and taps.

The generated classes would copy a block of samples several times, and convert taps one by one.
Messages laid end to end parse as one, so these fields can follow what a generated class serializes.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faltung._errors import Code, Error

# The bytes of a message, in pieces that are joined only once.
Parts = list[bytes | memoryview]

# The wire types.
_VARINT, _SIZED = 0, 2
_FIXED_SIZES = {1: 8, 5: 4}


@functools.lru_cache(256)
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
    """Returns the value of the varint at this place, and the place after it."""
    value = shift = 0
    while (byte := message[at]) > 0x7F:
        value |= (byte & 0x7F) << shift
        shift += 7
        at += 1
    return value | byte << shift, at + 1


def read_fields(message: memoryview) -> list[tuple[int, int | memoryview]]:
    """Gives the number of each field, with its integer or its bytes."""
    fields: list[tuple[int, int | memoryview]] = []
    at = 0
    try:
        while at < len(message):
            tag, at = _read_varint(message, at)
            kind = tag & 7
            if kind == _VARINT:
                value, at = _read_varint(message, at)
                fields.append((tag >> 3, value))
            else:
                size, at = _read_varint(message, at) if kind == _SIZED else (_FIXED_SIZES[kind], at)
                fields.append((tag >> 3, message[at : at + size]))
                at += size
    except LookupError:
        at = -1
    if at != len(message):
        raise Error(Code.INTERNAL, "a response of the server does not parse")
    return fields

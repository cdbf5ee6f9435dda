"""The options of a convolution, checked and turned into a StreamConfig."""

import contextlib
import math
import numbers
from typing import Literal

from faltung._errors import invalid
from faltung.v1 import faltung_pb2 as pb

Mode = Literal["full", "causal", "same", "valid"]
Align = Literal["lead", "onset", "peak"] | None

_MODES = {
    "full": pb.OUTPUT_MODE_FULL,
    "causal": pb.OUTPUT_MODE_CAUSAL,
    "same": pb.OUTPUT_MODE_SAME,
    "valid": pb.OUTPUT_MODE_VALID,
}
_ALIGNMENTS = {
    "lead": pb.ALIGNMENT_LEAD,
    "onset": pb.ALIGNMENT_ONSET,
    "peak": pb.ALIGNMENT_PEAK,
    None: pb.ALIGNMENT_NONE,
}
_MAX_FACTOR = 4096


def check_number(name: str, value: object) -> float:
    with contextlib.suppress(OverflowError):
        if isinstance(value, numbers.Real) and math.isfinite(value):
            return float(value)
    raise invalid(f"{name} is {value!r:.80}; give a finite number")


def check_count(name: str, value: object, least: int = 0, most: int = (1 << 30) - 1) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise invalid(f"{name} is {value!r}; give a whole number from {least} to {most}")
    return int(value)


def check_text(name: str, value: object) -> str:
    # A file name that is not UTF-8 reaches Python with surrogates, which protobuf does not take.
    if not isinstance(value, str) or value.encode(errors="replace").decode() != value:
        raise invalid(f"{name} is {value!r:.80}; give a string of valid Unicode")
    return value


def check_name(name: object) -> str:
    return check_text("the filter's name", name)


def check_rate(rate: float | None) -> float:
    """Returns the rate, or for None the 0 that means unstated."""
    if rate is not None and check_number("rate", rate) <= 0:
        raise invalid(f"rate is {rate!r}; give a positive number of Hz, or None")
    return float(rate or 0)


def stream_config(
    rate: float | None,
    mode: Mode,
    wet: float,
    dry: float,
    align: Align,
    up: int,
    down: int,
    history: int = 0,
    real_time: bool = False,
    chunk: int | None = None,
) -> pb.StreamConfig:
    """Returns a config that lacks only the filter, the channels and the sample format."""
    if mode not in list(_MODES):
        raise invalid(f"mode is {mode!r}; use 'full', 'causal', 'same' or 'valid'")
    if align not in list(_ALIGNMENTS):
        raise invalid(f"align is {align!r}; use 'lead', 'onset', 'peak' or None")
    if real_time and (rate is None or chunk is None):
        raise invalid("real_time needs the rate and the chunk size, as in rate=48000, chunk=480")
    config = pb.StreamConfig(
        sample_rate_hz=check_rate(rate),
        mode=_MODES[mode],
        wet_gain=check_number("wet", wet),
        dry_gain=check_number("dry", dry),
        alignment=_ALIGNMENTS[align],
        history_frame_count=check_count("history", history),
        chunk_frames_hint=0 if chunk is None else check_count("chunk", chunk, least=1),
        real_time=bool(real_time),
        keep_open=True,
        up_factor=check_count("up", up, 1, _MAX_FACTOR),
        down_factor=check_count("down", down, 1, _MAX_FACTOR),
    )
    config.resample_filter = not changes_rate(config)
    if changes_rate(config) and (mode == "valid" or align in ("onset", "peak") or config.dry_gain):
        raise invalid(
            "up and down cannot be combined with dry, mode='valid', align='onset' or align='peak'"
        )
    return config


def changes_rate(config: pb.StreamConfig) -> bool:
    return config.up_factor > 1 or config.down_factor > 1

"""The options of a convolution, as a StreamConfig, and which frames of the output they keep."""

import contextlib
import math
import numbers
from typing import Literal

from faltung._errors import invalid
from faltung.v1 import faltung_pb2 as pb

Mode = Literal["full", "causal", "same", "valid"]
Align = Literal["lead", "peak"] | None

_MODES = {
    "full": pb.OUTPUT_MODE_FULL,
    "causal": pb.OUTPUT_MODE_CAUSAL,
    "same": pb.OUTPUT_MODE_SAME,
    "valid": pb.OUTPUT_MODE_VALID,
}
_ALIGNMENTS = {"lead": pb.ALIGNMENT_LEAD, "peak": pb.ALIGNMENT_PEAK, None: pb.ALIGNMENT_NONE}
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
    """Gives the proto's 0 for None."""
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
) -> pb.StreamConfig:
    """All but the filter and the format of the samples."""
    if mode not in list(_MODES):
        raise invalid(f"mode is {mode!r}; use 'full', 'causal', 'same' or 'valid'")
    if align not in list(_ALIGNMENTS):
        raise invalid(f"align is {align!r}; use 'lead', 'peak' or None")
    config = pb.StreamConfig(
        sample_rate_hz=check_rate(rate),
        mode=_MODES[mode],
        wet_gain=check_number("wet", wet),
        dry_gain=check_number("dry", dry),
        alignment=_ALIGNMENTS[align],
        history_frame_count=check_count("history", history),
        keep_open=True,
        up_factor=check_count("up", up, 1, _MAX_FACTOR),
        down_factor=check_count("down", down, 1, _MAX_FACTOR),
    )
    config.resample_filter = not changes_rate(config)
    if changes_rate(config) and (mode == "valid" or align == "peak" or config.dry_gain):
        raise invalid("up and down cannot be combined with dry, mode='valid' or align='peak'")
    return config


def changes_rate(config: pb.StreamConfig) -> bool:
    return config.up_factor > 1 or config.down_factor > 1


def _first_kept_frame(config: pb.StreamConfig, info: pb.StreamInfo) -> int:
    """The frame of the whole convolution with which the output starts."""
    delay = info.delay_frame_count
    if config.mode == pb.OUTPUT_MODE_SAME and config.alignment == pb.ALIGNMENT_NONE:
        return (info.tap_count - 1) // 2
    return max(delay, info.tap_count - delay - 1) if config.mode == pb.OUTPUT_MODE_VALID else delay


def newest_input(config: pb.StreamConfig, info: pb.StreamInfo, output_frame: int) -> int:
    """The newest frame of input that this frame of output needs."""
    frame = _first_kept_frame(config, info) + output_frame * config.down_factor
    return frame // config.up_factor


def output_length(config: pb.StreamConfig, info: pb.StreamInfo, input_frames: int) -> int:
    """Of a stream that does not switch."""
    first = _first_kept_frame(config, info)
    frames = input_frames * config.up_factor
    if config.mode == pb.OUTPUT_MODE_VALID:
        frames = max(0, frames + info.delay_frame_count - first)
    if config.mode == pb.OUTPUT_MODE_FULL and input_frames > 0:
        frames += max(1, info.tap_count - first) - config.up_factor
    return -(-frames // config.down_factor)

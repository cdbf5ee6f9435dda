"""How the output of a stream lines up with its input."""

from faltung.v1 import faltung_pb2 as pb


def add_timeline(config: pb.StreamConfig, first_tap_count: int, info: pb.StreamInfo) -> None:
    """Fills in the timeline for a server that is too old to report one."""
    if info.HasField("timeline"):
        return
    taps, delay, timeline = info.tap_count, info.delay_frame_count, info.timeline
    timeline.first_frame_index = delay
    if config.mode == pb.OUTPUT_MODE_SAME and not info.HasField("delay_frame_count"):
        timeline.first_frame_index = (taps - 1) // 2
    elif config.mode == pb.OUTPUT_MODE_VALID:
        timeline.first_frame_index = max(delay, taps - delay - 1)
        timeline.extra_frame_count = delay - timeline.first_frame_index
    elif config.mode == pb.OUTPUT_MODE_FULL:
        timeline.extra_frame_count = max(1, taps - delay) - config.up_factor
    history = timeline.history_frame_count = max(8192, first_tap_count, config.history_frame_count)
    timeline.resume_frame_count = -(-max(taps, history, delay) // config.up_factor)


def newest_input(config: pb.StreamConfig, info: pb.StreamInfo, output_frame: int) -> int:
    """The newest frame of input that this frame of output needs."""
    frame = info.timeline.first_frame_index + output_frame * config.down_factor
    return frame // config.up_factor


def output_length(config: pb.StreamConfig, info: pb.StreamInfo, input_frames: int) -> int:
    """The frames of output for this much input, unless a switch changes the tail."""
    span = input_frames * config.up_factor + info.timeline.extra_frame_count
    return max(0, -(-span // config.down_factor)) if input_frames > 0 else 0

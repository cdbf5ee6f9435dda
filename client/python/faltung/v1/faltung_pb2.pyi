# flake8: noqa
# mypy: ignore-errors
from google.protobuf import empty_pb2 as _empty_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

ALIGNMENT_LEAD: Alignment
ALIGNMENT_NONE: Alignment
ALIGNMENT_ONSET: Alignment
ALIGNMENT_PEAK: Alignment
DESCRIPTOR: _descriptor.FileDescriptor
OUTPUT_MODE_CAUSAL: OutputMode
OUTPUT_MODE_FULL: OutputMode
OUTPUT_MODE_SAME: OutputMode
OUTPUT_MODE_UNSPECIFIED: OutputMode
OUTPUT_MODE_VALID: OutputMode
SAMPLE_FORMAT_F32: SampleFormat
SAMPLE_FORMAT_F64: SampleFormat
SAMPLE_FORMAT_S16: SampleFormat
SAMPLE_FORMAT_S24: SampleFormat
SAMPLE_FORMAT_S32: SampleFormat
SAMPLE_FORMAT_UNSPECIFIED: SampleFormat
WINDOW_BARTLETT: Window
WINDOW_BLACKMAN: Window
WINDOW_HAMMING: Window
WINDOW_HANN: Window
WINDOW_RECTANGULAR: Window
WINDOW_UNSPECIFIED: Window

class ConvolveManyRequest(_message.Message):
    __slots__ = ["requests"]
    REQUESTS_FIELD_NUMBER: _ClassVar[int]
    requests: _containers.RepeatedCompositeFieldContainer[StreamRequest]
    def __init__(self, requests: _Optional[_Iterable[_Union[StreamRequest, _Mapping]]] = ...) -> None: ...

class ConvolveManyResponse(_message.Message):
    __slots__ = ["responses"]
    RESPONSES_FIELD_NUMBER: _ClassVar[int]
    responses: _containers.RepeatedCompositeFieldContainer[StreamResponse]
    def __init__(self, responses: _Optional[_Iterable[_Union[StreamResponse, _Mapping]]] = ...) -> None: ...

class ConvolveRequest(_message.Message):
    __slots__ = ["config", "filter_switch", "inline_taps", "samples"]
    CONFIG_FIELD_NUMBER: _ClassVar[int]
    FILTER_SWITCH_FIELD_NUMBER: _ClassVar[int]
    INLINE_TAPS_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    config: StreamConfig
    filter_switch: FilterSwitch
    inline_taps: InlineTaps
    samples: bytes
    def __init__(self, config: _Optional[_Union[StreamConfig, _Mapping]] = ..., samples: _Optional[bytes] = ..., filter_switch: _Optional[_Union[FilterSwitch, _Mapping]] = ..., inline_taps: _Optional[_Union[InlineTaps, _Mapping]] = ...) -> None: ...

class ConvolveResponse(_message.Message):
    __slots__ = ["info", "samples", "summary"]
    INFO_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    info: StreamInfo
    samples: bytes
    summary: StreamSummary
    def __init__(self, info: _Optional[_Union[StreamInfo, _Mapping]] = ..., samples: _Optional[bytes] = ..., summary: _Optional[_Union[StreamSummary, _Mapping]] = ...) -> None: ...

class DeleteFilterRequest(_message.Message):
    __slots__ = ["name"]
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class Direction(_message.Message):
    __slots__ = ["azimuth_degrees", "elevation_degrees"]
    AZIMUTH_DEGREES_FIELD_NUMBER: _ClassVar[int]
    ELEVATION_DEGREES_FIELD_NUMBER: _ClassVar[int]
    azimuth_degrees: float
    elevation_degrees: float
    def __init__(self, azimuth_degrees: _Optional[float] = ..., elevation_degrees: _Optional[float] = ...) -> None: ...

class DownloadFilterRequest(_message.Message):
    __slots__ = ["name", "with_banks"]
    NAME_FIELD_NUMBER: _ClassVar[int]
    WITH_BANKS_FIELD_NUMBER: _ClassVar[int]
    name: str
    with_banks: bool
    def __init__(self, name: _Optional[str] = ..., with_banks: bool = ...) -> None: ...

class DownloadFilterResponse(_message.Message):
    __slots__ = ["directions", "filter", "taps"]
    DIRECTIONS_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    TAPS_FIELD_NUMBER: _ClassVar[int]
    directions: _containers.RepeatedCompositeFieldContainer[Direction]
    filter: Filter
    taps: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, filter: _Optional[_Union[Filter, _Mapping]] = ..., taps: _Optional[_Iterable[float]] = ..., directions: _Optional[_Iterable[_Union[Direction, _Mapping]]] = ...) -> None: ...

class Filter(_message.Message):
    __slots__ = ["channel_count", "create_time", "description", "direction_count", "input_count", "name", "revision", "sample_rate_hz", "tap_count"]
    CHANNEL_COUNT_FIELD_NUMBER: _ClassVar[int]
    CREATE_TIME_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    DIRECTION_COUNT_FIELD_NUMBER: _ClassVar[int]
    INPUT_COUNT_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_RATE_HZ_FIELD_NUMBER: _ClassVar[int]
    TAP_COUNT_FIELD_NUMBER: _ClassVar[int]
    channel_count: int
    create_time: _timestamp_pb2.Timestamp
    description: str
    direction_count: int
    input_count: int
    name: str
    revision: str
    sample_rate_hz: float
    tap_count: int
    def __init__(self, name: _Optional[str] = ..., revision: _Optional[str] = ..., tap_count: _Optional[int] = ..., channel_count: _Optional[int] = ..., input_count: _Optional[int] = ..., sample_rate_hz: _Optional[float] = ..., description: _Optional[str] = ..., create_time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., direction_count: _Optional[int] = ...) -> None: ...

class FilterLimits(_message.Message):
    __slots__ = ["max_direction_count", "max_tap_count", "max_value_count"]
    MAX_DIRECTION_COUNT_FIELD_NUMBER: _ClassVar[int]
    MAX_TAP_COUNT_FIELD_NUMBER: _ClassVar[int]
    MAX_VALUE_COUNT_FIELD_NUMBER: _ClassVar[int]
    max_direction_count: int
    max_tap_count: int
    max_value_count: int
    def __init__(self, max_tap_count: _Optional[int] = ..., max_value_count: _Optional[int] = ..., max_direction_count: _Optional[int] = ...) -> None: ...

class FilterSwitch(_message.Message):
    __slots__ = ["fade_frame_count", "filter"]
    FADE_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    fade_frame_count: int
    filter: str
    def __init__(self, filter: _Optional[str] = ..., fade_frame_count: _Optional[int] = ...) -> None: ...

class Framing(_message.Message):
    __slots__ = ["fft_size", "hop_size", "window", "window_size"]
    FFT_SIZE_FIELD_NUMBER: _ClassVar[int]
    HOP_SIZE_FIELD_NUMBER: _ClassVar[int]
    WINDOW_FIELD_NUMBER: _ClassVar[int]
    WINDOW_SIZE_FIELD_NUMBER: _ClassVar[int]
    fft_size: int
    hop_size: int
    window: Window
    window_size: int
    def __init__(self, window_size: _Optional[int] = ..., hop_size: _Optional[int] = ..., window: _Optional[_Union[Window, str]] = ..., fft_size: _Optional[int] = ...) -> None: ...

class GetFilterLimitsRequest(_message.Message):
    __slots__ = []
    def __init__(self) -> None: ...

class GetFilterRequest(_message.Message):
    __slots__ = ["name"]
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class InlineFilter(_message.Message):
    __slots__ = ["channel_count", "input_count", "sample_rate_hz", "tap_count", "taps"]
    CHANNEL_COUNT_FIELD_NUMBER: _ClassVar[int]
    INPUT_COUNT_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_RATE_HZ_FIELD_NUMBER: _ClassVar[int]
    TAPS_FIELD_NUMBER: _ClassVar[int]
    TAP_COUNT_FIELD_NUMBER: _ClassVar[int]
    channel_count: int
    input_count: int
    sample_rate_hz: float
    tap_count: int
    taps: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, taps: _Optional[_Iterable[float]] = ..., channel_count: _Optional[int] = ..., input_count: _Optional[int] = ..., sample_rate_hz: _Optional[float] = ..., tap_count: _Optional[int] = ...) -> None: ...

class InlineTaps(_message.Message):
    __slots__ = ["taps"]
    TAPS_FIELD_NUMBER: _ClassVar[int]
    taps: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, taps: _Optional[_Iterable[float]] = ...) -> None: ...

class ListFiltersRequest(_message.Message):
    __slots__ = ["page_size", "page_token", "with_banks"]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    WITH_BANKS_FIELD_NUMBER: _ClassVar[int]
    page_size: int
    page_token: str
    with_banks: bool
    def __init__(self, page_size: _Optional[int] = ..., page_token: _Optional[str] = ..., with_banks: bool = ...) -> None: ...

class ListFiltersResponse(_message.Message):
    __slots__ = ["filters", "next_page_token"]
    FILTERS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    filters: _containers.RepeatedCompositeFieldContainer[Filter]
    next_page_token: str
    def __init__(self, filters: _Optional[_Iterable[_Union[Filter, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class Listener(_message.Message):
    __slots__ = ["gains", "id", "orientation", "position"]
    class GainsEntry(_message.Message):
        __slots__ = ["key", "value"]
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: float
        def __init__(self, key: _Optional[int] = ..., value: _Optional[float] = ...) -> None: ...
    GAINS_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    ORIENTATION_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    gains: _containers.ScalarMap[int, float]
    id: int
    orientation: Orientation
    position: Position
    def __init__(self, id: _Optional[int] = ..., position: _Optional[_Union[Position, _Mapping]] = ..., orientation: _Optional[_Union[Orientation, _Mapping]] = ..., gains: _Optional[_Mapping[int, float]] = ...) -> None: ...

class ListenerMix(_message.Message):
    __slots__ = ["id", "samples"]
    ID_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    id: int
    samples: bytes
    def __init__(self, id: _Optional[int] = ..., samples: _Optional[bytes] = ...) -> None: ...

class MixRequest(_message.Message):
    __slots__ = ["chunk", "config"]
    CHUNK_FIELD_NUMBER: _ClassVar[int]
    CONFIG_FIELD_NUMBER: _ClassVar[int]
    chunk: SceneChunk
    config: SceneConfig
    def __init__(self, config: _Optional[_Union[SceneConfig, _Mapping]] = ..., chunk: _Optional[_Union[SceneChunk, _Mapping]] = ...) -> None: ...

class MixResponse(_message.Message):
    __slots__ = ["info", "mixes", "summary"]
    INFO_FIELD_NUMBER: _ClassVar[int]
    MIXES_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    info: SceneInfo
    mixes: Mixes
    summary: StreamSummary
    def __init__(self, info: _Optional[_Union[SceneInfo, _Mapping]] = ..., mixes: _Optional[_Union[Mixes, _Mapping]] = ..., summary: _Optional[_Union[StreamSummary, _Mapping]] = ...) -> None: ...

class Mixes(_message.Message):
    __slots__ = ["chunk_index", "continues", "listeners"]
    CHUNK_INDEX_FIELD_NUMBER: _ClassVar[int]
    CONTINUES_FIELD_NUMBER: _ClassVar[int]
    LISTENERS_FIELD_NUMBER: _ClassVar[int]
    chunk_index: int
    continues: bool
    listeners: _containers.RepeatedCompositeFieldContainer[ListenerMix]
    def __init__(self, chunk_index: _Optional[int] = ..., listeners: _Optional[_Iterable[_Union[ListenerMix, _Mapping]]] = ..., continues: bool = ...) -> None: ...

class Orientation(_message.Message):
    __slots__ = ["w", "x", "y", "z"]
    W_FIELD_NUMBER: _ClassVar[int]
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    w: float
    x: float
    y: float
    z: float
    def __init__(self, w: _Optional[float] = ..., x: _Optional[float] = ..., y: _Optional[float] = ..., z: _Optional[float] = ...) -> None: ...

class Position(_message.Message):
    __slots__ = ["x", "y", "z"]
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    x: float
    y: float
    z: float
    def __init__(self, x: _Optional[float] = ..., y: _Optional[float] = ..., z: _Optional[float] = ...) -> None: ...

class RegisterFilterRequest(_message.Message):
    __slots__ = ["channel_count", "description", "directions", "input_count", "name", "replace", "sample_rate_hz", "tap_count", "taps"]
    CHANNEL_COUNT_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    DIRECTIONS_FIELD_NUMBER: _ClassVar[int]
    INPUT_COUNT_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    REPLACE_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_RATE_HZ_FIELD_NUMBER: _ClassVar[int]
    TAPS_FIELD_NUMBER: _ClassVar[int]
    TAP_COUNT_FIELD_NUMBER: _ClassVar[int]
    channel_count: int
    description: str
    directions: _containers.RepeatedCompositeFieldContainer[Direction]
    input_count: int
    name: str
    replace: bool
    sample_rate_hz: float
    tap_count: int
    taps: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, name: _Optional[str] = ..., taps: _Optional[_Iterable[float]] = ..., channel_count: _Optional[int] = ..., input_count: _Optional[int] = ..., tap_count: _Optional[int] = ..., sample_rate_hz: _Optional[float] = ..., description: _Optional[str] = ..., replace: bool = ..., directions: _Optional[_Iterable[_Union[Direction, _Mapping]]] = ...) -> None: ...

class SceneChunk(_message.Message):
    __slots__ = ["frame_count", "listeners", "sources"]
    FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    LISTENERS_FIELD_NUMBER: _ClassVar[int]
    SOURCES_FIELD_NUMBER: _ClassVar[int]
    frame_count: int
    listeners: _containers.RepeatedCompositeFieldContainer[Listener]
    sources: _containers.RepeatedCompositeFieldContainer[Source]
    def __init__(self, frame_count: _Optional[int] = ..., sources: _Optional[_Iterable[_Union[Source, _Mapping]]] = ..., listeners: _Optional[_Iterable[_Union[Listener, _Mapping]]] = ...) -> None: ...

class SceneConfig(_message.Message):
    __slots__ = ["bank", "chunk_frames_hint", "input_format", "keep_open", "max_pair_count", "output_format", "real_time", "reference_distance_m", "room", "room_gain", "sample_rate_hz", "tap_count"]
    BANK_FIELD_NUMBER: _ClassVar[int]
    CHUNK_FRAMES_HINT_FIELD_NUMBER: _ClassVar[int]
    INPUT_FORMAT_FIELD_NUMBER: _ClassVar[int]
    KEEP_OPEN_FIELD_NUMBER: _ClassVar[int]
    MAX_PAIR_COUNT_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_FORMAT_FIELD_NUMBER: _ClassVar[int]
    REAL_TIME_FIELD_NUMBER: _ClassVar[int]
    REFERENCE_DISTANCE_M_FIELD_NUMBER: _ClassVar[int]
    ROOM_FIELD_NUMBER: _ClassVar[int]
    ROOM_GAIN_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_RATE_HZ_FIELD_NUMBER: _ClassVar[int]
    TAP_COUNT_FIELD_NUMBER: _ClassVar[int]
    bank: str
    chunk_frames_hint: int
    input_format: SampleFormat
    keep_open: bool
    max_pair_count: int
    output_format: SampleFormat
    real_time: bool
    reference_distance_m: float
    room: str
    room_gain: float
    sample_rate_hz: float
    tap_count: int
    def __init__(self, bank: _Optional[str] = ..., sample_rate_hz: _Optional[float] = ..., input_format: _Optional[_Union[SampleFormat, str]] = ..., output_format: _Optional[_Union[SampleFormat, str]] = ..., tap_count: _Optional[int] = ..., reference_distance_m: _Optional[float] = ..., room: _Optional[str] = ..., room_gain: _Optional[float] = ..., chunk_frames_hint: _Optional[int] = ..., real_time: bool = ..., max_pair_count: _Optional[int] = ..., keep_open: bool = ...) -> None: ...

class SceneInfo(_message.Message):
    __slots__ = ["bank", "real_time", "room", "sample_rate_hz", "tail_frame_count", "tap_count"]
    BANK_FIELD_NUMBER: _ClassVar[int]
    REAL_TIME_FIELD_NUMBER: _ClassVar[int]
    ROOM_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_RATE_HZ_FIELD_NUMBER: _ClassVar[int]
    TAIL_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    TAP_COUNT_FIELD_NUMBER: _ClassVar[int]
    bank: Filter
    real_time: bool
    room: Filter
    sample_rate_hz: float
    tail_frame_count: int
    tap_count: int
    def __init__(self, bank: _Optional[_Union[Filter, _Mapping]] = ..., room: _Optional[_Union[Filter, _Mapping]] = ..., sample_rate_hz: _Optional[float] = ..., tap_count: _Optional[int] = ..., tail_frame_count: _Optional[int] = ..., real_time: bool = ...) -> None: ...

class Source(_message.Message):
    __slots__ = ["gain", "id", "position", "samples"]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    gain: float
    id: int
    position: Position
    samples: bytes
    def __init__(self, id: _Optional[int] = ..., samples: _Optional[bytes] = ..., position: _Optional[_Union[Position, _Mapping]] = ..., gain: _Optional[float] = ...) -> None: ...

class StreamCancel(_message.Message):
    __slots__ = []
    def __init__(self) -> None: ...

class StreamConfig(_message.Message):
    __slots__ = ["alignment", "channel_count", "chunk_frames_hint", "delay_frame_count", "down_factor", "dry_gain", "filter", "framing", "history_frame_count", "inline_filter", "input_format", "keep_open", "mode", "output_format", "real_time", "reproducible", "resample_filter", "sample_rate_hz", "skip_frame_count", "up_factor", "wet_gain"]
    ALIGNMENT_FIELD_NUMBER: _ClassVar[int]
    CHANNEL_COUNT_FIELD_NUMBER: _ClassVar[int]
    CHUNK_FRAMES_HINT_FIELD_NUMBER: _ClassVar[int]
    DELAY_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    DOWN_FACTOR_FIELD_NUMBER: _ClassVar[int]
    DRY_GAIN_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    FRAMING_FIELD_NUMBER: _ClassVar[int]
    HISTORY_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    INLINE_FILTER_FIELD_NUMBER: _ClassVar[int]
    INPUT_FORMAT_FIELD_NUMBER: _ClassVar[int]
    KEEP_OPEN_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_FORMAT_FIELD_NUMBER: _ClassVar[int]
    REAL_TIME_FIELD_NUMBER: _ClassVar[int]
    REPRODUCIBLE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FILTER_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_RATE_HZ_FIELD_NUMBER: _ClassVar[int]
    SKIP_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    UP_FACTOR_FIELD_NUMBER: _ClassVar[int]
    WET_GAIN_FIELD_NUMBER: _ClassVar[int]
    alignment: Alignment
    channel_count: int
    chunk_frames_hint: int
    delay_frame_count: int
    down_factor: int
    dry_gain: float
    filter: str
    framing: Framing
    history_frame_count: int
    inline_filter: InlineFilter
    input_format: SampleFormat
    keep_open: bool
    mode: OutputMode
    output_format: SampleFormat
    real_time: bool
    reproducible: bool
    resample_filter: bool
    sample_rate_hz: float
    skip_frame_count: int
    up_factor: int
    wet_gain: float
    def __init__(self, filter: _Optional[str] = ..., channel_count: _Optional[int] = ..., sample_rate_hz: _Optional[float] = ..., resample_filter: bool = ..., input_format: _Optional[_Union[SampleFormat, str]] = ..., output_format: _Optional[_Union[SampleFormat, str]] = ..., mode: _Optional[_Union[OutputMode, str]] = ..., wet_gain: _Optional[float] = ..., dry_gain: _Optional[float] = ..., skip_frame_count: _Optional[int] = ..., history_frame_count: _Optional[int] = ..., chunk_frames_hint: _Optional[int] = ..., framing: _Optional[_Union[Framing, _Mapping]] = ..., inline_filter: _Optional[_Union[InlineFilter, _Mapping]] = ..., alignment: _Optional[_Union[Alignment, str]] = ..., delay_frame_count: _Optional[int] = ..., keep_open: bool = ..., up_factor: _Optional[int] = ..., down_factor: _Optional[int] = ..., reproducible: bool = ..., real_time: bool = ...) -> None: ...

class StreamEnd(_message.Message):
    __slots__ = []
    def __init__(self) -> None: ...

class StreamError(_message.Message):
    __slots__ = ["code", "message", "retry_delay_ms"]
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    RETRY_DELAY_MS_FIELD_NUMBER: _ClassVar[int]
    code: int
    message: str
    retry_delay_ms: int
    def __init__(self, code: _Optional[int] = ..., message: _Optional[str] = ..., retry_delay_ms: _Optional[int] = ...) -> None: ...

class StreamInfo(_message.Message):
    __slots__ = ["delay_frame_count", "down_factor", "filter", "hop_size", "lead_frame_count", "output_channel_count", "real_time", "start_frame_index", "tap_count", "timeline", "up_factor"]
    DELAY_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    DOWN_FACTOR_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    HOP_SIZE_FIELD_NUMBER: _ClassVar[int]
    LEAD_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_CHANNEL_COUNT_FIELD_NUMBER: _ClassVar[int]
    REAL_TIME_FIELD_NUMBER: _ClassVar[int]
    START_FRAME_INDEX_FIELD_NUMBER: _ClassVar[int]
    TAP_COUNT_FIELD_NUMBER: _ClassVar[int]
    TIMELINE_FIELD_NUMBER: _ClassVar[int]
    UP_FACTOR_FIELD_NUMBER: _ClassVar[int]
    delay_frame_count: int
    down_factor: int
    filter: Filter
    hop_size: int
    lead_frame_count: int
    output_channel_count: int
    real_time: bool
    start_frame_index: int
    tap_count: int
    timeline: StreamTimeline
    up_factor: int
    def __init__(self, filter: _Optional[_Union[Filter, _Mapping]] = ..., output_channel_count: _Optional[int] = ..., tap_count: _Optional[int] = ..., lead_frame_count: _Optional[int] = ..., start_frame_index: _Optional[int] = ..., hop_size: _Optional[int] = ..., delay_frame_count: _Optional[int] = ..., up_factor: _Optional[int] = ..., down_factor: _Optional[int] = ..., timeline: _Optional[_Union[StreamTimeline, _Mapping]] = ..., real_time: bool = ...) -> None: ...

class StreamRequest(_message.Message):
    __slots__ = ["cancel", "config", "end", "filter_switch", "inline_taps", "samples", "stream_id"]
    CANCEL_FIELD_NUMBER: _ClassVar[int]
    CONFIG_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    FILTER_SWITCH_FIELD_NUMBER: _ClassVar[int]
    INLINE_TAPS_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    STREAM_ID_FIELD_NUMBER: _ClassVar[int]
    cancel: StreamCancel
    config: StreamConfig
    end: StreamEnd
    filter_switch: FilterSwitch
    inline_taps: InlineTaps
    samples: bytes
    stream_id: int
    def __init__(self, stream_id: _Optional[int] = ..., config: _Optional[_Union[StreamConfig, _Mapping]] = ..., samples: _Optional[bytes] = ..., filter_switch: _Optional[_Union[FilterSwitch, _Mapping]] = ..., inline_taps: _Optional[_Union[InlineTaps, _Mapping]] = ..., end: _Optional[_Union[StreamEnd, _Mapping]] = ..., cancel: _Optional[_Union[StreamCancel, _Mapping]] = ...) -> None: ...

class StreamResponse(_message.Message):
    __slots__ = ["error", "info", "samples", "stream_id", "summary"]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    INFO_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    STREAM_ID_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    error: StreamError
    info: StreamInfo
    samples: bytes
    stream_id: int
    summary: StreamSummary
    def __init__(self, stream_id: _Optional[int] = ..., info: _Optional[_Union[StreamInfo, _Mapping]] = ..., samples: _Optional[bytes] = ..., summary: _Optional[_Union[StreamSummary, _Mapping]] = ..., error: _Optional[_Union[StreamError, _Mapping]] = ...) -> None: ...

class StreamSummary(_message.Message):
    __slots__ = ["clipped_sample_count", "input_frame_count", "output_frame_count"]
    CLIPPED_SAMPLE_COUNT_FIELD_NUMBER: _ClassVar[int]
    INPUT_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    clipped_sample_count: int
    input_frame_count: int
    output_frame_count: int
    def __init__(self, input_frame_count: _Optional[int] = ..., output_frame_count: _Optional[int] = ..., clipped_sample_count: _Optional[int] = ...) -> None: ...

class StreamTimeline(_message.Message):
    __slots__ = ["extra_frame_count", "first_frame_index", "history_frame_count", "resume_frame_count"]
    EXTRA_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    FIRST_FRAME_INDEX_FIELD_NUMBER: _ClassVar[int]
    HISTORY_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    RESUME_FRAME_COUNT_FIELD_NUMBER: _ClassVar[int]
    extra_frame_count: int
    first_frame_index: int
    history_frame_count: int
    resume_frame_count: int
    def __init__(self, first_frame_index: _Optional[int] = ..., extra_frame_count: _Optional[int] = ..., history_frame_count: _Optional[int] = ..., resume_frame_count: _Optional[int] = ...) -> None: ...

class SampleFormat(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class OutputMode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class Alignment(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class Window(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

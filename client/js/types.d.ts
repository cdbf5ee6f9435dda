// The client of a faltung-web gateway. Signals are interleaved. Options are in camel case, and what
// the server sends has the proto's own field names.

/** The gRPC status codes. */
export const Code: {
  readonly CANCELLED: 1;
  readonly UNKNOWN: 2;
  readonly INVALID_ARGUMENT: 3;
  readonly DEADLINE_EXCEEDED: 4;
  readonly NOT_FOUND: 5;
  readonly ALREADY_EXISTS: 6;
  readonly PERMISSION_DENIED: 7;
  readonly RESOURCE_EXHAUSTED: 8;
  readonly FAILED_PRECONDITION: 9;
  readonly UNIMPLEMENTED: 12;
  readonly INTERNAL: 13;
  readonly UNAVAILABLE: 14;
  readonly DATA_LOSS: 15;
  readonly UNAUTHENTICATED: 16;
};

/** What every call fails with. A gateway that cannot be reached is UNAVAILABLE. */
export class FaltungError extends Error {
  constructor(code: number, message: string, retryDelayMs?: number);
  readonly code: number;
  /** After a refusal for overload, when to try again. Otherwise 0. */
  readonly retryDelayMs: number;
}

export interface Filter {
  name: string;
  revision: string;
  tap_count: number;
  channel_count: number;
  /** 0 unless the channels are a matrix. */
  input_count: number;
  /** 0 unless the filter is a bank, for scenes. */
  direction_count: number;
  /** 0 fits any signal. */
  sample_rate_hz: number;
  description: string;
  create_time: string;
}

export interface Analysis extends Filter {
  peak_gain_db: number | null;
  onset_frame: number;
  room: ({ channel: number; band_hz: number } & Record<
    "edt_s" | "t20_s" | "t30_s" | "c50_db" | "c80_db",
    number | null
  >)[];
}

/** Points whose x is in taps, or in cycles per sample. A y of null is a gap. */
export type Curve = [number, number | null][];

export interface Curves {
  impulse: Curve;
  decay_db: Curve;
  magnitude_db: Curve;
  /** Without the delay of `phase_delay_taps`. */
  phase_degrees: Curve;
  phase_delay_taps: number;
  is_phase_smoothed: boolean;
  is_complex: boolean;
}

/** The flags of the command line, such as `{ normalize: "energy", "output-format": "s16" }`. */
export type Flags = Record<string, string | number | boolean | string[] | undefined>;

/** A whole file, or its text. */
export type FileData = Blob | ArrayBuffer | ArrayBufferView | string;

/** What the command line would have printed about a file. Warnings start with "warning: ". */
export type WithNotices<T> = T & { notices: string[] };

export interface Ticket {
  ticket: string;
  expire_time: string;
}

/** It is called for each stream or scene, because a ticket lasts only a minute. */
export type TicketSource = () => string | Ticket | Promise<string | Ticket>;

export interface Credentials {
  token?: string;
  /** For a page, which should hold no token. A ticket opens streams and scenes, and does nothing else. */
  ticket?: string | Ticket | TicketSource;
}

export interface TapsOptions {
  /** 1 by default. */
  channels?: number;
  /** Makes the channels a matrix for this many inputs; 2 for true stereo. */
  inputs?: number;
  rate?: number;
  description?: string;
  replace?: boolean;
}

export interface StreamOptions {
  /** A filter of another rate is resampled, and the delay that this adds is taken out. */
  rate?: number;
  /** 1 by default. */
  channels?: number;
  /** Linear gains of the filtered signal and of the input: 1 and 0 by default. */
  wet?: number;
  dry?: number;
  /** Which frames to give; by default "full", which includes the tail. */
  mode?: "full" | "causal" | "same" | "valid";
  /** "onset" and "peak" also take out the filter's delay up to its direct sound or largest tap. */
  align?: "lead" | "onset" | "peak";
  /** Change the rate by up / down. */
  up?: number;
  down?: number;
  /** How many frames of past input a switch to a longer filter gets. */
  history?: number;
  /** The usual number of frames in a chunk. */
  chunk?: number;
  /** Reserves CPU on the server. It needs `rate` and `chunk`. */
  realTime?: boolean;
}

export interface StreamInfo {
  filter: Filter;
  output_channel_count: number;
  /** After any resampling. */
  tap_count: number;
  /** The input frame at which this filter took effect. */
  start_frame_index: number;
  /** The delay that `align` takes out. The output waits for as many frames of input. */
  delay_frame_count: number;
}

/** One running convolution. It survives the loss of a server, but not that of its gateway. */
export interface Stream {
  /** That of the latest switch which has taken effect. */
  readonly info: StreamInfo;
  /**
   * Sends whole frames, and gives their output, less any frames that `mode` or `align` drop. You may
   * send the next chunk before that has come.
   */
  process(chunk: ArrayLike<number>): Promise<Float32Array>;
  /** Fades to another filter from the next frame on. If that fails, so do the calls after it. */
  switch(filter: string, options?: { fade?: number }): void;
  /** Ends the input, and gives the tail. */
  finish(): Promise<Float32Array>;
  /** Abandons the stream. */
  close(): void;
}

export interface SceneOptions {
  /** By default the bank's. The bank and the room are converted to it. */
  rate?: number;
  /** The length of a response; by default as long as 128 taps at 48 kHz. */
  taps?: number;
  /** Up to so many metres a source has its full level; 1 by default. */
  referenceDistance?: number;
  /** A filter of one or two channels, through which each listener also hears the others. */
  room?: string;
  roomGain?: number;
  /** The usual number of frames in a chunk. */
  chunk?: number;
  /** Reserves CPU on the server. It needs `rate`, `chunk` and `maxPairs`. */
  realTime?: boolean;
  maxPairs?: number;
}

export interface Source {
  /** Mono. Without samples the source is silent. */
  samples?: ArrayLike<number> | null;
  /** [x, y, z] in metres: ahead, left and up. */
  position?: ArrayLike<number>;
  gain?: number;
}

/** A listener hears all sources but the one with its own id. */
export interface Listener {
  position?: ArrayLike<number>;
  /** A quaternion [w, x, y, z]. Without one, the head looks along x. */
  orientation?: ArrayLike<number>;
  /** By the ids of sources; 1 for any other. */
  gains?: Record<string, number>;
}

/** Interleaved stereo, by the listeners' ids. */
export type Mixes = Record<string, Float32Array>;

export interface SceneInfo {
  bank: Filter;
  room: Filter | null;
  sample_rate_hz: number;
  tap_count: number;
  tail_frame_count: number;
}

/** One running scene. Like a stream, it survives the loss of a server, but not of its gateway. */
export interface Scene {
  readonly info: SceneInfo;
  /**
   * Mixes one chunk. Each call lists the whole scene, by ids that are whole numbers, and changes are
   * ramped over the chunk. If no source has samples, the chunk has `frames` frames, or else as many
   * as the last. You may send the next chunk before the answer has come.
   */
  process(
    sources: Record<string, Source>,
    listeners: Record<string, Listener>,
    options?: { frames?: number },
  ): Promise<Mixes>;
  /** Ends the input, and gives the tails of the last chunk's listeners. */
  finish(): Promise<Mixes>;
  /** Abandons the scene. */
  close(): void;
}

export interface NodeOptions extends Pick<StreamOptions, "wet" | "dry" | "align" | "history"> {
  /** 2 by default. The browser mixes the node's input up or down to this. */
  channels?: number;
  /** The jitter buffer's least and greatest length in seconds: 0.04 and 0.5 by default. */
  latency?: number;
  maxLatency?: number;
  /** True by default. */
  realTime?: boolean;
}

/**
 * Plays its input through a filter, `latency` seconds later. A chunk that comes back too late is a
 * dropout, and raises the latency until the network has been calm for some seconds.
 *
 * The node reconnects by itself. It fires "status" when one of its properties changes, and "error"
 * when `error` is set.
 */
export interface FaltungNode extends AudioWorkletNode {
  /** The two gains. The dry signal is delayed like the wet one. */
  readonly wet: AudioParam;
  readonly dry: AudioParam;
  readonly latency: number;
  readonly dropouts: number;
  /** Null while there is no stream. */
  readonly info: StreamInfo | null;
  /** Why the last stream failed, or the next one cannot open. */
  readonly error: FaltungError | null;
  /**
   * Fades to a filter with as many outputs, once the server has loaded it. After a failure, the old
   * filter goes on.
   */
  switch(filter: string, options?: { fade?: number }): Promise<void>;
  close(): void;
}

export class Client {
  /** `url` is the gateway's: by default the page's own origin, or else http://localhost:8080. */
  constructor(url?: string | URL, credentials?: Credentials | TicketSource);

  /** All filters, sorted by name. */
  filters(): Promise<Filter[]>;
  get(name: string): Promise<Filter>;
  delete(name: string): Promise<void>;
  register(
    name: string,
    taps: ArrayLike<number>,
    options?: TapsOptions,
  ): Promise<WithNotices<Filter>>;
  /** As `faltung filter add`. */
  add(name: string, file: FileData, flags?: Flags): Promise<WithNotices<Filter>>;
  /** As `faltung filter design`, with `kind` among the flags. */
  design(name: string, flags: Flags): Promise<WithNotices<Filter>>;
  /** As `faltung filter export`; by default a WAV file, or for a bank a SOFA set. */
  download(name: string, flags?: { ext?: string }): Promise<WithNotices<Blob>>;
  analyze(name: string): Promise<Analysis>;
  curves(name: string, channel?: number): Promise<Curves>;

  /** What the token may do. */
  role(): Promise<"admin" | "stream" | "none">;
  /** For a backend, which hands the ticket to its page. */
  ticket(options?: { filters?: string[]; maxSockets?: number }): Promise<Ticket>;

  /** Filters a whole signal. */
  convolve(
    filter: string,
    signal: ArrayLike<number>,
    options?: StreamOptions,
  ): Promise<Float32Array>;
  /** As `faltung apply`, with `ext` among the flags. */
  apply(filter: string, file: FileData, flags?: Flags): Promise<WithNotices<Blob>>;
  stream(filter: string, options?: StreamOptions): Promise<Stream>;
  /** `bank` is a SOFA set that was added with `{ bank: true }`. */
  scene(bank: string, options?: SceneOptions): Promise<Scene>;
  /** Needs a page on https or on localhost. */
  audioNode(context: AudioContext, filter: string, options?: NodeOptions): Promise<FaltungNode>;
}

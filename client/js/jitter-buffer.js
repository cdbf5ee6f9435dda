// The part of a FaltungNode that runs on the audio thread.
//
// The processor numbers its input frames, and posts them in chunks. Their output comes back under
// the same numbers, and is played `latency` frames after its input. Input and output share the
// context's clock, so they never drift apart, and only the network's delay varies.

/**
 * Its source text becomes the worklet's module, which spares bundlers a second file. So it must use
 * nothing from outside itself, and no class fields, for which bundlers add helpers.
 */
export function defineProcessor() {
  const { AudioWorkletProcessor, registerProcessor, sampleRate } = /** @type {any} */ (globalThis);
  const CALM_FRAMES = 10 * sampleRate;

  class JitterBuffer extends AudioWorkletProcessor {
    static get parameterDescriptors() {
      return [
        { name: "wet", defaultValue: 1 },
        { name: "dry", defaultValue: 0 },
      ];
    }

    /** @param {{processorOptions: Record<string, number>}} options All lengths are in frames. */
    constructor({ processorOptions: { inputs, outputs, chunk, minLatency, maxLatency } }) {
      super();
      this.inputs = inputs;
      this.outputs = outputs;
      this.chunk = chunk;
      this.minLatency = minLatency;
      this.maxLatency = maxLatency;
      // Two rings of whole chunks, with the frame k at k % size.
      this.size = chunk * (Math.ceil(maxLatency / chunk) + 2);
      this.input = new Float32Array(this.size * inputs);
      this.output = new Float32Array(this.size * outputs);
      this.now = 0;
      this.received = 0; // The output up to this frame has arrived.
      this.played = 0;
      this.latency = minLatency;
      this.dropouts = 0;
      this.isStarved = false;
      this.worstDelay = 0; // Of the chunks since `calmSince`.
      this.calmSince = 0;
      this.isClosed = false;
      this.port.onmessage = (/** @type {MessageEvent} */ { data }) => {
        if (data === null) this.isClosed = true;
        else this.receive(data.start, data.samples);
      };
    }

    /** @param {number} start @param {Float32Array} samples */
    receive(start, samples) {
      // A new stream starts after a gap, in which the ring has only old output.
      if (start > this.received) this.played = Math.max(this.played, start);
      for (let i = 0; i < samples.length; i++) {
        this.output[(start * this.outputs + i) % this.output.length] = samples[i];
      }
      this.received = start + samples.length / this.outputs;
      this.worstDelay = Math.max(this.worstDelay, this.now - start);
    }

    /** Adapts the latency before a block of this many frames. @param {number} frames */
    adapt(frames) {
      const [latency, dropouts] = [this.latency, this.dropouts];
      const isLate = this.now + frames - latency > this.received;
      if (isLate) {
        if (!this.isStarved) this.dropouts++;
        this.latency = Math.min(this.maxLatency, Math.ceil(1.25 * latency));
      } else if (this.now - this.calmSince > CALM_FRAMES && 2 * this.worstDelay < latency) {
        this.latency = Math.max(this.minLatency, Math.ceil(1.5 * this.worstDelay));
      }
      this.isStarved = isLate || (this.isStarved && this.now - latency < this.played);
      if (isLate || this.now - this.calmSince > CALM_FRAMES) {
        this.calmSince = this.now;
        this.worstDelay = 0;
      }
      if (this.latency !== latency || this.dropouts !== dropouts) {
        this.port.postMessage({ latency: this.latency / sampleRate, dropouts: this.dropouts });
      }
    }

    /** @param {number} k @param {number} channel @param {number} wet @param {number} dry */
    sampleAt(k, channel, wet, dry) {
      if (k < this.played || k >= this.received) return 0;
      const at = k % this.size;
      const source = this.inputs === 1 ? 0 : channel;
      const direct = source < this.inputs ? this.input[at * this.inputs + source] : 0;
      return wet * this.output[at * this.outputs + channel] + dry * direct;
    }

    /**
     * @param {Float32Array[][]} inputs @param {Float32Array[][]} outputs
     * @param {Record<string, Float32Array>} gains Each has one value, or one for each frame.
     */
    process([input], [output], { wet, dry }) {
      const frames = output[0].length;
      const oldLatency = this.latency;
      this.adapt(frames);
      for (let i = 0; i < frames; i++) {
        const [wetGain, dryGain] = [wet[i % wet.length], dry[i % dry.length]];
        for (let c = 0; c < this.outputs; c++) {
          output[c][i] = this.sampleAt(this.now - this.latency, c, wetGain, dryGain);
          if (this.latency >= oldLatency) continue;
          // A shorter latency skips frames, and a crossfade hides the jump.
          const old = this.sampleAt(this.now - oldLatency, c, wetGain, dryGain);
          output[c][i] += (1 - (i + 1) / frames) * (old - output[c][i]);
        }
        const at = (this.now % this.size) * this.inputs;
        for (let c = 0; c < this.inputs; c++) this.input[at + c] = input[c]?.[i] ?? 0;
        if (++this.now % this.chunk !== 0) continue;
        const samples = this.input.slice(at - (this.chunk - 1) * this.inputs, at + this.inputs);
        this.port.postMessage({ start: this.now - this.chunk, samples }, [samples.buffer]);
      }
      // After the latency has grown, what has been played is not played again.
      this.played = Math.max(this.played, Math.min(this.received, this.now - this.latency));
      return !this.isClosed;
    }
  }

  registerProcessor("faltung", JitterBuffer);
}

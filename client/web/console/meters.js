// The levels, the clipping lamp, the latency and the spectrum of what is playing.

import { Chart } from "./chart.js";
import { byId, decibels, hertz, seconds, showFacts } from "./dom.js";

/** @import { Player } from "./player.js" */
/** @import { Curve } from "../js/types.js" */

const INTERVAL_MS = 70;
/** An analyser holds more than an interval of samples, so that no peak is missed. */
const FFT_SIZE = 8192;
const BANDS = 160;
const AXES = {
  x: { min: 20, max: 20000, isLog: true, format: hertz },
  y: { min: -120, max: -20, format: decibels },
};

const spectrum = new Chart(byId("spectrum"), "Spectrum");
const lamp = byId("clipping");
const meters = [...byId("meters").getElementsByTagName("meter")];

/** @param {boolean} isLit */
function setLamp(isLit) {
  lamp.classList.toggle("lit", isLit);
  lamp.textContent = isLit ? "Clipped" : "No clipping";
}

/** @param {Player | null} player */
function showTiming(player) {
  const node = player?.path?.node;
  const device = (player?.context.baseLatency ?? 0) + (player?.context.outputLatency ?? 0);
  showFacts(byId("timing"), {
    Latency: !node ? "–" : node.info ? seconds(node.latency) : "reconnecting",
    "Sound card": node ? `+ ${seconds(device)}` : "–",
    Dropouts: String(node?.dropouts ?? "–"),
  });
}

/**
 * The strongest bin in each of some bands on a log axis.
 * @param {AnalyserNode} analyser
 * @returns {Curve}
 */
function spectrumOf(analyser) {
  const bins = new Float32Array(analyser.frequencyBinCount);
  analyser.getFloatFrequencyData(bins);
  const binHz = analyser.context.sampleRate / FFT_SIZE;
  const hzOf = (/** @type {number} */ band) =>
    AXES.x.min * (AXES.x.max / AXES.x.min) ** (band / BANDS);
  return Array.from({ length: BANDS + 1 }, (_, band) => {
    const [first, last] = [band - 0.5, band + 0.5].map((edge) => Math.round(hzOf(edge) / binHz));
    return [hzOf(band), Math.max(AXES.y.min, ...bins.subarray(first, last + 1))];
  });
}

/** @param {Player} player */
export function watchMeters(player) {
  const { context } = player;
  const [input, left, right, both] = [0, 1, 2, 3].map(
    () => new AnalyserNode(context, { fftSize: FFT_SIZE, smoothingTimeConstant: 0.6 }),
  );
  const sides = new ChannelSplitterNode(context, { numberOfOutputs: 2 });
  player.input.connect(input);
  player.output.connect(both);
  player.output.connect(sides).connect(left, 0);
  sides.connect(right, 1);
  const samples = new Float32Array(FFT_SIZE);

  setInterval(() => {
    if (byId("listen").hidden) return;
    [input, left, right].forEach((analyser, i) => {
      analyser.getFloatTimeDomainData(samples);
      const db =
        20 * Math.log10(samples.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0));
      if (db > 0 && analyser !== input) setLamp(true);
      meters[i].value = Math.max(db, meters[i].value - 2);
      meters[i].nextElementSibling?.replaceChildren(db > meters[i].min ? decibels(db, 0) : "");
    });
    showTiming(player);
    const series = [
      { name: "output", points: spectrumOf(both) },
      { name: "input", points: spectrumOf(input) },
    ];
    spectrum.draw({ ...AXES, series: player.path ? series : [] });
  }, INTERVAL_MS);
}

lamp.onclick = () => setLamp(false);
showTiming(null);
spectrum.draw({ ...AXES, series: [] });

// The four charts and the table of room figures, for one filter or for two over each other.

import { Chart } from "./chart.js";
import { byId, decibels, hertz, make, rounded, seconds } from "./dom.js";

/** @import { Analysis, Curve, Curves, Filter } from "../js/types.js" */
/** @typedef {{filter: Filter, channel: number, curves: Curves, analysis: Analysis}} Shown */

const [impulse, decay, magnitude, phase] = ["Impulse", "Decay", "Magnitude", "Phase"].map(
  (title) => new Chart(byId("charts"), title),
);

/** @param {Shown[]} shown */
export function drawCharts(shown) {
  if (shown.length === 0) {
    for (const chart of [impulse, decay, magnitude, phase]) chart.draw(null);
    return;
  }
  // A filter without a rate takes the other's. If neither has one, the axes count taps.
  const anyRate = shown.find(({ filter }) => filter.sample_rate_hz > 0)?.filter.sample_rate_hz;
  const rates = shown.map(({ filter }) => filter.sample_rate_hz || anyRate || 1);
  const seriesOf = (
    /** @type {(curves: Curves) => Curve} */ pick,
    /** @type {number} */ ratePower,
  ) =>
    shown.map(({ filter, curves }, i) => ({
      name: filter.name,
      points: /** @type {Curve} */ (pick(curves).map(([x, y]) => [x * rates[i] ** ratePower, y])),
    }));
  const valuesOf = (/** @type {{points: Curve}[]} */ series, /** @type {0 | 1} */ axis) =>
    series.flatMap(({ points }) => points.flatMap((point) => point[axis] ?? []));

  const length = Math.max(
    ...shown.map(({ filter }, i) => Math.max(filter.tap_count - 1, 7) / rates[i]),
  );
  const time = { min: -length / 100, max: length, format: anyRate ? seconds : rounded };
  const taps = seriesOf((curves) => curves.impulse, -1);
  const peak = 1.05 * Math.max(...valuesOf(taps, 1).map(Math.abs)) || 1;
  const { curves: first } = shown[0];
  const note = first.is_complex ? "real part" : anyRate ? "" : "over taps";
  impulse.draw({ x: time, y: { min: -peak, max: peak, format: rounded }, series: taps, note });
  const levels = seriesOf((curves) => curves.decay_db, -1);
  decay.draw({
    x: time,
    y: { min: -80, max: 2, format: decibels },
    series: levels,
    note: "Schroeder curve",
  });

  const gains = seriesOf((curves) => curves.magnitude_db, 1);
  const max = Math.max(...rates) / 2;
  const lowest = Math.min(max / 10, ...valuesOf(gains, 0));
  const frequency = { min: lowest, max, isLog: lowest > 0, format: anyRate ? hertz : rounded };
  const decibelValues = valuesOf(gains, 1);
  const top = decibelValues.length > 0 ? 10 * Math.ceil(Math.max(...decibelValues) / 10 + 0.1) : 0;
  const bottom = Math.max(top - 120, Math.min(top - 20, ...decibelValues));
  const gain = { min: 10 * Math.floor(bottom / 10), max: top, format: decibels };
  magnitude.draw({
    x: frequency,
    y: gain,
    series: gains,
    note: anyRate ? "" : "over cycles per sample",
  });

  const delay = anyRate
    ? seconds(first.phase_delay_taps / rates[0])
    : `${first.phase_delay_taps} taps`;
  const notes = [
    first.is_phase_smoothed && "smoothed",
    first.phase_delay_taps > 0 && `less ${delay} of delay`,
  ];
  phase.draw({
    x: frequency,
    y: { min: -185, max: 185, step: 90, format: (degrees) => `${rounded(Math.round(degrees))}°` },
    series: seriesOf((curves) => breakAtWraps(curves.phase_degrees), 1),
    note: notes.filter(Boolean).join(", "),
  });
}

/**
 * Rounding must not make an inverted band flicker between -180 and 180.
 * @param {Curve} curve
 * @returns {Curve}
 */
function breakAtWraps(curve) {
  const steady = curve.map(([, y]) => (y !== null && y < -179.5 ? 180 : y));
  return curve.map(([x], i) => [
    x,
    Math.abs((steady[i] ?? 0) - (steady[i - 1] ?? 0)) > 181 ? null : steady[i],
  ]);
}

/** @param {Shown[]} shown */
export function drawRoom(shown) {
  const rooms = shown.map(({ analysis, channel }) =>
    analysis.room.filter((band) => band.channel === channel),
  );
  byId("room").hidden = !rooms.flat().some((band) => band.edt_s ?? band.t20_s ?? band.t30_s);
  const bands = [...new Set(rooms.flat().map((band) => band.band_hz))];
  const figures = /** @type {const} */ (["edt_s", "t20_s", "t30_s", "c50_db", "c80_db"]);
  const rows = figures.flatMap((key) =>
    rooms.map((room, i) => {
      const isTime = key.endsWith("_s");
      const cells = bands.map((hz) =>
        room.find((band) => band.band_hz === hz)?.[key]?.toFixed(isTime ? 2 : 1),
      );
      const title = i > 0 ? "" : `${key.slice(0, 3).toUpperCase()} in ${isTime ? "s" : "dB"}`;
      const texts = cells.map((cell) =>
        make("td", {}, cell?.replace(/^-(?=.*[1-9])/, "−").replace("-", "") ?? "–"),
      );
      return make("tr", { class: i > 0 ? "second" : "" }, make("th", {}, title), ...texts);
    }),
  );
  const header = make("tr", {}, make("td"), ...bands.map((hz) => make("th", {}, hertz(hz))));
  byId("room-table").replaceChildren(header, ...rows);
}

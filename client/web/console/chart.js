// A line chart of one or two series. The pointer or the arrow keys read values off it.

import { make } from "./dom.js";

/** @import { Curve } from "../js/types.js" */
/**
 * @typedef {{min: number, max: number, format(value: number): string, isLog?: boolean, step?:
 * number}} Axis
 */
/** @typedef {{x: Axis, y: Axis, series: {name: string, points: Curve}[], note?: string}} Drawing */

const [LEFT, RIGHT, TOP, BOTTOM] = [58, 14, 8, 20];
const CLASSES = ["first", "second"];

export class Chart {
  /** @type {Drawing | null} */
  #drawing = null;
  /** @type {number | null} The cursor's place along the x axis, from 0 to 1. */
  #cursor = null;
  #size = { width: 0, height: 0 };
  #note = make("span", { class: "muted" });
  #caption = make("figcaption");
  #cursorLine = make("path", { class: "cursor" });
  #svg;

  /** @param {Element} parent @param {string} title */
  constructor(parent, title) {
    const label = `${title}. The arrow keys read its values.`;
    const svg = /** @type {SVGElement} */ (
      make("svg", { tabindex: 0, role: "img", "aria-label": label })
    );
    this.#svg = svg;
    parent.append(
      make("figure", { class: "card" }, make("h2", {}, title, this.#note), this.#caption, svg),
    );
    svg.onpointermove = svg.onpointerdown = ({ clientX }) =>
      this.#point((clientX - svg.getBoundingClientRect().left - LEFT) / this.#size.width);
    svg.onpointerleave = ({ pointerType }) => pointerType !== "touch" && this.#point(null);
    svg.onblur = () => this.#point(null);
    svg.onkeydown = (event) => {
      const step = { ArrowLeft: -0.01, ArrowRight: 0.01 }[event.key];
      if (!step) return;
      this.#caption.ariaLive = "polite";
      this.#point((this.#cursor ?? 0.5) + step);
    };
    new ResizeObserver(([{ contentRect }]) => {
      this.#size = {
        width: contentRect.width - LEFT - RIGHT,
        height: contentRect.height - TOP - BOTTOM,
      };
      this.draw(this.#drawing);
    }).observe(svg);
  }

  /** @param {Drawing | null} drawing */
  draw(drawing) {
    this.#drawing = drawing;
    this.#note.textContent = drawing?.note ?? "";
    const { width, height } = this.#size;
    if (!drawing || width <= 0) return this.#svg.replaceChildren();
    const toX = (/** @type {number} */ x) => (LEFT + width * shareOf(drawing.x, x)).toFixed(1);
    const toY = (/** @type {number} */ y) =>
      (TOP + height * (1 - shareOf(drawing.y, y))).toFixed(1);
    const [xTicks, yTicks] = [ticksOf(drawing.x, width / 75), ticksOf(drawing.y, height / 26)];
    const grid = [
      ...xTicks.map((x) => `M${toX(x)} ${TOP}v${height}`),
      ...yTicks.map((y) => `M${LEFT} ${toY(y)}h${width}`),
    ];
    const lines = drawing.series.map(({ points }, i) => {
      // A lone point is a line of no length, which its round caps make a dot.
      const steps = points.map(([x, y], k) =>
        y === null
          ? ""
          : `${(points[k - 1]?.[1] ?? null) === null ? "M" : "L"}${toX(x)} ${toY(y)}h0`,
      );
      return make("path", { class: CLASSES[i], d: steps.join("") });
    });
    this.#svg.replaceChildren(
      make("path", { d: grid.join("") }),
      ...xTicks.map((x) => {
        const anchor = shareOf(drawing.x, x) > 0.96 ? "end" : "middle";
        return make(
          "text",
          { x: toX(x), y: TOP + height + 15, "text-anchor": anchor },
          drawing.x.format(x),
        );
      }),
      ...yTicks.map((y) =>
        make("text", { x: LEFT - 6, y: toY(y), dy: 4, "text-anchor": "end" }, drawing.y.format(y)),
      ),
      ...lines,
      this.#cursorLine,
    );
    this.#point(this.#cursor);
  }

  /** Shows the values at this place, or else the series' names. @param {number | null} share */
  #point(share) {
    if (!this.#drawing) return;
    const { x, y, series } = this.#drawing;
    const cursor = (this.#cursor = share === null ? null : Math.min(1, Math.max(0, share)));
    const line =
      cursor === null ? "" : `M${LEFT + cursor * this.#size.width} ${TOP}v${this.#size.height}`;
    this.#cursorLine.setAttribute("d", line);
    const texts = series.map(({ name, points }) => {
      if (cursor === null) return series.length > 1 ? name : "";
      const distance = (/** @type {Curve[0]} */ point) => Math.abs(shareOf(x, point[0]) - cursor);
      if (points.length === 0) return "–";
      const [at, value] = points.reduce((a, b) => (distance(b) < distance(a) ? b : a));
      return value === null ? "–" : `${y.format(value)} at ${x.format(at)}`;
    });
    this.#caption.replaceChildren(
      ...texts.map((text, i) => make("span", { class: CLASSES[i] }, text)),
    );
  }
}

/** Where a value lies on an axis, from 0 to 1. @param {Axis} axis @param {number} value */
function shareOf({ min, max, isLog }, value) {
  const share = isLog ? Math.log(value / min) / Math.log(max / min) : (value - min) / (max - min);
  return share > 0 ? Math.min(1, share) : 0;
}

/**
 * Round values on an axis.
 * @param {Axis} axis
 * @param {number} most About how many there is room for.
 */
function ticksOf({ min, max, isLog, step }, most) {
  const from = (/** @type {number} */ first, /** @type {number} */ last) =>
    Array.from(
      { length: Math.floor(last + 1e-9) - Math.ceil(first) + 1 },
      (_, i) => Math.ceil(first) + i,
    );
  if (isLog) {
    const digits = 3 * Math.log10(max / min) <= most ? [1, 2, 5] : [1];
    const all = from(Math.log10(min) - 1, Math.log10(max)).flatMap((k) =>
      digits.map((d) => d * 10 ** k),
    );
    return all.filter((value) => value >= min && value <= max);
  }
  const rough = (max - min) / most;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const size = step ?? decade * ([1, 2, 5].find((digit) => digit * decade >= rough) ?? 10);
  return from(min / size, max / size).map((k) => k * size);
}

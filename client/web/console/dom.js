// Small helpers for the page. Text only ever becomes text nodes, never markup.

/** @import { Filter } from "../js/types.js" */

/**
 * The element with this id, which must be of this class.
 * @template {Element} T
 * @param {string} id @param {new () => T} [kind]
 * @returns {Element extends T ? HTMLElement : T}
 */
export function byId(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof (kind ?? HTMLElement))) throw new TypeError(`the page lacks #${id}`);
  return /** @type {any} */ (element);
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
export function make(tag, attributes = {}, ...children) {
  const isSvg = ["svg", "path", "text", "g", "circle"].includes(tag);
  const element = document.createElementNS(
    `http://www.w3.org/${isSvg ? "2000/svg" : "1999/xhtml"}`,
    tag,
  );
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @param {Element} list @param {Record<string, string>} facts */
export function showFacts(list, facts) {
  const item = (/** @type {string[]} */ [term, value]) =>
    make("div", {}, make("dt", {}, term), make("dd", {}, value));
  list.replaceChildren(...Object.entries(facts).map(item));
}

/** @param {Element} list @param {string[]} notices */
export function showNotices(list, notices) {
  const item = (/** @type {string} */ text) =>
    make("li", { class: text.startsWith("warning: ") ? "warning" : "" }, sentence(text));
  list.replaceChildren(...notices.map(item));
}

let toastTimer = 0;

/** @param {string} text */
export function toast(text) {
  byId("toast").textContent = sentence(text);
  clearTimeout(toastTimer);
  toastTimer = window.setTimeout(() => (byId("toast").textContent = ""), 5000 + 40 * text.length);
}

/** @param {string} question @param {string} verb @returns {Promise<boolean>} */
export function ask(question, verb) {
  const dialog = byId("question", HTMLDialogElement);
  byId("question-text").textContent = question;
  byId("question-yes").textContent = verb;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/**
 * Marks an element as busy during some work.
 * @template T
 * @param {Element} element @param {() => Promise<T>} work
 */
export async function whileBusy(element, work) {
  element.ariaBusy = "true";
  try {
    return await work();
  } finally {
    element.ariaBusy = null;
  }
}

/** @param {Blob} blob @param {string} name */
export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A slider's lowest position is silence. @param {HTMLInputElement} slider */
export const isOff = (slider) => slider.value === slider.min;

/** @param {HTMLInputElement} slider */
export const gainOf = (slider) => (isOff(slider) ? 0 : 10 ** (slider.valueAsNumber / 20));

/** Writes a slider's decibels beside it. @param {HTMLInputElement} slider */
export function showSlider(slider) {
  slider.ariaValueText = isOff(slider) ? "off" : decibels(slider.valueAsNumber);
  slider.nextElementSibling?.replaceChildren(slider.ariaValueText);
}

/** The value of the checked radio button in a group. @param {string} id */
export const choiceIn = (id) =>
  /** @type {HTMLInputElement} */ (byId(id).querySelector(":checked")).value;

/** The server's messages start in lower case. @param {string} text */
export const sentence = (text) =>
  text.replace(/^[a-z](?=[a-z]*[ :])/, (first) => first.toUpperCase());

/** @param {number} value */
export const rounded = (value, digits = 3) =>
  String(Number(value.toPrecision(digits))).replace("-", "−");

/** @param {number} s */
export const seconds = (s) =>
  Math.abs(s) >= 1 || s === 0 ? `${rounded(s)} s` : `${rounded(1000 * s)} ms`;

/** @param {number} hz */
export function hertz(hz, digits = 3) {
  if (Math.abs(hz) >= 1e6) return `${rounded(hz / 1e6, digits)} MHz`;
  return Math.abs(hz) >= 1000 ? `${rounded(hz / 1000, digits)} kHz` : `${rounded(hz, digits)} Hz`;
}

/** @param {number} db */
export const decibels = (db, decimals = 1) =>
  `${String(Number(db.toFixed(decimals))).replace("-", "−")} dB`;

/** @param {Filter} filter */
export function layoutOf({ channel_count, input_count, direction_count }) {
  if (direction_count > 0) return `bank of ${direction_count.toLocaleString("en")}`;
  if (input_count > 0) return `${input_count} in, ${channel_count / input_count} out`;
  return ["damaged", "mono", "stereo"][channel_count] ?? `${channel_count} channels`;
}

/** For example "stereo · 2.5 s · 48 kHz". @param {Filter} filter */
export function summaryOf(filter) {
  const { tap_count, sample_rate_hz: rate } = filter;
  const size = rate > 0 ? [seconds(tap_count / rate), hertz(rate, 6)] : [`${tap_count} taps`];
  return [layoutOf(filter), ...size].join(" · ");
}

// The plan of the Scene screen: a room from above, in which sounds and a head are moved by the
// pointer or the arrow keys. Ahead (x) is up and left (y) is left, and the SVG counts metres.

import { byId, make } from "./dom.js";

/** @typedef {{x: number, y: number}} Place */

const HALF_SIDE = 5;
const STEP = 0.25;
/** @type {Record<string, number[]>} */
const STEPS = { ArrowUp: [1, 0], ArrowDown: [-1, 0], ArrowLeft: [0, 1], ArrowRight: [0, -1] };

const plan = byId("plan", SVGSVGElement);
const turn = byId("turn", HTMLInputElement);

/** `degrees` counts to the left, like an azimuth. */
export const head = { x: 0, y: 0, degrees: 0 };
export const sounds = [
  { name: "tune", label: "Tune", x: 1.5, y: 1.75, isOn: true },
  { name: "drums", label: "Drums", x: 1, y: -2.25, isOn: true },
  { name: "noise", label: "Noise", x: -2.75, y: 0.5, isOn: false },
  { name: "file", label: "Your file", x: 3, y: 0, isOn: false },
];

/** Puts the angle between -180 and 180. @param {number} degrees */
const wrapped = (degrees) => ((Math.round(degrees) + 900) % 360) - 180;

/** The direction from the head to a place, as an azimuth. @param {Place} place */
const bearingOf = ({ x, y }) => (Math.atan2(y - head.y, x - head.x) * 180) / Math.PI;

/** For example "35° left". @param {number} degrees */
function sideOf(degrees) {
  const angle = wrapped(degrees);
  if (angle === 0 || angle === -180) return angle === 0 ? "ahead" : "behind";
  return `${Math.abs(angle)}° ${angle > 0 ? "left" : "right"}`;
}

/** @param {Place} place @param {Place} to */
function move(place, to) {
  const within = (/** @type {number} */ metres) =>
    Math.max(0.4 - HALF_SIDE, Math.min(HALF_SIDE - 0.4, metres));
  Object.assign(place, { x: within(to.x), y: within(to.y) });
}

/** @param {Element} element @param {(pointer: Place) => void} follow */
function onDrag(element, follow) {
  const handle = /** @type {SVGElement} */ (element);
  handle.onpointerdown = (event) => handle.setPointerCapture(event.pointerId);
  handle.onpointermove = (event) => {
    if (!handle.hasPointerCapture(event.pointerId)) return;
    const point = new DOMPoint(event.clientX, event.clientY);
    const { x, y } = point.matrixTransform(plan.getScreenCTM()?.inverse());
    follow({ x: -y, y: -x });
    drawPlan();
  };
}

/** @param {Element} element @param {Place} place */
function makeMovable(element, place) {
  onDrag(element, (pointer) => move(place, pointer));
  /** @type {SVGElement} */ (element).onkeydown = (event) => {
    const [ahead, left] = STEPS[event.key] ?? [];
    if (ahead === undefined) return;
    event.preventDefault();
    move(place, { x: place.x + STEP * ahead, y: place.y + STEP * left });
    drawPlan();
  };
}

const marks = sounds.map((sound) => {
  const mark = make(
    "g",
    { id: `mark-${sound.name}`, class: "sound", tabindex: 0, role: "img" },
    make("circle", { r: 0.3 }),
    make("text", { y: 0.68 }, sound.label),
  );
  makeMovable(mark, sound);
  plan.append(mark);
  return mark;
});

export function drawPlan() {
  const translation = (/** @type {Place} */ { x, y }) => `translate(${-y} ${-x})`;
  const transform = `${translation(head)} rotate(${-head.degrees})`;
  byId("listener", SVGGElement).setAttribute("transform", transform);
  turn.valueAsNumber = -head.degrees;
  turn.ariaValueText = sideOf(head.degrees);
  turn.nextElementSibling?.replaceChildren(turn.ariaValueText);
  sounds.forEach((sound, i) => {
    const metres = Math.hypot(sound.x - head.x, sound.y - head.y).toFixed(1);
    const where = `${metres} m, ${sideOf(bearingOf(sound) - head.degrees)}`;
    marks[i].setAttribute("transform", translation(sound));
    marks[i].classList.toggle("off", !sound.isOn);
    marks[i].ariaLabel = `${sound.label}: ${where}`;
    byId(`where-${sound.name}`).textContent = where;
  });
}

makeMovable(byId("head", SVGGElement), head);
onDrag(byId("gaze", SVGGElement), (pointer) => (head.degrees = wrapped(bearingOf(pointer))));
turn.oninput = () => {
  head.degrees = -turn.valueAsNumber;
  drawPlan();
};

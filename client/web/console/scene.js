// The Scene screen: its controls, and the bank to start from. Leaving the screen stops the sound.

import { Code } from "../js/index.js";
import { byId, gainOf, make, showSlider, whileBusy } from "./dom.js";
import { drawPlan, sounds } from "./plan.js";
import { Player } from "./player.js";
import { openSceneNode } from "./scene-node.js";
import { GATEWAY, session } from "./session.js";
import { EXAMPLE_REVERB, builtInSounds, decodeFile, roomFile } from "./sounds.js";

/** @import { FaltungError, Filter } from "../js/types.js" */

const KEMAR_CREDIT =
  "KEMAR, measured by Bill Gardner and Keith Martin. © 1994 MIT Media Laboratory";
/** About the peak gain of a room that keeps the loudness. A louder room is turned down to this. */
const USUAL_ROOM_DB = 20;

const [banks, rooms] = ["bank", "scene-room"].map((id) => byId(id, HTMLSelectElement));
const [reverb, volume, picker] = ["reverb", "scene-volume", "scene-file"].map((id) =>
  byId(id, HTMLInputElement),
);

/** @type {Player | undefined} A browser allows sound only after a click, so Play makes this. */
let player;
/** @type {ChannelMergerNode} It has an input for each sound. */
let merger;
/** @type {AudioBufferSourceNode[]} */
const loops = [];
let isPlaying = false;
/** The bank, the room and its level with which the open scene plays, or empty. */
let playing = "";
/** Changes to the player take time, and must not overtake each other. */
let changes = Promise.resolve();

/** @param {Filter} filter */
const isRoom = ({ channel_count, input_count, direction_count }) =>
  !direction_count && [1, 2].includes(channel_count) && input_count <= 1;

/** @param {string | undefined} bank Empty for the first, and undefined to hide the screen. */
export function showScene(bank) {
  const filters = [...session.filters.values()];
  const bankNames = filters.filter((one) => one.direction_count > 0).map(({ name }) => name);
  byId("no-bank").hidden = bank === undefined || bankNames.length > 0;
  byId("scene").hidden = bank === undefined || bankNames.length === 0;
  if (bank === undefined || bankNames.length === 0) return setPlaying(false);
  if (!bankNames.includes(bank)) return location.replace(`#/scene/${bankNames[0]}`);

  const room = rooms.length > 0 ? rooms.value : EXAMPLE_REVERB.name;
  const option = (/** @type {string} */ name) => make("option", { value: name }, name || "None");
  banks.replaceChildren(...bankNames.map(option));
  rooms.replaceChildren(...["", ...filters.filter(isRoom).map(({ name }) => name)].map(option));
  banks.value = bank;
  rooms.value = session.filters.has(room) ? room : "";
  byId("bank-description").textContent = session.filters.get(bank)?.description ?? "";
  showControls();
  update();
}

function showControls() {
  for (const slider of [reverb, volume]) showSlider(slider);
  reverb.disabled = rooms.value === "";
  for (const sound of sounds) sound.isOn = byId(`hear-${sound.name}`, HTMLInputElement).checked;
  player?.setGains({ wet: 1, dry: 0, volume: gainOf(volume) });
  drawPlan();
}

/** @param {boolean} plays */
function setPlaying(plays) {
  isPlaying = plays;
  byId("scene-play").textContent = plays ? "Stop" : "Play";
  if (plays) start().context.resume();
  update();
}

/** Makes the player and its sounds, unless they exist. */
function start() {
  if (player) return player;
  const built = builtInSounds();
  player = new Player(reportLoss);
  merger = new ChannelMergerNode(player.context, { numberOfInputs: sounds.length });
  merger.connect(player.input);
  sounds.forEach(({ name }, i) => built[name] && loop(i, built[name]));
  showControls();
  return player;
}

/** @param {number} sound @param {AudioBuffer} buffer */
function loop(sound, buffer) {
  loops[sound]?.stop();
  loops[sound] = new AudioBufferSourceNode(merger.context, { buffer, loop: true });
  loops[sound].connect(merger, 0, sound);
  loops[sound].start();
}

/** A lost connection comes back by itself, but a refusal stands. @param {FaltungError} error */
function reportLoss(error) {
  session.report(error);
  if (error.code !== Code.UNAVAILABLE) setPlaying(false);
}

/** A scene keeps its bank and its room, so a change of either fades to a new scene. */
function update() {
  changes = changes.then(async () => {
    const [bank, room] = [banks, rooms].map(({ value }) => session.filters.get(value));
    const wanted = isPlaying && bank ? `${bank.revision} ${room?.revision} ${reverb.value}` : "";
    if (!player || wanted === playing) return;
    try {
      if (wanted && bank) {
        const peak = (room && (await session.analyze(room)).peak_gain_db) ?? 0;
        const roomGain = gainOf(reverb) * 10 ** (Math.min(0, USUAL_ROOM_DB - peak) / 20);
        const node = await openSceneNode(player.context, bank.name, { room: room?.name, roomGain });
        player.fadeTo({ node, filter: bank });
      } else {
        player.fadeTo(null);
      }
      playing = wanted;
    } catch (error) {
      session.report(error);
      setPlaying(false);
    }
  });
}

async function addKemar() {
  const file = await fetch(`${GATEWAY}console/kemar.sofa`);
  if (!file.ok) throw new Error((await file.json()).message);
  const { name, description } = EXAMPLE_REVERB;
  await Promise.all([
    session.client.add("kemar", await file.blob(), { bank: true, description: KEMAR_CREDIT }),
    session.client.add(name, roomFile(EXAMPLE_REVERB), { description, normalize: "energy" }),
  ]).finally(() => session.refresh());
}

byId("scene").oninput = showControls;
byId("scene-play").onclick = () => setPlaying(!isPlaying);
banks.onchange = () => (location.hash = `#/scene/${banks.value}`);
rooms.onchange = reverb.onchange = update;
byId("hear-file").onclick = (event) => {
  if (picker.value) return;
  event.preventDefault();
  picker.click();
};
picker.onchange = () =>
  session.attempt(async () => {
    const [file] = picker.files ?? [];
    if (!file) return;
    const buffer = await decodeFile(start().context, file);
    loop(sounds.length - 1, buffer);
    byId("hear-file", HTMLInputElement).checked = true;
    showControls();
  });
byId("add-kemar").onclick = () => session.attempt(() => whileBusy(byId("no-bank"), addKemar));

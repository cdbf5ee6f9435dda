// The Listen screen: its controls, and rendering. Leaving the screen stops the sound.

import { Code } from "../js/index.js";
import { ask, byId, choiceIn, decibels, gainOf, isOff, save } from "./dom.js";
import { showNotices, showSlider, summaryOf, toast, whileBusy } from "./dom.js";
import { fileFor } from "./mixing.js";
import { watchMeters } from "./meters.js";
import { Player } from "./player.js";
import { GATEWAY, session } from "./session.js";
import { snippetOf } from "./snippets.js";
import { builtInSounds, decodeFile, isBuiltIn } from "./sounds.js";

/** @import { FaltungError, Filter } from "../js/types.js" */

/** A filter's peak gain and the volume start at no more than this together. */
const SAFE_GAIN_DB = 6;

const [wet, dry, volume, picker] = ["wet", "dry", "volume", "sound-file"].map((id) =>
  byId(id, HTMLInputElement),
);
const bypass = byId("bypass");

/** @type {Filter | undefined} */
let current;
/** @type {Player | undefined} A browser allows sound only after a click, so Play makes this. */
let player;
let isPlaying = false;
/** Changes to the player take time, and must not overtake each other. */
let changes = Promise.resolve();

/** @param {Filter | undefined} filter */
export function showListen(filter) {
  current = filter;
  byId("listen").hidden = !filter;
  if (!filter) return setPlaying(false);
  Object.assign(byId("heard-name"), { textContent: filter.name, href: `#/filters/${filter.name}` });
  byId("heard-facts").textContent = [filter.description, summaryOf(filter)]
    .filter(Boolean)
    .join(" · ");
  showControls();
  change(useFilter);
}

/** @param {(player: Player) => Promise<void>} work It runs only if the sound is still wanted. */
function change(work) {
  changes = changes.then(async () => {
    try {
      if (player && isPlaying) await work(player);
    } catch (error) {
      session.report(error);
      setPlaying(false);
    }
  });
}

/**
 * A lost connection comes back by itself, but a refused filter does not.
 * @param {FaltungError} error
 */
function reportLoss(error) {
  session.report(error);
  if (error.code !== Code.UNAVAILABLE) setPlaying(false);
}

/** @param {boolean} plays */
function setPlaying(plays) {
  isPlaying = plays;
  byId("play").textContent = plays ? "Stop" : "Play";
  if (plays) {
    builtInSounds();
    if (!player) watchMeters((player = new Player(reportLoss)));
    player.context.resume();
    change(useFilter);
    change(useSound);
    return;
  }
  changes = changes.then(async () => {
    byId("feedback").hidden = true;
    player?.play(null);
    await player?.use(null);
  });
}

/** @param {Player} player */
async function useFilter(player) {
  const filter = current;
  if (!filter || filter.revision === player.path?.filter.revision) return;
  const gain = (await session.analyze(filter)).peak_gain_db ?? 0;
  const safeVolume = Math.floor(SAFE_GAIN_DB - gain - Math.max(0, wet.valueAsNumber));
  if (gain > SAFE_GAIN_DB && volume.valueAsNumber > safeVolume) {
    volume.valueAsNumber = safeVolume;
    toast(`${filter.name} amplifies by up to ${decibels(gain, 0)}, so the volume is turned down.`);
  }
  showControls();
  await player.use(filter);
}

/** @param {Player} player */
async function useSound(player) {
  const source = choiceIn("sources");
  const file = picker.files?.[0];
  byId("feedback").hidden = true;
  player.play(null);
  if (source === "microphone") {
    const warning =
      "Put on headphones first. Through speakers, the microphone hears itself and can howl.";
    if (!(await ask(warning, "Use the microphone"))) return setPlaying(false);
    const untouched = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
    player.play(await navigator.mediaDevices.getUserMedia({ audio: untouched }));
    byId("feedback").hidden = false;
  } else if (source !== "file") {
    player.play(builtInSounds()[source]);
  } else if (file) {
    player.play(
      await decodeFile(player.context, file, " The server may still be able to render it."),
    );
  }
}

/** @param {Filter} filter @returns {import("./snippets.js").Job} */
function renderingOf(filter) {
  const source = choiceIn("sources");
  const input = isBuiltIn(source)
    ? `${source}.wav`
    : (source === "file" && picker.files?.[0]?.name) || "in.wav";
  const [wetFlag, dryFlag] = [wet, dry].map((slider) =>
    isOff(slider) ? "0" : `${slider.value}dB`,
  );
  const ext = byId("render-ext", HTMLSelectElement).value;
  const flags = {
    wet: wetFlag,
    dry: dryFlag,
    ext,
    ...(byId("render-peak", HTMLInputElement).checked && { peak: "-1" }),
  };
  const output = `${input.replace(/\.\w+$/, "")}-${filter.name}.${ext}`;
  return {
    gateway: GATEWAY,
    needsToken: session.token !== "",
    filter: filter.name,
    flags,
    input,
    output,
  };
}

/** Brings the player and the texts in line with the controls. */
function showControls() {
  for (const slider of [wet, dry, volume]) showSlider(slider);
  const mix =
    bypass.ariaPressed === "true" ? { wet: 0, dry: 1 } : { wet: gainOf(wet), dry: gainOf(dry) };
  player?.setGains({ ...mix, volume: gainOf(volume) });
  const source = choiceIn("sources");
  picker.hidden = source !== "file";
  byId("render", HTMLButtonElement).disabled = !(
    isBuiltIn(source) ||
    (source === "file" && picker.value)
  );
  if (current) byId("snippet").textContent = snippetOf(choiceIn("languages"), renderingOf(current));
}

async function render() {
  const source = choiceIn("sources");
  const sound = isBuiltIn(source) ? builtInSounds()[source] : picker.files?.[0];
  if (!current || !sound) return;
  const { filter, flags, output } = renderingOf(current);
  const { file, notices } = await fileFor(current, sound);
  const result = await session.client.apply(filter, file, flags);
  save(result, output);
  showNotices(byId("render-notices"), [...notices, ...result.notices]);
}

byId("listen").oninput = showControls;
byId("play").onclick = () => setPlaying(!isPlaying);
byId("sources").onchange = picker.onchange = () => change(useSound);
bypass.onclick = () => {
  bypass.ariaPressed = String(bypass.ariaPressed !== "true");
  showControls();
};
byId("render").onclick = () => session.attempt(() => whileBusy(byId("render"), render));
// A page that is neither on https nor on localhost has no clipboard.
byId("copy").hidden = !navigator.clipboard;
byId("copy").onclick = () =>
  session.attempt(async () => {
    await navigator.clipboard.writeText(byId("snippet").textContent ?? "");
    toast("Copied.");
  });

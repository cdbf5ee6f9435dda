// The screen of one filter.

import { lastAdded } from "./adding.js";
import { ask, byId, decibels, hertz, layoutOf, make, save, seconds } from "./dom.js";
import { showFacts, showNotices, toast, whileBusy } from "./dom.js";
import { drawCharts, drawRoom } from "./filter-charts.js";
import { filtersLike } from "./list.js";
import { session } from "./session.js";

/** @import { Analysis, Filter } from "../js/types.js" */

const channelChoice = byId("channel", HTMLSelectElement);
const compare = byId("compare", HTMLInputElement);

/** @type {Filter | undefined} */
let current;
/** What the charts show or are loading, so that a late answer is dropped. */
let wanted = "";

/** @param {Filter | undefined} filter */
export function showDetails(filter) {
  const isAnother = filter?.name !== current?.name || filter?.revision !== current?.revision;
  current = filter;
  byId("details").hidden = !filter;
  if (!filter) return;
  byId("name").textContent = filter.name;
  byId("description").textContent = filter.description;
  byId("listen-link", HTMLAnchorElement).href = `#/listen/${filter.name}`;
  byId("details").classList.toggle("bank", filter.direction_count > 0);
  byId("added").hidden = lastAdded.name !== filter.name || lastAdded.notices.length === 0;
  showNotices(byId("added-notices"), lastAdded.notices);
  if (isAnother) {
    const options = channelNamesOf(filter).map((name, i) => make("option", { value: i }, name));
    channelChoice.replaceChildren(...options);
    byId("channel-choice").hidden = options.length < 2;
    showFacts(byId("facts"), factsOf(filter));
    wanted = "";
    scrollTo(0, 0);
  }
  if (!filter.direction_count) loadCharts();
}

/** @param {Filter} filter */
function channelNamesOf({ channel_count, input_count }) {
  const outputs = channel_count / (input_count || 1);
  const side = (/** @type {number} */ i, /** @type {number} */ count) =>
    count === 2 ? ["left", "right"][i] : i;
  return Array.from({ length: channel_count }, (_, i) =>
    input_count > 0
      ? `${side(Math.floor(i / outputs), input_count)} to ${side(i % outputs, outputs)}`
      : `${side(i, outputs)}`,
  );
}

/** @param {Filter} filter @param {Analysis} [analysis] */
function factsOf(filter, analysis) {
  const rate = filter.sample_rate_hz;
  const timeOf = (/** @type {number} */ taps) => (rate > 0 ? seconds(taps / rate) : `${taps} taps`);
  const gain = analysis?.peak_gain_db;
  return {
    Channels: layoutOf(filter),
    Rate: rate > 0 ? hertz(rate, 6) : "any",
    Taps: filter.tap_count.toLocaleString("en"),
    ...(rate > 0 && { Length: timeOf(filter.tap_count) }),
    ...(!filter.direction_count && {
      "Peak gain": gain === undefined ? "…" : gain === null ? "silent" : decibels(gain),
      Onset: analysis ? timeOf(analysis.onset_frame) : "…",
    }),
    Revision: filter.revision.slice(0, 8),
  };
}

async function loadCharts() {
  const filters = [current, session.filters.get(compare.value.trim())].flatMap((filter) =>
    filter && !filter.direction_count ? filter : [],
  );
  const key = `${filters.map(({ name, revision }) => `${name}@${revision}`)} ${channelChoice.value}`;
  if (key === wanted) return;
  wanted = key;
  const load = async (/** @type {Filter} */ filter) => {
    const channel = Math.min(Number(channelChoice.value), filter.channel_count - 1);
    const [curves, analysis] = await Promise.all([
      session.client.curves(filter.name, channel),
      session.analyze(filter),
    ]);
    return { filter, channel, curves, analysis };
  };
  byId("charts").ariaBusy = byId("room").ariaBusy = "true";
  const shown = await Promise.all(filters.map(load)).catch((error) => (session.report(error), []));
  if (key !== wanted) return;
  byId("charts").ariaBusy = byId("room").ariaBusy = null;
  drawCharts(shown);
  drawRoom(shown);
  if (shown.length === 0) return void (wanted = "");
  showFacts(byId("facts"), factsOf(shown[0].filter, shown[0].analysis));
  // The four channels of a complex filter are one response.
  if (shown[0].curves.is_complex) byId("channel-choice").hidden = true;
}

channelChoice.onchange = loadCharts;
compare.onfocus = compare.oninput = () => {
  const names = filtersLike(compare.value)
    .slice(0, 50)
    .map(({ name }) => make("option", {}, name));
  byId("compare-names").replaceChildren(...names);
  loadCharts();
};

byId("download").onclick = () =>
  session.attempt(async () => {
    const name = current?.name ?? "";
    const ext = current?.direction_count ? "sofa" : byId("download-ext", HTMLSelectElement).value;
    const file = await whileBusy(byId("download"), () => session.client.download(name, { ext }));
    save(file, `${name}.${ext}`);
    if (file.notices.length > 0) toast(file.notices.join("; "));
  });

byId("delete").onclick = () =>
  session.attempt(async () => {
    const name = current?.name ?? "";
    if (!(await ask(`Delete ${name}? Its taps cannot be brought back.`, "Delete"))) return;
    await session.client.delete(name);
    location.hash = "#/filters";
    await session.refresh();
  });

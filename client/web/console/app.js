// The console's start, and which screen shows. A URL ends in #/SCREEN or #/SCREEN/FILTER.

import { addExampleRooms } from "./adding.js";
import { showDetails } from "./details.js";
import { byId, whileBusy } from "./dom.js";
import { showList } from "./list.js";
import { showListen } from "./listen.js";
import { showScene } from "./scene.js";
import { session } from "./session.js";

const SCREENS = ["filters", "listen", "scene"];

function show() {
  const [, wanted, name = ""] = location.hash.split("/");
  const screen = SCREENS.includes(wanted) ? wanted : "filters";
  const filter = session.filters.get(name);
  const isSignedIn = session.role === "admin" || session.role === "stream";
  const isBank = Boolean(filter?.direction_count);
  if (screen === "listen" && isBank) return location.replace(`#/scene/${name}`);
  if (screen === "listen" && !name) {
    const first = [...session.filters.values()].find((one) => !one.direction_count);
    if (first) return location.replace(`#/listen/${first.name}`);
  }

  document.title = filter ? `${name} · Faltung` : "Faltung";
  document.body.dataset.role = session.role;
  byId("sign-in").hidden = session.role !== "none";
  byId("sign-out").hidden = !isSignedIn || !session.token;
  byId("token-error").textContent = session.token ? "The server does not know this token." : "";
  if (session.role === "none") byId("token").focus();
  byId("empty").hidden = !isSignedIn || session.filters.size > 0 || screen === "scene";
  byId("workspace").hidden = session.filters.size === 0 || screen === "scene";
  for (const tab of SCREENS) {
    const link = byId(`tab-${tab}`, HTMLAnchorElement);
    link.ariaCurrent = tab === screen ? "page" : null;
    link.href = filter && tab !== (isBank ? "listen" : "scene") ? `#/${tab}/${name}` : `#/${tab}`;
  }
  const hint = byId("no-choice");
  hint.hidden = filter !== undefined;
  hint.dataset.isPrompt = String(!name);
  hint.textContent = name ? `There is no filter named ${name}.` : "Choose a filter to look at.";
  showList(screen, name);
  showDetails(screen === "filters" ? filter : undefined);
  showListen(screen === "listen" ? filter : undefined);
  showScene(screen === "scene" && isSignedIn ? name : undefined);
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  const field = byId("token", HTMLInputElement);
  session.attempt(() => session.signIn(field.value.trim()));
  field.value = "";
};
byId("sign-out").onclick = () => session.attempt(() => session.signIn(""));
byId("add-examples").onclick = () =>
  session.attempt(() => whileBusy(byId("empty"), addExampleRooms));

addEventListener("hashchange", show);
session.addEventListener("change", show);
// Others may have changed the filters while this tab was out of sight.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) session.attempt(() => session.refresh());
});
await session.attempt(() => session.refresh());
session.watch();

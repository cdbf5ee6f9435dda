// The list of filters beside the Filters and Listen screens. All filters are in memory, so a search
// makes no request.

import { byId, make, summaryOf } from "./dom.js";
import { session } from "./session.js";

const PAGE_SIZE = 50;
const search = byId("search", HTMLInputElement);
const list = byId("list");

let screen = "";
let chosen = "";
let page = 0;

/** The filters whose name or description has all of these words. @param {string} words */
export function filtersLike(words) {
  const wanted = words.toLowerCase().split(" ");
  return [...session.filters.values()].filter(({ name, description }) => {
    const text = `${name} ${description}`.toLowerCase();
    return wanted.every((word) => text.includes(word));
  });
}

/** @param {string} newScreen @param {string} name */
export function showList(newScreen, name) {
  const index =
    name === chosen ? -1 : filtersLike(search.value).findIndex((one) => one.name === name);
  if (index >= 0) page = Math.floor(index / PAGE_SIZE);
  [screen, chosen] = [newScreen, name];
  draw();
  const link = list.querySelector("[aria-current]");
  // On a phone the list is part of the page, which must stay where it is.
  if (index >= 0 && list.scrollHeight > list.clientHeight)
    link?.scrollIntoView({ block: "nearest" });
}

function draw() {
  const matches = filtersLike(search.value);
  const lastPage = Math.max(0, Math.ceil(matches.length / PAGE_SIZE) - 1);
  page = Math.min(page, lastPage);
  const start = page * PAGE_SIZE;
  const shown = matches.slice(start, start + PAGE_SIZE);
  const focused = list.querySelector(":focus")?.textContent;
  list.replaceChildren(
    ...shown.map((filter) => {
      const texts = [make("b", {}, filter.name), make("small", {}, summaryOf(filter))];
      const link = make(
        "a",
        { href: `#/${screen}/${filter.name}`, title: filter.description },
        ...texts,
      );
      link.ariaCurrent = filter.name === chosen ? "true" : null;
      return make("li", {}, link);
    }),
  );
  // The list is one stop for the Tab key, and the arrow keys move within it.
  const links = [...list.querySelectorAll("a")];
  const stop = links.find((link) => link.ariaCurrent) ?? links[0];
  for (const link of links) link.tabIndex = link === stop ? 0 : -1;
  links.find((link) => link.textContent === focused)?.focus();

  const total = `${matches.length.toLocaleString("en")} filter${matches.length === 1 ? "" : "s"}`;
  byId("count").textContent =
    lastPage > 0 ? `${start + 1}–${start + shown.length} of ${total}` : total;
  byId("pages").hidden = lastPage === 0;
  byId("previous", HTMLButtonElement).disabled = page === 0;
  byId("next", HTMLButtonElement).disabled = page === lastPage;
}

/** @param {number} newPage */
function turnTo(newPage) {
  page = newPage;
  draw();
  list.scrollTop = 0;
}

search.oninput = () => turnTo(0);
byId("previous").onclick = () => turnTo(page - 1);
byId("next").onclick = () => turnTo(page + 1);

search.onkeydown = list.onkeydown = (/** @type {KeyboardEvent} */ event) => {
  const stops = [search, ...list.querySelectorAll("a")];
  if (event.key === "Enter" && event.target === search) return stops[1]?.click();
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  stops[stops.findIndex((stop) => stop === event.target) + step]?.focus();
};
addEventListener("keydown", (event) => {
  if (event.key !== "/" || document.querySelector("input:focus:not([type=range], [type=radio])"))
    return;
  event.preventDefault();
  search.focus();
});

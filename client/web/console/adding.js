// The three ways to add a filter: from a file, from bands, and as a made-up room.

import { Code, FaltungError } from "../js/index.js";
import { ask, byId, sentence, whileBusy } from "./dom.js";
import { session } from "./session.js";
import { EXAMPLE_ROOMS, roomFile } from "./sounds.js";

/** @import { Filter, Flags, WithNotices } from "../js/types.js" */

/** For the filter's screen, which shows its notices. */
export const lastAdded = { name: "", notices: /** @type {string[]} */ ([]) };

export async function addExampleRooms() {
  const add = (/** @type {EXAMPLE_ROOMS[0]} */ room) =>
    session.client.add(room.name, roomFile(room), {
      description: room.description,
      normalize: "energy",
    });
  const [first] = await Promise.all(EXAMPLE_ROOMS.map(add));
  await session.refresh();
  location.hash = `#/listen/${first.name}`;
  addEventListener("hashchange", () => byId("play").focus(), { once: true });
}

/**
 * Makes a dialog's form register a filter.
 * @param {HTMLDialogElement} dialog
 * @param {(name: string, fields: FormData, flags: Flags) => Promise<WithNotices<Filter>>} register
 */
function handleForm(dialog, register) {
  const [form] = dialog.getElementsByTagName("form");
  const [errorText] = form.getElementsByClassName("error");

  /** A message that recommends a flag leads to the field of that name. @param {string} message */
  function showError(message) {
    errorText.textContent = sentence(message);
    for (const field of [...form.querySelectorAll("[name]")].reverse()) {
      field.ariaInvalid = message.includes(`--${field.getAttribute("name")}`) ? "true" : null;
      if (!field.ariaInvalid) continue;
      field.closest("details")?.setAttribute("open", "");
      /** @type {HTMLElement} */ (field).focus();
    }
  }

  /**
   * @param {string} name
   * @param {FormData} fields
   * @param {boolean} replace
   * @returns {Promise<void>}
   */
  async function submit(name, fields, replace) {
    if (replace && !(await ask(`Replace ${name}? Its present taps will be lost.`, "Replace")))
      return;
    try {
      const { notices } = await whileBusy(form, () => register(name, fields, { replace }));
      Object.assign(lastAdded, { name, notices });
      Object.assign(byId("change-choices"), { hidden: false, onclick: () => dialog.showModal() });
      await session.refresh();
      location.hash = `#/${fields.has("bank") ? "scene" : "filters"}/${name}`;
      dialog.close();
    } catch (error) {
      if (!(error instanceof FaltungError)) throw error;
      if (error.code === Code.ALREADY_EXISTS) return submit(name, fields, true);
      showError(error.message);
    }
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    const fields = new FormData(form);
    const name = String(fields.get("name"));
    fields.delete("name");
    if (!form.ariaBusy) submit(name, fields, session.filters.has(name));
  };
  // A request that is under way cannot be taken back.
  form.querySelector(".cancel")?.addEventListener("click", () => form.ariaBusy || dialog.close());
  dialog.oncancel = (event) => form.ariaBusy && event.preventDefault();
  dialog.addEventListener("close", () => showError(""));
  return form;
}

/** The fields that are filled in. Those of one name become a list. @param {FormData} fields */
function flagsOf(fields) {
  const entries = [...fields.keys()].map((name) => [name, fields.getAll(name).join()]);
  return Object.fromEntries(entries.filter(([, value]) => value !== ""));
}

// From a file.

const addDialog = byId("add", HTMLDialogElement);
const picker = byId("filter-file", HTMLInputElement);
let chosenFile = new File([], "");
const addForm = handleForm(addDialog, (name, fields, flags) =>
  session.client.add(name, chosenFile, { ...flagsOf(fields), ...flags }),
);

/** @param {File[]} files Each becomes a filter of its own. */
async function addFiles(files) {
  for (chosenFile of files) {
    addForm.reset();
    byId("change-choices").hidden = true; // The dialog no longer has the last filter's choices.
    // The gateway does not learn the file's name, from which the command line takes this format.
    const [format = ""] = chosenFile.name.toLowerCase().match(/(?<=\.)c(f32|s16|s8|u8)$/) ?? [];
    byId("add-format", HTMLSelectElement).value = /\.dbl$/i.test(chosenFile.name) ? "f64" : format;
    const stem = chosenFile.name
      .replace(/\.\w+$/, "")
      .normalize("NFD")
      .replace(/\p{M}/gu, "");
    const [nameField] = addForm.getElementsByTagName("input");
    nameField.value = stem
      .replace(/[^\w.-]+/g, "-")
      .replace(/^[._-]+/, "")
      .slice(0, 128);
    byId("add-title").textContent = `Add ${chosenFile.name}`;
    byId("add-direction", HTMLDetailsElement).open = /\.sofa$/i.test(chosenFile.name);
    byId("add-bank", HTMLInputElement).checked =
      location.hash.startsWith("#/scene") && /\.sofa$/i.test(chosenFile.name);
    addDialog.showModal();
    await new Promise((resolve) => addDialog.addEventListener("close", resolve, { once: true }));
  }
}

for (const button of document.querySelectorAll(".add-file"))
  button.addEventListener("click", () => picker.click());
picker.onchange = () => {
  addFiles([...(picker.files ?? [])]);
  picker.value = "";
};
addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.toggle("dropping", session.role === "admin");
});
addEventListener("dragleave", () => document.body.classList.remove("dropping"));
addEventListener("drop", (event) => {
  document.body.classList.remove("dropping");
  if (event.target === byId("sound-file")) return;
  event.preventDefault();
  if (session.role === "admin" && !addDialog.open) addFiles([...(event.dataTransfer?.files ?? [])]);
});

// From bands.

const designDialog = byId("design", HTMLDialogElement);
const designForm = handleForm(designDialog, (name, fields, flags) => {
  if (fields.get("kind") !== "equalizer")
    return session.client.design(name, { ...flagsOf(fields), ...flags });
  // The bands become a preset in Equalizer APO's syntax.
  const [shapes, hz, db, q] = ["shape", "hz", "db", "q"].map((column) => fields.getAll(column));
  const lines = shapes.map(
    (shape, i) => `Filter: ON ${shape} Fc ${hz[i]} Hz Gain ${db[i]} dB Q ${q[i]}\n`,
  );
  const description =
    `Equalizer: ${hz.map((_, i) => `${db[i]} dB at ${hz[i]} Hz`).join(", ")}`.slice(0, 1000);
  const rate = String(fields.get("rate"));
  return session.client.add(name, `Preamp: 0 dB\n${lines.join("")}`, {
    rate,
    description,
    ...flags,
  });
});

function addBand() {
  const row = /** @type {Element} */ (
    byId("band", HTMLTemplateElement).content.children[0].cloneNode(true)
  );
  row.querySelector("button")?.addEventListener("click", () => row.remove());
  byId("bands").append(row);
}

function showFieldsOfKind() {
  const kind = String(new FormData(designForm).get("kind"));
  const isShown = { equalizer: kind === "equalizer", edges: kind !== "equalizer" };
  for (const [id, shows] of Object.entries(isShown)) {
    Object.assign(byId(id), { hidden: !shows, disabled: !shows });
  }
  const upper = byId("upper-cutoff", HTMLInputElement);
  upper.disabled = !kind.startsWith("band");
  upper.closest("label")?.toggleAttribute("hidden", upper.disabled);
}

for (const button of document.querySelectorAll(".design"))
  button.addEventListener("click", () => designDialog.showModal());
byId("add-band").onclick = addBand;
designForm.onchange = showFieldsOfKind;
addBand();
showFieldsOfKind();

// Beside the editor: finding, opening, adding, downloading and deleting notes.

import { finishEarlier, stop } from "./dictation.js";
import { acceptDrops, action, byId, counted, element, filesOf, say, saveAs } from "./elements.js";
import { fetchNote, note, notePath, onNote, sendDrafts, showNote } from "./note.js";
import "./review.js";
import { call, formOf, onSpeaker, pathOf, request, speaker } from "./server.js";
import { forgetNote, pieces } from "./unsent.js";

const STATUS = "dictate-status";
const report = (error) => say(STATUS, error.message, true);
let asked = 0;
let shown = null;

async function showList() {
  const turn = ++asked;
  const { notes } = await call("GET", pathOf(speaker.id, `/notes?${new URLSearchParams({ words: byId("search").value })}`));
  const key = JSON.stringify([note?.id, notes.map(({ id, title }) => [id, title])]);
  if (turn !== asked || key === shown) return;
  shown = key;
  byId("notes").replaceChildren(...notes.map(({ id, title, changed }) => {
    const day = element("small", {}, new Date(1000 * changed).toLocaleDateString());
    const button = element("button", { "aria-current": id === note?.id }, element("bdi", {}, title || "(no text)"), " ", day);
    button.addEventListener("click", action(STATUS, () => open(id).then(() => byId("editor").focus())));
    return element("li", {}, button);
  }));
}

// Without an id, it is a new one. One that the server lacks may still have audio in this browser.
async function open(id) {
  await stop();
  const owner = speaker.id;
  const missing = (error) => (error.status === 404 ? { id } : Promise.reject(error));
  const described = id ? await fetchNote(id).catch(missing) : {};
  if (owner !== speaker?.id) return;
  showNote(described);
  finishEarlier(note).catch(report);
}

async function openLast(owner) {
  byId("editor").readOnly = true;
  try {
    await sendDrafts(owner);
    const unsent = (await pieces()).find((piece) => piece.speaker === owner);
    await open(unsent?.note ?? localStorage.getItem(`note ${owner}`));
  } catch (error) {
    report(error);
    showNote({});
  }
  byId("editor").readOnly = false;
}

const addFiles = action(STATUS, async (event) => {
  const [files, owner, problems, made] = [filesOf(event), speaker.id, [], []];
  for (const file of files) {
    say(STATUS, `Listening to ${file.name}…`);
    try {
      made.push(await call("POST", pathOf(owner, "/notes"), formOf(file, {})));
    } catch (error) {
      problems.push(`${file.name} was left out: ${error.message}`);
    }
  }
  if (made.length && owner === speaker?.id) await open(made.at(-1).id);
  say(STATUS, [`Made ${counted(made.length, "note")}.`, ...problems].join(" "), problems.length > 0);
});

onSpeaker(({ id }, isOther) => isOther && openLast(id));
onNote(() => showList().catch(() => {})); // Saving says so, if the server is away.
byId("search").addEventListener("input", () => showList().catch(report));
byId("dictation-files").addEventListener("change", addFiles);
acceptDrops(byId("writing"), (event) => event.dataTransfer.files.length && addFiles(event));
byId("new-note").addEventListener("click", action(STATUS, async () => {
  await open(null);
  say(STATUS, "");
  byId("editor").focus();
}));
byId("download-note").addEventListener("click", action(STATUS, async () => {
  const format = byId("note-format").value;
  await note.saving;
  const subtitles = async () => (await request("GET", notePath(note, `/subtitles?format=${format}`))).blob();
  saveAs(`note.${format}`, format === "txt" ? new Blob([note.text]) : await subtitles());
}));
byId("delete-note").addEventListener("click", action(STATUS, async () => {
  if (!confirm("Delete this note with its recordings? This cannot be undone.")) return;
  await stop();
  note.isDeleted = true;
  await note.saving;
  await request("DELETE", notePath(note));
  await forgetNote(note.id);
  await open(null);
  say(STATUS, "The note is deleted.");
}));

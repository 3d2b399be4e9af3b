// The note that is open. It is saved as one types, and waits in the browser while the server is away.

import * as editor from "./editor.js";
import { byId, newId, say, wait } from "./elements.js";
import { call, isPassing, pathOf, speaker } from "./server.js";
import { drafts, dropDraft, keepDraft } from "./unsent.js";

const SAVE_MS = 400;
const RETRY_MS = 1500;
const writer = sessionStorage.getItem("writer") ?? newId();
sessionStorage.setItem("writer", writer);
const listeners = [];
export let note = null;

export const onNote = (listener) => listeners.push(listener);
export const notePath = (one, rest = "") => pathOf(one.speaker, `/notes/${one.id}${rest}`);
const announce = (one) => one === note && listeners.forEach((listener) => listener(one));
const draftOf = ({ speaker, id, text, revision, placed }) => ({ speaker, id, text, revision, placed, writer });

export function changed(one) {
  one.isChanged = true;
  keepDraft(draftOf(one));
  byId("saving").textContent = "Saving…";
  one.saving ??= wait(SAVE_MS).then(() => save(one)).finally(() => { one.saving = null; });
}

async function save(one) {
  while (one.isChanged && !one.isDeleted) {
    one.isChanged = false;
    try {
      const { revision, recordings, offers } = await send(one, draftOf(one));
      Object.assign(one, { revision, recordings, offers });
      if (one.isChanged) keepDraft(draftOf(one));
      else dropDraft(one.id);
      byId("saving").textContent = one.isChanged ? "Saving…" : "Saved";
      announce(one);
    } catch (error) {
      one.isChanged = true;
      byId("saving").textContent = "Kept in this browser for now";
      if (!isPassing(error)) return say("dictate-status", error.message, true);
      await wait(RETRY_MS);
    }
  }
}

// Where another window has changed the note, both texts are kept.
async function send(one, draft) {
  try {
    return await call("PUT", notePath(one), draft);
  } catch (error) {
    if (error.status !== 409) throw error;
    const [former, id] = [one.id, newId()];
    const copy = await call("PUT", notePath({ ...one, id }), { ...draft, revision: 0 });
    dropDraft(former);
    one.id = id;
    if (one === note) localStorage.setItem(`note ${one.speaker}`, id);
    say("dictate-status", "This note was changed in another window, so your text is now a note of its own.", true);
    return copy;
  }
}

export function showNote(described) {
  note = { id: newId(), text: "", revision: 0, recordings: [], offers: [], ...described, speaker: speaker.id };
  note.placed = Object.fromEntries(note.recordings.map(({ id, placed }) => [id, placed]));
  localStorage.setItem(`note ${speaker.id}`, note.id);
  editor.show(note.text);
  byId("saving").textContent = "";
  announce(note);
}

export async function fetchNote(id) {
  await note?.saving;
  return call("GET", notePath({ speaker: speaker.id, id }));
}

export async function refresh(one, described) {
  const { recordings, offers } = described ?? await call("GET", notePath(one));
  Object.assign(one, { recordings, offers });
  announce(one);
}

// Those that an earlier visit could not save.
export async function sendDrafts(owner) {
  await note?.saving;
  for (const draft of drafts().filter((one) => one.speaker === owner)) {
    await send({ ...draft }, draft);
    dropDraft(draft.id);
  }
}

editor.onEdit(() => {
  if (!note) return;
  note.text = editor.text();
  changed(note);
});

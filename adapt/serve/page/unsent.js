// What the server does not have yet. It waits in the browser, also through a reload, and goes once it is there.

const DRAFT = "draft ";

// A draft is a note's text, with its speaker, its revision, and how far its dictations are in it.
export const drafts = () => Object.keys(localStorage).filter((key) => key.startsWith(DRAFT)).map((key) => JSON.parse(localStorage.getItem(key)));
export const keepDraft = (draft) => localStorage.setItem(DRAFT + draft.id, JSON.stringify(draft));
export const dropDraft = (id) => localStorage.removeItem(DRAFT + id);

const database = new Promise((resolve, reject) => {
  const opening = indexedDB.open("adapt");
  opening.onupgradeneeded = () => opening.result.createObjectStore("audio", { keyPath: ["recording", "offset"] });
  opening.onsuccess = () => resolve(opening.result);
  opening.onerror = () => reject(opening.error);
});

// Where a browser keeps nothing, the audio still waits in the page.
async function withAudio(work) {
  try {
    const asked = work((await database).transaction("audio", "readwrite").objectStore("audio"));
    return await new Promise((resolve, reject) => Object.assign(asked, { onsuccess: () => resolve(asked.result), onerror: reject }));
  } catch {
    return [];
  }
}

// A piece has its speaker, note and recording, that recording's settings, its offset in bytes and its samples.
export const keepPiece = (piece) => withAudio((store) => store.put(piece));
export const pieces = () => withAudio((store) => store.getAll());
export const dropPieces = (recording, before = Infinity) => withAudio((store) => store.delete(IDBKeyRange.bound([recording, -1], [recording, before], false, true)));

async function forget(isMeant) {
  for (const draft of drafts()) if (isMeant(draft.speaker, draft.id)) dropDraft(draft.id);
  for (const piece of await pieces()) if (isMeant(piece.speaker, piece.note)) await dropPieces(piece.recording);
}

export const forgetSpeaker = (id) => forget((speaker) => speaker === id);
export const forgetNote = (id) => forget((_, note) => note === id);

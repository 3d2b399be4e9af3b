// Live dictation into the open note. Each piece of audio waits in the browser until the server has it.

import * as editor from "./editor.js";
import { action, byId, newId, say, wait } from "./elements.js";
import { changed, note, notePath, refresh } from "./note.js";
import { call, chosenLanguage, isPassing, onSpeaker } from "./server.js";
import { listen } from "./sound.js";
import { dropPieces, keepPiece, pieces } from "./unsent.js";

const STATUS = "dictate-status";
const STEP_MS = 100;
const RETRY_MS = 1000;
const MOST_PIECES = 2000; // in one request
const button = byId("dictate");
let live = null; // the microphone, its dictation, and the promise of that one's last word

// Until its text has all been placed. A lock tells other windows that it is being seen to.
const delivered = (dictation) => navigator.locks?.request(dictation.recording, { ifAvailable: true }, (lock) => lock && deliver(dictation)) ?? deliver(dictation);

async function deliver(dictation) {
  const { target, recording, settings } = dictation;
  const path = notePath(target, `/recordings/${recording}`);
  for (let hasEnded = false, wasAway = false, lost = 0; !hasEnded && !target.isDeleted; ) {
    const some = dictation.waiting.slice(0, MOST_PIECES);
    const ends = dictation.hasStopped && some.length === dictation.waiting.length;
    const place = { offset: some.length ? some[0].offset - lost : 0, placed: target.placed[recording] ?? 0, ends };
    try {
      if (some.length || ends) {
        const answer = await call("POST", `${path}?${new URLSearchParams({ ...settings, ...place })}`, new Blob(some.map(({ samples }) => samples)));
        // A piece may have been lost in a reload before it was kept. The rest then moves up.
        const gap = Math.max(0, place.offset - answer.received);
        lost += gap;
        dictation.waiting = dictation.waiting.slice(gap ? 0 : some.length);
        dropPieces(recording, answer.received + lost);
        placeText(target, recording, answer);
        hasEnded = answer.has_ended;
        if (wasAway) say(STATUS, "The server is back, and nothing was lost.");
        wasAway = false;
      }
      if (!hasEnded) await wait(STEP_MS);
    } catch (error) {
      const isFull = error.status === 413;
      if (!(isFull || isPassing(error))) throw error;
      if (isFull) dictation.waiting = [];
      if (isFull && live?.dictation === dictation) stop();
      say(STATUS, isPassing(error) ? `${error.message} Your speech is kept, and is sent once it answers.` : error.message, true);
      wasAway = isPassing(error);
      await wait(RETRY_MS);
    }
  }
  await dropPieces(recording);
  await target.saving;
  if (!target.isDeleted) await refresh(target);
}

function placeText(target, recording, { text, partial, placed }) {
  if (target === note) editor.dictated(text, partial);
  if (!text) return;
  target.text = target === note ? editor.text() : target.text + text;
  target.placed[recording] = placed;
  changed(target);
}

function showState() {
  button.textContent = live ? "Stop" : "Dictate";
  button.classList.toggle("active", Boolean(live));
}

async function start() {
  const [recording, settings] = [newId(), { language: chosenLanguage(), marks: byId("spoken-marks").checked }];
  const dictation = { target: note, recording, settings, waiting: [], hasStopped: false };
  let offset = 0;
  const microphone = await listen(byId("dictate-level"), (samples) => {
    const piece = { speaker: dictation.target.speaker, note: dictation.target.id, recording, settings, offset, samples };
    offset += samples.byteLength;
    dictation.waiting.push(piece);
    keepPiece(piece);
  });
  settings.rate = microphone.rate;
  say(STATUS, ""); // A screen reader's voice would be in the recording.
  const done = delivered(dictation).catch((error) => {
    if (live?.dictation === dictation) stop();
    say(STATUS, error.message, true);
  });
  live = { microphone, dictation, done };
  showState();
}

// The promise is of the last word.
export async function stop() {
  if (!live) return;
  const { microphone, dictation, done } = live;
  live = null;
  showState();
  await microphone.stop();
  dictation.hasStopped = true;
  await done;
}

// The dictations that a reload or a closed window broke off.
export async function finishEarlier(target) {
  const left = (await pieces()).filter((piece) => piece.note === target.id);
  const settingsOf = new Map(target.recordings.filter((one) => one.is_unfinished).map(({ id, rate }) => [id, { rate }]));
  for (const { recording, settings } of left) settingsOf.set(recording, settings);
  for (const [recording, settings] of settingsOf) {
    const waiting = left.filter((piece) => piece.recording === recording);
    await delivered({ target, recording, settings: { ...settings, language: chosenLanguage() }, waiting, hasStopped: true });
  }
}

const toggle = action(STATUS, () => (live ? void stop() : note && start()));
button.addEventListener("click", toggle);
addEventListener("keydown", ({ key, repeat }) => key === "F2" && !repeat && (live || !byId("writing").hidden) && toggle());
byId("spoken-marks").checked = localStorage.getItem("spoken marks") === "true";
byId("spoken-marks").addEventListener("change", ({ target }) => localStorage.setItem("spoken marks", target.checked));
onSpeaker((_, isOther) => isOther && stop());

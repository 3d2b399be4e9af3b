// The text box. Dictated words go in at the cursor, and those that may still change stand behind it.

import { action, byId, say } from "./elements.js";

const PAUSE_MS = 1000; // Typing with no longer pause is undone together.
const MOST_STEPS = 200;
const box = byId("editor");
const listeners = [];
let partial = { at: 0, length: 0 };
let [past, future, lastKind, lastTime] = [[], [], null, 0];

export const onEdit = (listener) => listeners.push(listener);
export const text = () => box.value.slice(0, partial.at) + box.value.slice(partial.at + partial.length);

function dropPartial() {
  if (partial.length) box.setRangeText("", partial.at, partial.at + partial.length, "preserve");
  partial = { at: 0, length: 0 };
}

const state = () => ({ value: box.value, start: box.selectionStart, end: box.selectionEnd });

// Setting the text from a script empties the browser's own history, so the page keeps one.
function remember(kind) {
  if (kind !== lastKind || (kind === "typing" && Date.now() - lastTime > PAUSE_MS)) past = [...past.slice(-MOST_STEPS), state()];
  [future, lastKind, lastTime] = [[], kind, Date.now()];
}

function step(from, to) {
  dropPartial();
  if (!from.length) return false;
  to.push(state());
  const { value, start, end } = from.pop();
  box.value = value;
  box.setSelectionRange(start, end);
  lastKind = null;
  for (const listener of listeners) listener();
  return true;
}

export function show(value) {
  dropPartial();
  box.value = value;
  box.setSelectionRange(value.length, value.length);
  [past, future, lastKind] = [[], [], null];
}

// With the spaces that the text around needs.
function fitted(words, before) {
  if (!before || /\s$/.test(before)) return words.replace(/^ /, "");
  return /^[\p{Script=Latin}\p{Script=Cyrillic}\p{Script=Greek}\p{N}]/u.test(words) ? ` ${words}` : words;
}

// Dictation never replaces a selection, which may have been made only to copy it.
export function dictated(final, changing) {
  dropPartial();
  const { start, end } = state();
  const isAtEnd = end === box.value.length;
  const words = fitted(final, box.value.slice(0, end));
  if (words) remember("dictation");
  if (/[.?!\n]/.test(words)) lastKind = null; // Undo takes back a sentence.
  const gap = words && /^[\p{L}\p{N}]/u.test(box.value.slice(end)) ? " " : "";
  const rest = fitted(changing, box.value.slice(0, end) + words);
  box.setRangeText(words + rest + gap, end, end);
  partial = { at: end + words.length, length: rest.length };
  box.setSelectionRange(...(start === end || words ? [partial.at, partial.at] : [start, end]));
  if (isAtEnd) box.scrollTop = box.scrollHeight;
}

box.addEventListener("beforeinput", (event) => {
  const isHistory = event.inputType.startsWith("history");
  if (isHistory) event.preventDefault();
  if (isHistory) return event.inputType === "historyUndo" ? step(past, future) : step(future, past);
  dropPartial();
  remember("typing");
});
box.addEventListener("input", () => listeners.forEach((listener) => listener()));
box.addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  if (!(event.ctrlKey || event.metaKey) || event.altKey || !["y", "z"].includes(key)) return;
  event.preventDefault();
  if (key === "z" && !event.shiftKey) step(past, future);
  else step(future, past);
});
byId("undo").addEventListener("click", () => say("dictate-status", step(past, future) ? "Undone." : "There is nothing to undo."));
byId("copy").addEventListener("click", action("dictate-status", async () => {
  await navigator.clipboard.writeText(text());
  say("dictate-status", "Copied.");
}));

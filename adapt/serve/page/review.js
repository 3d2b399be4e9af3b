// A note beside its recordings: playing them, the words as they were heard, and learning from edits.

import { action, byId, duration, element, say } from "./elements.js";
import { note, notePath, onNote, refresh } from "./note.js";
import { call, pathOf, request, update } from "./server.js";
import { play } from "./sound.js";

const STATUS = "dictate-status";
const UNSURE = 0.5;
const MARGIN_SECONDS = 0.12; // A word's times are not exact.
const shown = {};
let files = new Map();

function audioOf(recording) {
  if (!files.has(recording)) files.set(recording, request("GET", notePath(note, `/recordings/${recording}`)).then((answer) => answer.blob()));
  return files.get(recording).catch((error) => {
    files.delete(recording);
    throw error;
  });
}

// A part is built anew only when it has changed, so that it keeps the focus and goes on playing.
function hasChanged(part, content) {
  const key = JSON.stringify([note.id, content]);
  return shown[part] !== key && Boolean(shown[part] = key);
}

function playerOf({ id, seconds }, index) {
  const name = `recording ${index + 1} (${duration(seconds)})`;
  const button = element("button", {}, `Play ${name}`);
  button.addEventListener("click", action(STATUS, async () => {
    const player = element("audio", { controls: "", autoplay: "", "aria-label": name, src: URL.createObjectURL(await audioOf(id)) });
    button.replaceWith(player);
    player.focus();
  }));
  return button;
}

function buttonOf(recording, word) {
  const button = element("button", { tabindex: "-1" }, word.text);
  if (word.confidence < UNSURE) {
    button.classList.add("unsure");
    button.setAttribute("aria-label", `${word.text} (unsure)`);
  }
  const span = [Math.max(0, word.start - MARGIN_SECONDS), word.end + MARGIN_SECONDS];
  button.addEventListener("click", action(STATUS, async () => play(await audioOf(recording), ...span)));
  return button;
}

const showWords = action(STATUS, async () => {
  const isWanted = byId("hearing").open && !byId("hearing").hidden;
  const { recordings } = isWanted ? await call("GET", notePath(note, "/words")) : { recordings: [] };
  byId("heard").replaceChildren(...recordings.flatMap(({ id, words }) => words.map((word) => buttonOf(id, word))));
  byId("heard").firstElementChild?.setAttribute("tabindex", "0");
});

onNote(({ recordings, offers }) => {
  const whole = recordings.filter(({ seconds }) => seconds).map(({ id, seconds }) => ({ id, seconds }));
  if (hasChanged("recordings", whole)) {
    for (const player of byId("players").querySelectorAll("audio")) URL.revokeObjectURL(player.src);
    files = new Map();
    byId("players").replaceChildren(...whole.map(playerOf));
    byId("hearing").hidden = !whole.length;
    showWords();
  }
  byId("offers").hidden = !offers.length;
  if (!hasChanged("offers", offers)) return;
  byId("offered").replaceChildren(...offers.map(({ heard, said }) => {
    const choice = element("input", { type: "checkbox", checked: "" });
    return element("li", {}, element("label", { class: "switch" }, choice, element("bdi", {}, `“${heard}” should be “${said}”`)));
  }));
});

byId("hearing").addEventListener("toggle", () => showWords());
// The words are one stop for the Tab key.
byId("heard").addEventListener("keydown", (event) => {
  const { target, currentTarget: words } = event;
  const next = {
    ArrowRight: target.nextElementSibling,
    ArrowLeft: target.previousElementSibling,
    Home: words.firstElementChild,
    End: words.lastElementChild,
  }[event.key];
  if (!next) return;
  event.preventDefault();
  target.tabIndex = -1;
  next.tabIndex = 0;
  next.focus();
});
byId("learn").addEventListener("click", action(STATUS, async () => {
  const [target, choices] = [note, byId("offered").querySelectorAll("input")];
  const offers = target.offers.filter((_, index) => choices[index].checked);
  if (!offers.length) throw new Error("Tick what was misheard first.");
  say(STATUS, "Learning…");
  await target.saving;
  await refresh(target, await call("POST", notePath(target, "/corrections"), { offers }));
  update(await call("GET", pathOf(target.speaker)));
  byId("editor").focus();
  say(STATUS, "Learnt. It counts from the next dictation, and you can undo it under Words.");
}));

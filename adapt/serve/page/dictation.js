// Dictating, hearing a word again, and correcting the text.

import { acceptDrops, action, byId, counted, element, filesOf, say } from "./elements.js";
import { call, formOf, onSpeaker, pathOf, speaker, update } from "./server.js";
import { Recorder, play } from "./sound.js";

const STATUS = "dictate-status";
const UNSURE = 0.5;
const MARGIN_SECONDS = 0.12; // A word's times are not exact.
const recorder = new Recorder(byId("dictate"), byId("dictate-level"));
let last = null; // its audio, what was heard, and the take of an earlier correction

function buttonOf(word, index) {
  const button = element("button", { tabindex: index ? "-1" : "0" }, word.text);
  if (word.confidence < UNSURE) {
    button.classList.add("unsure");
    button.setAttribute("aria-label", `${word.text} (unsure)`);
  }
  const span = [Math.max(0, word.start - MARGIN_SECONDS), word.end + MARGIN_SECONDS];
  button.addEventListener("click", action(STATUS, () => play(last.audio, ...span)));
  return button;
}

async function transcribe(audio) {
  const owner = speaker.id;
  say(STATUS, "Listening to it…");
  const { text, words } = await call("POST", pathOf(owner, "/dictation"), formOf(audio, {}));
  if (owner !== speaker?.id) return;
  if (!words.length) throw new Error("No speech was heard.");
  last = { audio, heard: text, take: null };
  byId("heard").replaceChildren(...words.map(buttonOf));
  byId("correction").value = text;
  byId("dictation").hidden = false;
  const unsure = words.filter((word) => word.confidence < UNSURE).length;
  say(STATUS, `Heard ${counted(words.length, "word")}, and unsure of ${unsure}.`);
}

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

onSpeaker((_, isOther) => {
  if (!isOther) return;
  byId("dictation").hidden = true;
  say(STATUS, "");
});

byId("dictate").addEventListener("click", action(STATUS, async () => {
  say(STATUS, "");
  const audio = await recorder.toggle();
  if (audio) await transcribe(audio);
}));
const transcribeFile = action(STATUS, async (event) => {
  const [file] = filesOf(event);
  if (file) await transcribe(file);
});
byId("dictation-file").addEventListener("change", transcribeFile);
acceptDrops(byId("dictating"), transcribeFile);
byId("save-correction").addEventListener("click", action(STATUS, async () => {
  const [text, owner, earlier] = [byId("correction").value.trim(), speaker.id, last.take];
  if (!text) throw new Error("Write what you said first.");
  // The speaker has just written these words for this audio, so they are not doubted.
  const saved = await call("POST", pathOf(owner, "/takes"), formOf(last.audio, { text, heard: last.heard, anyway: true }));
  last.take = saved.take;
  const replaces = saved.speaker.takes.some((take) => take.id === earlier);
  update(replaces ? await call("DELETE", pathOf(owner, `/takes/${earlier}`)) : saved.speaker);
  const listed = saved.new_words.length ? ` Your word list now has ${saved.new_words.join(", ")}.` : "";
  say(STATUS, `Learnt. It counts from the next dictation, and is saved for the next training.${listed}`);
}));
byId("copy").addEventListener("click", action(STATUS, async () => {
  await navigator.clipboard.writeText(byId("correction").value);
  say(STATUS, "Copied.");
}));

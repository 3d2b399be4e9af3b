// Reading prompts aloud, and the list of takes.

import { acceptDrops, action, byId, counted, duration, element, filesOf, say } from "./elements.js";
import { call, formOf, onSpeaker, pathOf, request, speaker, update } from "./server.js";
import { Recorder, play } from "./sound.js";

const STATUS = "record-status";
const ENOUGH_SECONDS = 300;
const LONGEST_PROMPT = 25; // words, which is about what one breath holds
const recorder = new Recorder(byId("record"), byId("record-level"));
let prompts = [];
let place = 0;
let underWay = null; // whose recording it is, its text, and the take that it will replace
let last = null; // likewise, with its audio, and its own take once it is saved

export function setPrompts(texts) {
  [prompts, place] = [texts, 0];
  showPrompt();
}

// The next one that this speaker has not read yet, or once all are read, just the next one.
function showPrompt() {
  const read = new Set(speaker?.takes.map((take) => take.text));
  const ahead = prompts.map((_, step) => (place + step) % prompts.length);
  place = ahead.find((index) => !read.has(prompts[index])) ?? ahead[0];
  byId("prompt").textContent = prompts[place];
}

async function sentencesOf(text) {
  const { sentences } = await call("POST", "sentences", { text, language: byId("language").value.trim() });
  return sentences.flatMap((segment) => {
    const words = segment.trim().split(/\s+/);
    const parts = Math.ceil(words.length / LONGEST_PROMPT);
    const size = Math.ceil(words.length / parts);
    return Array.from({ length: parts }, (_, part) => words.slice(part * size, (part + 1) * size).join(" "));
  }).filter((sentence) => /\p{L}/u.test(sentence));
}

async function start(text, replaces) {
  if (recorder.isRecording) return;
  await recorder.toggle();
  underWay = { owner: speaker.id, text, replaces };
  byId("prompt").textContent = text;
  byId("record").focus();
  byId("last-take").hidden = true;
  say(STATUS, ""); // A screen reader's voice would be in the recording.
}

async function save(take, anyway) {
  last = take;
  say(STATUS, "Checking the recording…");
  try {
    const saved = await call("POST", pathOf(take.owner, "/takes"), formOf(take.audio, { text: take.text, anyway }));
    const { replaces } = take;
    last = { ...take, replaces: saved.take, isSaved: true };
    update(replaces ? await call("DELETE", pathOf(take.owner, `/takes/${replaces}`)) : saved.speaker);
    if (take.text === prompts[place]) place += 1;
    showPrompt();
    say(STATUS, "Saved. Here is the next sentence.");
  } finally {
    byId("last-take").hidden = false;
    byId("keep-anyway").hidden = Boolean(last.isSaved);
  }
}

async function addFiles(event) {
  const [files, owner, problems] = [filesOf(event), speaker.id, []];
  const stem = (file) => file.name.replace(/\.[^.]*$/, "").normalize().toLowerCase();
  const texts = new Map(files.filter((file) => /\.txt$/i.test(file.name)).map((file) => [stem(file), file]));
  const recordings = files.filter((file) => texts.get(stem(file)) !== file);
  for (const file of recordings) {
    say(STATUS, `Adding ${file.name}…`);
    try {
      update((await call("POST", pathOf(owner, "/takes"), formOf(file, { transcript: texts.get(stem(file)), name: file.name.slice(0, 200) }))).speaker);
    } catch (error) {
      problems.push(`${file.name} was left out: ${error.message}`);
    }
  }
  const added = `Added ${counted(recordings.length - problems.length, "recording")}.`;
  for (const [name, file] of texts) {
    if (!recordings.some((own) => stem(own) === name)) problems.push(`${file.name} came without its recording.`);
  }
  say(STATUS, [added, ...problems].join(" "), problems.length > 0);
}

function rowOf(take, index) {
  const path = pathOf(speaker.id, `/takes/${take.id}`);
  const button = (label, work) => {
    const made = element("button", { "aria-label": `${label} recording ${index + 1}` }, label);
    made.addEventListener("click", action(STATUS, work));
    return made;
  };
  const remove = async () => {
    const hadVerdict = Boolean(speaker.verdict);
    update(await call("DELETE", path));
    if (last?.replaces === take.id) byId("last-take").hidden = true;
    byId("takes-title").focus();
    say(STATUS, hadVerdict && !speaker.verdict ? "Deleted, with the model that had learnt from it. Train again to get a new one." : "Deleted.");
  };
  const edit = ({ target }) => {
    const box = element("textarea", { "aria-label": `What recording ${index + 1} says`, dir: "auto" }, take.text ?? "");
    target.replaceWith(button("Save", async () => {
      update(await call("PUT", path, { text: box.value }));
      byId("takes-title").focus();
      say(STATUS, "Saved. The next training learns the new text.");
    }));
    text.replaceWith(box);
    box.focus();
  };
  const buttons = [
    button("Play", async () => play(await (await request("GET", path)).blob())),
    ...(take.text ? [button("Redo", () => start(take.text, take.id))] : []),
    button("Edit", edit),
    button("Delete", remove),
  ];
  const text = element("bdi", {}, take.text ?? "(no transcript)");
  return element("li", {}, text, ` (${take.name}, ${duration(take.seconds)})`, element("div", { class: "row" }, ...buttons));
}

let shownTakes = null;
onSpeaker(({ takes, verdict }, isOther) => {
  const seconds = takes.reduce((sum, take) => sum + take.seconds, 0);
  const aim = seconds < ENOUGH_SECONDS ? "Aim for 5 minutes; 40 seconds already help." : "That is enough to train on.";
  const advice = verdict ? "" : aim; // A verdict has the next step.
  byId("amount").value = seconds;
  byId("amount-label").textContent = `You have ${duration(seconds)} of speech. ${advice}`;
  byId("takes-title").textContent = `Your recordings (${takes.length})`;
  const ids = takes.map((take) => take.id).join();
  if (isOther || ids !== shownTakes) byId("takes").replaceChildren(...takes.map(rowOf));
  shownTakes = ids;
  if (isOther) {
    byId("last-take").hidden = true;
    say(STATUS, "");
    if (!recorder.isRecording) setPrompts(prompts);
  }
});

byId("record").addEventListener("click", action(STATUS, async () => {
  if (!recorder.isRecording) return start(byId("prompt").textContent);
  return save({ ...underWay, audio: await recorder.toggle() });
}));
byId("skip").addEventListener("click", () => {
  if (recorder.isRecording) return;
  place += 1;
  showPrompt();
});
byId("play-last").addEventListener("click", action(STATUS, () => play(last.audio)));
byId("retake").addEventListener("click", action(STATUS, () => start(last.text, last.replaces)));
byId("keep-anyway").addEventListener("click", action(STATUS, async () => {
  await save(last, true);
  byId("record").focus();
}));
byId("use-text").addEventListener("click", action(STATUS, async () => {
  const sentences = await sentencesOf(byId("own-text").value);
  if (!sentences.length) throw new Error("Paste some sentences into the box first.");
  setPrompts(sentences);
  byId("record").focus();
  say(STATUS, `Your text has ${counted(sentences.length, "sentence")}.`);
}));
byId("take-files").addEventListener("change", action(STATUS, addFiles));
acceptDrops(byId("recording"), action(STATUS, addFiles));

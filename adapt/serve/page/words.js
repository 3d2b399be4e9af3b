// The speaker's word list, and their own spoken punctuation.

import { action, byId, counted, say } from "./elements.js";
import { call, onSpeaker, pathOf, speaker, update } from "./server.js";

const STATUS = "words-status";
const box = byId("words");
let saved = [];
let proposed = [];

const typed = () => box.value.split("\n").filter((line) => line.trim());

async function save(words) {
  const described = await call("PUT", pathOf(speaker.id, "/words"), { words });
  update(described);
  if (described.id === speaker.id) box.value = described.words.join("\n");
  say(STATUS, `Saved ${counted(described.words.length, "word")}. They count from the next dictation.`);
}

onSpeaker(({ words, verdict }, isOther) => {
  // Words that a correction brought join the box, and what is being typed there stays.
  const added = words.filter((word) => !saved.includes(word) && !typed().includes(word));
  if (isOther || added.length) box.value = (isOther ? words : [...typed(), ...added]).join("\n");
  if (isOther) say(STATUS, "");
  saved = words;
  proposed = (verdict?.proposed_words ?? []).filter((word) => !words.includes(word));
  byId("add-proposed").hidden = !proposed.length;
  byId("add-proposed").textContent = `Suggest ${counted(proposed.length, "word")} that it missed`;
});

byId("save-words").addEventListener("click", action(STATUS, () => save(box.value.trimEnd().split("\n"))));
byId("add-proposed").addEventListener("click", () => {
  box.value = [...new Set([...typed(), ...proposed])].join("\n");
  box.focus();
  say(STATUS, "Keep those that you often say, and save the list.");
});

onSpeaker(({ id }, isOther) => isOther && action("marks-status", async () => {
  byId("marks").value = (await call("GET", pathOf(id, "/marks"))).lines.join("\n");
})());
byId("save-marks").addEventListener("click", action("marks-status", async () => {
  await call("PUT", pathOf(speaker.id, "/marks"), { lines: byId("marks").value.split("\n") });
  say("marks-status", "Saved. They count from the next dictation.");
}));

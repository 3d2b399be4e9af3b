// Training, and its verdict.

import { action, byId, duration, element, say } from "./elements.js";
import { call, onSpeaker, pathOf, speaker, update } from "./server.js";

const STATUS = "train-status";
const POLL_MS = 700;
let poll = null;
let shownVerdict = null;

const isActive = (training) => ["waiting", "running"].includes(training?.state);

function marked(stretches) {
  return stretches.flatMap(([kind, text]) => {
    if (kind === "right") return [text];
    const spoken = element("span", { class: "unseen" }, `${kind}: `);
    return [" ", element(kind === "wrong" ? "mark" : "del", {}, spoken, text.trim())];
  });
}

function rowOf({ said, before, after }) {
  const lines = { Said: [said], Before: marked(before), After: marked(after) };
  const cells = Object.entries(lines).flatMap(([name, content]) => [
    element("dt", {}, name),
    element("dd", { dir: "auto" }, ...content),
  ]);
  return element("li", {}, element("dl", {}, ...cells));
}

function showVerdict(verdict) {
  byId("verdict").hidden = !verdict;
  if (!verdict || shownVerdict === JSON.stringify(verdict)) return;
  shownVerdict = JSON.stringify(verdict);
  byId("verdict-headline").textContent = verdict.headline;
  byId("verdict-headline").className = `headline ${verdict.outcome.replaceAll(" ", "-")}`;
  byId("verdict-text").textContent = verdict.reason;
  byId("next-step").textContent = verdict.next_step;
  byId("verdict-notes").replaceChildren(...verdict.notes.map((note) => element("li", {}, note)));
  byId("comparison").hidden = !(verdict.is_measured && verdict.sentences.length);
  byId("sentences").replaceChildren(...verdict.sentences.map(rowOf));
}

function statusOf(training, verdict) {
  return {
    waiting: "Waiting for another speaker's training to end.",
    running: "Training. You can dictate meanwhile.",
    cancelled: "Training was cancelled, and nothing was changed.",
    failed: `Training failed, and nothing was changed: ${training?.message}`,
    done: verdict?.is_used === false ? "Training is done, and the earlier model stays in use." : "Training is done, and its model is in use.",
  }[training?.state] ?? "";
}

onSpeaker(({ id, training, verdict, is_for_another_model: isForAnother }) => {
  const active = isActive(training);
  byId("train").textContent = active ? "Cancel" : isForAnother ? "Train for this model" : "Train";
  byId("train").classList.toggle("active", active);
  byId("training").hidden = !active;
  byId("training").value = training?.done ?? 0;
  const left = active && training.seconds_left != null ? Math.max(1, training.seconds_left) : null;
  byId("time-left").textContent = left ? `about ${duration(left)} left` : "";
  say(STATUS, statusOf(training, verdict), training?.state === "failed");
  showVerdict(verdict);
  clearTimeout(poll);
  if (active) poll = setTimeout(action(STATUS, async () => update(await call("GET", pathOf(id)))), POLL_MS);
});

byId("train").addEventListener("click", action(STATUS, async () => {
  const path = pathOf(speaker.id, "/training");
  const language = byId("language").value.trim();
  update(await (isActive(speaker.training) ? call("DELETE", path) : call("POST", path, { language })));
}));

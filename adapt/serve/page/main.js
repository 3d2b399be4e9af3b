// Choosing a speaker, and taking their model elsewhere.

import "./dictation.js";
import { action, byId, say, saveAs } from "./elements.js";
import { forgetSpeaker } from "./unsent.js";
import { setPrompts } from "./recording.js";
import { call, choose, onSpeaker, pathOf, request, speaker, update } from "./server.js";
import "./shelf.js";
import "./training.js";
import { goTo, showView } from "./views.js";
import "./words.js";
import "./writing.js";

const FORMATS = {
  ggml: "For whisper.cpp",
  ct2: "For faster-whisper",
  onnx: "For onnx-asr and sherpa-onnx",
  transformers: "For transformers",
  profile: "A profile, for adapt",
};

async function showSpeakers(wanted) {
  const found = await call("GET", "speakers");
  const { speakers } = found;
  byId("speakers").replaceChildren(...speakers.map(({ id, name }) => new Option(name, id)));
  byId("known-speakers").hidden = !speakers.length;
  await show((speakers.find(({ id }) => id === wanted) ?? speakers[0])?.id);
  return found;
}

async function show(id) {
  choose(id ? await call("GET", pathOf(id)) : null);
  showView();
  byId("language").value = localStorage.getItem(`language ${id}`) ?? "";
  byId("speaker-name").textContent = speaker ? `for ${speaker.name}` : "";
  byId("speakers").value = id;
  localStorage.setItem("speaker", id ?? "");
}

async function open() {
  try {
    const { model, formats, prompts } = await showSpeakers(localStorage.getItem("speaker"));
    const offered = Object.keys(FORMATS).filter((name) => name === "profile" || formats.includes(name));
    byId("format").replaceChildren(...offered.map((name) => new Option(FORMATS[name], name)));
    byId("source").textContent = `The model underneath is ${model}.`;
    setPrompts(prompts);
    byId("token-form").hidden = true;
    say("page-status", "");
  } catch (error) {
    byId("token-form").hidden = error.status !== 401;
    if (error.status !== 401 || sessionStorage.getItem("token")) throw error;
  }
}

onSpeaker(({ name, problem, is_default: isDefault }) => {
  say("speaker-status", problem ?? "", true);
  byId("address").textContent = new URL("v1", location.href).href;
  byId("model-name").textContent = name;
  byId("default-note").textContent = isDefault ? "Apps that ask for whisper-1 get this speaker too." : "";
  byId("make-default").hidden = isDefault;
});

byId("token-form").addEventListener("submit", action("page-status", () => {
  sessionStorage.setItem("token", byId("token").value.trim());
  return open();
}));
byId("language").addEventListener("change", ({ target }) => speaker && localStorage.setItem(`language ${speaker.id}`, target.value));
byId("speakers").addEventListener("change", (event) => action("speaker-status", () => show(byId("speakers").value))(event));
byId("new-speaker").addEventListener("submit", action("speaker-status", async () => {
  const { id } = await call("POST", "speakers", { name: byId("new-name").value });
  byId("new-name").value = "";
  if (!speaker) localStorage.setItem(`language ${id}`, byId("language").value);
  await showSpeakers(id);
  goTo("write");
  byId("editor").focus();
}));
byId("make-default").addEventListener("click", action("apps-status", async () => {
  update(await call("PUT", pathOf(speaker.id, "/default")));
  byId("format").focus();
  say("apps-status", "Apps that ask for whisper-1 now get this speaker.");
}));
byId("download").addEventListener("click", action("apps-status", async () => {
  const format = byId("format").value;
  say("apps-status", "Preparing the download…");
  const file = await (await request("GET", pathOf(speaker.id, `/model?format=${format}`))).blob();
  const name = format === "ggml" ? "ggml-model.bin" : `${format}.zip`;
  saveAs(name, file);
  say("apps-status", `Your browser is saving ${name}.`);
}));
byId("delete-speaker").addEventListener("click", action("apps-status", async () => {
  const { id, name, is_linked: isLinked } = speaker;
  const question = isLinked
    ? `Remove ${name} from this server? Their folder is linked from elsewhere, and stays there with all their recordings.`
    : `Delete ${name}, with their model and all their recordings, documents and notes? This cannot be undone.`;
  if (!confirm(question)) return;
  await request("DELETE", pathOf(id));
  await forgetSpeaker(id);
  await showSpeakers();
  byId("new-name").focus();
  say("speaker-status", `${name} has been ${isLinked ? "removed" : "deleted"}.`);
}));

action("page-status", open)();

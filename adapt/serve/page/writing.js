// The speaker's documents, and their corrections.

import { acceptDrops, action, byId, counted, element, filesOf, say } from "./elements.js";
import { call, onSpeaker, pathOf, speaker, update } from "./server.js";

const STATUS = "writing-status";
const shown = {};

// A list is built anew only when it has changed, so that it keeps the keyboard's focus.
function showList(kind, parts, { textOf, verb, status, done }) {
  const key = JSON.stringify(parts);
  if (shown[kind] === key) return;
  shown[kind] = key;
  byId(kind).replaceChildren(...parts.map((part) => {
    const button = element("button", { "aria-label": `${verb} ${textOf(part)}` }, verb);
    button.addEventListener("click", action(status, async () => {
      update(await call("DELETE", pathOf(speaker.id, `/${kind}/${part.id}`)));
      byId(`${kind}-title`).focus();
      say(status, done);
    }));
    return element("li", {}, element("div", { class: "row" }, element("span", { dir: "auto" }, textOf(part)), button));
  }));
}

onSpeaker(({ documents, corrections }, isOther) => {
  if (isOther) say(STATUS, "");
  const words = documents.reduce((sum, document) => sum + document.words, 0);
  byId("documents-title").textContent = `${counted(documents.length, "document")}, with ${counted(words, "word")}`;
  byId("corrections-title").textContent = counted(corrections.length, "correction");
  showList("documents", documents, {
    textOf: ({ name, words }) => `${name} (${counted(words, "word")})`,
    verb: "Delete",
    status: STATUS,
    done: "Deleted. Its words no longer count.",
  });
  showList("corrections", corrections.toReversed(), {
    textOf: ({ heard, said }) => `“${heard}” becomes “${said}”`,
    verb: "Undo",
    status: "corrections-status",
    done: "That correction is undone.",
  });
});

const addFiles = action(STATUS, async (event) => {
  const [files, owner, problems] = [filesOf(event), speaker.id, []];
  for (const file of files) {
    say(STATUS, `Reading ${file.name}…`);
    const form = new FormData();
    form.append("file", file, file.name);
    try {
      update(await call("POST", pathOf(owner, "/documents"), form));
    } catch (error) {
      problems.push(error.message.startsWith(file.name) ? error.message : `${file.name}: ${error.message}`);
    }
  }
  const read = files.length - problems.length;
  const gain = read ? " Their words count from the next dictation." : "";
  say(STATUS, [`Read ${counted(read, "document")}.${gain}`, ...problems].join(" Left out "), problems.length > 0);
});
byId("document-files").addEventListener("change", addFiles);
acceptDrops(byId("your-writing"), addFiles);

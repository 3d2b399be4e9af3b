// Building the page. A speaker's text only ever goes in as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Screen readers speak what is put into a status line.
export function say(id, text, isProblem = false) {
  const line = byId(id);
  if (line.textContent !== text) line.textContent = text;
  line.classList.toggle("problem", isProblem);
}

// A listener that runs once at a time, and shows its error. The button keeps the keyboard's focus.
export function action(statusId, work) {
  let isBusy = false;
  return async (event) => {
    const source = event?.currentTarget;
    event?.preventDefault();
    if (isBusy) return;
    isBusy = true;
    source?.setAttribute("aria-busy", "true");
    try {
      await work(event);
    } catch (error) {
      say(statusId, error.message, true);
    } finally {
      isBusy = false;
      source?.removeAttribute("aria-busy");
    }
  };
}

export function acceptDrops(card, listener) {
  card.addEventListener("dragover", (event) => {
    event.preventDefault();
    card.classList.add("dropping");
  });
  for (const name of ["dragleave", "drop"]) {
    card.addEventListener(name, () => card.classList.remove("dropping"));
  }
  card.addEventListener("drop", listener);
}

// Those of a drop or of a file input, which is emptied so that the same file can be chosen again.
export function filesOf(event) {
  const files = [...(event.dataTransfer ?? event.target).files];
  if (!event.dataTransfer) event.target.value = "";
  return files;
}

export function duration(seconds) {
  const whole = Math.round(seconds);
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function saveAs(name, file) {
  const link = element("a", { href: URL.createObjectURL(file), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export const newId = () => Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");
export const wait = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// Calls to the server, and the speaker that the page shows.

const listeners = [];
export let speaker = null;

export function onSpeaker(listener) {
  listeners.push(listener);
}

export function choose(chosen) {
  const isOther = chosen?.id !== speaker?.id;
  speaker = chosen;
  if (chosen) for (const listener of listeners) listener(chosen, isOther);
}

// An answer may come after another speaker has been chosen.
export function update(described) {
  if (described.id === speaker?.id) choose(described);
}

export const pathOf = (id, rest = "") => `speakers/${encodeURIComponent(id)}${rest}`;

export async function request(method, path, body) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (body instanceof Blob) {
    headers["Content-Type"] = "application/octet-stream";
  } else if (body && !(body instanceof FormData)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  const response = await fetch(`api/${path}`, { method, headers, body }).catch(() => {
    throw new Error("The server does not answer. Is adapt serve still running?");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: { message: `The server answers ${response.status}.` } }));
  throw Object.assign(new Error(error.message), { status: response.status });
}

export const call = async (...given) => (await request(...given)).json();

// The server is away or busy, and may yet take the same request.
export const isPassing = ({ status }) => !status || status === 429 || status >= 502;

export const chosenLanguage = () => document.getElementById("language").value.trim();

export function formOf(audio, fields) {
  const form = new FormData();
  form.append("file", audio, "recording");
  for (const [name, value] of Object.entries({ language: chosenLanguage(), ...fields })) {
    if (value) form.append(name, value);
  }
  return form;
}

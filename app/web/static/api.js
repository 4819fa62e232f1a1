// Calls to the service. Addresses are relative, so a proxy may put it under any path.

const STORED_KEY = "windbid.key";
const TIMEOUT_MS = 20_000;

export const key = {
  get: () => sessionStorage.getItem(STORED_KEY),
  // A header holds bytes, so a key is kept as the bytes of its UTF-8.
  set: (text) => sessionStorage.setItem(STORED_KEY, String.fromCharCode(...new TextEncoder().encode(text))),
  forget: () => sessionStorage.removeItem(STORED_KEY),
};

/** `status` is 0 if no answer came. */
export class Refusal extends Error {
  constructor(message, status) {
    super(message.endsWith(".") ? message : `${message}.`);
    this.status = status;
  }
}

async function call(path, query, { headers = {}, ...options }) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null)).toString();
  if (key.get()) headers.Authorization = `Bearer ${key.get()}`;
  let response;
  try {
    response = await fetch(search ? `${path}?${search}` : path, { ...options, headers, cache: "no-store" });
  } catch {
    throw new Refusal("The service does not answer", 0);
  }
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("unauthorized"));
  const body = await response.json().catch(() => null);
  throw new Refusal(body?.error?.message ?? `The service answered HTTP ${response.status}`, response.status);
}

export async function get(path, query = {}) {
  return (await call(path, query, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
}

export async function post(path, body) {
  const headers = { "Content-Type": "application/json" };
  await call(path, {}, { method: "POST", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(TIMEOUT_MS) });
}

/** Save an answer as a file. A plain link could not carry the key. */
export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await call(path, query, {})).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), TIMEOUT_MS);
}

export const assetPath = (id, rest = "") => `assets/${encodeURIComponent(id)}${rest}`;

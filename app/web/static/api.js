// Calls to the service. Addresses are relative, so a proxy may put it under any path.

const STORED_KEY = "windbid.key";
const TIMEOUT_MS = 20_000;
const CHANGE_TIMEOUT_MS = 180_000; // years of readings take a while to settle

export const key = {
  get: () => sessionStorage.getItem(STORED_KEY),
  // A header holds bytes, so a key is kept as the bytes of its UTF-8.
  set: (text) => sessionStorage.setItem(STORED_KEY, String.fromCharCode(...new TextEncoder().encode(text))),
  forget: () => sessionStorage.removeItem(STORED_KEY),
};

/** `status` is 0 if no answer came. `body` is all that the service said. */
export class Refusal extends Error {
  constructor(message, status, body = null) {
    super(message.endsWith(".") ? message : `${message}.`);
    Object.assign(this, { status, body, field: body?.error?.field ?? null });
  }
}

async function call(path, query, { headers = {}, ...options }) {
  const pairs = Object.entries(query).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  const search = new URLSearchParams(pairs.filter(([, value]) => value != null)).toString();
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
  throw new Refusal(body?.error?.message ?? `The service answered HTTP ${response.status}`, response.status, body);
}

const read = (path, query = {}) => call(path, query, { signal: AbortSignal.timeout(TIMEOUT_MS) });

export const get = async (path, query) => (await read(path, query)).json();
export const getText = async (path, query) => (await read(path, query)).text();

/** Resolve to an asset's terms, and the headers with which a change is refused if they have changed since. */
export async function getTerms(id) {
  const response = await read(assetPath(id));
  return [await response.json(), { "If-Match": response.headers.get("ETag") }];
}

/** `body` is a file, or else goes as JSON. */
export async function send(method, path, { query = {}, body, headers = {} } = {}) {
  const isFile = body instanceof Blob;
  const response = await call(path, query, {
    method,
    headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json", ...headers },
    body: isFile ? body : JSON.stringify(body),
    signal: AbortSignal.timeout(CHANGE_TIMEOUT_MS),
  });
  return response.json();
}

/** Have the service work a change out, and keep nothing of it. */
export const rehearse = (method, path, request = {}) =>
  send(method, path, { ...request, query: { ...request.query, dry_run: true } });

/** Save an answer as a file. A plain link could not carry the key. */
export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await call(path, query, {})).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), TIMEOUT_MS);
}

export const assetPath = (id, rest = "") => `assets/${encodeURIComponent(id)}${rest}`;
export const offerPath = (id, start, rest = "") => assetPath(id, `/offers/${encodeURIComponent(start)}${rest}`);

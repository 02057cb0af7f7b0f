// The server's routes. Paths are relative, so that any prefix works.

const root = new URL('..', location.href).href.replace(/\/\/[^/]*@/, '//');

export class Unauthorized extends Error {}

let token = '';
try {
  token = sessionStorage.getItem(root) ?? '';
} catch { /* storage is off, so the token lasts as long as the page */ }

export function setToken(text) {
  token = text;
  try {
    sessionStorage.setItem(root, token);
  } catch { /* as above */ }
}

export async function request(path, { headers = {}, ...options } = {}) {
  if (token) headers.Authorization = `Bearer ${token}`;
  const response = await fetch(root + path, { cache: 'no-store', signal: AbortSignal.timeout(30_000), headers, ...options });
  if (response.ok) return response;
  const isProblem = response.headers.get('Content-Type') === 'application/problem+json';
  const cause = isProblem ? (await response.json()).detail : (await response.text()).slice(0, 300);
  const { status } = response;
  throw Object.assign(new (status === 401 ? Unauthorized : Error)(cause || `status ${status}`), { status, code: response.headers.get('Cacher-Error') });
}

// query leaves out the parameters that are empty.
export const query = (params) => new URLSearchParams(Object.entries(params).filter(([, value]) => value));

export async function get(path, params) {
  return (await request(params ? `${path}?${query(params)}` : path)).json();
}

export const manage = (namespace, rest) => `manage/${encodeURIComponent(namespace)}/${rest}`;

// escapeKey takes anything with a key or a keyBase64, as do the functions below.
function escapeKey({ key, keyBase64 }) {
  return key === undefined
    ? [...atob(keyBase64)].map((byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`).join('')
    : encodeURIComponent(key);
}

export function objectPath(namespace, object) {
  if (object.key === '.' || object.key === '..') throw new Error(`a browser cannot put the key "${object.key}" in a URL`);
  return `ns/${encodeURIComponent(namespace)}/object/${escapeKey(object)}`;
}

export async function read(namespace, object) {
  const response = await request(objectPath(namespace, object));
  return { bytes: new Uint8Array(await response.arrayBuffer()), headers: response.headers };
}

// list reads pages for as long as nextQuery, which is told what has been read, returns a query. The objects
// come due first. skew is how far the store's clock is ahead of performance.now(), and hooks are the namespace's.
async function list(namespace, nextQuery) {
  const found = new Map();
  let page;
  for (let pages = 0, bytes = 0; !page || page.next; pages++) {
    const asked = nextQuery({ count: found.size, pages, bytes });
    if (!asked) break;
    page = await get(manage(namespace, `objects?${asked}&cursor=${page?.next ?? ''}`));
    for (const object of page.objects) {
      const id = JSON.stringify([object.key, object.keyBase64]);
      bytes += object.bytes;
      found.set(id, { ...object, id, due: object.deadline ? Date.parse(object.deadline) : Infinity });
    }
  }
  const { onTimeout, onKickout } = page;
  const objects = [...found.values()].sort((a, b) => a.due - b.due || 0); // two that never fall due give NaN
  return { objects, whole: !page.next, skew: Date.parse(page.now) - performance.now(), hooks: { onTimeout, onKickout } };
}

// sample reads up to 1,000 objects in no order, or 4 MB of values, which Redis reads whole.
export const sample = (namespace) =>
  list(namespace, ({ count, pages, bytes }) => count < 1000 && pages < 10 && bytes < 4e6 && query({ limit: 1000 - count }));

// dueFirst reads, for each step of effort, that many rows or 64 pages. It asks for one row more, to learn whether there is one.
export async function dueFirst(namespace, prefix, rows, effort) {
  const limit = rows * effort;
  const listing = await list(namespace, ({ count, pages }) =>
    count <= limit && pages < 64 * effort && query({ order: 'deadline', prefix, limit: limit + 1 - count, preview: true }));
  return { ...listing, prefix, limit };
}

// find returns a listing that has only the key's item, if there is one. Unlike read, it does not count as a use.
export const find = (namespace, object) => list(namespace, ({ pages }) => !pages && `key=${escapeKey(object)}&preview=true`);

// eventOf leaves a JSON value as the text that was sent. Parsing would turn 19.90 into 19.9, and reorder keys.
function eventOf(line) {
  const event = JSON.parse(line);
  const start = ',"value":';
  if (!['undefined', 'string'].includes(typeof event.value)) event.value = line.slice(line.indexOf(start) + start.length, line.lastIndexOf(',"contentType":'));
  return event;
}

// follow reads the event stream until it ends, from a position or else from the recent events. An EventSource could not send the token.
export async function follow(namespace, position, recent, signal, onOpen, onEvent) {
  const path = `ns/${encodeURIComponent(namespace)}/events?${query({ recent, with_time: true })}`;
  const response = await request(path, { signal, headers: { 'Last-Event-ID': position.id } });
  onOpen();
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let partial = '';
  let fields = {};
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = chunk.value.split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop();
    for (const line of lines) {
      if (line) {
        const colon = line.indexOf(': ');
        fields[line.slice(0, colon)] = line.slice(colon + 2);
        continue;
      }
      position.id = fields.id ?? position.id;
      if (fields.data) onEvent(eventOf(fields.data));
      fields = {};
    }
  }
}

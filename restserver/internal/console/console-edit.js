// The form that puts an item. A plain PUT would reset the deadline and drop the hooks of an item
// that exists, and so lose its timeout. The form changes only what the user has filled in.

import * as api from './console-api.js';
import { $, callback, hooksOf, keyOf, setText, timeLeft } from './console-view.js';

const largestEditable = 100_000;

let opened; // by Edit: the object, and its version, type, bytes and text as they were read
let found; // the latest lookup of the key
let seen; // the item that the user has been told of, even if it has gone since
let turn = 0; // of the latest lookup

const target = () => opened?.object ?? { key: $('key').value };

export function keyChanged() {
  found = seen = undefined;
  turn++;
}

export function reset() {
  $('put').reset();
  opened = undefined;
  keyChanged();
}

export async function lookUp(namespace) {
  const mine = ++turn;
  const listing = keyOf(target()) ? await api.find(namespace, target()) : undefined;
  if (mine !== turn) return;
  found = listing;
  seen = listing?.objects[0] ?? seen;
}

// textOf is undefined for bytes that a text field would not give back as they are.
function textOf(bytes) {
  try {
    return bytes.length > largestEditable ? undefined : new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

export async function open(namespace, object) {
  const { bytes, headers } = await api.read(namespace, object);
  reset();
  const text = textOf(bytes);
  $('key').value = keyOf(object);
  $('value').value = text ?? '';
  seen = object;
  opened = {
    object, bytes, version: headers.get('Cacher-Version'), type: headers.get('Content-Type'), editable: text !== undefined,
    text: $('value').value, lineEnd: text?.includes('\r\n') ? '\r\n' : '\n', // the field knows only \n
  };
  draw();
  $(opened.editable ? 'value' : 'ttl').focus();
}

function describe() {
  const object = found?.objects[0];
  if (!found) return '';
  if (!object && seen) return 'This item has timed out or was deleted.';
  const shared = hooksOf(found.hooks) && `For the whole namespace: ${hooksOf(found.hooks)}.`;
  if (!object) return `A new item. Without a TTL it gets that of the namespace. ${shared}`;
  const due = object.deadline ? `Falls due in ${timeLeft(Math.max(object.due - performance.now() - found.skew, 0))}.` : 'Never falls due.';
  return `${due} ${hooksOf(object) ? `Calls ${hooksOf(object)}.` : 'It has no webhook of its own.'} ${shared}`;
}

const hookFields = { hook: 'onTimeout', 'kickout-hook': 'onKickout' };

// webhookOf leaves out the callback of a Go program, which no request can name.
const webhookOf = (object, field) => (object?.[field] === callback ? '' : object?.[field] ?? '');

export function draw() {
  const object = found?.objects[0];
  setText($('put-title'), opened ? 'Edit an item' : 'Put an item');
  setText($('current'), describe());
  $('key').readOnly = Boolean(opened);
  $('cancel').hidden = !opened;
  $('value').disabled = opened?.editable === false;
  $('value').placeholder = $('value').disabled ? 'The value is binary or too long to edit here, and is kept.' : '';
  $('unhook-label').hidden = !$('unhook').checked && !Object.values(hookFields).some((field) => webhookOf(object, field));
  $('ttl').placeholder = object && !$('unhook').checked ? 'keep the deadline' : '30, 5m, or 0 for ever';
  for (const [id, field] of Object.entries(hookFields)) {
    $(id).placeholder = object?.[field] && !$('unhook').checked ? `keep ${object[field]}` : '';
  }
}

function isJSON(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

// value keeps the content type of an item that was opened, and its very bytes if they were not edited.
function value() {
  const text = $('value').value;
  if (!opened) return { body: text, type: isJSON(text) ? 'application/json' : 'text/plain; charset=utf-8' };
  if (text === opened.text) return { body: opened.bytes, type: opened.type };
  if (/\bjson\b/i.test(opened.type) && isJSON(opened.text) && !isJSON(text)) throw new Error(`the item is ${opened.type}, but the new value is not valid JSON`);
  return { body: text.replaceAll('\n', opened.lineEnd), type: opened.type };
}

async function write(namespace) {
  const { body, type } = value();
  const ttl = $('ttl').value.trim();
  const given = { ttl, on_timeout: $('hook').value.trim(), on_kickout: $('kickout-hook').value.trim(), if_version: opened?.version };
  const path = api.objectPath(namespace, target());
  const patch = (params) => api.request(`${path}?${api.query(params)}`, { method: 'PATCH' });
  // With If-Match, an item that has timed out meanwhile does not come back without its hooks.
  const put = (params, condition = seen ? { 'If-Match': '*' } : {}) =>
    api.request(`${path}?${api.query(params)}`, { method: 'PUT', body, headers: { 'Content-Type': type, ...condition } });

  if ($('unhook').checked) {
    if (!ttl && seen?.deadline) throw new Error('give a TTL too, since the server cannot remove a webhook and keep the deadline');
    await put({ ...given, ttl: ttl || '0' });
  } else if (opened?.version && body === opened.bytes && (ttl || !(given.on_timeout || given.on_kickout))) {
    if (!ttl) return 'Nothing was changed in';
    await patch({ ...given, if_version: '' }); // which leaves the value and its version, and so any lease
  } else if (!ttl) {
    await put({ ...given, keep_deadline: true });
  } else if (seen || !await put(given, { 'If-None-Match': '*' }).catch(unlessConflict)) {
    // No single request sets a value and a TTL, and keeps the hooks.
    const { headers } = await put({ ...given, keep_deadline: true });
    await patch({ ttl, if_version: headers.get('Cacher-Version') }).catch((error) => {
      throw new Error(`the value was stored, but not the TTL: ${error.message}`);
    });
  }
  return 'Stored';
}

function unlessConflict(error) {
  if (error.status !== 412 && error.status !== 404) throw error;
}

// save says what it has done. If the item is no longer as the user saw it, it stores nothing, and prepares for a second try.
export async function save(namespace) {
  const key = keyOf(target());
  const done = await write(namespace).catch(unlessConflict);
  if (done) {
    reset();
    return `${done} ${key}`;
  }
  const [object] = (await api.find(namespace, target())).objects;
  if (opened) opened.version = object?.version;
  if (object) throw new Error(`${key} has been given another value meanwhile. Put again to replace it`);
  for (const [id, field] of Object.entries(hookFields)) $(id).value ||= $('unhook').checked ? '' : webhookOf(seen, field);
  $('unhook').checked = false;
  keyChanged();
  throw new Error(`${key} has timed out or was deleted. Put again to store it as a new item`);
}

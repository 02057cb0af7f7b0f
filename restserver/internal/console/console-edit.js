// The form that puts an item. A plain PUT would reset the deadline and drop the hooks of an item
// that exists, and so lose its timeout. The form changes only what the user has filled in.

import * as api from './console-api.js';
import { $, setText } from './console-dom.js';
import { LineEnds, isJSON, largestShown, textOf } from './console-values.js';
import { callback, hooksOf, keyOf, timeLeft } from './console-view.js';

let opened; // by Edit: the object, its stored value, and the text and line ends of that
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

// storedValue is in the form that value returns.
async function storedValue(namespace, object) {
  const { bytes, headers } = await api.read(namespace, object);
  return { body: bytes, type: headers.get('Content-Type'), version: headers.get('Cacher-Version'), isKept: true };
}

export async function open(namespace, object) {
  const stored = await storedValue(namespace, object);
  reset();
  const text = stored.body.length > largestShown ? undefined : textOf(stored.body);
  $('key').value = keyOf(object);
  $('value').value = text ?? '';
  seen = object;
  opened = { object, stored, editable: text !== undefined, text: $('value').value, lineEnds: new LineEnds(text ?? '') };
  draw();
  $(opened.editable ? 'value' : 'ttl').focus();
}

export const valueChanged = () => opened?.lineEnds.follow($('value').value);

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
  const isBusy = Boolean($('put').ariaBusy);
  setText($('store'), isBusy ? 'Working…' : 'Put');
  for (const field of $('put').querySelectorAll('input, textarea')) field.readOnly = isBusy || (field === $('key') && Boolean(opened));
  $('cancel').hidden = !opened;
  $('value').disabled = opened?.editable === false;
  $('value').placeholder = $('value').disabled ? 'The value is binary or too long to edit here, and is kept.' : object && !opened ? 'keep the value' : '';
  $('unhook-label').classList.toggle('unseen', !$('unhook').checked && !Object.values(hookFields).some((field) => webhookOf(object, field)));
  $('ttl').placeholder = object && !$('unhook').checked ? 'keep the deadline' : '30, 5m, or 0 for ever';
  for (const [id, field] of Object.entries(hookFields)) {
    $(id).placeholder = object?.[field] && !$('unhook').checked ? `keep ${object[field]}` : '';
  }
}

// value keeps the content type of an item that was opened. It is the stored one if that was not edited, or if the user has typed only a key.
async function value(namespace) {
  const text = $('value').value;
  const typed = { body: text, type: isJSON(text) ? 'application/json' : 'text/plain; charset=utf-8' };
  if (!opened) {
    return text ? typed : storedValue(namespace, target()).catch((error) => {
      if (seen || error.status !== 404) throw error;
      return { ...typed, isNew: true };
    });
  }
  const { stored } = opened;
  if (text === opened.text) return stored;
  if (/\bjson\b/i.test(stored.type) && isJSON(opened.text) && !isJSON(text)) throw new Error(`the item is ${stored.type}, but the new value is not valid JSON`);
  return { ...stored, body: opened.lineEnds.restore(text), isKept: false };
}

async function write(namespace) {
  const path = api.objectPath(namespace, target());
  const [ttl, unhook] = [$('ttl').value.trim(), $('unhook').checked];
  const hooks = { on_timeout: $('hook').value.trim(), on_kickout: $('kickout-hook').value.trim() };
  const { body, type, version, isKept, isNew } = await value(namespace);
  const given = { ttl, ...hooks, if_version: version };
  const patch = (params) => api.request(`${path}?${api.query(params)}`, { method: 'PATCH' });
  // With If-Match, an item that has timed out meanwhile does not come back without its hooks.
  const put = (params, condition = seen ? { 'If-Match': '*' } : {}) =>
    api.request(`${path}?${api.query(params)}`, { method: 'PUT', body, headers: { 'Content-Type': type, ...condition } });

  if (isNew) {
    await put(given, { 'If-None-Match': '*' });
  } else if (unhook) {
    if (!ttl && seen?.deadline) throw new Error('give a TTL too, since the server cannot remove a webhook and keep the deadline');
    await put({ ...given, ttl: ttl || '0' });
  } else if (version && isKept && (ttl || !(hooks.on_timeout || hooks.on_kickout))) {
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
  await new Promise((resolve) => { setTimeout(resolve, 500); }); // or the second of two quick presses would go ahead unwarned
  const [object] = (await api.find(namespace, target())).objects;
  if (opened) opened.stored.version = object?.version;
  if (object) throw new Error(`${key} has been given another value meanwhile. Put again to replace it`);
  for (const [id, field] of Object.entries(hookFields)) $(id).value ||= $('unhook').checked ? '' : webhookOf(seen, field);
  $('unhook').checked = false;
  keyChanged();
  throw new Error(`${key} has timed out or was deleted. Put again to store it as a new item`);
}

// What the page shows of the items, and what its other parts share. All that comes from the server goes in as textContent.
// What could not be read is undefined, and is shown as unknown rather than as empty.

export const $ = (id) => document.getElementById(id);

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text; // or a selection would be lost
}

export const unknown = 'Not loaded.';

export const number = (n) => Math.round(n).toLocaleString('en');

export const keyOf = (thing) => thing.key ?? (thing.keyBase64 ? `(base64) ${thing.keyBase64}` : '');

// callback is the hook of a cache that a Go program keeps with the package durable.
export const callback = '@go';

export const hookName = (hook) => (hook === callback ? `the Go program (${hook})` : hook);

export function hooksOf({ onTimeout, onKickout }) {
  return [onTimeout && `${hookName(onTimeout)} on timeout`, onKickout && `${hookName(onKickout)} on kickout`].filter(Boolean).join(', ');
}

// showRows keeps the element of a row that stays, and with it the focus.
export function showRows(list, template, things, fieldsOf) {
  const wanted = new Set(things.map((thing) => thing.id));
  const kept = new Map();
  const focused = list.contains(document.activeElement) ? document.activeElement : null;
  for (const row of [...list.children]) {
    if (wanted.has(row.thing.id)) kept.set(row.thing.id, row);
    else row.remove();
  }
  things.forEach((thing, i) => {
    const row = kept.get(thing.id) ?? $(template).content.firstElementChild.cloneNode(true);
    row.thing = thing;
    for (const [field, text] of Object.entries(fieldsOf(thing))) setText(row.querySelector(`[data-field=${field}]`), text);
    for (const button of row.querySelectorAll('.actions button')) button.ariaLabel = `${button.dataset.action} ${keyOf(thing)}`;
    if (list.children[i] !== row) list.insertBefore(row, list.children[i]);
  });
  if (focused && focused !== document.activeElement) {
    (focused.isConnected ? focused : list.closest('section').querySelector('h2')).focus({ preventScroll: true });
  }
}

const connections = {
  connecting: 'Connecting…', connected: 'Connected', partial: 'Connected, but some requests fail. Retrying…',
  waiting: 'Waiting for the server…', lost: 'Not connected. Retrying…', signedOut: 'Not signed in',
};

export function showConnection(state) {
  $('connection').className = state;
  setText($('connection'), connections[state]);
}

export function showCount(info) {
  const { size = 0, capacity = 0 } = info ?? {};
  const text = capacity ? `${number(size)} of ${number(capacity)} items` : `${number(size)} items, and no limit on their number`;
  setText($('count'), info ? text : '');
  Object.assign($('fill'), { hidden: !capacity, max: capacity || 1, high: capacity * 0.9, optimum: 0, value: size });
}

const minute = 60_000;
const spans = [
  ['within 10 s', 10_000], ['10 s to 1 min', minute], ['1 to 5 min', 5 * minute], ['5 to 15 min', 15 * minute],
  ['15 min to 1 h', 60 * minute], ['1 h to 1 day', 24 * 60 * minute], ['later', Number.MAX_VALUE], ['never', Infinity],
];

// showChart scales a sample that is not whole. The items that are due soonest correct it: they
// give the exact count of each bar that ends before the last of them, and the least count of the next.
export function showChart(sample, soonest, size) {
  $('chart').hidden = !sample || !soonest || size === undefined;
  if ($('chart').hidden) return setText($('estimate'), unknown);
  const { objects, whole } = sample;
  const now = performance.now() + sample.skew;
  const barOf = ({ due }) => spans.findIndex(([, within]) => due - now <= within);
  const countIn = (listing, i) => listing.objects.filter((object) => barOf(object) === i).length;
  const exactBars = soonest.objects.length ? barOf(soonest.objects.at(-1)) : 0;
  const scale = size / Math.max(objects.length, 1);
  const bars = spans.map(([id], i) => {
    if (whole || i < exactBars) return { id, exact: true, count: countIn(whole ? sample : soonest, i) };
    return { id, count: Math.max(Number((scale * countIn(sample, i)).toPrecision(2)), countIn(soonest, i)) };
  });
  showRows($('chart'), 'bar-row', bars, (bar) => ({ label: bar.id, count: (bar.exact ? '' : '≈ ') + number(bar.count) }));
  const longest = Math.max(1, ...bars.map((bar) => bar.count));
  for (const row of $('chart').children) row.querySelector('.bar').style.width = `${row.thing.count && Math.max(100 * row.thing.count / longest, 1)}%`;
  return setText($('estimate'), whole ? '' : `Counts with ≈ are estimated from a sample of ${number(objects.length)}.`);
}

export function timeLeft(ms) {
  const s = Math.floor(ms / 1000);
  if (ms === Infinity) return 'never';
  if (s < 60) return `${(Math.floor(ms / 100) / 10).toFixed(1)} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min ${s % 60} s`;
  if (s < 86400) return `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min`;
  return `${number(Math.floor(s / 86400))} d ${Math.floor(s / 3600) % 24} h`;
}

const [timeFormat, dateFormat] = [{}, { dateStyle: 'medium' }].map((date) => new Intl.DateTimeFormat(undefined, { ...date, timeStyle: 'medium' }));

// timeOfDay adds the date unless that is today's.
export function timeOfDay(time, now) {
  return (new Date(time).toDateString() === new Date(now).toDateString() ? timeFormat : dateFormat).format(time);
}

const previewBytes = 256;

function countOf({ objects, whole, limit }, shown) {
  if (objects.length > limit) return `The first ${number(shown)}, in the order in which they fall due.`;
  return whole ? `${number(shown)} found.` : `${number(shown)} found so far. Not all keys have been searched.`;
}

// showObjects keeps a row whose countdown has run out, since only the next listing can tell whether the item was touched.
export function showObjects(listing, exact, prefix) {
  const [match] = exact?.objects ?? [];
  const others = listing?.objects.slice(0, listing.limit).filter((object) => object.id !== match?.id) ?? [];
  const shown = match ? [match, ...others] : others;
  const now = performance.now() + (listing ?? exact)?.skew;
  showRows($('objects'), 'object-row', shown, (object) => ({
    key: keyOf(object), left: object.due > now ? timeLeft(object.due - now) : 'checking…',
    value: object.preview + (object.bytes > previewBytes ? '…' : ''), hooks: hooksOf(object),
  }));
  for (const row of $('objects').children) row.classList.toggle('exact', row.thing === match);
  setText($('listed'), !listing ? unknown : listing.prefix === prefix ? countOf(listing, shown.length) : 'Searching…');
  setText($('shared-hooks'), listing && hooksOf(listing.hooks) ? `Every item calls ${hooksOf(listing.hooks)}.` : '');
  $('more').hidden = !listing || (listing.whole && listing.objects.length <= listing.limit);
}

// textOf takes an event or a delivery, as do the two functions below.
const textOf = ({ value }) => (typeof value === 'string' ? value : JSON.stringify(value) ?? '');

export const previewOf = (event) => (event.valueBase64 ? '(binary)' : [...textOf(event).slice(0, previewBytes)].join(''));

export function bytesOf(event) {
  return event.valueBase64 ? Uint8Array.from(atob(event.valueBase64), (byte) => byte.charCodeAt(0)) : new TextEncoder().encode(textOf(event));
}

export function showValue(object, bytes) {
  const shown = bytes.slice(0, 100_000);
  let text;
  try {
    text = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(shown, { stream: shown.length < bytes.length });
  } catch {
    text = `In hex: ${Array.from(shown, (byte) => byte.toString(16).padStart(2, '0')).join(' ')}`;
  }
  setText($('viewer-key'), `${keyOf(object)} (${object.contentType}, ${number(bytes.length)} bytes)`);
  setText($('viewer-value'), shown.length < bytes.length ? `${text}…` : text);
  $('viewer').showModal();
}

// What the page shows of the items, and the words that its other parts share.
// What could not be read is undefined, and is shown as unknown rather than as empty.

import { $, keepStill, setText, showRows } from './console-dom.js';
import { largestShown, previewBytes, textOf } from './console-values.js';

export const unknown = 'Not loaded.';

export const number = (n) => Math.round(n).toLocaleString('en');

export const keyOf = (thing) => thing.key ?? (thing.keyBase64 ? `(base64) ${thing.keyBase64}` : '');

// callback is the hook of a cache that a Go program keeps with the package durable.
export const callback = '@go';

export const hookName = (hook) => (hook === callback ? `the Go program (${hook})` : hook);

export function hooksOf({ onTimeout, onKickout }) {
  return [onTimeout && `${hookName(onTimeout)} on timeout`, onKickout && `${hookName(onKickout)} on kickout`].filter(Boolean).join(', ');
}

const connections = {
  connecting: 'Connecting…', connected: 'Connected', partial: 'Connected, but some requests fail. Retrying…',
  waiting: 'Waiting for the server…', lost: 'Not connected. Retrying…', signedOut: 'Not signed in',
};

export function showConnection(state) {
  $('connection').className = state;
  setText($('connection'), connections[state]);
}

let outcomeTimer;

// showOutcome says how an action went. An error stays, and one that comes from the form stands below it, where it covers nothing.
export function showOutcome(text = '', { isError = false, inForm = false } = {}) {
  clearTimeout(outcomeTimer);
  keepStill(() => {
    $('outcome').className = isError ? 'error' : '';
    $('notice').className = isError && inForm ? 'in-form' : '';
    setText($('outcome'), text);
  });
  if (isError) $('notice').scrollIntoView({ block: 'nearest' });
  else if (text) outcomeTimer = setTimeout(showOutcome, 4000);
}

export function showCount(info) {
  const { size = 0, capacity = 0 } = info ?? {};
  const text = capacity ? `${number(size)} of ${number(capacity)} items` : `${number(size)} ${size === 1 ? 'item' : 'items'}, and no limit on their number`;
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
  if (listing && listing.prefix !== $('objects').prefixShown) $('objects').replaceChildren(); // no row stands through a new search
  $('objects').prefixShown = listing?.prefix ?? $('objects').prefixShown;
  showRows($('objects'), 'object-row', shown, (object, isGone) => ({
    key: keyOf(object), left: isGone ? 'not listed' : object.due > now ? timeLeft(object.due - now) : 'checking…',
    value: object.preview + (object.bytes > previewBytes ? '…' : ''), hooks: hooksOf(object),
  }));
  for (const row of $('objects').children) row.classList.toggle('exact', row.thing === match);
  setText($('listed'), !listing ? unknown : listing.prefix === prefix ? countOf(listing, shown.length) : 'Searching…');
  setText($('shared-hooks'), listing && hooksOf(listing.hooks) ? `Every item calls ${hooksOf(listing.hooks)}.` : '');
  $('more').hidden = !listing || (listing.whole && listing.objects.length <= listing.limit);
}

export function showValue(object, bytes) {
  const shown = bytes.slice(0, largestShown);
  const isCut = shown.length < bytes.length;
  setText($('viewer-key'), `${keyOf(object)} (${object.contentType}, ${number(bytes.length)} bytes)`);
  setText($('viewer-value'), textOf(shown, isCut) ?? `In hex: ${Array.from(shown, (byte) => byte.toString(16).padStart(2, '0')).join(' ')}`);
  setText($('viewer-note'), isCut ? `These are the first ${number(shown.length)} bytes. The download has them all.` : '');
  URL.revokeObjectURL($('download').href);
  // With its own type, a value that is opened in a tab could run as a page of this server.
  Object.assign($('download'), { href: URL.createObjectURL(new Blob([bytes], { type: 'application/octet-stream' })), download: keyOf(object) });
  $('viewer').showModal();
}

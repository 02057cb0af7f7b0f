// The page's state, and what keeps it current.

import * as api from './console-api.js';
import { Deliveries } from './console-deliveries.js';
import * as edit from './console-edit.js';
import { Events, eventsShown } from './console-events.js';
import * as view from './console-view.js';

const { $, setText } = view;
const rowsShown = 20;
const period = 2000; // between refreshes, and between tries while the server is away
const patience = 5000; // after which the page says that it is waiting

let state; // of the namespace that is shown
let running = new AbortController(); // ends the loops

function pause(ms, signal = new AbortController().signal) {
  return new Promise((resolve) => {
    AbortSignal.any([signal, AbortSignal.timeout(Math.ceil(ms))]).addEventListener('abort', resolve);
    if (signal.aborted) resolve();
  });
}

function report(error) {
  if (error instanceof api.Unauthorized) {
    running.abort();
    state = undefined;
    $('login').hidden = false;
    $('picker').hidden = document.querySelector('main').hidden = true;
    $('token').focus();
    view.showConnection('signedOut');
  }
  setText($('problem'), error ? `Cannot read from the server: ${error.message}` : '');
}

const storeTime = ({ sample }) => (sample ? performance.now() + sample.skew : Date.now());

function draw() {
  if (!state) return;
  const isWaiting = state.connection !== 'lost' && performance.now() - state.askedAt > patience;
  view.showConnection(isWaiting ? 'waiting' : state.connection);
  view.showChart(state.sample, state.soonest, state.info?.size);
  view.showObjects(state.matching, state.exact, $('prefix').value);
  state.events.draw(storeTime(state));
  edit.draw();
}

// refresh leaves it to a later call if one has begun meanwhile.
async function refresh(s) {
  const turn = ++s.turn;
  const { namespace, effort } = s;
  const prefix = $('prefix').value;
  s.askedAt ??= performance.now();
  const soonest = api.dueFirst(namespace, '', rowsShown, prefix ? 1 : effort);
  const results = await Promise.allSettled([
    api.get(api.manage(namespace, 'info')), api.sample(namespace), soonest,
    prefix ? api.dueFirst(namespace, prefix, rowsShown, effort) : soonest, prefix ? api.find(namespace, { key: prefix }) : undefined,
    s.failed.read(namespace), s.pending.read(namespace), api.get(api.manage(namespace, 'deliveries/totals')), edit.lookUp(namespace),
  ]);
  if (s !== state || turn !== s.turn) return;
  const [info, sample, first, matching, exact, failed, pending, counted] = results.map((result) => result.value);
  const error = results.find((result) => result.reason)?.reason;
  const connection = !error ? 'connected' : results.some((result) => result.value) ? 'partial' : 'lost';
  if (s.connection === 'lost' && connection !== 'lost') s.stream?.abort(); // it may have died without a sign
  Object.assign(s, { info, sample, soonest: first, matching, exact, connection, askedAt: undefined });
  view.showCount(info);
  s.failed.show(failed, counted?.totals, storeTime(s));
  s.pending.show(pending, counted?.totals, storeTime(s));
  draw();
  report(error);
}

// keepRefreshing waits longer after two slow refreshes in a row, so that they stay a small share of the server's work.
async function keepRefreshing(s, signal) {
  for (let tookBefore = 0; !signal.aborted;) {
    const began = performance.now();
    await refresh(s);
    const took = s.connection === 'lost' ? 0 : performance.now() - began;
    await pause(Math.min(Math.max(period, 10 * Math.min(took, tookBefore)), 30_000), signal);
    tookBefore = took;
  }
}

async function keepListening(s, signal) {
  const onOpen = () => setText($('stream'), 'Listening for timeouts, kickouts and failed webhooks.');
  while (!signal.aborted) {
    const stream = s.stream = new AbortController();
    const error = await api.follow(s.namespace, s.events.position, eventsShown, AbortSignal.any([signal, stream.signal]), onOpen, (event) => s.events.add(event))
      .catch((cause) => cause);
    if (signal.aborted || stream.signal.aborted) continue;
    setText($('stream'), `Reconnecting: ${error?.message ?? 'the stream has ended'}`);
    await pause(1000, signal);
  }
}

// run lets a hidden tab rest, since a browser has only six connections to a server.
function run() {
  running.abort();
  if (!state || document.hidden) return;
  running = new AbortController();
  keepRefreshing(state, running.signal);
  keepListening(state, running.signal);
}

function show(namespace) {
  state = { namespace, effort: 1, turn: 0, connection: 'connecting', events: new Events(), failed: new Deliveries('failed'), pending: new Deliveries('pending') };
  history.replaceState(null, '', `#${encodeURIComponent(namespace)}`);
  $('failed').hidden = true;
  view.showCount();
  state.failed.show();
  state.pending.show();
  edit.reset();
  draw();
  run();
}

let starts = 0;

// start tries until the server answers or asks for a token, or until it is called again.
async function start() {
  for (const mine = ++starts; mine === starts; await pause(period)) {
    const signingIn = !$('login').hidden;
    try {
      const { namespaces, initial } = await api.get('manage/namespaces');
      $('namespace').replaceChildren(...namespaces.map((name) => new Option(name)));
      $('namespace').value = namespaces.find((name) => `#${encodeURIComponent(name)}` === location.hash) ?? initial;
      $('login').hidden = true;
      $('picker').hidden = document.querySelector('main').hidden = false;
      if (signingIn) $('namespace').focus();
      report();
      show($('namespace').value);
      return;
    } catch (error) {
      view.showConnection('lost');
      report(error);
      if (!(error instanceof api.Unauthorized)) continue;
      if (!signingIn) setText($('problem'), '');
      return;
    }
  }
}

let outcomeTimer;

// act runs what the user asked for, and says how it went. A failure stays until the next.
async function act(work) {
  const s = state;
  let failure;
  const outcome = await Promise.resolve(s.namespace).then(work).catch((error) => { failure = error; });
  clearTimeout(outcomeTimer);
  $('outcome').className = failure ? 'error' : '';
  setText($('outcome'), failure ? `Failed: ${failure.message}` : outcome ?? '');
  if (!failure) outcomeTimer = setTimeout(() => setText($('outcome'), ''), 4000);
  await refresh(s);
}

const deliveryPath = (namespace, delivery) => api.manage(namespace, `deliveries/${encodeURIComponent(delivery.id)}`);

// actions are named by a button's data-action. Each gets the namespace, the thing in the
// button's row, and the list of deliveries that the button is in.
const actions = {
  async View(namespace, object) {
    view.showValue(object, (await api.read(namespace, object)).bytes);
  },
  Edit: edit.open,
  Cancel: edit.reset,
  async Touch(namespace, object) {
    await api.request(api.objectPath(namespace, object), { method: 'PATCH' });
    return `Restarted the TTL of ${view.keyOf(object)}`;
  },
  async Delete(namespace, object) {
    if (!confirm(`Delete ${view.keyOf(object)}? It will not time out.`)) return '';
    await api.request(api.objectPath(namespace, object), { method: 'DELETE' });
    return `Deleted ${view.keyOf(object)}`;
  },
  More() {
    state.effort *= 3;
  },
  Pause: () => state.events.togglePause(),
  Value: (_, delivery) => view.showValue(delivery, view.bytesOf(delivery)),
  async Retry(namespace, delivery) {
    await api.request(`${deliveryPath(namespace, delivery)}/retry`, { method: 'POST' });
    return `Retrying ${view.keyOf(delivery)}`;
  },
  async RetryAll(namespace, _, { hook }) {
    if (!confirm(`Send every failed delivery${hook && ` to ${hook}`} again?`)) return '';
    const response = await api.request(`${api.manage(namespace, 'deliveries/retry')}?${api.query({ hook })}`, { method: 'POST' });
    return `Retrying ${view.number((await response.json()).retried)}`;
  },
  async Discard(namespace, delivery) {
    if (!confirm(`Discard the ${delivery.type} of ${view.keyOf(delivery)}? It will never be sent to ${view.hookName(delivery.hook)} again.`)) return '';
    await api.request(deliveryPath(namespace, delivery), { method: 'DELETE' });
    return `Discarded the ${delivery.type} of ${view.keyOf(delivery)}`;
  },
  Choose: (_, total, deliveries) => deliveries.choose(total.id),
  Back: (_, __, deliveries) => deliveries.back(),
  Forward: (_, __, deliveries) => deliveries.forward(),
};

document.addEventListener('click', ({ target }) => {
  const action = actions[target.dataset.action];
  if (action) act((namespace) => action(namespace, target.closest('li')?.thing, state[target.closest('section').id]));
});
document.addEventListener('visibilitychange', run);
$('put').addEventListener('submit', (event) => {
  event.preventDefault();
  act(edit.save);
});
$('login').addEventListener('submit', (event) => {
  event.preventDefault();
  const token = $('token').value.trim();
  if (/[^ -~]/.test(token)) return setText($('problem'), 'A token has only ASCII characters.');
  api.setToken(token);
  $('token').value = '';
  return start();
});
$('namespace').addEventListener('change', () => show($('namespace').value));

// whenTyped calls now at each keystroke, and later once the user has stopped typing.
function whenTyped(field, now, later) {
  let timer;
  field.addEventListener('input', () => {
    now();
    clearTimeout(timer);
    timer = setTimeout(() => state && later(), 200);
  });
}

whenTyped($('prefix'), () => { state.effort = 1; }, () => refresh(state));
whenTyped($('key'), edit.keyChanged, () => edit.lookUp(state.namespace).catch(report));

setInterval(() => document.hidden || draw(), 100);
view.showConnection('connecting');
start();

// The page's state, and what keeps it current.

import { actions } from './console-actions.js';
import * as api from './console-api.js';
import { Deliveries, drawFailing, readFailing } from './console-deliveries.js';
import { $, keepStill, setText } from './console-dom.js';
import * as edit from './console-edit.js';
import { Events, eventsShown } from './console-events.js';
import * as view from './console-view.js';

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
  keepStill(() => setText($('problem'), error ? `Cannot read from the server: ${error.message}` : ''));
}

const storeTime = ({ sample }) => (sample ? performance.now() + sample.skew : Date.now());

const draw = () => state && keepStill(() => {
  const isWaiting = state.connection !== 'lost' && performance.now() - state.askedAt > patience;
  const now = storeTime(state);
  view.showConnection(isWaiting ? 'waiting' : state.connection);
  view.showCount(state.info);
  view.showChart(state.sample, state.soonest, state.info?.size);
  view.showObjects(state.matching, state.exact, $('prefix').value);
  state.failed.draw(state.totals, now);
  drawFailing(state.failing, now);
  $('trouble').hidden = !document.querySelector('.trouble:not([hidden]) .rows > :not(.gone)');
  state.pending.draw(state.totals, now);
  state.events.draw(now);
  edit.draw();
});

// refresh leaves it to a later call if one has begun meanwhile.
async function refresh(s) {
  const turn = ++s.turn;
  const { namespace, effort } = s;
  const prefix = $('prefix').value;
  s.askedAt ??= performance.now();
  const soonest = api.dueFirst(namespace, '', rowsShown, prefix ? 1 : effort);
  const counted = api.get(api.manage(namespace, 'deliveries/totals')).then(({ totals }) => totals);
  const retrying = counted.then((totals) => readFailing(namespace, totals));
  const results = await Promise.allSettled([
    api.get(api.manage(namespace, 'info')), api.sample(namespace), soonest,
    prefix ? api.dueFirst(namespace, prefix, rowsShown, effort) : soonest, prefix ? api.find(namespace, { key: prefix }) : undefined,
    counted, retrying, retrying.catch(() => {}).then(() => s.failed.read(namespace)), // in this order, one that is given up meanwhile is not missed
    s.pending.read(namespace), edit.lookUp(namespace),
  ]);
  if (s !== state || turn !== s.turn) return;
  // Failures that cannot be read just now have not gone away.
  const [info, sample, first, matching, exact, totals = [], failing = s.failing, failed, pending] = results.map((result) => result.value);
  const error = results.find((result) => result.reason)?.reason;
  const connection = !error ? 'connected' : results.some((result) => result.value) ? 'partial' : 'lost';
  if (s.connection === 'lost' && connection !== 'lost') s.stream?.abort(); // it may have died without a sign
  if (!error && ['lost', 'partial'].includes(s.connection) && $('outcome').matches('.error')) view.showOutcome();
  Object.assign(s, { info, sample, soonest: first, matching, exact, totals, failing, connection, askedAt: undefined });
  s.failed.take(failed);
  s.pending.take(pending);
  draw();
  report(error);
  if (error?.code === 'no_namespace') start();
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

const hashOf = (namespace) => `#${encodeURIComponent(namespace)}`;

function show(namespace) {
  state = {
    namespace, effort: 1, turn: 0, connection: 'connecting', events: new Events(),
    totals: [], failing: [], failed: new Deliveries('failed'), pending: new Deliveries('pending'),
  };
  history.replaceState(null, '', hashOf(namespace));
  for (const list of document.querySelectorAll('.rows')) list.replaceChildren();
  edit.reset();
  draw();
  run();
}

let starts = 0;

// start shows the namespace that the URL names. It tries until the server answers or asks for a token, or until it is called again.
async function start() {
  for (const mine = ++starts; mine === starts; await pause(period)) {
    const signingIn = !$('login').hidden;
    try {
      const { namespaces, initial } = await api.get('manage/namespaces');
      $('namespace').replaceChildren(...namespaces.map((name) => new Option(name)));
      const named = namespaces.find((name) => hashOf(name) === location.hash);
      $('namespace').value = named ?? initial;
      if (named && named === state?.namespace) return;
      view.showOutcome(named || !location.hash ? '' : `The server has no namespace ${location.hash.slice(1)}, so this is ${initial}.`, { isError: true });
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

// act runs what the user asked for, and says how it went. Until then its owner, the form or a button, takes no other action.
async function act(owner, action, ...args) {
  if (owner.ariaBusy) return;
  const s = state;
  owner.ariaBusy = 'true';
  draw();
  try {
    view.showOutcome(await action(s, ...args));
  } catch (error) {
    view.showOutcome(`Failed: ${error.message}`, { isError: true, inForm: action === actions.Put });
  }
  const refreshed = refresh(s);
  if (owner.closest('.actions')) await refreshed; // until then its row is as it was before
  owner.ariaBusy = null;
  draw();
}

document.addEventListener('click', (event) => {
  const button = event.target.closest('main button');
  if (!button) return;
  const isSecondClick = event.detail > 1 && !button.closest('[data-part=pager]');
  const action = actions[button.dataset.action];
  if (isSecondClick || button.ariaDisabled === 'true') event.preventDefault();
  else if (action) act(action === actions.Edit ? $('put') : button.form ?? button, action, button.closest('li')?.thing, state[button.closest('section').id]);
});
document.addEventListener('keydown', (event) => event.repeat && event.key === 'Enter' && event.target !== $('value') && event.preventDefault());
document.addEventListener('visibilitychange', run);
window.addEventListener('hashchange', start);
$('put').addEventListener('submit', (event) => {
  event.preventDefault();
  act($('put'), actions.Put);
});
$('put').addEventListener('focusin', () => $('outcome').matches('.error') && keepStill(() => $('notice').classList.add('in-form')));
$('value').addEventListener('input', edit.valueChanged);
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

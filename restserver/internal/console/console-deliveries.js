// The lists of deliveries: the failed and the failing ones at the top of the page, and all pending ones below.

import * as api from './console-api.js';
import { $, setText, showRows } from './console-dom.js';
import { previewOf } from './console-values.js';
import { hookName, keyOf, number, timeOfDay, unknown } from './console-view.js';

const pageSize = 10;
const searchedPerHook = 100;

const readPage = (namespace, params) => api.get(api.manage(namespace, 'deliveries'), { ...params, base64: true });

function showDeliveries(list, deliveries, now) {
  showRows(list, 'delivery-row', deliveries, (d) => ({
    key: keyOf(d), value: previewOf(d), error: d.error,
    due: d.type === 'timeout' ? `due ${timeOfDay(Date.parse(d.deadline), now)}, ` : '',
    what: `${d.state}: ${d.type} to ${hookName(d.hook)}, ${d.attempts} ${d.attempts === 1 ? 'attempt' : 'attempts'}`,
  }));
}

// readFailing returns pending deliveries that have failed an attempt. It looks among each webhook's oldest, which are tried first.
export async function readFailing(namespace, totals) {
  const pages = await Promise.all(totals.filter((total) => total.pending).map(({ hook }) => readPage(namespace, { hook, limit: searchedPerHook })));
  return pages.map((page) => page.deliveries.filter((delivery) => delivery.attempts));
}

// drawFailing gives each webhook its share of the rows.
export function drawFailing(byHook, now) {
  const failing = byHook.filter((deliveries) => deliveries.length);
  const shown = failing.flatMap((deliveries) => deliveries.slice(0, Math.ceil(pageSize / failing.length)));
  showDeliveries($('failing-rows'), shown, now);
  setText($('failing-note'), shown.length < failing.flat().length ? 'There are more under "Pending deliveries".' : '');
  $('failing').hidden = !$('failing-rows').children.length;
}

export class Deliveries {
  #state;
  #wanted = { hook: '', cursors: [''] }; // the only webhook to list, and the cursors of the pages up to the one to show
  #page = { ...this.#wanted, deliveries: [], next: '' }; // the last that could be read
  #isKnown = false; // the latest read has succeeded

  constructor(state) {
    this.#state = state;
  }

  get hook() {
    return this.#page.hook;
  }

  #part(name) {
    return $(this.#state).querySelector(`[data-part=${name}]`);
  }

  choose(hook) {
    this.#wanted = { hook, cursors: [''] };
  }

  forward() {
    this.#wanted = { hook: this.hook, cursors: [...this.#page.cursors, this.#page.next] };
  }

  back() {
    this.#wanted = { hook: this.hook, cursors: this.#page.cursors.slice(0, -1) };
  }

  // read falls back to an earlier page, and then to all webhooks, once what was shown has been retried or discarded.
  async read(namespace) {
    for (let { hook, cursors } = this.#wanted; ;) {
      const page = await readPage(namespace, { state: this.#state, hook, cursor: cursors.at(-1), limit: pageSize });
      if (page.deliveries.length || (cursors.length === 1 && !hook)) return { ...page, hook, cursors };
      if (cursors.length > 1) cursors = cursors.slice(0, -1);
      else hook = '';
    }
  }

  // take is for what read has returned, or undefined if that has failed.
  take(page) {
    this.#isKnown = Boolean(page);
    if (page) [this.#page, this.#wanted] = [page, { hook: page.hook, cursors: page.cursors }];
  }

  draw(totals, now) {
    const { deliveries, cursors, next } = this.#page;
    showDeliveries(this.#part('rows'), this.#isKnown ? deliveries : [], now);

    const hooks = totals.map((total) => ({ id: total.hook, count: total[this.#state] })).filter((hook) => hook.count);
    const sum = hooks.reduce((n, hook) => n + hook.count, 0);
    showRows(this.#part('totals'), 'total-row', hooks.length > 1 ? [{ id: '', count: sum }, ...hooks] : hooks,
      (hook) => ({ total: `${hookName(hook.id) || 'All webhooks'}: ${number(hook.count)}` }));
    for (const row of this.#part('totals').children) row.firstElementChild.ariaPressed = String(row.thing.id === this.hook || hooks.length === 1);

    this.#part('pager').hidden = !this.#isKnown || (cursors.length === 1 && !next);
    setText(this.#part('page'), `Page ${number(cursors.length)}`);
    this.#part('back').ariaDisabled = String(cursors.length === 1); // disabled would drop the focus
    this.#part('forward').ariaDisabled = String(!next);

    if (this.#state === 'pending') return setText($('undelivered'), !this.#isKnown ? unknown : deliveries.length ? '' : 'None is pending.');
    setText($('retry-all'), this.hook ? `Retry all to ${hookName(this.hook)}` : 'Retry all');
    setText($('failed-note'), this.#isKnown ? '' : unknown);
    $('failed').hidden = !deliveries.length && !this.#part('rows').children.length;
    return undefined;
  }
}

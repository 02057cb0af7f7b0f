// The two lists of deliveries: the failed ones at the top of the page, and the pending ones.

import * as api from './console-api.js';
import { $, hookName, keyOf, number, previewOf, setText, showRows, timeOfDay, unknown } from './console-view.js';

const pageSize = 10;

export class Deliveries {
  hook = ''; // the only webhook that is listed
  #state;
  #cursors = ['']; // of the pages up to the one that is shown
  #next = '';

  constructor(state) {
    this.#state = state;
  }

  #part(name) {
    return $(this.#state).querySelector(`[data-part=${name}]`);
  }

  choose(hook) {
    [this.hook, this.#cursors, this.#next] = [hook, [''], ''];
  }

  forward() {
    if (this.#next) this.#cursors = [...this.#cursors, this.#next];
    this.#next = '';
  }

  back() {
    if (this.#cursors.length > 1) this.#cursors = this.#cursors.slice(0, -1);
    this.#next = '';
  }

  // read falls back to an earlier page, and then to all webhooks, once what was shown has been retried or discarded.
  async read(namespace) {
    for (let hook = this.hook, cursors = this.#cursors; ;) {
      const page = await api.get(api.manage(namespace, 'deliveries'), { state: this.#state, hook, cursor: cursors.at(-1), limit: pageSize });
      if (page.deliveries.length || (cursors.length === 1 && !hook)) return { ...page, hook, cursors };
      if (cursors.length > 1) cursors = cursors.slice(0, -1);
      else hook = '';
    }
  }

  // show takes what read has returned, the totals by webhook, and the time.
  show(page, totals = [], now = Date.now()) {
    if (page) [this.hook, this.#cursors, this.#next] = [page.hook, page.cursors, page.next];
    const deliveries = page?.deliveries ?? [];
    showRows(this.#part('rows'), 'delivery-row', deliveries, (d) => ({
      key: keyOf(d), value: previewOf(d), error: d.error,
      due: d.type === 'timeout' ? `due ${timeOfDay(Date.parse(d.deadline), now)}, ` : '',
      what: `${d.state}: ${d.type} to ${hookName(d.hook)}, ${d.attempts} ${d.attempts === 1 ? 'attempt' : 'attempts'}`,
    }));

    const hooks = totals.map((total) => ({ id: total.hook, count: total[this.#state] })).filter((hook) => hook.count);
    const sum = hooks.reduce((n, hook) => n + hook.count, 0);
    showRows(this.#part('totals'), 'total-row', hooks.length > 1 ? [{ id: '', count: sum }, ...hooks] : hooks,
      (hook) => ({ total: `${hookName(hook.id) || 'All webhooks'}: ${number(hook.count)}` }));
    for (const row of this.#part('totals').children) row.firstElementChild.ariaPressed = String(row.thing.id === this.hook || hooks.length === 1);

    this.#part('pager').hidden = !page || (this.#cursors.length === 1 && !this.#next);
    setText(this.#part('page'), `Page ${number(this.#cursors.length)}`);
    this.#part('back').ariaDisabled = String(this.#cursors.length === 1); // disabled would drop the focus
    this.#part('forward').ariaDisabled = String(!this.#next);

    if (this.#state === 'pending') return setText($('undelivered'), deliveries.length ? '' : page ? 'None is pending.' : unknown);
    setText($('retry-all'), this.hook ? `Retry all to ${hookName(this.hook)}` : 'Retry all');
    setText($('failed-note'), page ? '' : unknown);
    if (page) $('failed').hidden = !deliveries.length; // failures that cannot be read just now have not gone away
    return undefined;
  }
}

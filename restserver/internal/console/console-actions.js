// What the buttons do.

import * as api from './console-api.js';
import * as edit from './console-edit.js';
import { bytesOf } from './console-values.js';
import * as view from './console-view.js';

const deliveryPath = (namespace, delivery) => api.manage(namespace, `deliveries/${encodeURIComponent(delivery.id)}`);

// actions are named by a button's data-action. Each gets the page's state, the thing in the button's
// row, and the list of deliveries that the button is in. It may return a text that says what it has done.
export const actions = {
  async View({ namespace }, object) {
    view.showValue(object, (await api.read(namespace, object)).bytes);
  },
  Edit: ({ namespace }, object) => edit.open(namespace, object),
  Put: ({ namespace }) => edit.save(namespace),
  Cancel: edit.reset,
  Dismiss: () => '',
  async Touch({ namespace }, object) {
    await api.request(api.objectPath(namespace, object), { method: 'PATCH' });
    return `Restarted the TTL of ${view.keyOf(object)}`;
  },
  async Delete({ namespace }, object) {
    if (!confirm(`Delete ${view.keyOf(object)}? It will not time out.`)) return '';
    await api.request(api.objectPath(namespace, object), { method: 'DELETE' });
    return `Deleted ${view.keyOf(object)}`;
  },
  More(state) {
    state.effort *= 3;
  },
  Pause: ({ events }) => events.togglePause(),
  Value: (_, delivery) => view.showValue(delivery, bytesOf(delivery)),
  async Retry({ namespace }, delivery) {
    await api.request(`${deliveryPath(namespace, delivery)}/retry`, { method: 'POST' });
    return `Retrying ${view.keyOf(delivery)}`;
  },
  async RetryAll({ namespace }, _, { hook }) {
    if (!confirm(`Send every failed delivery${hook && ` to ${hook}`} again?`)) return '';
    const response = await api.request(`${api.manage(namespace, 'deliveries/retry')}?${api.query({ hook })}`, { method: 'POST' });
    return `Retrying ${view.number((await response.json()).retried)}`;
  },
  async Discard({ namespace }, delivery) {
    if (!confirm(`Discard the ${delivery.type} of ${view.keyOf(delivery)}? It will never be sent to ${view.hookName(delivery.hook)} again.`)) return '';
    await api.request(deliveryPath(namespace, delivery), { method: 'DELETE' });
    return `Discarded the ${delivery.type} of ${view.keyOf(delivery)}`;
  },
  Choose: (_, total, deliveries) => deliveries.choose(total.id),
  Back: (_, __, deliveries) => deliveries.back(),
  Forward: (_, __, deliveries) => deliveries.forward(),
};

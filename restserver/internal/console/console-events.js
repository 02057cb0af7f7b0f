// The list of events, newest first.

import { $, isAimedAt, setText, showRows } from './console-dom.js';
import { previewOf } from './console-values.js';
import { keyOf, number, timeOfDay } from './console-view.js';

export const eventsShown = 20;

// when prefers the server's time of the event. A journal does not keep that, but it has the deadline.
function when(event, now) {
  if (event.time) return timeOfDay(Date.parse(event.time), now);
  if (event.type === 'timeout') return `due ${timeOfDay(Date.parse(event.deadline), now)}`;
  return event.type === 'gap' ? '' : 'time unknown';
}

export class Events {
  position = { id: '' }; // where the stream resumes
  #rows = [];
  #heard = 0;
  #paused; // the rows and the count as they were then

  // add keeps only what is shown, since a value can have megabytes. It sorts, since the shards of
  // Redis take turns in the stream. An event without a time stays where it came.
  add(event) {
    const { type, hook, time, deadline, error = '' } = event;
    this.#rows.push({
      id: this.#heard++, at: time ? Date.parse(time) : this.#rows[0]?.at ?? 0, type, hook, time, deadline, error,
      key: type === 'gap' ? 'Some events were missed' : keyOf(event), value: previewOf(event),
    });
    this.#rows.sort((a, b) => b.at - a.at || b.id - a.id).splice(eventsShown);
  }

  togglePause() {
    this.#paused = this.#paused ? undefined : { rows: [...this.#rows], heard: this.#heard };
  }

  draw(now) {
    const isPointedAt = [...$('events').children].some(isAimedAt); // new events come in at the top, and would move that row
    const rows = isPointedAt ? [...$('events').children].map((row) => row.thing) : this.#paused?.rows ?? this.#rows;
    showRows($('events'), 'event-row', rows, (row) => ({
      key: row.key, what: [[row.type, row.hook].join(' ').trim(), when(row, now)].filter(Boolean).join(', '), value: row.value, error: row.error,
    }));
    setText($('pause'), this.#paused ? 'Resume' : 'Pause');
    setText($('paused'), this.#paused ? `Paused, with ${number(this.#heard - this.#paused.heard)} more since.` : isPointedAt ? 'Held while you point at it.' : '');
  }
}

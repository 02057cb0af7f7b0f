// Values as text, and back. The page shows and stores the bytes that an item has, and never rewrites them.

export const previewBytes = 256;

// largestShown is for a text field or the viewer, which a browser would be slow to lay out with megabytes.
export const largestShown = 100_000;

// textOf is undefined for bytes that are not UTF-8. Those that are cut from a longer value may end within a character.
export function textOf(bytes, isCut = false) {
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes, { stream: isCut });
  } catch {
    return undefined;
  }
}

// bytesOf takes an event or a delivery, and may stop after the given number of bytes.
export function bytesOf({ value = '', valueBase64 }, wanted = Infinity) {
  if (valueBase64) return Uint8Array.from(atob(valueBase64.slice(0, Math.ceil(wanted / 3) * 4)), (byte) => byte.charCodeAt(0));
  return new TextEncoder().encode((typeof value === 'string' ? value : JSON.stringify(value)).slice(0, wanted));
}

export const previewOf = (event) => textOf(bytesOf(event, previewBytes), true) ?? '(binary)';

export function isJSON(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

// LineEnds remembers how each line of a text ended, since a text field turns \r\n and \r into \n.
export class LineEnds {
  #lines; // each with its text and its end. The last has the end that it would get
  #original; // the ends at first, by the text of their lines

  constructor(text) {
    const ends = text.match(/\r\n|\r|\n/g) ?? ['\n'];
    this.#lines = text.split(/\r\n|\r|\n/).map((line, i) => ({ line, end: ends[i] ?? ends.at(-1) }));
    this.#original = new Map(this.#lines.map(({ line, end }) => [line, end]));
  }

  // follow takes the field's text after each change. A line that is pasted back gets its own end, and any other that of the line in its place.
  follow(text) {
    const [old, lines] = [this.#lines, text.split('\n')];
    const most = Math.min(old.length, lines.length);
    let [head, tail] = [0, 0]; // lines that are as they were
    while (head < most && old[head].line === lines[head]) head++;
    while (head + tail < most && old.at(-1 - tail).line === lines.at(-1 - tail)) tail++;
    const changed = lines.slice(head, lines.length - tail).map((line, i) => {
      const replaced = old[head + Math.max(i + old.length - lines.length, 0)] ?? old.at(-1);
      return { line, end: this.#original.get(line) ?? replaced.end };
    });
    this.#lines = [...old.slice(0, head), ...changed, ...old.slice(old.length - tail)];
  }

  restore(text) {
    this.follow(text);
    return this.#lines.flatMap(({ line, end }) => [line, end]).slice(0, -1).join('');
  }
}

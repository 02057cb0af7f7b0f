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
  #lines;
  #ends;

  constructor(text) {
    this.#lines = text.split(/\r\n|\r|\n/);
    this.#ends = text.match(/\r\n|\r|\n/g) ?? [];
  }

  // follow takes the field's text after each change. A new line ends as its neighbour does.
  follow(text) {
    const lines = text.split('\n');
    const differing = lines.findIndex((line, i) => line !== this.#lines[i]);
    const at = Math.min(differing < 0 ? Infinity : differing, lines.length - 1, this.#ends.length);
    const added = lines.length - this.#lines.length;
    const fresh = Array(Math.max(added, 0)).fill(this.#ends[at] ?? this.#ends.at(-1) ?? '\n');
    this.#ends = [...this.#ends.slice(0, at), ...fresh, ...this.#ends.slice(at + Math.max(-added, 0))];
    this.#lines = lines;
  }

  restore(text) {
    this.follow(text);
    return this.#lines.map((line, i) => line + (this.#ends[i] ?? '')).join('');
  }
}

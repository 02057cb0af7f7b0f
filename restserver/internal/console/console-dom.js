// Changes to the page that move no row under the pointer or the keyboard's focus. All text goes in as textContent.

export const $ = (id) => document.getElementById(id);

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text; // or a selection would be lost
}

let isTouched = false; // a touch screen goes on hovering over whatever was tapped last
document.addEventListener('pointerover', ({ pointerType }) => { isTouched = pointerType === 'touch'; });

const isPointedAt = (row) => !isTouched && row.matches('.rows > :hover');

export const isAimedAt = (row) => isPointedAt(row) || row.matches('.rows > :has(:focus-visible)');

// showRows keeps the element of a row that stays, and with it the focus. A row that is aimed at keeps its
// place, as do those above it, even if they are no longer among the things. Such a row is marked as gone.
export function showRows(list, template, things, fieldsOf) {
  const wanted = new Map(things.map((thing) => [thing.id, thing]));
  const rows = [...list.children];
  const standing = rows.slice(0, rows.findLastIndex(isAimedAt) + 1);
  const ids = new Set([...standing.map((row) => row.thing.id), ...wanted.keys()]);
  const active = list.contains(document.activeElement) ? document.activeElement : null;
  for (const row of rows) if (!ids.has(row.thing.id)) row.remove();
  [...ids].forEach((id, i) => {
    const row = rows.find(({ thing }) => thing.id === id) ?? $(template).content.firstElementChild.cloneNode(true);
    const isGone = row.classList.toggle('gone', !wanted.has(id));
    row.thing = wanted.get(id) ?? row.thing;
    const fields = fieldsOf(row.thing, isGone);
    for (const [field, text] of Object.entries(fields)) setText(row.querySelector(`[data-field=${field}]`), text);
    for (const button of row.querySelectorAll('.actions button')) {
      Object.assign(button, { ariaLabel: `${button.dataset.action} ${fields.key}`, ariaDisabled: String(isGone) });
    }
    if (list.children[i] !== row) list.insertBefore(row, list.children[i]);
  });
  if (active && active !== document.activeElement) {
    (active.isConnected ? active : list.closest('section').querySelector('h2')).focus({ preventScroll: true });
  }
}

// keepStill makes a change, and scrolls by as much as that has moved the row that is aimed at. Where the
// page ends too soon for that, it gets blank space until no row is aimed at.
export function keepStill(change) {
  const rows = [...document.querySelectorAll('.rows > li')];
  const row = rows.find(isPointedAt) ?? rows.find(isAimedAt);
  const before = row?.getBoundingClientRect();
  change();
  const main = document.querySelector('main');
  if (!row?.isConnected || before.bottom < 0 || before.top > innerHeight) {
    main.style.paddingTop = document.body.style.minHeight = '';
    return;
  }
  const moved = row.getBoundingClientRect().top - before.top;
  if (Math.abs(moved) < 1) return;
  const top = scrollY + moved;
  main.style.paddingTop = `${parseFloat(main.style.paddingTop || 0) + Math.max(-top, 0)}px`;
  document.body.style.minHeight = `${top + innerHeight}px`;
  scrollTo({ top });
}

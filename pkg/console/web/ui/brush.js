/**
 * @typedef {object} Handlers They get the indexes of the first and the last selected column.
 * @property {(first: number, last: number) => void} preview
 * @property {(first: number, last: number) => void} choose
 * @property {() => void} cancel
 */

/**
 * Lets the viewer select adjacent children of an element, which are columns of equal width: by
 * dragging, or with the arrows, Shift and Enter.
 * @param {HTMLElement} plot
 * @param {Handlers} handlers
 */
export function brush(plot, { preview, choose, cancel }) {
  const columns = [...plot.children];
  let [anchor, head, dragging] = [-1, -1, false];
  /** @type {() => [number, number]} */
  const ends = () => [Math.min(anchor, head), Math.max(anchor, head)];
  const paint = () => columns.forEach((column, i) => column.classList.toggle('selected', i >= ends()[0] && i <= ends()[1]));
  /** @type {(index: number, extend: boolean) => void} */
  const move = (index, extend) => {
    head = Math.max(0, Math.min(columns.length - 1, index));
    if (!extend || anchor < 0) anchor = head;
    paint();
    preview(...ends());
  };
  const clear = () => {
    [anchor, head, dragging] = [-1, -1, false];
    paint();
    cancel();
  };
  /** @param {PointerEvent} event */
  const under = (event) => Math.floor(((event.clientX - plot.getBoundingClientRect().left) / plot.clientWidth) * columns.length);

  plot.addEventListener('pointerdown', (event) => {
    if (event.button !== 0) return;
    plot.setPointerCapture(event.pointerId);
    move(under(event), false);
    dragging = true;
  });
  plot.addEventListener('pointermove', (event) => move(under(event), dragging));
  plot.addEventListener('pointerup', () => {
    if (dragging) choose(...ends());
    clear();
  });
  for (const name of ['pointerleave', 'pointercancel', 'blur']) plot.addEventListener(name, clear);
  plot.addEventListener('keydown', (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) move(head < 0 ? columns.length - 1 : head + step, event.shiftKey);
    else if (event.key === 'Enter' && head >= 0) choose(...ends());
    else if (event.key === 'Escape') clear();
  });
}

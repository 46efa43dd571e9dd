/** @import { Child } from './dom.js' */
import { arrowKeys, fill, focus, h } from './dom.js';

const MARGIN = 8;

/**
 * Makes a button open a panel below it. Escape or a click elsewhere closes the panel, and ends the signal.
 * @param {HTMLButtonElement} trigger
 * @param {(close: () => void, signal: AbortSignal) => Child} content Called at each opening.
 */
export function menu(trigger, content) {
  const panel = h('div', { class: 'menu', popover: 'auto' });
  let open = new AbortController();
  trigger.popoverTargetElement = panel;
  arrowKeys(panel, '.option, input[type=search]');
  panel.addEventListener('beforetoggle', (event) => {
    open.abort();
    if (event.newState !== 'open') return;
    open = new AbortController();
    fill(panel, content(() => panel.hidePopover(), open.signal));
    const { left, bottom } = trigger.getBoundingClientRect();
    panel.style.setProperty('--left', `${Math.max(MARGIN, left)}px`);
    panel.style.top = `${scrollY + bottom + MARGIN / 2}px`;
  });
  panel.addEventListener('toggle', (event) => {
    if (event.newState === 'open') focus(panel.querySelector('.option, input'));
  });
  return h('span', { class: 'menu-owner' }, trigger, panel);
}

/** @import { Child } from './dom.js' */
import { t } from '../preferences.js';
import { h } from './dom.js';
import { loadInto } from './notice.js';

/**
 * Makes a titled part of a page, which loads by itself.
 * @param {keyof typeof t.cards} id
 * @param {AbortSignal} signal
 * @param {() => Promise<Child>} read
 * @param {Child} action Goes at the end of the title.
 */
export function card(id, signal, read, action = undefined) {
  const body = h('div', { class: 'body' });
  loadInto(body, signal, read);
  return h('section', { id, class: 'card titled' }, h('header', {}, h('h2', {}, t.cards[id].title), h('span', { class: 'hint' }, t.cards[id].hint), action), body);
}

/**
 * Makes the title of a page, and gives it the focus that the followed link has lost.
 * @param {string} kind
 * @param {Child} title
 * @param {Child} more
 */
export function pageHeading(kind, title, more) {
  const heading = h('h2', { tabindex: '-1' }, title);
  requestAnimationFrame(() => document.activeElement?.checkVisibility() && document.activeElement !== document.body || heading.focus({ preventScroll: true }));
  return h('div', { class: 'heading' }, h('p', { class: 'hint' }, kind), heading, more);
}

/** @param {string[]} texts The server's, which are in English. */
export function remarks(texts) {
  return texts.map((text) => h('p', { class: 'hint remark', lang: 'en' }, text));
}

/** @import { Child } from './dom.js' */
import { t } from '../preferences.js';
import { refresh } from '../state.js';
import { APIError } from '../transport.js';
import { button, fill, h } from './dom.js';

/**
 * Says what is the matter, and what to do.
 * @param {{title: string, advice: string}} text
 * @param {Child[]} more
 */
export function notice({ title, advice }, ...more) {
  return h('div', { class: 'notice', role: 'status' }, h('h3', {}, title), h('p', {}, advice), more);
}

export function loading() {
  return h('div', { class: 'notice loading', role: 'status' }, h('span', { class: 'spinner' }), h('p', {}, t.loading),
    h('p', { class: 'late' }, t.slow));
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * @param {unknown} error
 * @param {Child} action
 */
export function failure(error, action = button(t.retry, refresh)) {
  const code = error instanceof APIError ? error.code : 500;
  const text = {
    0: t.unreachable, 400: t.invalid, 401: t.signedOut, 403: t.forbidden, 429: t.tooSlow, 502: t.unreachable, 503: t.unavailable, 504: t.tooSlow,
  }[code];
  return notice(text ?? t.failed, h('p', { class: 'cause' }, messageOf(error)), action);
}

/**
 * Shows that content is loading, and then the content or why there is none.
 * @param {Element} element
 * @param {AbortSignal} signal
 * @param {() => Promise<Child>} read
 */
export async function loadInto(element, signal, read) {
  fill(element, loading());
  const content = await read().catch((error) => failure(error, button(t.retry, () => loadInto(element, signal, read))));
  if (!signal.aborted) fill(element, content);
}

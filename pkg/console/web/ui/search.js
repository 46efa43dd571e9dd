import { SCOPES } from '../lib/view.js';
import { t } from '../preferences.js';
import { ask, onChange, resultKey, view } from '../state.js';
import { APIError } from '../transport.js';
import { choices, fill, form, h, refill } from './dom.js';

const CEL_EXAMPLE = 'responseStatus.code == 403 && verb in ["get", "list"]';

const celInput = h('input', {
  id: 'cel', placeholder: CEL_EXAMPLE, 'aria-label': t.cel, 'aria-describedby': 'cel-error', spellcheck: 'false', autocomplete: 'off',
});
const celError = h('div', { id: 'cel-error', class: 'error', role: 'alert' });

export function scopeTabs() {
  const tabs = h('nav', { id: 'scopes', class: 'segments' });
  onChange(() => view.scope, () =>
    refill(tabs, choices(SCOPES, { chosen: view.scope, label: (scope) => t.scopes[scope], choose: (scope) => ask({ scope }) })));
  return tabs;
}

export function echoTabs() {
  const tabs = h('nav', { id: 'echoes', class: 'segments' });
  onChange(() => view.echoes, () => refill(tabs, choices(/** @type {const} */ (['direct', 'all']), {
    chosen: view.echoes ? 'all' : 'direct', label: (which) => t.echoes[which], choose: (which) => ask({ echoes: which === 'all' }),
  })));
  return tabs;
}

export function searchBoxes() {
  const nameInput = h('input', { id: 'search', placeholder: t.nameContains, 'aria-label': t.nameContains, autocomplete: 'off' });
  onChange(() => view.search, () => (nameInput.value = view.search));
  onChange(() => view.cel, () => (celInput.value = view.cel));
  onChange(resultKey, () => {
    fill(celError);
    celInput.removeAttribute('aria-invalid');
  });
  return form({ class: 'search', role: 'search' }, () => ask({ search: nameInput.value.trim(), cel: celInput.value.trim() }),
    h('label', { class: 'box' }, nameInput),
    h('label', { class: 'box' }, h('span', { class: 'tag', title: t.cel }, 'CEL'), celInput),
    h('button', { class: 'button primary' }, t.search),
    celError);
}

/**
 * Shows an error under the CEL box if it is about the expression, and reports whether it is.
 * @param {unknown} error
 */
export function showIfCELError(error) {
  const prefix = 'parameter filter: ';
  if (!(error instanceof APIError) || error.code !== 400 || !error.message.startsWith(prefix)) return false;
  const message = error.message.slice(prefix.length);
  const column = Number(/column (\d+)/.exec(message)?.[1]);
  const characters = [...view.cel];
  fill(celError, message.split('\n').map((line) => h('p', {}, line)), column > 0 && h('code', {},
    characters.slice(0, column - 1).join(''), h('mark', {}, characters[column - 1] ?? ' '), characters.slice(column).join('')));
  celInput.setAttribute('aria-invalid', 'true');
  return true;
}

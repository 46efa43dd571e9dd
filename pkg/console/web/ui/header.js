import { readSummary } from '../api.js';
import { everything } from '../lib/query.js';
import { language, store, t, theme, utc } from '../preferences.js';
import { ask, isList, onChange, open, view } from '../state.js';
import { button, choices, fill, form, h, refill } from './dom.js';
import { icon } from './icons.js';
import { menu } from './menu.js';
import { loading } from './notice.js';

export function header() {
  document.documentElement.dataset.theme = theme();
  const english = language === 'en';
  return h('header', { class: 'top' },
    h('h1', {}, h('img', { src: document.querySelector('link[rel=icon]')?.getAttribute('href') ?? '', alt: '' }), h('span', {}, 'kube-audits')),
    pageTabs(),
    placeMenu(),
    textBox(),
    h('div', { class: 'actions' },
      button(utc ? 'UTC' : t.localTime, () => reloadWith('zone', utc ? 'local' : 'utc'), { id: 'zone', class: 'button quiet', title: t.switchZone }),
      button(english ? '中文' : 'English', () => reloadWith('language', english ? 'zh' : 'en'), { id: 'language', class: 'button quiet' }),
      button(icon('theme'), switchTheme, { id: 'theme', class: 'button quiet square', title: t.switchTheme })));
}

function pageTabs() {
  const tabs = h('nav', { id: 'pages', class: 'tabs' });
  onChange(() => view.screen, () => refill(tabs, choices(/** @type {const} */ (['overview', 'changes', 'records']), {
    chosen: /** @type {'overview'} */ (view.screen), label: (screen) => t.pageNames[screen], choose: (screen) => open({ screen }),
  })));
  return tabs;
}

/** It narrows a list, and searches the records from any other page. The key / leads to it. */
function textBox() {
  const input = h('input', { id: 'text', type: 'search', placeholder: t.searchText, 'aria-label': t.searchText, autocomplete: 'off' });
  onChange(() => view.text, () => (input.value = view.text));
  addEventListener('keydown', (event) => {
    if (event.key !== '/' || event.target instanceof HTMLInputElement) return;
    event.preventDefault();
    input.select();
  });
  return form({ class: 'find', role: 'search' }, () => (isList() ? ask : open)({ text: input.value.trim() }), h('label', { class: 'box' }, icon('search'), input));
}

/** @type {typeof store} */
function reloadWith(name, value) {
  store(name, value);
  location.reload();
}

function switchTheme() {
  const { dataset } = document.documentElement;
  dataset.theme = dataset.theme === 'dark' ? 'light' : 'dark';
  store('theme', dataset.theme);
}

function placeMenu() {
  const trigger = h('button', { id: 'namespace', class: 'button quiet' });
  onChange(() => [view.namespace, view.only], () =>
    fill(trigger, h('span', { class: 'cut' }, view.namespace ? t.inNamespace(view.namespace) : view.only || t.allClusters), icon('down')));
  return menu(trigger, (close, signal) => {
    /** @type {(label: string, only: string) => HTMLElement} */
    const option = (label, only) => button(h('span', { class: 'cut' }, label), () => {
      close();
      ask({ namespace: '', only, record: '' });
    }, { class: 'option', title: label, 'aria-pressed': String(!view.namespace && view.only === only) });
    const clusters = h('div', { class: 'places' }, loading());
    // Those who may not read all clusters are offered only the form.
    readSummary(everything({ namespace: '', only: '' }), 'cluster', signal)
      .then(({ groups }) => fill(clusters, groups.map(({ value }) => value).sort().map((name) => option(name, name))), () => fill(clusters));
    return [option(t.allClusters, ''), clusters, h('div', { class: 'menu-section' }, h('p', { class: 'hint' }, t.namespaceHint), namespaceForm(close))];
  });
}

/**
 * Asks for a namespace by name, because a tenant may not list them.
 * @param {() => void} [done]
 */
export function namespaceForm(done) {
  const input = h('input', {
    name: 'namespace', value: view.namespace, required: true, pattern: '[a-z0-9]([a-z0-9\\-]*[a-z0-9])?',
    placeholder: t.fields.ns, 'aria-label': t.fields.ns, autocomplete: 'off',
  });
  return form({ class: 'inline' }, () => {
    done?.();
    ask({ namespace: input.value, only: '', record: '', filters: view.filters.filter(({ field }) => field !== 'ns' && field !== 'cluster') });
  }, input, h('button', { class: 'button primary' }, t.open));
}

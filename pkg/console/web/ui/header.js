import { language, store, t, theme, utc } from '../preferences.js';
import { ask, onChange, openRecords, view } from '../state.js';
import { button, choices, fill, form, h, refill } from './dom.js';
import { icon } from './icons.js';
import { menu } from './menu.js';

export function header() {
  document.documentElement.dataset.theme = theme();
  const english = language === 'en';
  return h('header', { class: 'top' },
    h('h1', {}, h('img', { src: document.querySelector('link[rel=icon]')?.getAttribute('href') ?? '', alt: '' }), h('span', {}, 'kube-audits')),
    pageTabs(),
    namespaceMenu(),
    h('div', { class: 'actions' },
      button(utc ? 'UTC' : t.localTime, () => reloadWith('zone', utc ? 'local' : 'utc'), { id: 'zone', class: 'button quiet', title: t.switchZone }),
      button(english ? '中文' : 'English', () => reloadWith('language', english ? 'zh' : 'en'), { id: 'language', class: 'button quiet' }),
      button(icon('theme'), switchTheme, { id: 'theme', class: 'button quiet square', title: t.switchTheme })));
}

function pageTabs() {
  const tabs = h('nav', { id: 'pages', class: 'tabs' });
  onChange(() => view.overview, () => refill(tabs, choices(/** @type {const} */ (['overview', 'records']), {
    chosen: view.overview ? 'overview' : 'records', label: (page) => t.pageNames[page], choose: (page) => openRecords({ overview: page === 'overview' }),
  })));
  return tabs;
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

function namespaceMenu() {
  const trigger = h('button', { id: 'namespace', class: 'button quiet' });
  onChange(() => view.namespace, () =>
    fill(trigger, h('span', { class: 'cut' }, view.namespace ? t.inNamespace(view.namespace) : t.allClusters), icon('down')));
  return menu(trigger, (close) => [
    button(t.allClusters, () => {
      close();
      ask({ namespace: '', record: '' });
    }, { class: 'option' }),
    h('div', { class: 'menu-section' }, h('p', { class: 'hint' }, t.namespaceHint), namespaceForm(close)),
  ]);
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
    ask({ namespace: input.value, record: '', filters: view.filters.filter(({ field }) => field !== 'ns' && field !== 'cluster') });
  }, input, h('button', { class: 'button primary' }, t.open));
}

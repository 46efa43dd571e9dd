import { language } from './preferences.js';
import { load, onChange, view } from './state.js';
import { connect } from './transport.js';
import { detailPanel } from './ui/detail.js';
import { h } from './ui/dom.js';
import { exportMenu } from './ui/export.js';
import { filterBar } from './ui/filters.js';
import { header } from './ui/header.js';
import { histogram } from './ui/histogram.js';
import { overview } from './ui/overview.js';
import { liveButton, rangeControls } from './ui/range.js';
import { results } from './ui/results.js';
import { scopeTabs, searchBoxes } from './ui/search.js';

document.documentElement.lang = language;
connect();
load();
addEventListener('popstate', load);

/**
 * Shows an element on one of the two pages only.
 * @param {'overview' | 'records'} page
 * @param {HTMLElement} element
 */
function on(page, element) {
  onChange(() => view.overview, () => (element.hidden = view.overview !== (page === 'overview')));
  return element;
}

document.body.append(
  header(),
  h('main', {},
    h('div', { class: 'toolbar' }, on('records', scopeTabs()),
      h('div', { class: 'actions' }, rangeControls(), on('records', liveButton()), exportMenu().map((part) => on('records', part)))),
    on('overview', overview()),
    on('records', h('section', { class: 'card query' }, searchBoxes(), filterBar())),
    on('records', histogram()),
    on('records', results())),
  detailPanel(),
);

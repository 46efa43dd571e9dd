import { language } from './preferences.js';
import { load } from './state.js';
import { connect } from './transport.js';
import { detailPanel } from './ui/detail.js';
import { h } from './ui/dom.js';
import { exportMenu } from './ui/export.js';
import { filterBar } from './ui/filters.js';
import { header } from './ui/header.js';
import { histogram } from './ui/histogram.js';
import { rangeControls } from './ui/range.js';
import { results } from './ui/results.js';
import { scopeTabs, searchBoxes } from './ui/search.js';

document.documentElement.lang = language;
await connect();
load();
addEventListener('popstate', load);

document.body.append(
  header(),
  h('main', {},
    h('div', { class: 'toolbar' }, scopeTabs(), h('div', { class: 'actions' }, rangeControls(), exportMenu())),
    h('section', { class: 'card query' }, searchBoxes(), filterBar()),
    histogram(),
    results()),
  detailPanel(),
);

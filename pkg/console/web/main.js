/** @import { Screen } from './lib/view.js' */
import { language, t } from './preferences.js';
import { load, onChange, onPage, resultKey, view } from './state.js';
import { connect } from './transport.js';
import { callerHeading, callerPage } from './ui/caller.js';
import { changesPage } from './ui/changes.js';
import { detailPanel } from './ui/detail.js';
import { fill, h } from './ui/dom.js';
import { exportMenu } from './ui/export.js';
import { filterBar } from './ui/filters.js';
import { findingPage } from './ui/finding.js';
import { header } from './ui/header.js';
import { histogram } from './ui/histogram.js';
import { objectHeading, objectPage } from './ui/object.js';
import { overview } from './ui/overview.js';
import { liveButton, rangeControls } from './ui/range.js';
import { results } from './ui/results.js';
import { echoTabs, scopeTabs, searchBoxes } from './ui/search.js';

document.documentElement.lang = language;
connect();
load();
addEventListener('popstate', load);
onChange(() => view.screen, () => (document.title = `${t.pageNames[view.screen]} · kube-audits`));

/**
 * Shows an element on some pages only.
 * @param {Screen[]} screens
 * @param {HTMLElement} element
 */
function on(screens, element) {
  onChange(() => view.screen, () => (element.hidden = !screens.includes(view.screen)));
  return element;
}

/**
 * Makes a part of one page, whose content is made anew for each question.
 * @param {Screen} screen
 * @param {string} id
 * @param {(signal: AbortSignal) => import('./ui/dom.js').Child} content
 */
function part(screen, id, content) {
  const element = h('div', { id });
  onChange(() => view.screen === screen, () => fill(element));
  onPage([screen], resultKey, (signal) => fill(element, content(signal)));
  return on([screen], element);
}

document.body.append(
  header(),
  h('main', {},
    on(['overview', 'changes', 'records', 'caller', 'object'], h('div', { class: 'toolbar' },
      on(['records'], scopeTabs()), on(['changes'], echoTabs()), part('caller', 'caller-heading', callerHeading), part('object', 'object-heading', objectHeading),
      on(['overview', 'changes', 'records', 'caller'], h('div', { class: 'actions' },
        rangeControls(), on(['records'], liveButton()), exportMenu().map((element) => on(['records'], element)))))),
    part('overview', 'overview', overview),
    on(['records', 'changes'], h('section', { class: 'card query' }, searchBoxes(), filterBar())),
    on(['records', 'caller'], histogram()),
    on(['records'], results()),
    part('changes', 'all-changes', changesPage),
    part('finding', 'finding', findingPage),
    part('caller', 'caller', callerPage),
    part('object', 'object', objectPage)),
  detailPanel(),
);

/** @import { Change } from '../lib/answers.js' */
/** @import { Query } from '../lib/query.js' */
/** @import { Child } from './dom.js' */
import { readChanges } from '../api.js';
import { objectFilters } from '../lib/answers.js';
import { during, narrowed, queryOf } from '../lib/query.js';
import { clock, t } from '../preferences.js';
import { span, view } from '../state.js';
import { remarks } from './card.js';
import { button, fill, h } from './dom.js';
import { clearFilters, isFiltered } from './filters.js';
import { changeBody } from './history.js';
import { link, objectLink, recordLink, userLink } from './links.js';
import { loadInto, notice } from './notice.js';
import { showIfCELError } from './search.js';
import { actorLabel } from './table.js';

/** @param {AbortSignal} signal */
export function changesPage(signal) {
  const element = h('section', { class: 'card titled' });
  const query = narrowed(during(queryOf(view), span()), ...(view.echoes ? [] : ['direct=true']));
  loadInto(element, signal, () => changeList(query, signal, { limit: 50, row: foldedRow }).catch((error) => {
    if (showIfCELError(error)) return notice(t.badCEL);
    throw error;
  }));
  return element;
}

/**
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
export function changeList(query, signal, { limit = 15, row = leadingRow } = {}) {
  /** @type {(next: string) => Promise<Child>} */
  const readMore = async (next) => {
    const page = await readChanges(query, { limit, next }, signal);
    const rest = h('div', { class: 'more' });
    fill(rest, page.next !== '' && button(t.olderChanges, () => loadInto(rest, signal, () => readMore(page.next)), { class: 'button small' }));
    const isPage = view.screen === 'changes';
    return [
      page.changes.length === 0 && !next && notice(t.noChangesInRange, isPage && isFiltered() && button(t.clearFilters, clearFilters)),
      isPage && !next && remarks(page.warnings), page.changes.map(row), rest,
    ];
  };
  return readMore('');
}

/** @param {Change} change */
function cells(change) {
  return [
    h('time', { class: 'muted number' }, clock(Date.parse(change.requestReceivedTimestamp))),
    h('span', { title: change.user.username }, actorLabel(change)),
    h('span', { class: 'summary', lang: 'en' }, change.summary),
    h('span', { class: 'muted end' }, change.cluster),
  ];
}

/**
 * @param {Change} change
 * @returns {HTMLElement}
 */
function leadingRow(change) {
  const filters = objectFilters(change);
  return link(cells(change), change.objectRef.name ? { screen: 'object', filters, state: change.requestReceivedTimestamp } : { filters, record: change.metadata.name },
    { class: 'lead change' });
}

/**
 * @param {Change} change
 * @returns {HTMLElement}
 */
function foldedRow(change) {
  const body = h('div', { class: 'unfolded' });
  const ontoggle = () => body.childElementCount > 0 || fill(body, h('p', { class: 'leads' },
    objectLink(change), userLink(change.user.username), userLink(change.impersonatedUser?.username, 'as'),
    recordLink(change.metadata.name, change.requestReceivedTimestamp)), changeBody(change));
  return h('details', { ontoggle }, h('summary', { class: 'lead change' }, cells(change)), body);
}

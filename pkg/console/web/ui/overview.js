/** @import { Change } from '../lib/answers.js' */
/** @import { Query } from '../lib/query.js' */
/** @import { Child } from './dom.js' */
import { readChanges, readSummary } from '../api.js';
import { objectFilters, spanBetween } from '../lib/answers.js';
import { during, narrowed } from '../lib/query.js';
import { MINUTE } from '../lib/time.js';
import { ago, clock, t } from '../preferences.js';
import { onPage, openRecords, resultKey, show, span, takeJump, view } from '../state.js';
import { now } from '../transport.js';
import { button, fill, h } from './dom.js';
import { findingList } from './findings.js';
import { loadInto, messageOf, notice } from './notice.js';
import { actorLabel } from './table.js';

const PAGE_CHANGES = 15;
/** A cluster whose last record is older than this is marked. */
const SILENT_AFTER = 15 * MINUTE;
const JUMP_DAYS = 7;

/** Each card is one request, and so one record in the trail. */
export function overview() {
  const cards = { findings: findingList, changes: changeList, clusters: clusterList };
  return h('div', { id: 'overview' }, /** @type {(keyof typeof cards)[]} */ (Object.keys(cards)).map((id) => {
    const body = h('div');
    onPage('overview', resultKey, (signal) => loadInto(body, signal, () => {
      const content = cards[id]({ namespace: view.namespace, terms: [], parameters: [] }, signal);
      // The cards tend to fail together, and the first says what to do about it.
      return id === 'findings' ? content : content.catch((error) => h('p', { class: 'hint error' }, messageOf(error)));
    }));
    return h('section', { id, class: 'card' }, h('h2', {}, t.cards[id].title, h('span', { class: 'hint' }, t.cards[id].hint)), body);
  }));
}

/**
 * @param {Query} all
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
async function changeList(all, signal) {
  const query = narrowed(during(all, span()), 'scope=user');
  /** @type {(next: string) => Promise<Child>} */
  const readMore = async (next) => {
    const page = await readChanges(query, { limit: PAGE_CHANGES, next }, signal);
    if (page.changes.length === 0 && !page.next) return !next && notice(t.noChangesByPeople);
    const rest = h('div', { class: 'more' });
    fill(rest, page.next !== '' && button(t.olderChanges, () => loadInto(rest, signal, () => readMore(page.next)), { class: 'button small' }));
    return [page.changes.map(changeRow), rest];
  };
  return readMore('');
}

/** @param {Change} change */
function changeRow(change) {
  const open = () => openRecords({
    filters: objectFilters(change), record: change.metadata.name, tab: change.objectRef.name ? 'history' : 'overview',
  });
  return button([
    h('time', { class: 'muted number' }, clock(Date.parse(change.requestReceivedTimestamp))),
    h('span', { class: 'cut', title: change.user.username }, actorLabel(change)),
    h('span', { class: 'summary', lang: 'en' }, change.summary),
    h('span', { class: 'muted end' }, change.cluster),
  ], open, { class: 'lead' });
}

/**
 * It covers all stored time, so that a cluster is still listed long after it fell silent.
 * @param {Query} all
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
async function clusterList(all, signal) {
  const { groups, truncated } = await readSummary(all, 'cluster', signal);
  const clusters = groups.map(({ value, firstTime = '', lastTime = '' }) => ({ name: value, firstTime, lastTime }))
    .sort((a, b) => a.name.localeCompare(b.name));
  if (clusters.length === 0) return notice(t.noRecords);
  const { from, to } = span();
  if (takeJump() && !clusters.some(({ firstTime, lastTime }) => Date.parse(lastTime) >= from && Date.parse(firstTime) < to)) {
    const times = clusters.flatMap(({ firstTime, lastTime }) => [firstTime, lastTime]).sort();
    show({ range: spanBetween(times[0], times[times.length - 1], JUMP_DAYS) }, { replace: true });
  }
  return [clusters.map(({ name, firstTime, lastTime }) => {
    const last = Date.parse(lastTime);
    const open = () => openRecords({
      range: spanBetween(firstTime, lastTime, 1), filters: [{ field: 'cluster', value: name, negated: false }],
    });
    return button([
      h('span', { class: now() - last < SILENT_AFTER ? 'dot recent' : 'dot' }), h('b', { class: 'cut' }, name),
      h('time', { class: 'muted end', title: clock(last) }, ago(now() - last)),
    ], open, { class: 'lead' });
  }), truncated && h('p', { class: 'hint' }, t.moreClusters)];
}

import { findNewest, readPage } from '../api.js';
import { during, queryOf } from '../lib/query.js';
import { clock, count, t } from '../preferences.js';
import { onChange, onPage, resultKey, show, span, takeJump, view } from '../state.js';
import { tail } from '../tail.js';
import { APIError } from '../transport.js';
import { button, fill, h, refill } from './dom.js';
import { clearFilters, isFiltered } from './filters.js';
import { namespaceForm } from './header.js';
import { failure, loadInto, loading, messageOf, notice } from './notice.js';
import { pager } from './pager.js';
import { setRange } from './range.js';
import { showIfCELError } from './search.js';
import { noteStages } from './stages.js';
import { row, table } from './table.js';

const LIVE_ROWS = 500;

const summary = h('div', { id: 'total', role: 'status' });
const stages = h('div', { id: 'stages', class: 'hint' });
const pages = h('div');
const body = h('div', { class: 'rows' });

export function results() {
  const card = h('section', { id: 'results', class: 'card results' }, h('header', {}, summary, stages, pages), body);
  fill(body, loading());
  onPage(['records'], resultKey, (signal) => (view.live ? fill(stages) : noteStages(stages, during(queryOf(view), span()), signal)));
  onPage(['records'], () => [resultKey(), view.page, view.size], async (signal) => {
    card.ariaBusy = String(!view.live);
    await (view.live ? showLive(signal) : showPage(signal)).catch((error) => signal.aborted || showFailure(error));
    if (!signal.aborted) card.ariaBusy = 'false';
  });
  onChange(() => view.record, () => {
    for (const element of document.querySelectorAll('tr')) element.ariaCurrent = String(element.dataset.record === view.record);
  });
  return card;
}

/** @param {AbortSignal} signal */
async function showPage(signal) {
  const query = queryOf(view);
  const { records, total, warnings } = await readPage(query, span(), view, signal);
  const jump = takeJump();
  if (total > 0 && records.length === 0) return show({ page: Math.ceil(total / view.size) }, { replace: true });
  fill(summary, h('b', {}, count(total)), ` ${t.records(total)}`, warnings.map((text) => h('p', { class: 'hint', lang: 'en' }, text)));
  refill(pages, total > 0 && pager(total));
  if (total > 0) return fill(body, table(records));
  return loadInto(body, signal, async () => {
    const range = await findNewest(query, signal);
    if (range && jump) show({ range }, { replace: true });
    return range && jump ? loading() : empty(range);
  });
}

/** @param {import('../lib/time.js').Span | undefined} newest */
function empty(newest) {
  if (newest) {
    return notice({ title: t.emptyRange, advice: t.newestIs(clock(newest.to - 1)) },
      button(t.jumpToNewest, () => setRange(newest), { id: 'jump', class: 'button primary' }));
  }
  if (isFiltered()) return notice(t.noMatch, button(t.clearFilters, clearFilters));
  return notice(view.scope === 'all' ? t.noRecords : t.noMatch);
}

/** @param {AbortSignal} signal */
function showLive(signal) {
  let rows = h('tbody');
  let arrived = 0;
  fill(pages);
  fill(summary, t.loading);
  fill(body, loading());
  return tail(queryOf(view), {
    start(records) {
      const element = table(records);
      [rows, arrived] = [element.tBodies[0], 0];
      fill(body, element, notice(t.waiting));
    },
    add(records) {
      arrived += records.length;
      const added = records.slice(0, LIVE_ROWS).map(row);
      for (const element of added) element.classList.add('fresh');
      rows.prepend(...added);
      while (rows.rows.length > LIVE_ROWS) rows.deleteRow(-1);
      const text = t.following(count(arrived), LIVE_ROWS);
      if (summary.textContent !== text) fill(summary, h('span', { class: 'dot on' }), text);
    },
    interrupted: (error) => fill(summary, h('span', { class: 'error' }, t.reconnecting(messageOf(error)))),
  }, signal);
}

/** @param {unknown} error */
function showFailure(error) {
  fill(summary);
  fill(pages);
  const forbidden = error instanceof APIError && error.code === 403;
  fill(body, showIfCELError(error) ? notice(t.badCEL) : failure(error, forbidden ? namespaceForm() : undefined));
}

/** @import { Change } from '../lib/history.js' */
/** @import { AuditRecord } from '../lib/record.js' */
/** @import { Child } from './dom.js' */
import { readList } from '../api.js';
import { changesOf, historyQuery } from '../lib/history.js';
import { narrowed, term } from '../lib/query.js';
import { REDACTED, justAfter, referenceTo } from '../lib/record.js';
import { clock, t } from '../preferences.js';
import { show, view } from '../state.js';
import { codeBlock } from './code.js';
import { button, fill, h } from './dom.js';
import { loadInto, notice } from './notice.js';
import { userLabel, verbBadge } from './table.js';

const PAGE_RECORDS = 50;
/** With so many later changes, the viewer is offered to skip them. */
const FAR_BACK = 10;

/**
 * Lists the changes of a record's target over all stored time, newest first.
 * @param {AuditRecord} record
 * @param {AbortSignal} signal
 * @param {string[]} bounds Terms that leave out later changes.
 * @returns {Promise<Child>}
 */
export async function objectHistory(record, signal, bounds = []) {
  const query = historyQuery(record, view.namespace);
  if (!query) return notice(t.noObject);
  const list = h('ol', { class: 'history' });
  const footer = h('div');
  /** @type {AuditRecord[]} */
  const records = [];
  /**
   * @param {string} next
   * @returns {Promise<Child>} What goes below the list.
   */
  const readMore = async (next) => {
    const page = await readList(narrowed(query, 'since=0', ...bounds), { limit: PAGE_RECORDS, next }, signal);
    records.push(...page.records);
    const changes = changesOf(records);
    fill(list, changes.map(entry));
    if (page.next) return button(t.olderChanges, () => loadInto(footer, signal, () => readMore(page.next)));
    return changes.length === 0 && notice(t.noChanges);
  };
  fill(footer, await readMore(''));

  const element = h('div');
  const time = record.requestReceivedTimestamp;
  const skip = () => loadInto(element, signal, () => objectHistory(record, signal, [term('until', justAfter(time))]));
  const farBack = records.filter((other) => other.requestReceivedTimestamp > time).length >= FAR_BACK;
  fill(element, h('div', { class: 'toolbar' },
    h('p', { class: 'hint' }, t.historyHint, bounds.length > 0 && ` ${t.laterLeftOut}`),
    farBack && button(t.skipToRecord, skip, { class: 'button small' })), list, footer);
  return element;
}

/** @param {Change} change */
function entry({ record, kind, lines, afterGap }) {
  const reference = referenceTo(record);
  const { subresource } = record.objectRef ?? {};
  const actedAs = record.impersonatedUser?.username;
  const notes = [t.changes[kind], afterGap && t.afterGap, kind === 'unchanged' && record.annotations?.[REDACTED] && t.redacted];
  return h('li', { 'aria-current': String(reference === view.record), 'data-kind': kind },
    h('header', {},
      verbBadge(record.verb), subresource && h('span', { class: 'tag' }, subresource),
      h('b', { class: 'cut', title: record.user.username }, userLabel(record.user.username), actedAs && ` → ${actedAs}`),
      button(clock(Date.parse(record.requestReceivedTimestamp)), () => show({ record: reference, tab: 'overview' }),
        { class: 'value muted number', title: t.showDetails })),
    notes.map((note) => note && h('p', { class: 'hint' }, note)),
    lines.length > 0 && codeBlock(lines, kind === 'changed' ? 200 : 16));
}

/** @import { Change } from '../lib/answers.js' */
/** @import { AuditRecord } from '../lib/record.js' */
/** @import { CodeLine } from './code.js' */
/** @import { Child } from './dom.js' */
import { readChanges } from '../api.js';
import { historyQuery } from '../lib/answers.js';
import { narrowed, term } from '../lib/query.js';
import { justAfter } from '../lib/record.js';
import { yamlLines } from '../lib/yaml.js';
import { clock, t } from '../preferences.js';
import { show, view } from '../state.js';
import { codeBlock } from './code.js';
import { button, fill, h } from './dom.js';
import { loadInto, notice } from './notice.js';
import { actorLabel, verbBadge } from './table.js';

const PAGE_CHANGES = 50;
/** With so many later changes, the viewer is offered to skip them. */
const FAR_BACK = 10;

/**
 * Lists the changes of a record's target over all stored time, newest first, as the server tells them.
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
  /** @type {Change[]} */
  const changes = [];
  /**
   * @param {string} next
   * @returns {Promise<Child>} What goes below the list.
   */
  const readMore = async (next) => {
    const page = await readChanges(narrowed(query, 'since=0', ...bounds), { limit: PAGE_CHANGES, next }, signal);
    changes.push(...page.changes);
    list.append(...page.changes.map((change) => entry(change, record)));
    if (page.next) return button(t.olderChanges, () => loadInto(footer, signal, () => readMore(page.next)));
    return changes.length === 0 && notice(t.noChanges);
  };
  fill(footer, await readMore(''));

  const element = h('div');
  const time = record.requestReceivedTimestamp;
  const skip = () => loadInto(element, signal, () => objectHistory(record, signal, [term('until', justAfter(time))]));
  const farBack = changes.filter((other) => other.requestReceivedTimestamp > time).length >= FAR_BACK;
  fill(element, h('div', { class: 'toolbar' },
    h('p', { class: 'hint' }, t.historyHint, bounds.length > 0 && ` ${t.laterLeftOut}`),
    farBack && button(t.skipToRecord, skip, { class: 'button small' })), list, footer);
  return element;
}

/**
 * @param {Change} change
 * @param {AuditRecord} opened
 */
function entry(change, opened) {
  const { metadata: { name }, diff = '', notes = [], request } = change;
  const lines = request ? yamlLines(request).map((text) => diffLine(`  ${text}`)) : diff.split('\n').filter(Boolean).map(diffLine);
  return h('li', { 'aria-current': String(name === opened.metadata?.name) },
    h('header', {},
      verbBadge(change.verb), h('b', { class: 'cut', title: change.user.username }, actorLabel(change)),
      button(clock(Date.parse(change.requestReceivedTimestamp)), () => show({ record: name, tab: 'overview' }),
        { class: 'value muted number', title: t.showDetails })),
    h('p', { class: 'summary', lang: 'en' }, change.summary),
    notes.map((note) => h('p', { class: 'hint', lang: 'en' }, note)),
    lines.length > 0 && codeBlock(lines, diff.startsWith('@@') ? 200 : 16));
}

/**
 * @param {string} line
 * @returns {CodeLine}
 */
function diffLine([first, , ...rest]) {
  const text = rest.join('');
  return first === '@' ? { sign: '…', text: text.trim() } : { sign: first === '+' || first === '-' ? first : ' ', text };
}

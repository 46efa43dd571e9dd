/** @import { Change } from '../lib/answers.js' */
/** @import { Query } from '../lib/query.js' */
/** @import { AuditRecord } from '../lib/record.js' */
/** @import { CodeLine } from './code.js' */
/** @import { Child } from './dom.js' */
import { readChanges } from '../api.js';
import { historyQuery } from '../lib/answers.js';
import { narrowed, term } from '../lib/query.js';
import { justAfter, objectName } from '../lib/record.js';
import { yamlLines } from '../lib/yaml.js';
import { t } from '../preferences.js';
import { show, view } from '../state.js';
import { remarks } from './card.js';
import { codeBlock } from './code.js';
import { button, fill, h } from './dom.js';
import { objectLink, recordLink, userLink } from './links.js';
import { loadInto, notice } from './notice.js';
import { verbBadge } from './table.js';

const PAGE_CHANGES = 50;
/** With so many later changes, the viewer is offered to skip them. */
const FAR_BACK = 10;

/**
 * Lists the changes of a record's target.
 * @param {AuditRecord} record
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
export async function recordHistory(record, signal) {
  const query = historyQuery(record, view.namespace);
  if (!query) return notice(t.noObject);
  return [
    h('p', {}, objectLink({ cluster: record.cluster, objectRef: { ...record.objectRef, name: objectName(record) } }, t.objectPage)),
    await objectHistory(narrowed(query, 'history=true', 'skipStatus=true'), { time: record.requestReceivedTimestamp }, signal),
  ];
}

/**
 * Lists the changes of an object over all stored time, newest first, as the server tells them.
 * @param {Query} query
 * @param {{time: string, offersState?: boolean, skipsLater?: boolean}} options The change of that time is marked.
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
export async function objectHistory(query, options, signal) {
  const { time, skipsLater } = options;
  const list = h('ol', { class: 'history' });
  const footer = h('div');
  /** @type {Change[]} */
  const changes = [];
  /**
   * @param {string} next
   * @returns {Promise<Child>} What goes below the list.
   */
  const readMore = async (next) => {
    const page = await readChanges(narrowed(query, 'since=0', ...(skipsLater ? [term('until', justAfter(time))] : [])), { limit: PAGE_CHANGES, next }, signal);
    changes.push(...page.changes);
    list.append(...page.changes.map((change) => entry(change, options)));
    if (page.next) return button(t.olderChanges, () => loadInto(footer, signal, () => readMore(page.next)));
    return changes.length === 0 && notice(t.noChanges);
  };
  fill(footer, await readMore(''));

  const element = h('div');
  const skip = () => loadInto(element, signal, () => objectHistory(query, { ...options, skipsLater: true }, signal));
  const farBack = time !== '' && changes.filter((other) => other.requestReceivedTimestamp > time).length >= FAR_BACK;
  fill(element, h('div', { class: 'toolbar' },
    h('p', { class: 'hint' }, t.historyHint, skipsLater && ` ${t.laterLeftOut}`),
    farBack && button(t.skipToRecord, skip, { class: 'button small' })), list, footer);
  return element;
}

/**
 * @param {Change} change
 * @param {{time: string, offersState?: boolean}} options
 */
function entry(change, { time, offersState }) {
  const { requestReceivedTimestamp: received, impersonatedUser } = change;
  const showState = () => {
    for (const other of element.parentElement?.children ?? []) other.ariaCurrent = String(other === element);
    show({ state: received });
    document.getElementById('state')?.scrollIntoView({ block: 'nearest' });
  };
  /** @type {HTMLElement} */
  const element = h('li', { 'aria-current': String(received === time) },
    h('header', {}, verbBadge(change.verb), h('b', {}, userLink(change.user.username), impersonatedUser && [' → ', userLink(impersonatedUser.username, 'as')]),
      recordLink(change.metadata.name, received)),
    h('p', { class: 'summary' }, h('span', { lang: 'en' }, change.summary), offersState && button(t.stateAfter, showState, { class: 'value state-after' })),
    changeBody(change));
  return element;
}

/** @param {Change} change */
export function changeBody({ diff = '', notes = [], request }) {
  const lines = request ? yamlLines(request).map((text) => diffLine(`  ${text}`)) : diff.split('\n').filter(Boolean).map(diffLine);
  return [remarks(notes), lines.length > 0 && codeBlock(lines, diff.startsWith('@@') ? 200 : 12)];
}

/**
 * @param {string} line
 * @returns {CodeLine}
 */
function diffLine([first, , ...rest]) {
  const text = rest.join('');
  return first === '@' ? { sign: '…', text: text.trim() } : { sign: first === '+' || first === '-' ? first : ' ', text };
}

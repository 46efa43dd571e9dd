/** @import { Finding } from '../lib/answers.js' */
/** @import { Query } from '../lib/query.js' */
/** @import { Child } from './dom.js' */
import { readFindings } from '../api.js';
import { objectFilters, spanBetween } from '../lib/answers.js';
import { during } from '../lib/query.js';
import { clock, count, t } from '../preferences.js';
import { openRecords, span } from '../state.js';
import { APIError } from '../transport.js';
import { button, fill, h } from './dom.js';
import { namespaceForm } from './header.js';
import { failure, notice } from './notice.js';
import { userLabel } from './table.js';

const FIRST_SHOWN = 8;

/**
 * @param {Query} all
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
export async function findingList(all, signal) {
  try {
    const { findings, truncated, warnings } = await readFindings(during(all, span()), signal);
    const rest = h('div', { class: 'more' });
    const showAll = () => fill(rest, findings.slice(FIRST_SHOWN).map(row), truncated && h('p', { class: 'hint' }, t.moreFindings));
    fill(rest, findings.length > FIRST_SHOWN && button(t.allFindings(count(findings.length) + (truncated ? '+' : '')), showAll, { class: 'button small' }));
    return [
      findings.length === 0 && notice(t.noFindings), findings.slice(0, FIRST_SHOWN).map(row), rest,
      warnings.map((text) => h('p', { class: 'hint', lang: 'en' }, text)),
    ];
  } catch (error) {
    if (error instanceof APIError && error.code === 403) return failure(error, namespaceForm());
    throw error;
  }
}

/** @param {Finding} finding */
function row(finding) {
  const { rule, severity, user: { username = '' }, objectRef: { resource, namespace, name } } = finding;
  const why = Object.hasOwn(t.rules, rule) ? t.rules[rule] : finding.description;
  const object = [resource, [namespace, name].filter(Boolean).join('/')].filter(Boolean).join(' ');
  const open = () => openRecords({
    range: spanBetween(finding.firstTime, finding.lastTime), record: finding.record,
    filters: [{ field: 'user', value: username, negated: false }, ...objectFilters(finding)],
  });
  return button([
    h('span', { class: 'badge', 'data-severity': severity }, t.severities[severity]),
    h('span', { class: 'rule', title: [why, finding.technique].filter(Boolean).join(' ') }, h('b', { class: 'cut' }, rule), h('span', { class: 'hint cut' }, why)),
    h('span', { class: 'cut', title: username }, userLabel(username)),
    h('span', { class: 'what' }, h('span', { class: 'cut', title: object }, object), /** @type {const} */ (['refused', 'failed']).map((outcome) => {
      const n = finding[outcome];
      return n > 0 && h('span', { class: 'badge' }, t.outcomes[outcome], n < finding.count && ` ${count(n)}`);
    })),
    h('span', { class: 'muted cut' }, finding.cluster),
    h('span', { class: 'muted number end' }, `×${count(finding.count)}`),
    h('time', { class: 'muted number end' }, clock(Date.parse(finding.lastTime))),
  ], open, { class: 'lead', 'data-rule': rule });
}

/** @import { Finding } from '../lib/answers.js' */
/** @import { Query } from '../lib/query.js' */
/** @import { Child } from './dom.js' */
import { readFindings } from '../api.js';
import { objectLabel } from '../lib/answers.js';
import { clock, count, t } from '../preferences.js';
import { APIError } from '../transport.js';
import { remarks } from './card.js';
import { button, fill, h } from './dom.js';
import { namespaceForm } from './header.js';
import { link } from './links.js';
import { failure, notice } from './notice.js';
import { userLabel } from './table.js';

const FIRST_SHOWN = 8;

/**
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
export async function findingList(query, signal) {
  try {
    const { findings, truncated, warnings } = await readFindings(query, signal);
    const rest = h('div', { class: 'more' });
    const showAll = () => fill(rest, findings.slice(FIRST_SHOWN).map(row), truncated && h('p', { class: 'hint' }, t.moreFindings));
    fill(rest, findings.length > FIRST_SHOWN && button(t.allFindings(count(findings.length) + (truncated ? '+' : '')), showAll, { class: 'button small' }));
    return [findings.length === 0 && notice(t.noFindings), findings.slice(0, FIRST_SHOWN).map(row), rest, remarks(warnings)];
  } catch (error) {
    if (error instanceof APIError && error.code === 403) return failure(error, namespaceForm());
    throw error;
  }
}

/** @param {Finding} finding */
export function whyItMatters({ rule, description }) {
  return Object.hasOwn(t.rules, rule) ? t.rules[rule] : description;
}

/** @param {Finding} finding */
export function severityBadge({ severity }) {
  return h('span', { class: 'badge', 'data-severity': severity }, t.severities[severity]);
}

/** @param {Finding} finding */
export function outcomeBadges(finding) {
  return /** @type {const} */ (['refused', 'failed']).map((outcome) => {
    const n = finding[outcome];
    return n > 0 && [' ', h('span', { class: 'badge' }, t.outcomes[outcome], n < finding.count && ` ${count(n)}`)];
  });
}

/** @param {Finding} finding */
function row(finding) {
  const { rule, details = [], actor = finding.user.username } = finding;
  return link([
    severityBadge(finding),
    h('span', { class: 'rule' },
      h('span', {}, h('b', {}, rule), details.length > 0 && h('span', { class: 'details', lang: 'en' }, details.join('; '))),
      h('span', { class: 'hint' }, whyItMatters(finding))),
    h('span', { class: 'who', title: actor }, userLabel(actor)),
    h('span', { class: 'what' }, objectLabel(finding.objectRef), outcomeBadges(finding)),
    h('span', { class: 'when muted number' }, h('time', {}, clock(Date.parse(finding.lastTime))), h('span', {}, `${finding.cluster} · ×${count(finding.count)}`)),
  ], { screen: 'finding', finding: finding.metadata.name }, { class: 'lead finding', 'data-rule': rule });
}

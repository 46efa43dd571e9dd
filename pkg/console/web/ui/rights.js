/** @import { Right } from '../lib/answers.js' */
/** @import { Query } from '../lib/query.js' */
/** @import { Child } from './dom.js' */
import { readRights } from '../api.js';
import { count, t } from '../preferences.js';
import { APIError } from '../transport.js';
import { remarks } from './card.js';
import { h } from './dom.js';
import { objectLink } from './links.js';
import { notice } from './notice.js';

const FIRST_SHOWN = 6;

/**
 * Lists what a subject may do and did not, by binding.
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
export async function unusedRights(query, signal) {
  try {
    const { rights, caveats } = await readRights(query, signal);
    /** @type {Map<string, Right[]>} */
    const byBinding = new Map();
    for (const right of rights) {
      const key = JSON.stringify(right.binding);
      byBinding.set(key, [...byBinding.get(key) ?? [], right]);
    }
    return [remarks(caveats), rights.length === 0 && notice(t.noUnusedRights), [...byBinding.values()].map(binding)];
  } catch (error) {
    const text = error instanceof APIError && { 403: t.rolesForbidden, 412: t.noRoles }[error.code];
    if (!text) throw error;
    return [h('p', { class: 'hint' }, text), remarks([error.message])];
  }
}

/** @param {Right[]} rights Those of one binding. */
function binding(rights) {
  const [{ cluster, binding: objectRef, role, group }] = rights;
  const rows = rights.map(row);
  return h('div', { class: 'binding' },
    h('p', { class: 'leads' }, h('b', {}, objectRef.namespace ? t.inNamespace(objectRef.namespace) : t.wholeCluster),
      objectLink({ cluster, objectRef }), objectLink({ cluster, objectRef: role }), group && h('span', { class: 'muted' }, t.throughGroup(group))),
    rows.slice(0, FIRST_SHOWN),
    rows.length > FIRST_SHOWN && h('details', {}, h('summary', { class: 'hint' }, t.allFindings(count(rows.length))), rows.slice(FIRST_SHOWN)));
}

/** @param {Right} right */
function row(right) {
  return h('div', { class: 'right' }, h('code', {}, right.resource), h('span', {}, /** @type {const} */ (['unused', 'wide', 'unknown']).map((use) => right[use] &&
    h('span', { 'data-use': use }, h('span', { class: 'hint' }, t.uses[use]), right[use].map((verb) => h('span', { class: 'badge' }, verb))))));
}

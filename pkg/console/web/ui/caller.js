/** @import { Group } from '../api.js' */
/** @import { Field } from '../lib/fields.js' */
/** @import { Query } from '../lib/query.js' */
/** @import { Child } from './dom.js' */
import { readList, readSummary, readTrace } from '../api.js';
import { newValues, valuesOf } from '../lib/answers.js';
import { FIELDS } from '../lib/fields.js';
import { during, everything, narrowed, queryOf, term } from '../lib/query.js';
import { DAY } from '../lib/time.js';
import { withFilter } from '../lib/view.js';
import { clock, count, t } from '../preferences.js';
import { span, view } from '../state.js';
import { card, pageHeading } from './card.js';
import { changeList } from './changes.js';
import { h } from './dom.js';
import { findingList } from './findings.js';
import { link } from './links.js';
import { notice } from './notice.js';
import { unusedRights } from './rights.js';
import { credentialLabel, userLabel } from './table.js';
import { traceSteps } from './trace.js';

const BASELINE_DAYS = 30;
const SHOWN_VALUES = 8;

export function callerHeading() {
  const { user, as, credential } = valuesOf(view.filters);
  return pageHeading(credential ? t.fields.credential : as ? t.actedAs : t.fields.user, credential ? credentialLabel(credential) : user ?? as ?? t.none,
    h('p', { class: 'leads' }, credential && h('code', { class: 'muted' }, credential), link(t.allRequests, { filters: view.filters }, { id: 'all-requests' })));
}

/**
 * The page of a user or a credential.
 * @param {AbortSignal} signal
 */
export function callerPage(signal) {
  const { user, credential, as } = valuesOf(view.filters);
  const subject = !credential && (as ?? user);
  const query = queryOf(view);
  const inRange = during(query, span());
  const { from } = span();
  /** @type {Promise<boolean> | undefined} */
  let past;
  const hasPast = () => (past ??= readList(during(query, { from: Math.max(0, from - BASELINE_DAYS * DAY), to: from }), { limit: 1 }, signal).then(({ records }) => records.length > 0));
  /** @type {(id: 'users' | 'credentials' | 'addresses' | 'clients', field: Field) => Child} */
  const values = (id, field) => card(id, signal, () => valueList(inRange, field, hasPast(), signal));
  return h('div', { class: 'page' },
    h('div', { class: 'columns three' }, credential || as ? values('users', 'user') : values('credentials', 'credential'), values('addresses', 'ip'), values('clients', 'agent')),
    credential && card('origin', signal, () => origin(query, signal)),
    card('findings', signal, () => findingList(inRange, signal)),
    card('changes', signal, () => changeList(inRange, signal), link(t.showAll, { screen: 'changes', filters: view.filters, echoes: true })),
    subject && card('rights', signal, () => unusedRights(narrowed(during(everything(view), span()), term('subject', subject)), signal)));
}

/**
 * @param {Query} query
 * @param {AbortSignal} signal
 */
async function origin(query, signal) {
  const { records: [newest] } = await readList(narrowed(query, 'since=0'), { limit: 1 }, signal);
  if (!newest) return notice(t.noUse);
  const { cluster, steps } = await readTrace(newest.metadata?.name ?? '', view.namespace, signal, 'who');
  // The rest of the page tells what it was used for.
  return traceSteps({ cluster, steps: steps.filter(({ kind }) => !['request', 'impersonation', 'use', 'act'].includes(kind)) });
}

/**
 * @param {Query} query
 * @param {Field} field
 * @param {Promise<boolean>} hasPast
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
async function valueList(query, field, hasPast, signal) {
  const { key } = FIELDS[field];
  const [all, unseen, past] = await Promise.all([readSummary(query, key, signal), readSummary(narrowed(query, `baseline=${BASELINE_DAYS}d`), key, signal), hasPast]);
  const marked = newValues(unseen.groups, past);
  const groups = all.groups.toSorted((a, b) => Number(marked.has(b.value)) - Number(marked.has(a.value)));
  const rows = groups.map((group) => valueRow(field, group, marked.has(group.value)));
  return [
    rows.length === 0 && h('p', { class: 'hint' }, t.emptyRange), rows.slice(0, SHOWN_VALUES),
    rows.length > SHOWN_VALUES && h('details', {}, h('summary', { class: 'hint' }, t.allFindings(count(rows.length))), rows.slice(SHOWN_VALUES)),
  ];
}

/**
 * @param {Field} field
 * @param {Group} group
 * @param {boolean} isNew
 */
function valueRow(field, { value, count: total, firstTime = '', lastTime = '' }, isNew) {
  const filter = { field, value, negated: false };
  const hasPage = value !== '' && (field === 'user' || field === 'credential');
  const label = field === 'credential' ? credentialLabel(value) : userLabel(value);
  const [first, last] = [firstTime, lastTime].map((time) => clock(Date.parse(time)));
  return link([
    h('span', {}, label || t.notLogged, isNew && [' ', h('span', { class: 'badge new', title: t.newHint }, t.isNew)]),
    h('span', { class: 'muted number end' }, count(total)),
    h('span', { class: 'hint number' }, first === last ? first : `${first} – ${last.slice(first.slice(0, 10) === last.slice(0, 10) ? 11 : 0)}`),
  ], hasPage ? { screen: 'caller', filters: [filter] } : { filters: withFilter(view.filters, filter) }, { class: 'lead value-row', title: value });
}

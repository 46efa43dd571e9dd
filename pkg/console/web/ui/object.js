/** @import { Query } from '../lib/query.js' */
/** @import { Child } from './dom.js' */
import { readCauses, readChanges } from '../api.js';
import { objectLabel, valuesOf } from '../lib/answers.js';
import { narrowed, queryOf, term } from '../lib/query.js';
import { justAfter } from '../lib/record.js';
import { SECOND, iso } from '../lib/time.js';
import { clock, t, utc } from '../preferences.js';
import { onChange, show, view } from '../state.js';
import { now } from '../transport.js';
import { card, pageHeading, remarks } from './card.js';
import { bodyViewer } from './code.js';
import { button, form, h } from './dom.js';
import { findingList } from './findings.js';
import { objectHistory } from './history.js';
import { link, recordLink } from './links.js';
import { loadInto, notice } from './notice.js';
import { traceSteps } from './trace.js';

export function objectHeading() {
  const { cluster, group: apiGroup, resource, ns: namespace, name } = valuesOf(view.filters);
  return pageHeading(t.object, objectLabel({ apiGroup, resource, namespace, name }),
    h('p', { class: 'leads' }, h('span', { class: 'muted' }, [cluster, apiGroup].filter(Boolean).join(' · ')), link(t.allRequests, { filters: view.filters }, { id: 'all-requests' })));
}

/**
 * The page covers all stored time.
 * @param {AbortSignal} signal
 */
export function objectPage(signal) {
  const { name, resource, group } = valuesOf(view.filters);
  if (!name || !resource) return notice(t.noObject, link(t.openRecords, { filters: view.filters }, { class: 'button' }));
  const query = narrowed(queryOf(view), ...(group ? [] : ['objectRef.apiGroup=']));
  const history = narrowed(query, 'history=true', 'skipStatus=true');
  return h('div', { class: 'page' },
    h('div', { class: 'columns' },
      h('div', { class: 'column' },
        card('cause', signal, async () => {
          const causes = await readCauses(query, signal);
          return causes.length > 0 ? causes.map(traceSteps) : notice(t.noCause);
        }),
        card('findings', signal, () => findingList(narrowed(query, 'since=0'), signal)),
        card('history', signal, async () => h('div', { class: 'content' }, await objectHistory(history, { time: view.state, offersState: true }, signal)))),
      stateCard(narrowed(query, 'history=true', 'state=true', 'since=0'), signal)));
}

/**
 * @param {Query} query
 * @param {AbortSignal} signal
 */
function stateCard(query, signal) {
  const input = h('input', { id: 'state-time', type: 'datetime-local', step: '1', required: true, max: '9999-12-31T00:00', 'aria-label': t.time });
  const body = h('div');
  // A time in whole seconds takes in all of its second.
  const choose = () => show({ state: iso(Date.parse(input.value + (utc ? 'Z' : '')) + SECOND - 1).replace('Z', '999Z') });
  onChange(() => view.state, (changed) => {
    input.value = clock(view.state ? Date.parse(view.state) : now()).replace(' ', 'T');
    return loadInto(body, changed, () => state(query, changed));
  }, signal);
  return card('state', signal, async () => h('div', { class: 'content' },
    form({ class: 'inline' }, choose, input, h('button', { class: 'button' }, t.showState), button(t.now, () => show({ state: '' }), { class: 'button quiet' })), body));
}

/**
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
async function state(query, signal) {
  const { changes: [last] } = await readChanges(narrowed(query, ...(view.state ? [term('until', justAfter(view.state))] : [])), { limit: 1, next: '' }, signal);
  if (!last?.state) return notice(t.noState);
  const { deleted, object, caveats = [] } = last.state;
  return [
    h('p', { class: 'leads' }, deleted && h('span', { class: 'badge', 'data-verb': 'delete' }, t.deleted),
      h('span', { class: 'hint' }, deleted ? t.lastCopy : t.lastWrite), recordLink(last.metadata.name, last.requestReceivedTimestamp)),
    remarks(caveats), object !== undefined && bodyViewer(object, ''),
  ];
}

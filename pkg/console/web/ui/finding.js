/** @import { Finding } from '../lib/answers.js' */
/** @import { AuditRecord } from '../lib/record.js' */
/** @import { Child } from './dom.js' */
import { readFindings, readList, readOldest, readRecord, readTrace } from '../api.js';
import { filtersOf, objectFilters, spanBetween } from '../lib/answers.js';
import { during, everything, narrowed, term } from '../lib/query.js';
import { credentialOf, referenceTo } from '../lib/record.js';
import { HOUR } from '../lib/time.js';
import { clock, count, t } from '../preferences.js';
import { span, view } from '../state.js';
import { card, pageHeading, remarks } from './card.js';
import { h } from './dom.js';
import { factList } from './facts.js';
import { outcomeBadges, severityBadge, whyItMatters } from './findings.js';
import { credentialLink, link, objectLink, userLink } from './links.js';
import { loadInto, notice } from './notice.js';
import { table } from './table.js';
import { traceSteps } from './trace.js';

const SHOWN_REQUESTS = 5;
const NEIGHBOURS = 5;

/** @param {AbortSignal} signal */
export function findingPage(signal) {
  const page = h('div', { class: 'page' });
  loadInto(page, signal, async () => {
    const named = narrowed(everything(view), term('metadata.name', view.finding));
    // A link outlives a range such as the last 7 days.
    const finding = (await readFindings(during(named, span()), signal)).findings[0] ?? (await readFindings(narrowed(named, 'since=0'), signal)).findings[0];
    const record = finding && await readRecord(finding.record, view.namespace, signal);
    if (!record) return notice(t.findingGone, link(t.pageNames.overview, { screen: 'overview' }, { class: 'button' }));
    const filters = [...filtersOf({ user: finding.user.username }), ...objectFilters(finding)];
    return [
      pageHeading(t.pageNames.finding, [severityBadge(finding), finding.rule], h('p', { class: 'why' }, whyItMatters(finding))),
      h('div', { class: 'columns' },
        h('div', { class: 'column' },
          card('done', signal, async () => whatWasDone(finding, record)),
          card('requests', signal, () => requests(finding, record, signal), link(t.openRecords, { filters, range: spanBetween(finding.firstTime, finding.lastTime) })),
          card('around', signal, () => around(record, signal), link(t.openRecords, { filters: filtersOf(sameCaller(record)), range: hoursAround(record) }))),
        card('trace', signal, async () => traceSteps(await readTrace(finding.record, view.namespace, signal, 'who')))),
    ];
  });
  return page;
}

/**
 * @param {Finding} finding
 * @param {AuditRecord} record
 */
function whatWasDone(finding, record) {
  const { details = [], notes = [], firstTime, lastTime, actorKind } = finding;
  const [first, last] = [firstTime, lastTime].map((time) => clock(Date.parse(time)));
  const address = record.sourceIPs?.at(-1);
  return h('div', { class: 'content' },
    details.length > 0 && h('ul', { class: 'done', lang: 'en' }, details.map((text) => h('li', {}, text))), remarks(notes),
    factList([
      [t.fields.user, [userLink(finding.user.username), actorKind && [' ', h('span', { class: 'tag' }, t.actors[actorKind])]]],
      [t.actedAs, userLink(finding.impersonatedUser?.username, 'as')],
      [t.behind, finding.actor?.includes(' via ') && finding.actor],
      [t.fields.credential, credentialLink(credentialOf(record))],
      [t.fields.ip, address && link(address, { filters: filtersOf({ ip: address }), range: hoursAround(record) }, { 'data-to': 'address' })],
      [t.userAgent, record.userAgent],
      [t.object, objectLink(finding)],
      [t.fields.cluster, finding.cluster],
      [t.cards.requests.title, [count(finding.count), outcomeBadges(finding)]],
      [t.time, first === last ? first : `${first} – ${last}`],
      [t.technique, finding.technique],
    ]));
}

/**
 * @param {Finding} finding
 * @param {AuditRecord} first
 * @param {AbortSignal} signal
 */
async function requests({ records: names = [], record: firstName, count: total }, first, signal) {
  const others = await Promise.all(names.filter((name) => name !== firstName).slice(1 - SHOWN_REQUESTS).map((name) => readRecord(name, view.namespace, signal)));
  const records = [first, ...others].filter((record) => record !== undefined).sort((a, b) => a.requestReceivedTimestamp.localeCompare(b.requestReceivedTimestamp));
  return [h('div', { class: 'results' }, table(records)), total > records.length && h('p', { class: 'hint' }, t.someOf(count(records.length), count(total)))];
}

/**
 * Older clusters do not say which credential was used.
 * @param {AuditRecord} record
 */
function sameCaller(record) {
  return { cluster: record.cluster, user: record.user.username, credential: credentialOf(record) };
}

/** @param {AuditRecord} record */
function hoursAround(record) {
  const time = Date.parse(record.requestReceivedTimestamp);
  return { from: time - HOUR, to: time + HOUR };
}

/**
 * @param {AuditRecord} record
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
async function around(record, signal) {
  const { cluster, user = '', credential } = sameCaller(record);
  // The paths by which clients discover the API would crowd out the rest.
  const query = narrowed(everything(view), term('cluster', cluster), term('user.username', user), 'objectRef.resource!=', 'stage!=RequestReceived',
    ...(credential ? [term('credential', credential)] : []));
  const time = record.requestReceivedTimestamp;
  const { from, to } = hoursAround(record);
  const [before, after] = await Promise.all([
    readList(narrowed(query, term('since', new Date(from).toISOString()), term('until', time)), { limit: NEIGHBOURS }, signal),
    readOldest(query, { from: Date.parse(time), to }, NEIGHBOURS + 2, signal),
  ]);
  const later = after.filter((other) => other.requestReceivedTimestamp > time).slice(0, NEIGHBOURS);
  const element = table([...before.records.reverse(), record, ...later]);
  element.querySelector(`[data-record="${CSS.escape(referenceTo(record))}"]`)?.classList.add('marked');
  const alone = before.records.length + later.length === 0;
  return [h('div', { class: 'results' }, element), !credential && h('p', { class: 'hint' }, t.noCredential), alone && h('p', { class: 'hint' }, t.nothingAround)];
}

/** @import { Change, Finding, Right, Trace } from './lib/answers.js' */
/** @import { Query } from './lib/query.js' */
/** @import { AuditRecord } from './lib/record.js' */
/** @import { Span } from './lib/time.js' */
import { spanBetween } from './lib/answers.js';
import { parseJSON } from './lib/json.js';
import { during, narrowed, term } from './lib/query.js';
import { fromPagedItem, justAfter, referenceTo } from './lib/record.js';
import { DAY, SECOND } from './lib/time.js';
import { APIError, lost, request } from './transport.js';

/** @typedef {{value: string, count: number, failures: number, firstTime?: string, lastTime?: string, intervalSeconds?: number, gapSeconds?: number}} Group */

/**
 * Adds the server's warnings to the answer, but for those on cuts, which the page tells in its own words.
 * @type {(...args: Parameters<typeof request>) => Promise<any>}
 */
const getJSON = async (...args) => {
  const response = await request(...args);
  const warnings = [...(response.headers.get('Warning') ?? '').matchAll(/299 - "((?:[^"\\]|\\.)*)"/g)].map((match) => match[1].replace(/\\(.)/g, '$1'));
  return { ...parseJSON(await response.text().catch(lost)), warnings: warnings.filter((text) => !text.includes('--field-selector')) };
};

/**
 * @param {Query} query
 * @param {Span} span
 * @param {{page: number, size: number}} position
 * @param {AbortSignal} signal
 * @returns {Promise<{records: AuditRecord[], total: number, warnings: string[]}>}
 */
export async function readPage(query, span, { page, size }, signal) {
  /** @param {number} time */
  const seconds = (time) => (time / SECOND).toFixed(3);
  const answer = await getJSON('records', query, {
    start_time: seconds(span.from), end_time: seconds(span.to - 1), pageno: String(page), size: String(size),
    // The parameter is required, and * among its values would undo the others.
    ...(query.parameters.some(([name]) => name === 'cluster') ? {} : { cluster: '*' }),
  }, signal);
  return { records: answer.Items.map(fromPagedItem), total: answer.total_items, warnings: answer.warnings };
}

/**
 * Reads one page of a list. The token "next" is empty after the last.
 * @param {Query} query
 * @param {{limit: number, next?: string}} position
 * @param {AbortSignal} signal
 * @returns {Promise<{records: AuditRecord[], next: string, version: string}>}
 */
export async function readList(query, { limit, next = '' }, signal) {
  const { items, metadata } = await getJSON('records', query, { limit: String(limit), continue: next }, signal);
  return { records: items ?? [], next: metadata.continue ?? '', version: metadata.resourceVersion };
}

/**
 * Yields every page of a list, which must have a start time to be complete.
 * @param {Query} query
 * @param {AbortSignal} signal
 */
export async function* readAll(query, signal) {
  let next = '';
  do {
    const page = await readList(query, { limit: 5000, next }, signal);
    yield page.records;
    next = page.next;
  } while (next);
}

/**
 * Reads one page of changes, as readList does of records.
 * @param {Query} query
 * @param {{limit: number, next: string}} position
 * @param {AbortSignal} signal
 * @returns {Promise<{changes: Change[], next: string, warnings: string[]}>}
 */
export async function readChanges(query, { limit, next }, signal) {
  // A page can be empty and still have a next, since the server leaves some changes out only after reading them.
  for (let token = next; ;) {
    const { items, metadata, warnings } = await getJSON('changes', query, { limit: String(limit), continue: token }, signal);
    token = metadata.continue ?? '';
    if (items?.length || !token) return { changes: items ?? [], next: token, warnings };
  }
}

/**
 * The warnings say what the rules could not see.
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<{findings: Finding[], truncated: boolean, warnings: string[]}>}
 */
export async function readFindings(query, signal) {
  const { items, truncated = false, warnings } = await getJSON('findings', query, {}, signal);
  return { findings: items ?? [], truncated, warnings };
}

/**
 * @param {string} name That of a record.
 * @param {string} namespace
 * @param {AbortSignal} signal
 * @param {'who'} [question] Without one, it answers why too.
 * @returns {Promise<Trace>}
 */
export function readTrace(name, namespace, signal, question) {
  return getJSON('traces', { namespace, name, terms: [], parameters: [] }, question ? { question } : {}, signal);
}

/**
 * Returns why each object of a query exists, or went away.
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<Trace[]>}
 */
export async function readCauses(query, signal) {
  return (await getJSON('traces', query, {}, signal)).items ?? [];
}

/**
 * @param {Query} query It names a subject.
 * @param {AbortSignal} signal
 * @returns {Promise<{rights: Right[], caveats: string[]}>}
 */
export async function readRights(query, signal) {
  const { items, caveats } = await getJSON('rights', query, {}, signal);
  return { rights: items ?? [], caveats };
}

/**
 * @param {string} namespace
 * @param {AbortSignal} signal
 * @returns {Promise<{metadata: {name: string}, status: 'ok' | 'warning' | 'failed', message: string, fix?: string}[]>}
 */
export async function readChecks(namespace, signal) {
  return (await getJSON('checks', { namespace, terms: [], parameters: [] }, {}, signal)).items ?? [];
}

/**
 * Returns the oldest records of a span, oldest first. Only the paged API can skip to the end.
 * @param {Query} query
 * @param {Span} span
 * @param {number} size
 * @param {AbortSignal} signal
 */
export async function readOldest(query, span, size, signal) {
  const first = await readPage(query, span, { page: 1, size }, signal);
  const last = Math.ceil(first.total / size);
  const pages = await Promise.all([last - 1, last].filter((page) => page > 0).map((page) => (page === 1 ? first : readPage(query, span, { page, size }, signal))));
  return pages.flatMap(({ records }) => records).reverse().slice(0, size);
}

/**
 * @param {string} reference The result of referenceTo, or the name of a record.
 * @param {string} namespace
 * @param {AbortSignal} signal
 */
export async function readRecord(reference, namespace, signal) {
  const [time, hash] = reference.split('_');
  const terms = hash ? [term('since', time), term('until', justAfter(time))] : [term('metadata.name', reference)];
  for await (const records of readAll({ namespace, terms, parameters: [] }, signal)) {
    const found = records.find((record) => !hash || referenceTo(record) === reference);
    if (found) return found;
  }
  return undefined;
}

/**
 * @param {Query} query
 * @param {string} by
 * @param {AbortSignal} signal
 * @returns {Promise<{groups: Group[], truncated: boolean}>}
 */
export async function readSummary(query, by, signal) {
  const { items, truncated } = await getJSON('summaries', narrowed(query, term('by', by)), {}, signal);
  return { groups: items ?? [], truncated: Boolean(truncated) };
}

/**
 * Returns the span of the newest matches, at most a day long, or nothing if no record matches at any time.
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<Span | undefined>}
 */
export async function findNewest(query, signal) {
  const { records } = await readList(narrowed(query, 'max=1'), { limit: 1 }, signal);
  if (records.length === 0) return undefined;
  const last = records[0].requestReceivedTimestamp;
  const { to } = spanBetween(last, last);
  const { groups } = await readSummary(during(query, { from: to - DAY, to }), 'scope', signal);
  return spanBetween(groups.map(({ firstTime = last }) => firstTime).sort()[0] ?? last, last);
}

/**
 * Yields the records that arrive after a resourceVersion, in batches, until the server ends the watch.
 * Versions stay strings: they do not fit a number.
 * @param {Query} query
 * @param {string} version
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<{records: AuditRecord[], version: string}>}
 */
export async function* watch(query, version, signal) {
  const response = await request('records', query, { watch: 'true', allowWatchBookmarks: 'true', resourceVersion: version }, signal);
  const reader = /** @type {ReadableStream} */ (response.body).pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = '', chunk = ''; ; ) {
    const lines = chunk.split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? '';
    const events = lines.map(parseJSON);
    const failure = events.find((event) => event.type === 'ERROR');
    if (failure) throw new APIError(failure.object.code, failure.object.message);
    version = events.at(-1)?.object.metadata.resourceVersion ?? version;
    yield { records: events.filter((event) => event.type === 'ADDED').map((event) => event.object), version };
    const read = await reader.read().catch(lost);
    if (read.done) return;
    chunk = read.value;
  }
}

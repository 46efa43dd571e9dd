/** @import { Filter, View } from './lib/view.js' */
import { DEFAULT_VIEW, formatView, parseView, spanOf, withFilter } from './lib/view.js';
import { now } from './transport.js';

/** @type {(() => void)[]} */
const listeners = [];

/** The current view. Only the URL changes it. */
export let view = parseView(location.search);

/** When the question was last asked. A preset range ends there, so that pages, counts and exports agree. */
let askedAt = 0;
let question = '';
let refreshes = 0;
let mayJump = !/[?&](?:range|from)=/.test(location.search);

/** A link that names no time moves to the newest records if the default range has none. This reports true once, for such a link. */
export function takeJump() {
  const jump = mayJump;
  mayJump = false;
  return jump;
}

/** Returns the time range of the current view. */
export function span() {
  return spanOf(view, askedAt);
}

/** Returns a text that changes whenever the set of matching records may have. */
export function resultKey() {
  return JSON.stringify([question, span(), refreshes]);
}

/**
 * Calls a function now, and whenever the value of key() has changed. Its signal then ends the earlier call's requests.
 * @param {() => unknown} key
 * @param {(signal: AbortSignal) => unknown} run
 */
export function onChange(key, run) {
  let last = '';
  let controller = new AbortController();
  const listener = () => {
    const current = JSON.stringify([key()]);
    if (current === last) return;
    last = current;
    controller.abort();
    controller = new AbortController();
    run(controller.signal);
  };
  listeners.push(listener);
  listener();
}

/**
 * Like onChange, but only while a page is shown, so that the other asks the server nothing.
 * @param {'overview' | 'records'} page
 * @param {() => unknown} key
 * @param {(signal: AbortSignal) => unknown} run
 */
export function onPage(page, key, run) {
  const shown = () => view.overview === (page === 'overview');
  onChange(() => shown() && [key()], (signal) => shown() && run(signal));
}

/** Reads the view from the URL. */
export function load() {
  view = parseView(location.search);
  const { overview, namespace, range, scope, filters, search, cel, live } = view;
  const asked = JSON.stringify([overview, namespace, range, scope, filters, search, cel, live]);
  if (asked !== question) [question, askedAt] = [asked, view.at || now()];
  for (const listener of listeners) listener();
}

/**
 * Changes the view. Back undoes that, unless it replaces the current one.
 * @param {Partial<View>} change
 */
export function show(change, { replace = false } = {}) {
  const url = formatView({ ...view, ...change });
  history[replace || url === formatView(view) ? 'replaceState' : 'pushState'](null, '', url);
  load();
}

/**
 * Changes the question, which starts again at the first page and at the present time.
 * @param {Partial<View>} change
 */
export function ask(change) {
  show({ page: 1, at: 0, ...change });
}

/**
 * Starts afresh in the same namespace and time, at the records unless the change says otherwise.
 * @param {Partial<View>} change
 */
export function openRecords(change) {
  show({ ...DEFAULT_VIEW, namespace: view.namespace, range: view.range, size: view.size, ...change });
}

/** @param {Filter} filter */
export function addFilter(filter) {
  ask({ filters: withFilter(view.filters, filter) });
}

/** @param {Filter} filter One of the view's. */
export function removeFilter({ field, value }) {
  ask({ filters: view.filters.filter((other) => other.field !== field || other.value !== value) });
}

/** @param {number} page */
export function turnTo(page) {
  show({ page, at: typeof view.range === 'string' ? span().to : 0 });
}

export function refresh() {
  askedAt = now();
  refreshes++;
  ask({});
}

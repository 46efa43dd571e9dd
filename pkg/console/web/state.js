/** @import { Filter, View } from './lib/view.js' */
import { formatView, parseView, spanOf, withFilter } from './lib/view.js';
import { now } from './transport.js';

/** @type {(() => void)[]} */
const listeners = [];

/** The current view. Only the URL changes it. */
export let view = parseView(location.search);

/** When the question was last asked. A preset range ends there, so that pages, counts and exports agree. */
let askedAt = 0;
let question = '';
let refreshes = 0;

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

/** Reads the view from the URL. */
export function load() {
  view = parseView(location.search);
  const { namespace, range, scope, filters, search, cel, live } = view;
  const asked = JSON.stringify([namespace, range, scope, filters, search, cel, live]);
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

/** @import { Filter, Screen, View } from './lib/view.js' */
import { DEFAULT_VIEW, formatView, parseView, spanOf, withFilter } from './lib/view.js';
import { now } from './transport.js';

/** @type {Set<() => void>} */
const listeners = new Set();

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
 * @param {AbortSignal} [until] Ends the calls.
 */
export function onChange(key, run, until) {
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
  listeners.add(listener);
  until?.addEventListener('abort', () => {
    listeners.delete(listener);
    controller.abort();
  });
  listener();
}

/**
 * Like onChange, but only while one of some pages is shown, so that the others ask the server nothing.
 * @param {Screen[]} screens
 * @param {() => unknown} key
 * @param {(signal: AbortSignal) => unknown} run
 */
export function onPage(screens, key, run) {
  const shown = () => screens.includes(view.screen);
  onChange(() => shown() && [key()], (signal) => shown() && run(signal));
}

/** Reads the view from the URL. */
export function load() {
  view = parseView(location.search);
  const { screen, finding, only, namespace, range, scope, filters, search, text, cel, echoes, live } = view;
  const asked = JSON.stringify([screen, finding, only, namespace, range, scope, filters, search, text, cel, echoes, live]);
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
 * Returns a fresh start in the same clusters, namespace and time, at the records unless the change says otherwise.
 * @param {Partial<View>} change
 * @returns {View}
 */
export function fresh(change) {
  return { ...DEFAULT_VIEW, only: view.only, namespace: view.namespace, range: view.range, size: view.size, ...change };
}

/** @param {Partial<View>} change */
export function open(change) {
  show(fresh(change));
  scrollTo(0, 0);
}

/** Reports whether the screen is a list that filters narrow. */
export function isList() {
  return view.screen === 'records' || view.screen === 'changes';
}

/** @param {Filter} filter */
export function addFilter(filter) {
  if (isList()) ask({ filters: withFilter(view.filters, filter) });
  else open({ filters: withFilter(view.filters, filter) });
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

/** @import { Field } from './fields.js' */
/** @import { Preset, Span } from './time.js' */
import { FIELD_NAMES, combinable } from './fields.js';
import { PRESETS, iso } from './time.js';

/** @typedef {{field: Field, value: string, negated: boolean}} Filter */

/**
 * Everything that the screen shows, as the URL holds it.
 * @typedef {object} View
 * @property {Screen} screen The pages of a caller and of an object are about what the filters select.
 * @property {string} finding The name of the one whose page is shown.
 * @property {string} only Confines the console to one cluster.
 * @property {string} namespace Confines the console to the resources of one namespace.
 * @property {Preset | Span} range
 * @property {number} at The end of a preset range, once the viewer has turned a page. Otherwise 0.
 * @property {typeof SCOPES[number]} scope
 * @property {Filter[]} filters
 * @property {string} search Part of an object's name.
 * @property {string} text Words anywhere in a record.
 * @property {string} cel
 * @property {boolean} echoes Lists the changes that only follow from others too.
 * @property {string} state The time at which an object's page shows it, or empty for the present.
 * @property {boolean} live
 * @property {number} page
 * @property {number} size
 * @property {string} record The reference of the record in the detail panel.
 * @property {typeof TABS[number]} tab
 */

/** @typedef {typeof SCREENS[number]} Screen */

export const SCREENS = /** @type {const} */ (['overview', 'changes', 'records', 'finding', 'caller', 'object']);
export const SCOPES = /** @type {const} */ (['all', 'user', 'system']);
export const TABS = /** @type {const} */ (['overview', 'request', 'response', 'event', 'history', 'trace']);
export const PAGE_SIZES = [20, 50, 100, 200];

/** @type {View} */
export const DEFAULT_VIEW = {
  screen: 'records', finding: '', only: '', namespace: '', range: '24h', at: 0, scope: 'all', filters: [], search: '', text: '', cel: '',
  echoes: false, state: '', live: false, page: 1, size: 50, record: '', tab: 'overview',
};

/**
 * Reads a URL's query. A setting that it cannot read gets its default, which the screen then shows.
 * @param {string} query
 * @returns {View}
 */
export function parseView(query) {
  const parameters = new URLSearchParams(query);
  /** @param {string} name */
  const text = (name) => parameters.get(name) ?? '';
  /** @type {<T>(name: string, values: readonly T[]) => T | undefined} */
  const oneOf = (name, values) => values.find((value) => String(value) === text(name));
  const span = { from: Date.parse(text('from')), to: Date.parse(text('to')) };
  const presets = /** @type {Preset[]} */ (Object.keys(PRESETS));
  // A link that asks for anything is one to records.
  const overview = text('overview') === 'true' || [...parameters.keys()].every((name) => name === 'namespace');
  const screen = oneOf('screen', SCREENS) ?? (overview ? 'overview' : 'records');
  return {
    screen,
    finding: text('finding'),
    only: text('only'),
    namespace: text('namespace'),
    range: span.from < span.to ? span : (oneOf('range', presets) ?? (screen === 'records' ? DEFAULT_VIEW.range : '7d')),
    at: Date.parse(text('at')) || 0,
    scope: oneOf('scope', SCOPES) ?? DEFAULT_VIEW.scope,
    filters: [...parameters].flatMap(parseFilter),
    search: text('search'),
    text: text('text'),
    cel: text('cel'),
    echoes: text('echoes') === 'true',
    state: Number.isNaN(Date.parse(text('state'))) ? '' : text('state'),
    live: text('live') === 'true',
    page: /^[1-9]\d{0,12}$/.test(text('page')) ? Number(text('page')) : 1,
    size: oneOf('size', PAGE_SIZES) ?? DEFAULT_VIEW.size,
    record: text('record'),
    tab: oneOf('tab', TABS) ?? DEFAULT_VIEW.tab,
  };
}

/**
 * @param {[string, string]} parameter
 * @returns {Filter[]}
 */
function parseFilter([name, value]) {
  const field = FIELD_NAMES.find((known) => name === known || name === `not-${known}`);
  return field ? [{ field, value, negated: name !== field }] : [];
}

/**
 * Writes a view as a URL's query, without the settings that have their default.
 * @param {View} view
 */
export function formatView(view) {
  const { range, at, filters, ...simple } = view;
  const parameters = new URLSearchParams(typeof range === 'string' ? { range } : { from: iso(range.from), to: iso(range.to) });
  if (at) parameters.set('at', iso(at));
  for (const { field, value, negated } of filters) parameters.append(negated ? `not-${field}` : field, value);
  for (const [name, value] of Object.entries(simple)) {
    if (value !== DEFAULT_VIEW[/** @type {keyof View} */ (name)]) parameters.set(name, String(value));
  }
  return `?${parameters}`;
}

/**
 * @param {View} view
 * @param {number} now
 * @returns {Span}
 */
export function spanOf({ range, at }, now) {
  const { from, to } = typeof range === 'string' ? { from: (at || now) - PRESETS[range], to: at || now } : range;
  return { from: Math.max(0, from), to: Math.max(1, to) };
}

/**
 * Adds a filter, in place of those that it contradicts or cannot be combined with.
 * @param {Filter[]} filters
 * @param {Filter} added
 */
export function withFilter(filters, added) {
  const kept = filters.filter(({ field, value, negated }) => {
    if (field !== added.field) return true;
    if (value === added.value) return false;
    return negated || added.negated || (combinable(field, value) && combinable(field, added.value));
  });
  return [...kept, added];
}

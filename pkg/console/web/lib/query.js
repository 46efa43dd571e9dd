/** @import { Span } from './time.js' */
/** @import { View } from './view.js' */
import { FIELDS, FIELD_NAMES, combinable } from './fields.js';
import { iso } from './time.js';

/**
 * A question to the API, about one namespace or, if that is empty, about all clusters.
 * @typedef {{namespace: string, terms: string[], parameters: [string, string][]}} Query
 */

/**
 * Writes one term of a field selector.
 * @param {string} key
 * @param {string} value
 * @param {'=' | '!='} operator
 */
export function term(key, value, operator = '=') {
  return key + operator + value.replace(/[\\,=]/g, '\\$&');
}

/**
 * Returns the query for all that a view is confined to.
 * @param {Pick<View, 'namespace' | 'only'>} view
 * @returns {Query}
 */
export function everything({ namespace, only }) {
  return { namespace, terms: only ? [term('cluster', only)] : [], parameters: [] };
}

/**
 * Returns the query for a view's records at any time.
 * @param {View} view
 * @returns {Query}
 */
export function queryOf(view) {
  const query = everything(view);
  for (const field of FIELD_NAMES) {
    const filters = view.filters.filter((filter) => filter.field === field);
    for (const { value } of filters.filter((filter) => filter.negated)) query.terms.push(term(FIELDS[field].key, value, '!='));
    requireAny(query, field, filters.filter((filter) => !filter.negated).map((filter) => filter.value));
  }
  if (view.scope !== 'all') query.terms.push(term('scope', view.scope));
  if (view.text) query.terms.push(term('text', view.text));
  if (view.search) query.parameters.push(['resource_name', view.search]);
  if (view.cel) query.parameters.push(['filter', view.cel]);
  return query;
}

/**
 * @param {Query} query
 * @param {import('./fields.js').Field} field
 * @param {string[]} values
 */
function requireAny(query, field, values) {
  const spelling = FIELDS[field];
  if (values.length < 2 || !values.every((value) => combinable(field, value))) {
    query.terms.push(...values.map((value) => term(spelling.key, value)));
  } else if ('label' in spelling) {
    query.parameters.push(['labelSelector', `${spelling.label} in (${values.join(',')})`]);
  } else if ('parameter' in spelling) {
    for (const value of values) query.parameters.push([spelling.parameter, value]);
  }
}

/**
 * @param {Query} query
 * @param {string[]} terms
 * @returns {Query}
 */
export function narrowed(query, ...terms) {
  return { ...query, terms: [...query.terms, ...terms] };
}

/**
 * @param {Query} query
 * @param {Span} span
 */
export function during(query, { from, to }) {
  return narrowed(query, term('since', iso(from)), term('until', iso(to)));
}

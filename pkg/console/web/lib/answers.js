/** @import { Field } from './fields.js' */
/** @import { Query } from './query.js' */
/** @import { AuditRecord, ObjectRef, User } from './record.js' */
/** @import { Span } from './time.js' */
/** @import { Filter } from './view.js' */
import { term } from './query.js';
import { objectName } from './record.js';
import { DAY, SECOND } from './time.js';

/**
 * What changes and findings have in common.
 * @typedef {{cluster: string, user: User, objectRef: ObjectRef}} Answer
 */

/**
 * An item of audit-changes, which has the name of its record.
 * @typedef {object} ChangeFields
 * @property {{name: string}} metadata
 * @property {string} requestReceivedTimestamp
 * @property {User} [impersonatedUser]
 * @property {string} verb
 * @property {string} summary
 * @property {string[]} [notes]
 * @property {string} [diff]
 * @property {unknown} [request]
 * @property {{deleted?: boolean, object?: unknown, record?: string, caveats?: string[]}} [state]
 * @typedef {Answer & ChangeFields} Change
 */

/**
 * An item of audit-findings.
 * @typedef {object} FindingFields
 * @property {{name: string}} metadata
 * @property {string} rule
 * @property {User} [impersonatedUser]
 * @property {string} [actor]
 * @property {'person' | 'workload' | 'platform'} [actorKind]
 * @property {string[]} [details]
 * @property {string[]} [notes]
 * @property {string[]} [records]
 * @property {'low' | 'medium' | 'high' | 'critical'} severity
 * @property {string} description
 * @property {string} [technique]
 * @property {number} count
 * @property {number} refused
 * @property {number} failed
 * @property {string} firstTime
 * @property {string} lastTime
 * @property {string} record
 * @typedef {Answer & FindingFields} Finding
 */

/**
 * A step of an item of audit-traces.
 * @typedef {object} Step
 * @property {'who' | 'why'} question
 * @property {string} kind
 * @property {'proven' | 'likely' | 'gap'} certainty
 * @property {number} [depth]
 * @property {string} summary
 * @property {string} record
 * @property {string} time
 * @property {string} [user]
 * @property {string} [credential]
 * @property {ObjectRef} [objectRef]
 */

/** @typedef {{cluster: string, steps: Step[]}} Trace */

/**
 * An item of audit-rights.
 * @typedef {object} Right
 * @property {string} cluster
 * @property {ObjectRef} binding
 * @property {ObjectRef} role
 * @property {string} [group]
 * @property {string} resource
 * @property {string[]} [unused]
 * @property {string[]} [wide]
 * @property {string[]} [unknown]
 */

/**
 * Returns the query for the changes to a record's target, or nothing if that is not one object.
 * @param {AuditRecord} record
 * @param {string} confinedTo
 * @returns {Query | undefined}
 */
export function historyQuery(record, confinedTo) {
  const name = objectName(record);
  if (!name) return undefined;
  const { apiGroup = '', resource = '', namespace = '' } = record.objectRef ?? {};
  const terms = [term('cluster', record.cluster), term('objectRef.apiGroup', apiGroup), term('objectRef.resource', resource), term('objectRef.name', name)];
  if (!isNamespace({ apiGroup, resource })) terms.push(term('objectRef.namespace', namespace));
  return { namespace: confinedTo, terms, parameters: [] };
}

/**
 * A Namespace is logged as being in itself, except when it is created.
 * @param {ObjectRef} objectRef
 */
function isNamespace({ apiGroup, resource }) {
  return !apiGroup && resource === 'namespaces';
}

/**
 * Returns the filters for the records of an answer's object.
 * @param {Pick<Answer, 'cluster' | 'objectRef'>} answer
 * @returns {Filter[]}
 */
export function objectFilters({ cluster, objectRef }) {
  const { apiGroup: group, resource, namespace, name } = objectRef;
  return filtersOf({ cluster, ns: isNamespace(objectRef) ? '' : namespace, group, resource, name });
}

/**
 * Returns a filter for each field that has a value.
 * @param {Partial<Record<Field, string>>} values
 * @returns {Filter[]}
 */
export function filtersOf(values) {
  return Object.entries(values).flatMap(([field, value]) => (value ? [{ field: /** @type {Field} */ (field), value, negated: false }] : []));
}

/**
 * Returns the value that filters ask of each field.
 * @param {Filter[]} filters
 * @returns {Partial<Record<Field, string>>}
 */
export function valuesOf(filters) {
  return Object.fromEntries(filters.filter(({ negated }) => !negated).map(({ field, value }) => [field, value]));
}

/**
 * Guesses, as the server's sentences do, because most records do not have the kind.
 * @param {string} resource
 */
function singular(resource) {
  return resource === 'endpoints' ? resource : resource.replace(/ies$/, 'y').replace(/(ss|us|x)es$|s$/, '$1');
}

/** @param {ObjectRef} objectRef */
export function objectLabel(objectRef) {
  const { resource = '', namespace, name } = objectRef;
  return [name ? singular(resource) : resource, [!isNamespace(objectRef) && namespace, name || (namespace && '*')].filter(Boolean).join('/')].filter(Boolean).join(' ');
}

/**
 * Returns the values that are new. With no past at all, the first to appear is what the others are compared with.
 * @param {{value: string, firstTime?: string}[]} unseen Those that the time before the range lacks.
 * @param {boolean} hasPast
 */
export function newValues(unseen, hasPast) {
  const oldestFirst = unseen.toSorted((a, b) => (a.firstTime ?? '').localeCompare(b.firstTime ?? ''));
  return new Set(oldestFirst.slice(hasPast ? 0 : 1).map(({ value }) => value));
}

/**
 * Returns the whole seconds from one timestamp to another, but at most the last so many days.
 * @param {string} first
 * @param {string} last
 * @returns {Span}
 */
export function spanBetween(first, last, days = Infinity) {
  const [from, end] = [first, last].map((timestamp) => Math.floor(Date.parse(timestamp) / SECOND) * SECOND);
  return { from: Math.max(from, end + SECOND - days * DAY), to: end + SECOND };
}

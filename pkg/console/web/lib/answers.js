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
 * @typedef {Answer & ChangeFields} Change
 */

/**
 * An item of audit-findings.
 * @typedef {object} FindingFields
 * @property {string} rule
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
 * @param {Answer} answer
 * @returns {Filter[]}
 */
export function objectFilters({ cluster, objectRef }) {
  return Object.entries({ cluster, ns: isNamespace(objectRef) ? '' : objectRef.namespace, resource: objectRef.resource, name: objectRef.name })
    .flatMap(([field, value]) => (value ? [{ field: /** @type {Field} */ (field), value, negated: false }] : []));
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

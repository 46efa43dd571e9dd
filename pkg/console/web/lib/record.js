import { isObject, without } from './json.js';

/** @typedef {{username?: string, uid?: string, groups?: string[], extra?: Record<string, string[]>}} User */

/**
 * @typedef {object} ObjectRef
 * @property {string} [apiGroup]
 * @property {string} [resource]
 * @property {string} [subresource]
 * @property {string} [namespace]
 * @property {string} [name]
 */

/**
 * A record as lists and watches give it. Its sender chose every string in it.
 * @typedef {object} AuditRecord
 * @property {{name: string}} [metadata]
 * @property {string} cluster
 * @property {string} level
 * @property {string} auditID
 * @property {string} stage
 * @property {string} requestURI
 * @property {string} verb
 * @property {User} user
 * @property {string} requestReceivedTimestamp
 * @property {string | null} [stageTimestamp]
 * @property {User} [impersonatedUser]
 * @property {string[]} [sourceIPs]
 * @property {string} [userAgent]
 * @property {ObjectRef} [objectRef]
 * @property {{code?: number, status?: string, reason?: string, message?: string}} [responseStatus]
 * @property {unknown} [requestObject]
 * @property {unknown} [responseObject]
 * @property {Record<string, string>} [annotations]
 * @property {Record<string, unknown>} [additionalFields]
 */

export const DECISION = 'authorization.k8s.io/decision';
export const REASON = 'authorization.k8s.io/reason';
export const CREDENTIAL = 'authentication.kubernetes.io/credential-id';
export const ISSUED_CREDENTIAL = 'authentication.kubernetes.io/issued-credential-id';
export const REDACTED = 'kubeaudits.io/redacted';
export const BODIES_DROPPED = 'kubeaudits.io/bodies-dropped';

/**
 * Converts an item of the paged API, whose keys are capitalized and whose absent values are null.
 * @param {Record<string, any>} item
 * @returns {AuditRecord}
 */
export function fromPagedItem(item) {
  const record = uncapitalize(item);
  return /** @type {AuditRecord} */ ({ ...record, objectRef: record.objectRef && uncapitalize(record.objectRef) });
}

/** @param {Record<string, any>} object */
function uncapitalize(object) {
  return Object.fromEntries(Object.entries(object).map(([key, value]) =>
    [key.replace(/^(?:API|UID|.)/, (start) => start.toLowerCase()), value ?? undefined]));
}

/**
 * Returns the target's name as searches know it: a create with generateName has it only in the response.
 * @param {AuditRecord} record
 */
export function objectName({ objectRef, verb, responseObject }) {
  if (!objectRef || objectRef.name || verb !== 'create') return objectRef?.name ?? '';
  const name = isObject(responseObject) && isObject(responseObject.metadata) && responseObject.metadata.name;
  return typeof name === 'string' ? name : '';
}

/** @param {Pick<AuditRecord, 'user'>} record */
export function credentialOf({ user }) {
  return user.extra?.[CREDENTIAL]?.[0] ?? '';
}

/**
 * Returns what an exec ran, quoted as for a shell, and in which container.
 * @param {AuditRecord} record
 */
export function commandOf({ objectRef, requestURI }) {
  const isStream = objectRef?.subresource === 'exec' || objectRef?.subresource === 'attach';
  const parameters = new URLSearchParams(isStream ? requestURI.replace(/^[^?]*/, '') : '');
  const words = parameters.getAll('command').map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`));
  return { command: words.join(' '), container: parameters.get('container') ?? '' };
}

/**
 * @param {AuditRecord} record
 * @returns {'success' | 'failure' | ''}
 */
export function resultOf({ responseStatus }) {
  const code = responseStatus?.code ?? 0;
  if (code >= 100) return code < 400 ? 'success' : 'failure';
  const status = responseStatus?.status?.toLowerCase();
  return status === 'success' || status === 'failure' ? status : '';
}

/**
 * Names a record in a link, as its time and a hash. Items of the paged API have no metadata.name.
 * @param {AuditRecord} record
 */
export function referenceTo(record) {
  const { cluster, auditID, stage, stageTimestamp, verb, requestURI, user, responseStatus } = record;
  const identity = [cluster, auditID, stage, stageTimestamp || '', verb, requestURI, user.username, responseStatus?.code || 0];
  let hash = 0;
  for (const byte of new TextEncoder().encode(JSON.stringify(identity))) hash = Math.imul(hash ^ byte, 0x01000193);
  return `${record.requestReceivedTimestamp}_${(hash >>> 0).toString(36)}`;
}

/**
 * Returns the earliest "until" that includes a record's timestamp. The server rounds the added digit up.
 * @param {string} timestamp
 */
export function justAfter(timestamp) {
  return timestamp.replace('Z', '1Z');
}

/**
 * Returns the audit.k8s.io/v1 Event that a listed record was made from. Its name and cluster stay,
 * so that an import puts it back where it was.
 * @param {AuditRecord} record
 */
export function toEvent(record) {
  const fields = without(record, ['kind', 'apiVersion', 'metadata', 'additionalFields']);
  return { kind: 'Event', apiVersion: 'audit.k8s.io/v1', metadata: { name: record.metadata?.name }, ...record.additionalFields, ...fields };
}

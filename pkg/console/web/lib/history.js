/** @import { DiffLine } from './diff.js' */
/** @import { Query } from './query.js' */
/** @import { AuditRecord } from './record.js' */
import { diff } from './diff.js';
import { isObject, without } from './json.js';
import { term } from './query.js';
import { objectName } from './record.js';
import { yamlLines } from './yaml.js';

/**
 * @typedef {object} Change
 * @property {AuditRecord} record
 * @property {'created' | 'changed' | 'unchanged' | 'earliest' | 'deleted' | 'requestOnly' | 'noBody'} kind
 * @property {DiffLine[]} lines
 * @property {boolean} afterGap The diff also holds what earlier requests did, whose results were not kept.
 */

/** Writing to these leaves the object as it is. */
const CONNECTIONS = ['exec', 'attach', 'portforward', 'proxy', 'token'];
/** A write can be answered with these in place of the object. */
const OTHER_KINDS = ['Status', 'Scale', 'Table', 'PartialObjectMetadata', 'Binding', 'Eviction'];

/**
 * Returns the query for the successful writes to a record's target, or nothing if that is not one object.
 * @param {AuditRecord} record
 * @param {string} confinedTo
 * @returns {Query | undefined}
 */
export function historyQuery(record, confinedTo) {
  const name = objectName(record);
  if (!name) return undefined;
  const { apiGroup = '', resource = '', namespace = '' } = record.objectRef ?? {};
  const terms = [
    term('cluster', record.cluster), term('objectRef.apiGroup', apiGroup), term('objectRef.resource', resource),
    term('objectRef.name', name), term('result', 'success'), term('stage', 'ResponseStarted', '!='),
    ...CONNECTIONS.map((subresource) => term('objectRef.subresource', subresource, '!=')),
  ];
  // A Namespace is logged as being in itself, except when it is created.
  if (apiGroup !== '' || resource !== 'namespaces') terms.push(term('objectRef.namespace', namespace));
  return { namespace: confinedTo, terms, parameters: [['labelSelector', 'verb in (create,update,patch,delete)']] };
}

/**
 * Says what each write changed. Both lists are newest first.
 * @param {AuditRecord[]} records
 * @returns {Change[]}
 */
export function changesOf(records) {
  /** @type {string[] | undefined} */
  let known;
  let gap = false;
  return records.filter((record) => !isDryRun(record)).reverse().map((record) => {
    const state = stateAfter(record);
    const created = record.verb === 'create' && !record.objectRef?.subresource;
    if (created) known = undefined;
    const change = { record, afterGap: Boolean(gap && state && known), ...describe(record, known, state) };
    known = state ?? known;
    gap = !state;
    return change;
  }).reverse();
}

/**
 * @param {AuditRecord} record
 * @param {string[] | undefined} before
 * @param {string[] | undefined} after
 * @returns {Pick<Change, 'kind' | 'lines'>}
 */
function describe(record, before, after) {
  /** @type {(lines: string[]) => DiffLine[]} */
  const whole = (lines) => lines.map((text) => ({ sign: ' ', text }));
  if (record.verb === 'delete') return { kind: 'deleted', lines: [] };
  if (!after) {
    return record.requestObject ? { kind: 'requestOnly', lines: whole(yamlLines(withoutNoise(record.requestObject))) } : { kind: 'noBody', lines: [] };
  }
  if (!before) return record.verb === 'create' ? { kind: 'created', lines: diff([], after) } : { kind: 'earliest', lines: whole(after) };
  const lines = diff(before, after);
  return { kind: lines.length > 0 ? 'changed' : 'unchanged', lines };
}

/**
 * The API server takes a delete's options from its body, if it has one.
 * @param {AuditRecord} record
 */
function isDryRun({ verb, objectRef, requestURI, requestObject }) {
  const body = isObject(requestObject) ? requestObject : undefined;
  /** @param {unknown} options */
  const asks = (options) => isObject(options) && Array.isArray(options.dryRun) && options.dryRun.length > 0;
  if (verb === 'delete' && body) return asks(body);
  if (objectRef?.subresource === 'eviction' && asks(body?.deleteOptions)) return true;
  return new URLSearchParams(requestURI.replace(/^[^?]*/, '')).getAll('dryRun').includes('All');
}

/**
 * Only a response says what was stored: admission and defaults change what was asked for.
 * @param {AuditRecord} record
 */
function stateAfter({ verb, responseObject: body }) {
  const isState = verb !== 'delete' && isObject(body) && isObject(body.metadata) && !OTHER_KINDS.some((kind) => kind === body.kind);
  return isState ? yamlLines(withoutNoise(body)) : undefined;
}

/** @param {unknown} body */
function withoutNoise(body) {
  if (!isObject(body) || !isObject(body.metadata)) return body;
  const metadata = without(body.metadata, ['managedFields', 'resourceVersion', 'generation']);
  if (isObject(metadata.annotations)) {
    const annotations = without(metadata.annotations, ['kubectl.kubernetes.io/last-applied-configuration']);
    if (Object.keys(annotations).length > 0) metadata.annotations = annotations;
    else delete metadata.annotations;
  }
  return { ...body, metadata };
}

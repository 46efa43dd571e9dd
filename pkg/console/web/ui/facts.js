/** @import { AuditRecord, User } from '../lib/record.js' */
/** @import { Child } from './dom.js' */
import { without } from '../lib/json.js';
import { CREDENTIAL, DECISION, ISSUED_CREDENTIAL, REASON, commandOf, credentialOf, objectName, resultOf } from '../lib/record.js';
import { formatExact } from '../lib/time.js';
import { count, t, utc } from '../preferences.js';
import { h } from './dom.js';
import { filterLink } from './filters.js';
import { credentialLink, objectLink, userLink } from './links.js';
import { resultBadge } from './table.js';

/** @typedef {[label: string, value: Child]} Fact */

/** @param {AuditRecord} record */
export function facts(record) {
  const annotations = /** @type {Fact[]} */ (Object.entries(without(record.annotations ?? {}, [DECISION, REASON, ISSUED_CREDENTIAL])));
  return [
    section(t.fields.result, outcome(record)),
    section(t.who, caller(record)),
    section(t.what, request(record)),
    section(t.annotations, annotations),
  ];
}

/**
 * Leaves out the facts that have no value.
 * @param {string} title
 * @param {Fact[]} all
 */
function section(title, all) {
  return all.some(([, value]) => value) && h('section', {}, h('h3', {}, title), factList(all));
}

/** @param {Fact[]} all */
export function factList(all) {
  return h('dl', {}, all.filter(([, value]) => value).map(([label, value]) => [h('dt', {}, label), h('dd', {}, value)]));
}

/**
 * @param {AuditRecord} record
 * @returns {Fact[]}
 */
function outcome(record) {
  const { annotations = {}, responseStatus } = record;
  const decision = annotations[DECISION];
  const label = decision === 'allow' || decision === 'forbid' ? t[decision] : decision;
  return [
    [t.status, filterLink('result', resultOf(record), { label: resultBadge(record) })],
    [t.message, responseStatus?.message],
    [t.authorization, label ? h('span', { class: 'badge', 'data-decision': decision }, label) : h('span', { class: 'muted' }, t.notLogged)],
    [t.reason, annotations[REASON]],
  ];
}

/**
 * @param {AuditRecord} record
 * @returns {Fact[]}
 */
function caller({ user, impersonatedUser, sourceIPs = [], userAgent }) {
  /** @type {(who?: User) => Child} */
  const groups = (who) => who?.groups?.map((group) => h('span', { class: 'tag' }, group));
  const extra = Object.entries(user.extra ?? {}).filter(([key]) => key !== CREDENTIAL).map(([key, values]) => /** @type {Fact} */ ([key, values?.join(', ')]));
  return [
    [t.fields.user, userLink(user.username)],
    [t.fields.credential, credentialLink(credentialOf({ user }))],
    [t.groups, groups(user)],
    [t.actedAs, impersonatedUser && [h('div', {}, userLink(impersonatedUser.username, 'as')), groups(impersonatedUser)]],
    [t.fields.ip, sourceIPs.length > 0 && [
      sourceIPs.map((address) => h('div', {}, filterLink('ip', address))), sourceIPs.length > 1 && h('p', { class: 'hint' }, t.forgeable),
    ]],
    [t.userAgent, userAgent],
    ...extra,
  ];
}

/**
 * @param {AuditRecord} record
 * @returns {Fact[]}
 */
function request(record) {
  const { objectRef: ref = {}, requestReceivedTimestamp: received, stageTimestamp } = record;
  const name = objectName(record);
  const { command, container } = commandOf(record);
  return [
    [t.command, command && h('code', {}, command)],
    [t.container, container],
    [t.issued, credentialLink(record.annotations?.[ISSUED_CREDENTIAL])],
    [t.time, formatExact(received, utc)],
    [t.duration, stageTimestamp ? `${count(Date.parse(stageTimestamp) - Date.parse(received))} ms` : ''],
    [t.fields.verb, filterLink('verb', record.verb)],
    [t.fields.resource, ref.resource && [filterLink('resource', ref.resource), ref.apiGroup && h('span', { class: 'muted' }, `.${ref.apiGroup}`)]],
    [t.subresource, ref.subresource],
    [t.fields.name, name && objectLink({ cluster: record.cluster, objectRef: { ...ref, name } }, name)],
    [t.fields.ns, ref.namespace && filterLink('ns', ref.namespace)],
    [t.fields.cluster, filterLink('cluster', record.cluster)],
    ['URI', h('code', {}, record.requestURI)],
    [t.auditID, h('code', {}, record.auditID)],
    [t.stage, record.stage],
    [t.level, record.level],
  ];
}

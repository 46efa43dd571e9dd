/** @import { AuditRecord } from '../lib/record.js' */
import { commandOf, objectName, referenceTo, resultOf } from '../lib/record.js';
import { clock, t, utc } from '../preferences.js';
import { show, view } from '../state.js';
import { arrowKeys, h } from './dom.js';
import { filterLink } from './filters.js';

const COLUMNS = /** @type {const} */ (['time', 'user', 'verb', 'object', 'ns', 'cluster', 'ip', 'result']);

/** @param {AuditRecord[]} records */
export function table(records) {
  const titles = { ...t.fields, time: utc ? `${t.time} (UTC)` : t.time, object: t.object };
  const body = h('tbody', {}, records.map(row));
  arrowKeys(body, '.opener');
  return h('table', { class: 'records' },
    h('thead', {}, h('tr', {}, COLUMNS.map((column) => h('th', { class: column, scope: 'col' }, titles[column])))), body);
}

/**
 * Each row is one tab stop. The detail panel has the same values, for the keyboard.
 * @param {AuditRecord} record
 */
export function row(record) {
  const reference = referenceTo(record);
  /** @type {typeof filterLink} */
  const link = (field, value, options) => filterLink(field, value, { ...options, tabindex: '-1' });
  const [date, time] = clock(Date.parse(record.requestReceivedTimestamp)).split(' ');
  const actedAs = record.impersonatedUser?.username;
  const cells = {
    time: h('button', { class: 'opener', title: t.showDetails }, h('span', { class: 'muted date' }, `${date} `), time),
    user: [
      link('user', record.user.username, { label: userLabel(record.user.username) }),
      actedAs && h('span', { class: 'muted cut', title: actedAs }, `→ ${actedAs}`),
    ],
    verb: link('verb', record.verb, { label: verbBadge(record.verb) }),
    object: target(record, link),
    ns: link('ns', record.objectRef?.namespace),
    cluster: link('cluster', record.cluster),
    ip: sources(record.sourceIPs ?? [], link),
    result: link('result', resultOf(record), { label: resultBadge(record) }),
  };
  /** @param {MouseEvent & {target: Element}} event */
  const onclick = (event) => event.target.closest('.value') || show({ record: reference });
  return h('tr', { 'data-record': reference, 'aria-current': String(reference === view.record), onclick },
    COLUMNS.map((column) => h('td', { class: column }, h('div', {}, cells[column]))));
}

/**
 * @param {AuditRecord} record
 * @param {typeof filterLink} link
 */
function target(record, link) {
  const { objectRef, requestURI } = record;
  if (!objectRef?.resource) return h('span', { class: 'cut', title: requestURI }, requestURI.split('?')[0]);
  const name = objectName(record);
  const { command, container } = commandOf(record);
  return [
    link('resource', objectRef.resource), name && link('name', name),
    objectRef.subresource && h('span', { class: 'tag cut' }, objectRef.subresource),
    command && h('code', { class: 'command cut', title: [container, command].filter(Boolean).join(': ') }, command),
  ];
}

/**
 * Shows the last address, the only one that a client cannot forge.
 * @param {string[]} addresses
 * @param {typeof filterLink} link
 */
function sources(addresses, link) {
  return [link('ip', addresses.at(-1)), addresses.length > 1 && h('span', { class: 'muted', title: addresses.join(', ') }, `+${addresses.length - 1}`)];
}

/** Shortens an ID to what tells it from others. */
export function credentialLabel(id = '') {
  const [, kind, value] = /^(JTI|X509SHA256)=(.*)$/.exec(id) ?? [];
  return kind ? `${kind === 'JTI' ? t.token : t.certificate} ${value.slice(0, kind === 'JTI' ? 13 : 12)}` : id;
}

/** Shortens the prefix of a service account, which would leave no room for its name. */
export function userLabel(username = '') {
  const prefix = 'system:serviceaccount:';
  return username.startsWith(prefix) ? [h('span', { class: 'tag' }, 'SA'), ' ', username.slice(prefix.length)] : username;
}

/**
 * Names who made a request, and as whom.
 * @param {Pick<AuditRecord, 'user' | 'impersonatedUser'>} request
 */
export function actorLabel({ user, impersonatedUser }) {
  return [userLabel(user.username), impersonatedUser && ` → ${impersonatedUser.username}`];
}

/** @param {string} verb */
export function verbBadge(verb) {
  return h('span', { class: 'badge', 'data-verb': verb }, verb);
}

/** @param {AuditRecord} record */
export function resultBadge(record) {
  const result = resultOf(record);
  const code = record.responseStatus?.code;
  return result && h('span', { class: 'outcome' }, h('i', { class: result }), h('span', {}, t[result]),
    code ? h('span', { class: 'muted number' }, String(code)) : undefined);
}

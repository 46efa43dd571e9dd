/** @import { AuditRecord } from '../web/lib/record.js' */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { diff } from '../web/lib/diff.js';
import { changesOf, historyQuery } from '../web/lib/history.js';
import { record } from './records.js';

/** @param {number} replicas */
function deployment(replicas) {
  const noise = { resourceVersion: String(replicas), managedFields: [replicas] };
  return { kind: 'Deployment', metadata: { name: 'cart', ...noise }, spec: { replicas } };
}

/** @param {Partial<AuditRecord>[]} oldestFirst */
function story(oldestFirst) {
  return changesOf(oldestFirst.map((fields) => record(fields)).reverse()).reverse().map(({ kind, lines, afterGap }) => {
    const changed = kind === 'changed' ? lines.filter(({ sign }) => '+-'.includes(sign)) : [];
    return [kind, ...changed.map(({ sign, text }) => sign + text.trim()), ...(afterGap ? ['after a gap'] : [])].join(' ');
  });
}

test('a history has the changes, and not the dry runs', () => {
  assert.deepEqual(story([
    { responseObject: deployment(1) },
    { responseObject: deployment(9), requestURI: '/x?dry%52un=All' },
    { verb: 'delete', requestObject: { dryRun: ['All'] } },
    { responseObject: deployment(2) },
    { responseObject: deployment(2) },
    { verb: 'delete', requestObject: {}, requestURI: '/x?dryRun=All' },
    { verb: 'create', responseObject: deployment(3) },
  ]), ['earliest', 'changed -replicas: 1 +replicas: 2', 'unchanged', 'deleted', 'created']);
});

test('a diff says when it holds the work of others', () => {
  assert.deepEqual(story([
    { verb: 'create', responseObject: deployment(1) },
    { requestObject: { spec: { replicas: 2 } }, responseObject: { ...deployment(2), kind: 'Scale' } },
    { level: 'Metadata' },
    { responseObject: deployment(3) },
  ]), ['created', 'requestOnly', 'noBody', 'changed -replicas: 1 +replicas: 3 after a gap']);
});

test('a history is of one object', () => {
  assert.deepEqual(historyQuery(record({ objectRef: { resource: 'nodes', name: 'a' } }), '')?.terms.filter((term) => !term.includes('!=')),
    ['cluster=global', 'objectRef.apiGroup=', 'objectRef.resource=nodes', 'objectRef.name=a', 'result=success', 'objectRef.namespace=']);
  assert.ok(!historyQuery(record({ objectRef: { resource: 'namespaces', name: 'a' } }), '')?.terms.includes('objectRef.namespace='));
  assert.equal(historyQuery(record({ verb: 'list', objectRef: { resource: 'pods' } }), ''), undefined);
});

test('a diff keeps three lines of context', () => {
  assert.equal(diff([...'abcdeXfghij'], [...'abcdeYfghij']).map(({ sign, text }) => sign + text).join(''), '… c d e-X+Y f g h…');
});

test('a diff holds both texts', () => {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647);
  const text = () => Array.from({ length: random() % 5 }, () => 'abc'[random() % 3]);
  for (let i = 0; i < 500; i++) {
    const [before, after] = [text(), text()];
    const lines = diff(before, after);
    /** @param {string} other */
    const side = (other) => lines.filter(({ sign }) => sign !== other).map((line) => line.text);
    if (lines.length === 0) assert.deepEqual(before, after);
    else if (!lines.some(({ sign }) => sign === '…')) assert.deepEqual([side('+'), side('-')], [before, after]);
  }
});

test('long texts are compared without a table of all pairs', () => {
  /** @param {string} prefix */
  const text = (prefix) => Array.from({ length: 50_000 }, (_, i) => prefix + i);
  assert.equal(diff(text('a'), text('b')).length, 100_000);
});

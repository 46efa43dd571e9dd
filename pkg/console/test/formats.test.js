import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CSV_HEADER, csvCell, csvRow } from '../web/lib/csv.js';
import { fromPagedItem, objectName, referenceTo, resultOf, toEvent } from '../web/lib/record.js';
import { visible } from '../web/lib/text.js';
import { HOUR, formatExact, ticks } from '../web/lib/time.js';
import { yamlLines } from '../web/lib/yaml.js';
import { record } from './records.js';

test('hidden characters are spelled out', () => {
  assert.equal(visible('a\u202eb\u200b\x1b\n\u{e0041}\u3164 张三'), 'a\\u202eb\\u200b\\u001b\\n\\udb40\\udc41\\u3164 张三');
});

test('no CSV cell is a formula', () => {
  for (const [text, want] of [
    ['alice@example.com', 'alice@example.com'],
    ['=cmd()', "'=cmd()"],
    ['+1', "'+1"],
    ['-1', "'-1"],
    ['@SUM(A1)', "'@SUM(A1)"],
    ['  =1', "'  =1"],
    ['＝1', "'＝1"],
    ['\t=1', '\\t=1'],
    ['a\r\n=1', 'a\\r\\n=1'],
    ['a;=1', '"a;\'=1"'],
    ['a,"b"', '"a,""b"""'],
  ]) assert.equal(csvCell(text), want);
});

test('a CSV row has the columns of the header', () => {
  assert.ok(CSV_HEADER.startsWith('\ufefftime,cluster,user,'));
  assert.equal(csvRow(record()).split(',').length, CSV_HEADER.split(',').length);
});

test('YAML quotes what would be read as something else', () => {
  for (const text of ['', 'no', 'True', 'null', '1', '1e3', '0x1f', '2026-01-31', '12:30', '~', 'a: b', 'a:', 'a #b', '*a', '- a', ' a', 'a ']) {
    assert.deepEqual(yamlLines({ key: text }), [`key: "${text}"`]);
  }
  assert.deepEqual(yamlLines({ 'a\nb': '\u202e\nc' }), ['"a\\nb": "\\u202e\\nc"']);
});

test('YAML nests as kubectl does', () => {
  const value = { list: [{ image: 'nginx:1.27', ports: [80, [true]] }], none: null, empty: {}, script: 'a\n  b\n', text: 'a\nb' };
  assert.deepEqual(yamlLines(value), [
    'list:', '- image: nginx:1.27', '  ports:', '  - 80', '  - - true', 'none: null', 'empty: {}',
    'script: |', '  a', '    b', 'text: |-', '  a', '  b',
  ]);
});

test('a paged item has the reference of the listed record, and no other', () => {
  const listed = record({ stageTimestamp: null, user: {}, responseStatus: undefined });
  const paged = fromPagedItem({
    Cluster: 'global', AuditID: 'id', Stage: 'ResponseComplete', Verb: 'patch', RequestURI: listed.requestURI, User: {},
    StageTimestamp: '', RequestReceivedTimestamp: listed.requestReceivedTimestamp, ResponseStatus: null, ObjectRef: { APIGroup: 'apps' },
  });
  assert.equal(paged.objectRef?.apiGroup, 'apps');
  assert.equal(referenceTo(paged), referenceTo(listed));
  assert.notEqual(referenceTo(paged), referenceTo({ ...listed, stage: 'RequestReceived' }));
  assert.notEqual(referenceTo(paged), referenceTo({ ...listed, cluster: 'edge' }));
});

test('results and generated names are those of the server', () => {
  const statuses = [{ code: 101 }, { code: 399 }, { code: 400 }, { status: 'Failure' }, undefined];
  assert.deepEqual(statuses.map((responseStatus) => resultOf(record({ responseStatus }))), ['success', 'success', 'failure', 'failure', '']);
  assert.equal(objectName(record({ verb: 'create', objectRef: {}, responseObject: { metadata: { name: 'cart-x' } } })), 'cart-x');
});

test('an exported event has its additional fields at the top', () => {
  const event = toEvent(record({ metadata: { name: 'n' }, additionalFields: { future: 1 } }));
  assert.deepEqual(event, { ...record(), kind: 'Event', apiVersion: 'audit.k8s.io/v1', metadata: { name: 'n' }, future: 1 });
});

test('times follow the chosen zone', () => {
  process.env.TZ = 'Asia/Kolkata';
  assert.equal(formatExact('2026-01-31T20:00:00.123456Z', false), '2026-02-01 01:30:00.123456 UTC+05:30');
  assert.equal(formatExact('2026-01-31T20:00:00.123456Z', true), '2026-01-31 20:00:00.123456 UTC');
  const from = Date.parse('2026-01-31T17:00:00Z');
  assert.deepEqual(ticks({ from, to: from + 3 * HOUR }, 4, false).map(({ label }) => label), ['23:00', '2026-02-01', '01:00']);
});

/** @import { Filter, View } from '../web/lib/view.js' */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { historyQuery, newValues } from '../web/lib/answers.js';
import { queryOf } from '../web/lib/query.js';
import { commandOf } from '../web/lib/record.js';
import { HOUR } from '../web/lib/time.js';
import { DEFAULT_VIEW, formatView, parseView, spanOf, withFilter } from '../web/lib/view.js';
import { record } from './records.js';

test('a view survives its URL', () => {
  /** @type {View} */
  const view = {
    screen: 'object', finding: 'a-1', only: 'prod', text: 'a b', echoes: true, state: '2026-01-31T08:00:00.123456Z', namespace: 'shop', range: { from: 1001, to: 2002 }, at: 3003, scope: 'user', search: '100% a+b', cel: 'verb == "a&b#c"',
    filters: [{ field: 'user', value: ' 张三=', negated: false }, { field: 'ns', value: '', negated: true }],
    live: true, page: 7, size: 200, record: '2026-01-31T08:00:00.123456Z_abc', tab: 'history',
  };
  assert.deepEqual(parseView(formatView(view)), view);
  assert.equal(formatView(DEFAULT_VIEW), '?range=24h');
});

test('unreadable settings get their defaults', () => {
  assert.deepEqual(parseView('?range=constructor&from=2026-02-01&to=2026-01-01&at=x&page=-1&size=7&scope=x&tab=x&toString=1'), DEFAULT_VIEW);
});

test('only a link that asks for nothing opens the overview', () => {
  const links = ['', '?namespace=shop', '?overview=true&range=1h', '?range=24h', '?cluster=prod', '?namespace=shop&record=x'];
  assert.deepEqual(links.map((link) => parseView(link).screen === 'overview'), [true, true, true, false, false, false]);
});

test('a history is of one object', () => {
  assert.deepEqual(historyQuery(record({ objectRef: { resource: 'nodes', name: 'a' } }), '')?.terms,
    ['cluster=global', 'objectRef.apiGroup=', 'objectRef.resource=nodes', 'objectRef.name=a', 'objectRef.namespace=']);
  assert.ok(!historyQuery(record({ objectRef: { resource: 'namespaces', name: 'a' } }), '')?.terms.includes('objectRef.namespace='));
  assert.equal(historyQuery(record({ verb: 'list', objectRef: { resource: 'pods' } }), ''), undefined);
});

test('without a past, the first value is what the others are new beside', () => {
  const unseen = [{ value: 'b', firstTime: '2026-01-02' }, { value: 'a', firstTime: '2026-01-01' }];
  assert.deepEqual([true, false].map((hasPast) => [...newValues(unseen, hasPast)]), [['a', 'b'], ['b']]);
});

test('a command reads as it would be typed', () => {
  const requestURI = '/exec?command=sh&command=-c&command=echo+it%27s&container=app';
  assert.deepEqual(commandOf(record({ requestURI, objectRef: { subresource: 'exec' } })), { command: "sh -c 'echo it'\\''s'", container: 'app' });
  assert.equal(commandOf(record({ requestURI })).command, '');
});

test('a pinned range ignores the present', () => {
  assert.deepEqual(spanOf({ ...DEFAULT_VIEW, range: '1h' }, 9 * HOUR), { from: 8 * HOUR, to: 9 * HOUR });
  assert.deepEqual(spanOf({ ...DEFAULT_VIEW, range: '1h', at: 3 * HOUR }, 9 * HOUR), { from: 2 * HOUR, to: 3 * HOUR });
});

test('every filter reaches the API, and no value adds a term', () => {
  /** @type {[string, string[], string[][]][]} */
  const cases = [
    ['user=a,verb=get\\', ['user.username=a\\,verb\\=get\\\\'], []],
    ['user=+a', ['user.username= a'], []],
    ['ns=&not-verb=get&not-verb=list', ['verb!=get', 'verb!=list', 'objectRef.namespace='], []],
    ['verb=get&verb=list', [], [['operation_type', 'get'], ['operation_type', 'list']]],
    ['ns=a&ns=b', [], [['labelSelector', 'namespace in (a,b)']]],
    ['only=a&actor=person&credential=JTI=1&text=a,b', ['cluster=a', 'actor=person', 'credential=JTI\\=1', 'text=a\\,b'], []],
    ['scope=user&search=x&cel=true', ['scope=user'], [['resource_name', 'x'], ['filter', 'true']]],
  ];
  for (const [url, terms, parameters] of cases) assert.deepEqual(queryOf(parseView(url)), { namespace: '', terms, parameters });
});

test('a filter replaces those that it cannot stand beside', () => {
  for (const [before, added, want] of [
    ['verb=get', 'verb=list', 'verb=get&verb=list'],
    ['verb=get', 'verb=get', 'verb=get'],
    ['verb=get', 'not-verb=get', 'not-verb=get'],
    ['name=a&not-name=c', 'name=b', 'not-name=c&name=b'],
    ['user=a', 'user=', 'user='],
    ['ns=a', 'ns=b)', 'ns=b)'],
  ]) {
    /** @type {Filter[][]} */
    const [old, [filter], expected] = [before, added, want].map((url) => parseView(url).filters);
    assert.deepEqual(withFilter(old, filter), expected);
  }
});

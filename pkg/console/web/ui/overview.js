/** @import { Query } from '../lib/query.js' */
/** @import { Child } from './dom.js' */
import { readChecks, readSummary } from '../api.js';
import { filtersOf, spanBetween } from '../lib/answers.js';
import { during, everything, narrowed } from '../lib/query.js';
import { MINUTE } from '../lib/time.js';
import { ago, clock, t } from '../preferences.js';
import { show, span, takeJump, view } from '../state.js';
import { now } from '../transport.js';
import { card } from './card.js';
import { changeList } from './changes.js';
import { h } from './dom.js';
import { findingList } from './findings.js';
import { link } from './links.js';
import { messageOf, notice } from './notice.js';

/** A cluster whose last record is older than this is marked. */
const SILENT_AFTER = 15 * MINUTE;
const JUMP_DAYS = 7;

/**
 * Each card is one request, and so one record in the trail.
 * @param {AbortSignal} signal
 */
export function overview(signal) {
  const all = everything(view);
  /** @type {(content: Promise<Child>) => Promise<Child>} The cards tend to fail together, and the first says what to do about it. */
  const briefly = (content) => content.catch((error) => h('p', { class: 'hint error' }, messageOf(error)));
  return [
    card('findings', signal, () => findingList(during(all, span()), signal)),
    card('changes', signal, () => briefly(changeList(narrowed(during(all, span()), 'direct=true'), signal)), link(t.showAll, { screen: 'changes' })),
    h('div', { class: 'column' }, card('clusters', signal, () => briefly(clusterList(all, signal))), card('health', signal, () => briefly(health(signal)))),
  ];
}

/**
 * It covers all stored time, so that a cluster is still listed long after it fell silent.
 * @param {Query} all
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
async function clusterList(all, signal) {
  const { groups, truncated } = await readSummary(all, 'cluster', signal);
  const clusters = groups.map(({ value, firstTime = '', lastTime = '' }) => ({ name: value, firstTime, lastTime }))
    .sort((a, b) => a.name.localeCompare(b.name));
  if (clusters.length === 0) return notice(t.noRecords);
  const { from, to } = span();
  if (takeJump() && !clusters.some(({ firstTime, lastTime }) => Date.parse(lastTime) >= from && Date.parse(firstTime) < to)) {
    const times = clusters.flatMap(({ firstTime, lastTime }) => [firstTime, lastTime]).sort();
    show({ range: spanBetween(times[0], times[times.length - 1], JUMP_DAYS) }, { replace: true });
  }
  return [clusters.map(({ name, firstTime, lastTime }) => {
    const last = Date.parse(lastTime);
    return link([
      h('span', { class: now() - last < SILENT_AFTER ? 'dot recent' : 'dot' }), h('b', {}, name),
      h('time', { class: 'muted end', title: clock(last) }, ago(now() - last)),
    ], { range: spanBetween(firstTime, lastTime, 1), filters: filtersOf({ cluster: name }) }, { class: 'lead' });
  }), truncated && h('p', { class: 'hint' }, t.moreClusters)];
}

/**
 * Shows what is wrong with the trail itself, and until when it is sealed.
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
async function health(signal) {
  const checks = await readChecks(view.namespace, signal);
  const shown = checks.filter(({ metadata, status }) => status !== 'ok' || metadata.name.startsWith('archive'));
  /** @type {(status: string, text: Child) => Child} */
  const line = (status, text) => h('div', { class: 'check' }, h('span', { class: 'dot', 'data-status': status }), h('p', {}, text));
  return [
    checks.every(({ status }) => status === 'ok') && line('ok', t.healthy),
    shown.map(({ status, message, fix }) => line(status, h('span', { lang: 'en' }, sentence(message), fix && h('span', { class: 'hint' }, sentence(fix))))),
  ];
}

/**
 * Shows the times of a check as the page shows all others, and keeps lines from breaking inside those and flags.
 * @param {string} text
 */
function sentence(text) {
  return text.split(/(--[a-z-]+|\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ)/).map((part, i) => {
    if (i % 2 === 0) return part;
    return part.startsWith('--') ? h('code', {}, part) : h('time', {}, clock(Date.parse(part)));
  });
}

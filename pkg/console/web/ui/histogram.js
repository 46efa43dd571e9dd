/** @import { Span } from '../lib/time.js' */
import { readSummary } from '../api.js';
import { during, queryOf } from '../lib/query.js';
import { MINUTE, SECOND, ticks } from '../lib/time.js';
import { count, t, utc } from '../preferences.js';
import { onPage, resultKey, span, view } from '../state.js';
import { now } from '../transport.js';
import { brush } from './brush.js';
import { fill, h } from './dom.js';
import { messageOf } from './notice.js';
import { describeSpan, setRange } from './range.js';

/** @typedef {Span & {total: number, failures: number, hasGap: boolean}} Bucket */

const LIVE_SPAN = 15 * MINUTE;
const LIVE_REFRESH = 10 * SECOND;
const PIXELS_PER_TICK = 110;

export function histogram() {
  const card = h('section', { id: 'histogram', class: 'card histogram' });
  /** @param {AbortSignal} signal */
  const load = async (signal) => {
    const range = view.live ? { from: now() - LIVE_SPAN, to: now() } : span();
    try {
      const { groups } = await readSummary(during(queryOf(view), range), 'time', signal);
      fill(card, chart(groups.map(({ value, count: total, failures, intervalSeconds = 1, gapSeconds = 0 }) =>
        ({ from: Date.parse(value), to: Date.parse(value) + intervalSeconds * SECOND, total, failures, hasGap: gapSeconds > 0 })), range));
    } catch (error) {
      if (signal.aborted) return;
      fill(card, h('p', { class: 'hint' }, `${t.noHistogram} ${messageOf(error)}`));
    }
    card.ariaBusy = 'false';
    if (view.live) setTimeout(() => signal.aborted || load(signal), LIVE_REFRESH);
  };
  onPage(['records', 'caller'], resultKey, (signal) => {
    card.ariaBusy = 'true';
    return load(signal);
  });
  return card;
}

/**
 * @param {Bucket[]} buckets
 * @param {Span} range
 */
function chart(buckets, range) {
  if (buckets.length === 0) return [];
  const highest = Math.max(...buckets.map((bucket) => bucket.total));
  const caption = h('div', { class: 'caption', 'aria-live': 'polite' });
  const plot = h('div', { class: 'plot', tabindex: '0', role: 'application', 'aria-label': t.histogramKeys, 'data-top': count(highest) },
    buckets.map((bucket) => bar(bucket, highest || 1)));
  /** @type {(chosen: Bucket[]) => Span} */
  const spanOf = (chosen) => ({ from: Math.max(range.from, chosen[0].from), to: Math.min(range.to, chosen[chosen.length - 1].to) });
  const describeAll = () => fill(caption, legend(buckets), h('span', { class: 'hint' }, view.live ? t.presets['15m'] : t.dragToZoom));
  brush(plot, {
    preview(first, last) {
      const chosen = buckets.slice(first, last + 1);
      fill(caption, legend(chosen), h('span', { class: 'number' }, describeSpan(spanOf(chosen))));
    },
    choose: (first, last) => setRange(spanOf(buckets.slice(first, last + 1))),
    cancel: describeAll,
  });
  describeAll();
  return [caption, plot, axis({ from: buckets[0].from, to: buckets[buckets.length - 1].to })];
}

/**
 * A record with no result, such as one of stage RequestReceived, is drawn with the successes.
 * @param {Bucket} bucket
 * @param {number} highest
 */
function bar({ total, failures, hasGap }, highest) {
  return h('div', { class: hasGap ? 'bar gap' : 'bar' }, Object.entries({ success: total - failures, failure: failures }).map(([result, n]) => {
    const part = h('div', { class: result, hidden: n === 0 });
    part.style.height = `${(100 * n) / highest}%`;
    return part;
  }));
}

/** @param {Bucket[]} buckets */
function legend(buckets) {
  const total = buckets.reduce((sum, bucket) => sum + bucket.total, 0);
  const failures = buckets.reduce((sum, bucket) => sum + bucket.failures, 0);
  return h('span', { class: 'legend' },
    h('span', { title: t.successHint }, h('i', { class: 'success' }), t.success, h('b', {}, count(total - failures))),
    h('span', {}, h('i', { class: 'failure' }), t.failure, h('b', {}, count(failures))),
    buckets.some(({ hasGap }) => hasGap) && h('span', { title: t.gapHint }, h('i', { class: 'gap' }), t.gap));
}

/** @param {Span} range */
function axis(range) {
  return h('div', { class: 'axis', 'aria-hidden': 'true' }, ticks(range, Math.max(5, innerWidth / PIXELS_PER_TICK), utc).map(({ time, label }) => {
    const tick = h('span', {}, label);
    const percent = (100 * (time - range.from)) / (range.to - range.from);
    tick.style.left = `${percent}%`;
    // Labels at the ends lean inwards.
    tick.style.translate = `${percent < 4 ? 0 : percent > 96 ? -100 : -50}%`;
    return tick;
  }));
}

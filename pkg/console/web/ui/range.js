/** @import { Preset, Span } from '../lib/time.js' */
import { PRESETS, SECOND } from '../lib/time.js';
import { clock, t, utc } from '../preferences.js';
import { ask, onChange, refresh, span, view } from '../state.js';
import { now } from '../transport.js';
import { button, fill, form, h } from './dom.js';
import { icon } from './icons.js';
import { menu } from './menu.js';

export function rangeControls() {
  const trigger = h('button', { id: 'range', class: 'button', title: t.timeRange });
  onChange(() => [view.range, view.at, view.live], () => fill(trigger, icon('clock'), h('span', { class: 'cut' }, rangeLabel()), icon('down')));
  return [
    menu(trigger, rangeChoices),
    button(icon('zoomOut'), zoomOut, { class: 'button square', title: t.zoomOut }),
    button(icon('refresh'), refresh, { id: 'refresh', class: 'button square', title: t.refresh }),
  ];
}

export function liveButton() {
  const live = button([h('span', { class: 'dot' }), t.live], () => ask({ live: !view.live }), { id: 'live' });
  onChange(() => view.live, () => live.setAttribute('aria-pressed', String(view.live)));
  return live;
}

/** @param {Preset | Span} range */
export function setRange(range) {
  ask({ range, live: false });
}

/** @param {Span} range */
export function describeSpan({ from, to }) {
  const [start, end] = [clock(from), clock(to)];
  const sameDay = start.slice(0, 10) === end.slice(0, 10);
  return [h('time', {}, start), ' – ', h('time', {}, sameDay ? end.slice(11) : end)];
}

function rangeLabel() {
  if (view.live) return t.now;
  if (typeof view.range !== 'string') return describeSpan(view.range);
  return view.at ? describeSpan(span()) : t.presets[view.range];
}

function zoomOut() {
  const { from, to } = span();
  const width = Math.ceil((to - from) / SECOND) * SECOND;
  const end = Math.max(to, Math.min(to + width, now()));
  setRange({ from: Math.max(0, end - 3 * width), to: end });
}

/** @param {() => void} close */
function rangeChoices(close) {
  /** @param {Preset | Span} range */
  const choose = (range) => {
    close();
    setRange(range);
  };
  const presets = /** @type {Preset[]} */ (Object.keys(PRESETS));
  return [
    presets.map((preset) => button(t.presets[preset], () => choose(preset), {
      class: 'option', 'data-key': preset, 'aria-pressed': String(!view.live && preset === view.range),
    })),
    customRange(choose),
  ];
}

/** @param {(range: Span) => void} choose */
function customRange(choose) {
  const [start, end] = [span().from, span().to].map((time) =>
    h('input', { type: 'datetime-local', step: '1', required: true, max: '9999-12-31T00:00', value: clock(time).replace(' ', 'T') }));
  const problem = h('p', { class: 'error', role: 'alert' });
  return form({ class: 'menu-section' }, () => {
    const [from, to] = [start, end].map((input) => Date.parse(input.value + (utc ? 'Z' : '')));
    if (from < to) choose({ from, to });
    else fill(problem, t.endBeforeStart);
  }, h('label', {}, t.from, start), h('label', {}, t.to, end), problem, h('button', { class: 'button primary' }, t.apply));
}

/** @import { Field } from '../lib/fields.js' */
/** @import { Filter } from '../lib/view.js' */
import { readSummary } from '../api.js';
import { FIELDS, FIELD_NAMES } from '../lib/fields.js';
import { during, queryOf } from '../lib/query.js';
import { count, t } from '../preferences.js';
import { addFilter, ask, onChange, removeFilter, span, view } from '../state.js';
import { button, fill, focus, form, h } from './dom.js';
import { icon } from './icons.js';
import { menu } from './menu.js';
import { loadInto } from './notice.js';

const SHOWN_SUGGESTIONS = 100;

export function filterBar() {
  const chips = h('div', { class: 'chips' });
  onChange(() => [view.filters, view.search, view.text, view.cel], () => fill(chips,
    view.filters.map(chip),
    isFiltered() && button(t.clearFilters, clearFilters, { class: 'button quiet small' })));
  return h('div', { class: 'filters' }, FIELD_NAMES.filter((field) => !('hasNoMenu' in FIELDS[field])).map(filterMenu), chips);
}

export function isFiltered() {
  return view.filters.length > 0 || Boolean(view.search || view.text || view.cel);
}

export function clearFilters() {
  ask({ filters: [], search: '', text: '', cel: '' });
}

/**
 * Makes a value that filters by itself when clicked, or is excluded with Alt.
 * @param {Field} field
 * @param {string | undefined} value
 * @param {{label?: import('./dom.js').Child, tabindex?: string}} options
 */
export function filterLink(field, value, { label = value, tabindex } = {}) {
  if (!value) return h('span', { class: 'muted' }, '–');
  return button(label, (event) => addFilter({ field, value, negated: event.altKey }), {
    class: 'value', 'data-field': field, title: t.filterBy(value), tabindex,
  });
}

/**
 * @param {Field} field
 * @param {string} value
 */
function valueLabel(field, value) {
  if (field === 'result' && (value === 'success' || value === 'failure')) return t[value];
  if (field === 'actor' && (value === 'person' || value === 'workload' || value === 'platform')) return t.actors[value];
  return value || t.none;
}

/** @param {Filter} filter */
function chip(filter) {
  const label = valueLabel(filter.field, filter.value);
  const remove = () => {
    removeFilter(filter);
    focus(document.getElementById(`filter-${filter.field}`));
  };
  return h('span', { class: filter.negated ? 'chip negated' : 'chip' },
    `${t.fields[filter.field]} ${filter.negated ? '≠' : '='}`, h('b', { class: 'cut', title: label }, label),
    button(icon('close'), remove, { class: 'remove', title: t.removeFilter(label) }));
}

/** @param {Field} field */
function filterMenu(field) {
  const trigger = h('button', { id: `filter-${field}`, class: 'button small' }, t.fields[field], icon('down'));
  const element = menu(trigger, (close, signal) => chooser(field, close, signal));
  onChange(() => view.filters, () => trigger.classList.toggle('active', view.filters.some((filter) => filter.field === field)));
  return element;
}

/**
 * @param {Field} field
 * @param {() => void} close
 * @param {AbortSignal} signal
 */
function chooser(field, close, signal) {
  const hint = field === 'ip' ? t.typeAddress : t.typeValue;
  const input = h('input', { type: 'search', placeholder: hint, 'aria-label': hint, autocomplete: 'off', required: true });
  const list = h('div', { class: 'suggestions' });
  /** @param {Filter} filter */
  const choose = (filter) => {
    close();
    const chosen = view.filters.some((other) => other.field === field && other.value === filter.value && other.negated === filter.negated);
    (chosen ? removeFilter : addFilter)(filter);
  };
  const spelling = FIELDS[field];
  if ('values' in spelling) return h('div', { class: 'suggestions' }, spelling.values.map((value) => suggestion(field, { value }, choose)));
  loadInto(list, signal, async () => {
    // The field's own filters are left out, so that its other values can be added.
    const others = queryOf({ ...view, filters: view.filters.filter((filter) => filter.field !== field) });
    const { groups, truncated } = await readSummary(during(others, span()), FIELDS[field].key, signal);
    const suggest = () => {
      const typed = input.value.toLowerCase();
      const found = groups.filter(({ value }) => valueLabel(field, value).toLowerCase().includes(typed));
      return [
        found.slice(0, SHOWN_SUGGESTIONS).map((group) => suggestion(field, group, choose)),
        (truncated || found.length > SHOWN_SUGGESTIONS || found.length === 0) && h('p', { class: 'hint' }, found.length ? t.moreValues : t.noValues),
      ];
    };
    input.addEventListener('input', () => fill(list, suggest()));
    return suggest();
  });
  return [field !== 'result' && form({}, () => choose({ field, value: input.value.trim(), negated: false }), input), list];
}

/**
 * @param {Field} field
 * @param {{value: string, count?: number}} group
 * @param {(filter: Filter) => void} choose
 */
function suggestion(field, { value, count: total }, choose) {
  const label = valueLabel(field, value);
  const chosen = view.filters.some((filter) => filter.field === field && filter.value === value && !filter.negated);
  return h('div', { class: 'suggestion' },
    button([h('span', { class: 'cut' }, label), total !== undefined && h('span', { class: 'muted number' }, count(total))],
      () => choose({ field, value, negated: false }), { class: 'option', title: label, 'aria-pressed': String(chosen) }),
    button(icon('exclude'), () => choose({ field, value, negated: true }), { class: 'button quiet square small', title: t.exclude(label) }));
}

import { PAGE_SIZES } from '../lib/view.js';
import { count, t } from '../preferences.js';
import { show, turnTo, view } from '../state.js';
import { button, form, h } from './dom.js';
import { icon } from './icons.js';

/** @param {number} total */
export function pager(total) {
  const last = Math.ceil(total / view.size);
  /** @type {(direction: 'left' | 'right', page: number, title: string) => HTMLElement} */
  const step = (direction, page, title) => button(icon(direction), () => turnTo(page), {
    class: 'button quiet small square', 'data-key': direction, title, disabled: page < 1 || page > last,
  });
  return h('nav', { class: 'pager', 'aria-label': t.pages },
    sizeChoice(), step('left', view.page - 1, t.previousPage), numbers(last), step('right', view.page + 1, t.nextPage),
    last > 5 && jump(last));
}

/** @param {number} last */
function numbers(last) {
  const middle = Math.max(3, Math.min(view.page, last - 2));
  const pages = [...new Set([1, middle - 1, middle, middle + 1, last])].filter((page) => page <= last);
  return pages.map((page, i) => [
    i > 0 && page > pages[i - 1] + 1 && h('span', { class: 'muted' }, '…'),
    button(count(page), () => turnTo(page), {
      class: 'button quiet small', 'data-key': `page-${page}`, 'aria-current': page === view.page && 'page',
    }),
  ]);
}

function sizeChoice() {
  const select = h('select', { 'aria-label': t.pageSize, 'data-key': 'size' },
    PAGE_SIZES.map((size) => h('option', { value: String(size), selected: size === view.size }, t.perPage(size))));
  select.addEventListener('change', () => show({ size: Number(select.value), page: 1 }));
  return select;
}

/** @param {number} last */
function jump(last) {
  const input = h('input', {
    type: 'number', min: '1', max: String(last), required: true, placeholder: t.goToPage, 'aria-label': t.goToPage, 'data-key': 'jump',
  });
  return form({}, () => turnTo(input.valueAsNumber), input);
}

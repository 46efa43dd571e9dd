import { HIDDEN, visible } from '../lib/text.js';

/** @typedef {Node | string | false | undefined | Children} Child */
/** @typedef {Child[]} Children */
/** @typedef {Record<string, string | boolean | undefined | ((event: any) => unknown)>} Attributes */

/**
 * Makes an element. Strings become text, never markup, and their hidden characters are spelled out.
 * A function under a name such as onclick listens to that event.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Children} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name.slice(2), value);
    else if (typeof value === 'string') element.setAttribute(name, visible(value));
    else if (value) element.setAttribute(name, '');
  }
  fill(element, children);
  return element;
}

/**
 * Replaces an element's content.
 * @param {Element} element
 * @param {Children} children
 */
export function fill(element, ...children) {
  element.replaceChildren();
  append(element, children);
}

/**
 * @param {Element} element
 * @param {Child} child
 */
function append(element, child) {
  if (Array.isArray(child)) {
    for (const item of child) append(element, item);
  } else if (typeof child === 'string') {
    child.split(HIDDEN).forEach((part, i) => element.append(i % 2 ? h('span', { class: 'escape' }, visible(part)) : part));
  } else if (child) {
    element.append(child);
  }
}

/**
 * Like fill, but the focus moves to the new element with the same data-key.
 * @param {Element} element
 * @param {Children} children
 */
export function refill(element, ...children) {
  const key = element.contains(document.activeElement) && document.activeElement?.getAttribute('data-key');
  fill(element, children);
  if (key) focus(element.querySelector(`[data-key="${CSS.escape(key)}"]`));
}

/** @param {Element | null | undefined} element */
export function focus(element) {
  if (element instanceof HTMLElement) element.focus();
}

/**
 * @param {Child} label
 * @param {(event: MouseEvent) => unknown} onclick
 * @param {Attributes} attributes
 */
export function button(label, onclick, attributes = {}) {
  return h('button', { type: 'button', class: 'button', onclick, ...attributes }, label);
}

/**
 * @param {Attributes} attributes
 * @param {() => unknown} submit
 * @param {Children} children
 */
export function form(attributes, submit, ...children) {
  const element = h('form', attributes, children);
  element.addEventListener('submit', (event) => {
    event.preventDefault();
    submit();
  });
  return element;
}

/**
 * Makes a row of buttons of which one is chosen.
 * @template {string} T
 * @param {readonly T[]} values
 * @param {{chosen: T, label: (value: T) => string, choose: (value: T) => unknown}} options
 */
export function choices(values, { chosen, label, choose }) {
  return values.map((value) => button(label(value), () => choose(value), {
    class: 'choice', 'data-key': value, 'aria-pressed': String(value === chosen),
  }));
}

/**
 * Lets the up and down arrows move the focus among the elements that match a selector.
 * @param {HTMLElement} container
 * @param {string} selector
 */
export function arrowKeys(container, selector) {
  container.addEventListener('keydown', (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const stops = [...container.querySelectorAll(selector)];
    const at = stops.findIndex((stop) => stop === document.activeElement);
    if (!step || at < 0) return;
    event.preventDefault();
    focus(stops[at + step]);
  });
}

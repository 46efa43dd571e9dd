/** @import { Answer } from '../lib/answers.js' */
/** @import { View } from '../lib/view.js' */
/** @import { Attributes, Child } from './dom.js' */
import { filtersOf, objectFilters, objectLabel } from '../lib/answers.js';
import { formatView } from '../lib/view.js';
import { clock, t } from '../preferences.js';
import { fresh, open, show } from '../state.js';
import { button, h } from './dom.js';
import { credentialLabel, userLabel } from './table.js';

/**
 * Makes a link to another page, which can also be copied or opened in a new tab.
 * @param {Child} label
 * @param {Partial<View>} change
 * @param {Attributes} attributes
 */
export function link(label, change, attributes = {}) {
  /** @param {MouseEvent} event */
  const onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    open(change);
  };
  return h('a', { href: formatView(fresh(change)), onclick, ...attributes }, label);
}

/**
 * @param {string | undefined} name
 * @param {'user' | 'as'} field
 */
export function userLink(name, field = 'user') {
  return name && link(userLabel(name), { screen: 'caller', filters: filtersOf({ [field]: name }) }, { 'data-to': field, title: name });
}

/** @param {string | undefined} credential */
export function credentialLink(credential) {
  return credential && link(credentialLabel(credential), { screen: 'caller', filters: filtersOf({ credential }) }, { 'data-to': 'credential', title: credential });
}

/**
 * Leads to the page of an object or, where there is no single one, to the records.
 * @param {Pick<Answer, 'cluster' | 'objectRef'>} answer
 */
export function objectLink(answer, label = objectLabel(answer.objectRef)) {
  return label && link(label, { screen: answer.objectRef.name ? 'object' : 'records', filters: objectFilters(answer) }, { 'data-to': 'object' });
}

/**
 * Shows the time of a record, and opens that beside the page.
 * @param {string} name
 * @param {string} timestamp
 */
export function recordLink(name, timestamp) {
  return button(clock(Date.parse(timestamp)), () => show({ record: name, tab: 'overview' }), { class: 'value muted number', 'data-to': 'record', title: t.showDetails });
}

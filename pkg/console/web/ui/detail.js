/** @import { AuditRecord } from '../lib/record.js' */
import { readRecord, readTrace } from '../api.js';
import { BODIES_DROPPED, REDACTED, objectName, referenceTo, toEvent } from '../lib/record.js';
import { TABS } from '../lib/view.js';
import { t } from '../preferences.js';
import { onChange, show, view } from '../state.js';
import { bodyViewer } from './code.js';
import { button, choices, fill, focus, h, refill } from './dom.js';
import { facts } from './facts.js';
import { recordHistory } from './history.js';
import { icon } from './icons.js';
import { loadInto, notice } from './notice.js';
import { verbBadge } from './table.js';
import { traceSteps } from './trace.js';

/** @type {Element | null} What had the focus before the panel took it. */
let cameFrom = null;

export function detailPanel() {
  const title = h('h2', { id: 'detail-title' });
  const tabs = h('nav', { class: 'tabs' });
  const content = h('div', { class: 'content' });
  const panel = h('aside', { id: 'detail', tabindex: '-1', 'aria-labelledby': 'detail-title' },
    h('header', {}, title, button(icon('close'), close, { id: 'close', class: 'button quiet square', title: t.close })), tabs, content);
  addEventListener('keydown', (event) => {
    if (event.key === 'Escape' && view.record && !document.querySelector(':popover-open')) close();
  });

  /** @type {AuditRecord | undefined} */
  let record;
  let readIn = view.namespace;
  onChange(() => [view.record, view.namespace], () => {
    if (record && (referenceTo(record) !== view.record || readIn !== view.namespace)) record = undefined;
    readIn = view.namespace;
    panel.hidden = !view.record;
    fill(title, t.details);
    if (!panel.contains(document.activeElement)) cameFrom = document.activeElement;
    panel.focus();
  });
  onChange(() => [view.record, view.namespace, view.tab], (signal) => {
    refill(tabs, choices(TABS, { chosen: view.tab, label: (tab) => t.tabs[tab], choose: (tab) => show({ tab }, { replace: true }) }));
    return view.record && loadInto(content, signal, async () => {
      record ??= await readRecord(view.record, view.namespace, signal);
      if (!record) return notice(t.recordGone);
      // The table knows its rows by their references, and not by their names.
      if (referenceTo(record) !== view.record) return void show({ record: referenceTo(record) }, { replace: true });
      fill(title, verbBadge(record.verb), h('span', {}, heading(record)));
      return tabContent(record, signal);
    });
  });
  return panel;
}

function close() {
  const opener = document.querySelector('main > :not([hidden]) tr[aria-current=true] .opener') ?? cameFrom;
  show({ record: '', tab: 'overview' });
  focus(opener);
}

/** @param {AuditRecord} record */
function heading(record) {
  const { resource, subresource } = record.objectRef ?? {};
  return [resource, objectName(record), subresource].filter(Boolean).join(' / ') || record.requestURI;
}

/**
 * @param {AuditRecord} record
 * @param {AbortSignal} signal
 */
function tabContent(record, signal) {
  switch (view.tab) {
    case 'overview': return facts(record);
    case 'request': return body(record, record.requestObject);
    case 'response': return body(record, record.responseObject);
    case 'event': return body(record, toEvent(record));
    case 'history': return recordHistory(record, signal);
    case 'trace': return readTrace(record.metadata?.name ?? '', view.namespace, signal).then(traceSteps);
  }
}

/**
 * @param {AuditRecord} record
 * @param {unknown} value
 */
function body({ annotations = {}, level }, value) {
  if (value === undefined) return notice({ title: t.noBody, advice: annotations[BODIES_DROPPED] ?? t.whyNoBody(level) });
  return bodyViewer(value, annotations[REDACTED] ? t.redacted : '');
}

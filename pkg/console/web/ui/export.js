/** @import { AuditRecord } from '../lib/record.js' */
import { readAll } from '../api.js';
import { CSV_HEADER, csvRow } from '../lib/csv.js';
import { during, queryOf } from '../lib/query.js';
import { toEvent } from '../lib/record.js';
import { MINUTE, iso } from '../lib/time.js';
import { count, t } from '../preferences.js';
import { onChange, span, view } from '../state.js';
import { button, fill, h } from './dom.js';
import { icon } from './icons.js';
import { menu } from './menu.js';
import { messageOf } from './notice.js';

/** @type {Record<'csv' | 'jsonl', {type: string, head: string, line: (record: AuditRecord) => string}>} */
const FORMATS = {
  csv: { type: 'text/csv', head: CSV_HEADER, line: csvRow },
  jsonl: { type: 'application/jsonl', head: '', line: (record) => `${JSON.stringify(toEvent(record))}\n` },
};

const toasts = h('div', { class: 'toasts' });

export function exportMenu() {
  const trigger = h('button', { id: 'export', class: 'button', title: t.export }, icon('download'), h('span', {}, t.export));
  onChange(() => view.live, () => (trigger.disabled = view.live));
  return [toasts, menu(trigger, (close) => [
    /** @type {const} */ (['csv', 'jsonl']).map((format) => button([t.formats[format], h('span', { class: 'muted' }, `.${format}`)], () => {
      close();
      return exportAs(format);
    }, { class: 'option', 'data-key': format })),
    h('p', { class: 'hint' }, t.exportHint),
  ])];
}

/**
 * Saves a file only after the last page, so that a part cannot be taken for the whole.
 * @param {keyof typeof FORMATS} format
 */
async function exportAs(format) {
  const { type, head, line } = FORMATS[format];
  const range = span();
  const controller = new AbortController();
  const status = h('span', { role: 'status' }, t.exporting('0'));
  const dismiss = button(t.cancel, () => {
    controller.abort();
    dismiss.parentElement?.remove();
  }, { class: 'button small' });
  toasts.append(h('div', { class: 'toast card' }, status, dismiss));
  try {
    // A browser can keep blobs on disk, but not strings.
    const parts = [new Blob([head])];
    let total = 0;
    for await (const records of readAll(during(queryOf(view), range), controller.signal)) {
      parts.push(new Blob([records.map(line).join('')]));
      total += records.length;
      fill(status, t.exporting(count(total)));
    }
    await save(new Blob(parts, { type }), `audits-${[range.from, range.to].map(compactTime).join('-')}.${format}`);
    fill(status, t.exported(count(total)));
  } catch (error) {
    fill(status, h('span', { class: 'error' }, t.exportFailed(messageOf(error))));
  }
  fill(dismiss, t.close);
}

/** @param {number} time */
function compactTime(time) {
  return iso(time).replace(/[-:]|\.\d+/g, '');
}

/**
 * @param {Blob} blob
 * @param {string} name
 */
async function save(blob, name) {
  // A blob that the browser had no room for fails only when it is read.
  await blob.slice(-1).arrayBuffer();
  const href = URL.createObjectURL(blob);
  h('a', { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), MINUTE);
}

import { yamlLines } from '../lib/yaml.js';
import { bodyFormat, count, store, t } from '../preferences.js';
import { button, choices, fill, h, refill } from './dom.js';
import { messageOf } from './notice.js';

/** @typedef {{sign: ' ' | '-' | '+' | '…', text: string}} CodeLine The sign … starts a part of a diff, and its text is the path. */

const FORMATS = /** @type {const} */ (['YAML', 'JSON']);
const KEY = /^([\s-]*)([\w./-]+|"[^"]*")(:(?: .*)?)$/;
const CLASSES = { ' ': 'line', '+': 'line added', '-': 'line removed', '…': 'line skipped' };

/**
 * @param {unknown} value
 * @param {string} note
 */
export function bodyViewer(value, note) {
  const element = h('div', { class: 'viewer' });
  /** @param {typeof FORMATS[number]} format */
  const render = (format) => {
    const lines = format === 'YAML' ? yamlLines(value) : JSON.stringify(value, null, 2).split('\n');
    /** @param {typeof format} chosen */
    const choose = (chosen) => {
      store('format', chosen);
      render(chosen);
    };
    refill(element,
      h('div', { class: 'toolbar' },
        h('div', { class: 'segments small' }, choices(FORMATS, { chosen: format, label: String, choose })),
        h('span', { class: 'hint' }, note), copyButton(`${lines.join('\n')}\n`)),
      codeBlock(lines.map((text) => ({ sign: ' ', text })), 2000));
  };
  render(bodyFormat());
  return element;
}

/** @param {string} text */
function copyButton(text) {
  const element = button(t.copy, async () => {
    try {
      await navigator.clipboard.writeText(text);
      fill(element, t.copied);
    } catch (error) {
      fill(element, messageOf(error));
    }
  }, { class: 'button small' });
  return element;
}

/**
 * @param {CodeLine[]} lines
 * @param {number} limit How many are shown until the viewer asks for all.
 */
export function codeBlock(lines, limit) {
  const block = h('div', { class: 'code' });
  fill(block, lines.slice(0, limit).map(codeLine),
    lines.length > limit && button(t.allLines(count(lines.length)), () => fill(block, lines.map(codeLine)), { class: 'button quiet small' }));
  return block;
}

/** @param {CodeLine} line */
function codeLine({ sign, text }) {
  const match = KEY.exec(text);
  return h('div', { class: CLASSES[sign], 'data-sign': sign }, match ? [match[1], h('span', { class: 'key' }, match[2]), match[3]] : text);
}

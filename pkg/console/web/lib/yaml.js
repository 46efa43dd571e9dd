import { isObject } from './json.js';
import { visible } from './text.js';

const PLAIN = /^[A-Za-z_/](?:[\w./@=+ -]|:(?=[\w/]))*(?<! )$/;
const KEYWORD = /^(?:y|n|yes|no|on|off|true|false|null|e[-+]?\d+)$/i;

/**
 * Writes a JSON value as lines of YAML.
 * @param {unknown} value
 * @returns {string[]}
 */
export function yamlLines(value) {
  if (!isBlock(value)) return [scalar(value)];
  if (Array.isArray(value)) {
    return value.flatMap((item) => yamlLines(item).map((line, i) => (i === 0 ? '- ' : '  ') + line));
  }
  return Object.entries(value).flatMap(([key, item]) => member(scalar(key), item));
}

/**
 * @param {string} key
 * @param {unknown} value
 */
function member(key, value) {
  if (typeof value === 'string' && suitsLiteral(value)) {
    const lines = value.replace(/\n$/, '').split('\n');
    return [`${key}: ${value.endsWith('\n') ? '|' : '|-'}`, ...lines.map((line) => `  ${line}`)];
  }
  if (!isBlock(value)) return [`${key}: ${scalar(value)}`];
  const indent = Array.isArray(value) ? '' : '  ';
  return [`${key}:`, ...yamlLines(value).map((line) => indent + line)];
}

/**
 * @param {unknown} value
 * @returns {value is object}
 */
function isBlock(value) {
  return (Array.isArray(value) || isObject(value)) && Object.keys(value).length > 0;
}

/**
 * A literal block has no escapes, and cannot show white space at its edges.
 * @param {string} text
 */
function suitsLiteral(text) {
  return text.includes('\n') && !/^\s|\s\n$| $/.test(text) && text.split('\n').every((line) => visible(line) === line);
}

/** @param {unknown} value */
function scalar(value) {
  const plain = typeof value === 'string' && value.length < 4096 && PLAIN.test(value) && !KEYWORD.test(value);
  return plain ? value : visible(JSON.stringify(value));
}

/** @typedef {Record<string, unknown>} JSONObject */

/** Not every browser has these. */
const exact = /** @type {{rawJSON?: (text: string) => unknown, isRawJSON?: (value: unknown) => boolean}} */ (JSON);

/**
 * Parses JSON. A number that JavaScript would round is kept as text, which JSON.stringify writes back unchanged.
 * @param {string} text
 * @returns {any}
 */
export function parseJSON(text) {
  const { rawJSON } = exact;
  if (!rawJSON || !/[:,[]-?[\d.]{16}/.test(text)) return JSON.parse(text);
  /** @type {(key: string, value: unknown, context?: {source: string}) => unknown} */
  const keepDigits = (_key, value, context) =>
    typeof value === 'number' && context && String(value) !== context.source ? rawJSON(context.source) : value;
  return JSON.parse(text, keepDigits);
}

/**
 * @param {unknown} value
 * @returns {value is JSONObject}
 */
export function isObject(value) {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !exact.isRawJSON?.(value);
}

/**
 * @param {JSONObject} object
 * @param {string[]} keys
 */
export function without(object, keys) {
  return Object.fromEntries(Object.entries(object).filter(([key]) => !keys.includes(key)));
}

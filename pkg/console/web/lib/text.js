/** Characters that draw nothing, or that change how their neighbours are drawn. */
export const HIDDEN = /([\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}])/gu;

/** @type {Record<string, string>} */
const SHORT_ESCAPES = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/**
 * Spells hidden characters as escapes that are valid in JSON.
 * @param {string} text
 */
export function visible(text) {
  return text.replace(HIDDEN, (character) => SHORT_ESCAPES[character] ?? character.split('').map(escapeUnit).join(''));
}

/** @param {string} unit */
function escapeUnit(unit) {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** @typedef {{sign: ' ' | '-' | '+' | '…', text: string}} DiffLine The sign … stands for unchanged lines that are left out. */

const CONTEXT = 3;
/** Past this many pairs of lines, the changed part is shown as replaced whole. */
const MAX_PAIRS = 4_000_000;

/**
 * Returns the changed lines with some context, or nothing if the texts are equal.
 * @param {string[]} before
 * @param {string[]} after
 * @returns {DiffLine[]}
 */
export function diff(before, after) {
  const shortest = Math.min(before.length, after.length);
  let head = 0;
  while (head < shortest && before[head] === after[head]) head++;
  let tail = 0;
  while (head + tail < shortest && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  const middle = align(before.slice(head, before.length - tail), after.slice(head, after.length - tail));
  if (middle.length === 0) return [];
  return abridge([...signed(' ', before.slice(0, head)), ...middle, ...signed(' ', before.slice(before.length - tail))]);
}

/**
 * @param {DiffLine['sign']} sign
 * @param {string[]} lines
 */
function signed(sign, lines) {
  return lines.map((text) => ({ sign, text }));
}

/**
 * Keeps a longest common subsequence.
 * @param {string[]} a
 * @param {string[]} b
 */
function align(a, b) {
  if (a.length * b.length > MAX_PAIRS) return [...signed('-', a), ...signed('+', b)];
  const common = Array.from({ length: a.length + 1 }, () => new Uint16Array(b.length + 1));
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) {
      common[i][j] = a[i] === b[j] ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
    }
  }
  /** @type {DiffLine[]} */
  const lines = [];
  let [i, j] = [0, 0];
  while (i < a.length && j < b.length) {
    if (a[i] === b[j]) {
      lines.push({ sign: ' ', text: a[i++] });
      j++;
    } else if (common[i + 1][j] >= common[i][j + 1]) {
      lines.push({ sign: '-', text: a[i++] });
    } else {
      lines.push({ sign: '+', text: b[j++] });
    }
  }
  return [...lines, ...signed('-', a.slice(i)), ...signed('+', b.slice(j))];
}

/** @param {DiffLine[]} lines */
function abridge(lines) {
  /** @type {DiffLine[]} */
  const kept = [];
  lines.forEach((line, i) => {
    if (lines.slice(Math.max(0, i - CONTEXT), i + CONTEXT + 1).some((near) => near.sign !== ' ')) kept.push(line);
    else if (kept.at(-1)?.sign !== '…') kept.push({ sign: '…', text: '' });
  });
  return kept;
}

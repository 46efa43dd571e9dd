/** @typedef {{from: number, to: number}} Span Unix milliseconds. The end is not included. */

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const PRESETS = { '15m': 15 * MINUTE, '1h': HOUR, '6h': 6 * HOUR, '24h': DAY, '7d': 7 * DAY, '30d': 30 * DAY, '90d': 90 * DAY };

/** @typedef {keyof typeof PRESETS} Preset */

/** @param {number} time */
export function iso(time) {
  return new Date(time).toISOString();
}

/**
 * Returns how far the shown clock is ahead of UTC, in milliseconds.
 * @param {number} time
 * @param {boolean} utc
 */
export function zoneOffset(time, utc) {
  return utc ? 0 : -new Date(time).getTimezoneOffset() * MINUTE;
}

/**
 * Writes a time as 2026-01-31 08:00:00.
 * @param {number} time
 * @param {boolean} utc
 */
export function formatTime(time, utc) {
  return iso(time + zoneOffset(time, utc)).slice(0, 19).replace('T', ' ');
}

/**
 * Writes a record's timestamp with its microseconds and its offset from UTC.
 * @param {string} timestamp
 * @param {boolean} utc
 */
export function formatExact(timestamp, utc) {
  const time = Date.parse(timestamp);
  const offset = zoneOffset(time, utc);
  const zone = offset === 0 ? '' : (offset < 0 ? '-' : '+') + iso(Math.abs(offset)).slice(11, 16);
  return `${formatTime(time, utc)}${timestamp.slice(19, -1)} UTC${zone}`;
}

const TICK_STEPS = [
  ...[1, 2, 5, 10, 30].flatMap((n) => [n * SECOND, n * MINUTE]),
  ...[1, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 7, 14, 30, 90, 365].map((n) => n * DAY),
].sort((a, b) => a - b);

/**
 * Returns at most so many round times of a span, to label an axis.
 * @param {Span} span
 * @param {number} most
 * @param {boolean} utc
 */
export function ticks({ from, to }, most, utc) {
  const step = TICK_STEPS.find((candidate) => (to - from) / candidate <= most) ?? Math.ceil((to - from) / most);
  const offset = zoneOffset(from, utc);
  const found = [];
  for (let time = Math.ceil((from + offset) / step) * step - offset; time < to; time += step) {
    const [date, clock] = formatTime(time, utc).split(' ');
    const isDay = step >= DAY || clock === '00:00:00';
    found.push({ time, label: isDay ? date : clock.slice(0, step < MINUTE ? 8 : 5) });
  }
  return found;
}

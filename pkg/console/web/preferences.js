import { en } from './i18n/en.js';
import { zh } from './i18n/zh.js';
import { DAY, HOUR, MINUTE, SECOND, formatTime } from './lib/time.js';

const PREFIX = 'kube-audits-';

/** @param {string} name */
function stored(name) {
  return document.cookie.split('; ').find((cookie) => cookie.startsWith(`${PREFIX}${name}=`))?.split('=')[1];
}

/**
 * Preferences are cookies because those outlast the loopback proxy's port, which changes at every start.
 * @param {'language' | 'zone' | 'theme' | 'format'} name
 * @param {string} value
 */
export function store(name, value) {
  document.cookie = `${PREFIX}${name}=${value}; max-age=31536000; samesite=lax`;
}

export const language = (stored('language') ?? navigator.language).startsWith('zh') ? 'zh-CN' : 'en';
export const utc = stored('zone') === 'utc';
/** The texts in the viewer's language. */
export const t = language === 'en' ? en : zh;

export function theme() {
  return stored('theme') ?? (matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light');
}

export function bodyFormat() {
  return stored('format') === 'JSON' ? 'JSON' : 'YAML';
}

/** @param {number} value */
export function count(value) {
  return value.toLocaleString(language);
}

/** @param {number} time */
export function clock(time) {
  return formatTime(time, utc);
}

/** @param {number} age In milliseconds. */
export function ago(age) {
  const [unit, length] = /** @type {const} */ ([['day', DAY], ['hour', HOUR], ['minute', MINUTE]]).find(([, n]) => Math.abs(age) >= n) ?? ['second', SECOND];
  return new Intl.RelativeTimeFormat(language).format(-Math.trunc(age / length), unit);
}

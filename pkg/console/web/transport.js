/** @import { Query } from './lib/query.js' */
import { SECOND } from './lib/time.js';

const KEY_ITEM = 'kube-audits-key';
const RESOURCES = {
  records: { all: 'kubernetes-audits', namespaced: 'namespace-audits' },
  summaries: { all: 'audit-summaries', namespaced: 'namespace-audit-summaries' },
  changes: { all: 'audit-changes', namespaced: 'namespace-audit-changes' },
  findings: { all: 'audit-findings', namespaced: 'namespace-audit-findings' },
  traces: { all: 'audit-traces', namespaced: 'namespace-audit-traces' },
  rights: { all: 'audit-rights', namespaced: 'namespace-audit-rights' },
  checks: { all: 'audit-checks', namespaced: 'namespace-audit-checks' },
};

/** A failed request. Its code is 0 if no whole answer came. */
export class APIError extends Error {
  /**
   * @param {number} code
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

let clockError = 0;

/** Returns the time by the server's clock: a slow one in the browser would hide the newest records. */
export function now() {
  return Date.now() + clockError;
}

/** Takes the loopback proxy's key out of the address bar, and reads the server's clock. */
export function connect() {
  const key = new URLSearchParams(location.hash.slice(1)).get('key');
  if (key) {
    localStorage.setItem(KEY_ITEM, key);
    history.replaceState(null, '', location.pathname + location.search);
  }
  const served = Number(document.querySelector('meta[name=server-time]')?.getAttribute('content'));
  const [navigation] = /** @type {PerformanceNavigationTiming[]} */ (performance.getEntriesByType('navigation'));
  const error = Math.ceil(served + SECOND - (Date.now() - performance.now() + navigation.responseStart));
  if (Math.abs(error) > 2 * SECOND) clockError = error;
}

/**
 * Returns a successful answer, or throws an APIError.
 * @param {keyof typeof RESOURCES} kind
 * @param {Query & {name?: string}} query With a name, it gets that item.
 * @param {Record<string, string>} options More URL parameters.
 * @param {AbortSignal} signal
 */
export async function request(kind, { namespace, terms, parameters, name }, options, signal) {
  const resource = namespace ? `namespaces/${encodeURIComponent(namespace)}/${RESOURCES[kind].namespaced}` : RESOURCES[kind].all;
  const search = new URLSearchParams([['fieldSelector', terms.join(',')], ...parameters, ...Object.entries(options)]);
  const key = localStorage.getItem(KEY_ITEM);
  const headers = { Accept: 'application/json', ...(key ? { 'X-Console-Key': key } : {}) };
  // The URL is relative because a gateway may serve the cluster under a path.
  const response = await fetch(`../../../${resource}${name ? `/${encodeURIComponent(name)}` : ''}?${search}`, { headers, signal }).catch(lost);
  if (!response.ok) throw refusal(response, await response.text().catch(lost));
  return response;
}

/**
 * @param {Error} error
 * @returns {never}
 */
export function lost(error) {
  throw new APIError(0, error.message);
}

/**
 * @param {Response} response
 * @param {string} body
 */
function refusal({ status, headers }, body) {
  if (headers.get('Content-Type')?.startsWith('application/json')) return new APIError(status, JSON.parse(body).message ?? body);
  // This is the loopback proxy asking for its key, which is not a matter of RBAC.
  return new APIError(status === 403 ? 401 : status, body.split('\n')[0]);
}

/** @import { Query } from './lib/query.js' */
/** @import { AuditRecord } from './lib/record.js' */
import { readList, watch } from './api.js';
import { narrowed } from './lib/query.js';
import { SECOND } from './lib/time.js';
import { APIError } from './transport.js';

const FIRST_RECORDS = 50;
const GONE = 410;

/**
 * @typedef {object} Listener
 * @property {(records: AuditRecord[]) => void} start Gets the newest records, and again if the watch cannot be resumed.
 * @property {(records: AuditRecord[]) => void} add Gets arrivals, newest first. Even with none, it shows that the watch is open.
 * @property {(error: APIError) => void} interrupted
 */

/**
 * Follows a query until the signal ends it, resuming where it broke off. It throws what waiting cannot cure.
 * @param {Query} query
 * @param {Listener} listener
 * @param {AbortSignal} signal
 */
export async function tail(query, listener, signal) {
  let version = '';
  let failures = 0;
  while (!signal.aborted) {
    try {
      if (!version) {
        const list = await readList(narrowed(query, `max=${FIRST_RECORDS}`), { limit: FIRST_RECORDS }, signal);
        listener.start(list.records);
        version = list.version;
      }
      for await (const batch of watch(query, version, signal)) {
        listener.add(batch.records.reverse());
        [version, failures] = [batch.version, 0];
      }
    } catch (error) {
      if (signal.aborted || !(error instanceof APIError) || [400, 401, 403, 404].includes(error.code)) throw error;
      if (error.code === GONE) version = '';
      listener.interrupted(error);
      failures++;
    }
    await new Promise((resolve) => setTimeout(resolve, Math.min(2 ** failures, 15) * SECOND));
  }
}

/** @import { Query } from '../lib/query.js' */
import { readSummary } from '../api.js';
import { narrowed } from '../lib/query.js';
import { count, t } from '../preferences.js';
import { button, fill, h } from './dom.js';
import { messageOf } from './notice.js';

/**
 * Says so if the counts of a query have requests more than once, and offers to count each once.
 * @param {HTMLElement} element
 * @param {Query} query
 * @param {AbortSignal} signal
 */
export async function noteStages(element, query, signal) {
  const countRequests = async () => {
    const { groups } = await readSummary(narrowed(query, 'count=requests'), 'scope', signal);
    return t.requests(count(groups.reduce((sum, group) => sum + group.count, 0)));
  };
  const offer = h('span');
  fill(offer, button(t.countRequests, async () => fill(offer, await countRequests().catch(messageOf)), { class: 'button small' }));
  fill(element);
  // A failed login has only the stage ResponseStarted. If this request fails, so does the table's, which says why.
  const stages = await readSummary(narrowed(query, 'responseStatus.code!=401'), 'stage', signal).catch(() => undefined);
  if (stages && stages.groups.length > 1) fill(element, t.severalStages, offer);
}

/** @import { AuditRecord } from '../web/lib/record.js' */

/**
 * @param {Partial<AuditRecord>} fields
 * @returns {AuditRecord}
 */
export function record(fields = {}) {
  return {
    cluster: 'global', level: 'RequestResponse', auditID: 'id', stage: 'ResponseComplete', verb: 'patch',
    requestURI: '/apis/apps/v1/namespaces/shop/deployments/cart', user: { username: 'alice@example.com' },
    objectRef: { apiGroup: 'apps', resource: 'deployments', namespace: 'shop', name: 'cart' },
    responseStatus: { code: 200 }, requestReceivedTimestamp: '2026-01-31T08:00:00.123456Z', ...fields,
  };
}

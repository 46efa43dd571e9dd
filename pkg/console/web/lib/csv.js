/** @import { AuditRecord } from './record.js' */
import { DECISION, objectName, resultOf } from './record.js';
import { visible } from './text.js';

/** @type {Record<string, (record: AuditRecord) => string | undefined>} */
const COLUMNS = {
  time: (r) => r.requestReceivedTimestamp,
  cluster: (r) => r.cluster,
  user: (r) => r.user.username,
  impersonatedUser: (r) => r.impersonatedUser?.username,
  verb: (r) => r.verb,
  apiGroup: (r) => r.objectRef?.apiGroup,
  resource: (r) => r.objectRef?.resource,
  subresource: (r) => r.objectRef?.subresource,
  namespace: (r) => r.objectRef?.namespace,
  name: objectName,
  code: (r) => r.responseStatus?.code?.toString(),
  result: resultOf,
  decision: (r) => r.annotations?.[DECISION],
  sourceIPs: (r) => r.sourceIPs?.join(' '),
  userAgent: (r) => r.userAgent,
  requestURI: (r) => r.requestURI,
  stage: (r) => r.stage,
  auditID: (r) => r.auditID,
};

/** Without the byte order mark, Excel does not read the file as UTF-8. */
export const CSV_HEADER = `\ufeff${Object.keys(COLUMNS).join(',')}\r\n`;

/** @param {AuditRecord} record */
export function csvRow(record) {
  return `${Object.values(COLUMNS).map((column) => csvCell(column(record) ?? '')).join(',')}\r\n`;
}

/**
 * Puts an apostrophe before what a spreadsheet would run as a formula. That includes text after a
 * semicolon, which separates cells in many locales.
 * @param {string} text
 */
export function csvCell(text) {
  const inert = visible(text).replace(/(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'");
  return /[",;]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/**
 * The fields that have a filter, by their names in the console's URL. One value is asked for with the
 * field selector key; several, with the repeated parameter or else the label of that name. One that cannot be
 * counted lists its values.
 * @satisfies {Record<string, {key: string, parameter?: string, label?: string, values?: string[], hasNoMenu?: true}>}
 */
export const FIELDS = {
  cluster: { key: 'cluster', parameter: 'cluster' },
  user: { key: 'user.username', parameter: 'user_name' },
  actor: { key: 'actor', values: ['person', 'workload', 'platform'] },
  credential: { key: 'credential' },
  verb: { key: 'verb', parameter: 'operation_type' },
  resource: { key: 'objectRef.resource', parameter: 'resource_type' },
  name: { key: 'objectRef.name' },
  ns: { key: 'objectRef.namespace', label: 'namespace' },
  ip: { key: 'sourceIPs', parameter: 'source_ip' },
  result: { key: 'result', parameter: 'response_status' },
  as: { key: 'impersonatedUser.username', hasNoMenu: true },
  agent: { key: 'userAgent', hasNoMenu: true },
  group: { key: 'objectRef.apiGroup', hasNoMenu: true },
};

/** @typedef {keyof typeof FIELDS} Field */

export const FIELD_NAMES = /** @type {Field[]} */ (Object.keys(FIELDS));

/**
 * Reports whether the API can be asked for a value as one of several. It trims parameters, and limits labels.
 * @param {Field} field
 * @param {string} value
 */
export function combinable(field, value) {
  if ('label' in FIELDS[field]) return /^[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?$/.test(value);
  return 'parameter' in FIELDS[field] && value !== '' && !/^\p{White_Space}|\p{White_Space}$/u.test(value);
}

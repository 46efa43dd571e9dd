{{/* Schema 2. A released migration never changes. docs/clickhouse.md explains the table "records".

A record is read from the columns of the first group alone. The second repeats what can be searched, and ClickHouse
works out the third. "slot" is the time bucket, and "place" the object hash. "routine" marks what --routine-retention
drops: the admin certificates of OpenShift and k3s, and anonymous callers, are people with a system's name.

The constraint makes a server of an older release spool its events. The views are read while records are moved:
moving_rows has the rows of both tables, copies included, and moving_records has each record once. From the day of the
note "moved" on, the new table has everything. Before it the old one counts, and of the new one only what was neither
moved nor sent to both. A shard may be given the day of the node that asks it, which is as good: it is noted when all
have copied, and acted on when all have noted it.

Copies of a record have one id, so they meet on one shard and are merged there. */ -}}
CREATE TABLE IF NOT EXISTS `{{.Database}}`.records (
  time_us Int64 CODEC(T64, LZ4),
  id UInt64 CODEC(NONE),
  duration_us Int64 CODEC(T64, ZSTD(1)),
  audit_uuid UUID CODEC(NONE),
  uri_rest String CODEC(ZSTD(1)),
  details String CODEC(ZSTD(1)) SETTINGS (min_compress_block_size = 65536),
  bodies String CODEC(ZSTD(1)) SETTINGS (min_compress_block_size = 65536),

  size_kib UInt16,
  flags UInt8,
  code Int32,
  outcome Enum8('' = 0, 'success' = 1, 'failure' = 2),
  audit_text String,
  cluster LowCardinality(String),
  level LowCardinality(String),
  stage LowCardinality(String),
  verb LowCardinality(String),
  user_name LowCardinality(String),
  user_uid LowCardinality(String),
  user_groups_json LowCardinality(String),
  impersonated_name LowCardinality(String),
  address_tokens LowCardinality(String),
  user_agent LowCardinality(String),
  api_group LowCardinality(String),
  api_version LowCardinality(String),
  resource LowCardinality(String),
  subresource LowCardinality(String),
  namespace LowCardinality(String),
  object_name LowCardinality(String),

  minus_arrival Int64 MATERIALIZED -toUnixTimestamp64Nano(now64(9)) - toInt64(rowNumberInBlock()) CODEC(T64, ZSTD(1)),
  routine UInt8 MATERIALIZED bitAnd(flags, 16) != 0 AND outcome = 'success' AND NOT bitAnd(flags, 4) != 0
    AND user_name != 'system:admin' AND (user_name != 'system:anonymous' OR resource = '')
    AND NOT match(resource, '^(secrets|certificatesigningrequests)$|token') AND subresource NOT IN ('token', 'exec', 'attach', 'portforward', 'proxy')
    AND (verb IN ('get', 'head', 'list', 'watch') OR verb IN ('create', 'update', 'patch') AND (subresource = 'status'
      OR resource IN ('leases', 'events', 'endpoints', 'endpointslices') AND api_group IN ('', 'coordination.k8s.io', 'events.k8s.io', 'discovery.k8s.io'))),
  slot UInt32 MATERIALIZED toUInt32(multiIf(NOT bitAnd(flags, 16) != 0 OR outcome = 'failure', 33554432 + intDiv(time_us, 86400000000), routine, 0 + intDiv(time_us, 3600000000), 16777216 + intDiv(time_us, 14400000000))),
  place UInt32 MATERIALIZED toUInt32(bitAnd(CRC32(resource), 511) * 8388608 + bitAnd(CRC32(namespace), 1023) * 8192 + if(endsWith(resource, 'tokens'), 0, bitAnd(CRC32(object_name), 8191) * 1)),
  moved UInt8,
  INDEX by_arrival minus_arrival TYPE minmax GRANULARITY 64,
  INDEX by_audit_uuid audit_uuid TYPE bloom_filter(0.005) GRANULARITY 32,
  INDEX by_audit_text audit_text TYPE bloom_filter(0.002) GRANULARITY 64,
  INDEX by_address address_tokens TYPE tokenbf_v1(2048, 2, 0) GRANULARITY 128
) ENGINE = {{if .Replicated}}ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/{{.Database}}/records', '{replica}', minus_arrival){{else}}ReplacingMergeTree(minus_arrival){{end}}
PARTITION BY (intDiv(time_us, 86400000000), routine)
PRIMARY KEY (slot, place)
ORDER BY (slot, place, time_us, id)
SETTINGS index_granularity = 512, index_granularity_bytes = 200000, min_compress_block_size = 16384,
  ratio_of_defaults_for_sparse_serialization = 1, old_parts_lifetime = 30, merge_selector_base = 10,
  min_age_to_force_merge_seconds = 3600, min_age_to_force_merge_on_partition_only = 1,
  enable_max_bytes_limit_for_min_age_to_force_merge = 1,
  fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1;

ALTER TABLE `{{.Database}}`.events ADD CONSTRAINT IF NOT EXISTS replaced_by_records CHECK time_us < 0;

CREATE VIEW IF NOT EXISTS `{{.Database}}`.moving_rows AS
SELECT time_us, id, size_kib, flags, duration_us, code, audit_uuid, address_tokens, uri_rest, details, bodies, cluster, stage, audit_text, impersonated_name, user_name, user_uid, user_groups_json, user_agent, level, verb, outcome, api_group, api_version, resource, subresource, namespace, object_name, minus_arrival, slot, place FROM `{{.Database}}`.records
UNION ALL SELECT time_us, id, size_kib, flags, duration_us, code, audit_uuid, address_tokens, uri_rest, concatWithSeparator('\xff', toString(cluster), toString(stage), toString(audit_text), toString(impersonated_name), toString(impersonated_uid), toString(impersonated_groups_json), toString(impersonated_extra), toString(authentication_metadata), toString(additional_fields), toString(user_name), toString(user_uid), toString(user_groups_json), toString(user_extra), toString(source_ips_json), toString(user_agent), toString(annotations), toString(level), toString(verb), toString(flags), toString(code), toString(outcome), toString(status_json), toString(api_group), toString(api_version), toString(resource), toString(subresource), toString(namespace), toString(object_name), toString(object_uid), toString(object_version)), if(request_object = '' AND response_object = '', '', concat(request_object, '\xff', response_object)), cluster, stage, audit_text, toLowCardinality(impersonated_name), user_name, user_uid, user_groups_json, user_agent, level, verb, outcome, api_group, api_version, resource, subresource, namespace, toLowCardinality(object_name), minus_arrival, toUInt32(multiIf(NOT bitAnd(flags, 16) != 0 OR outcome = 'failure', 33554432 + intDiv(time_us, 86400000000), bitAnd(flags, 16) != 0 AND outcome = 'success' AND NOT bitAnd(flags, 4) != 0
    AND user_name != 'system:admin' AND (user_name != 'system:anonymous' OR resource = '')
    AND NOT match(resource, '^(secrets|certificatesigningrequests)$|token') AND subresource NOT IN ('token', 'exec', 'attach', 'portforward', 'proxy')
    AND (verb IN ('get', 'head', 'list', 'watch') OR verb IN ('create', 'update', 'patch') AND (subresource = 'status'
      OR resource IN ('leases', 'events', 'endpoints', 'endpointslices') AND api_group IN ('', 'coordination.k8s.io', 'events.k8s.io', 'discovery.k8s.io'))), 0 + intDiv(time_us, 3600000000), 16777216 + intDiv(time_us, 14400000000))), toUInt32(bitAnd(CRC32(resource), 511) * 8388608 + bitAnd(CRC32(namespace), 1023) * 8192 + if(endsWith(resource, 'tokens'), 0, bitAnd(CRC32(object_name), 8191) * 1)) FROM `{{.Database}}`.events;

CREATE VIEW IF NOT EXISTS `{{.Database}}`.moving_records AS
SELECT time_us, id, size_kib, flags, duration_us, code, audit_uuid, address_tokens, uri_rest, details, bodies, cluster, stage, audit_text, impersonated_name, user_name, user_uid, user_groups_json, user_agent, level, verb, outcome, api_group, api_version, resource, subresource, namespace, object_name, minus_arrival, slot, place FROM `{{.Database}}`.records FINAL WHERE time_us >= (SELECT if(count() = 0, 4611686018427387904, min(toInt64OrZero(substring(layout, 7)))) FROM `{{.Database}}`.migrations WHERE startsWith(layout, 'moved ')) OR moved = 0 AND (time_us, id) NOT IN
  (SELECT time_us, id FROM `{{.Database}}`.events WHERE (time_us, id) IN
    (SELECT time_us, id FROM `{{.Database}}`.records WHERE time_us < (SELECT if(count() = 0, 4611686018427387904, min(toInt64OrZero(substring(layout, 7)))) FROM `{{.Database}}`.migrations WHERE startsWith(layout, 'moved ')) AND moved = 0
      AND intDiv(time_us, 86400000000) IN (SELECT intDiv(time_us, 86400000000) AS day FROM `{{.Database}}`.events GROUP BY day)))
UNION ALL SELECT time_us, id, size_kib, flags, duration_us, code, audit_uuid, address_tokens, uri_rest, concatWithSeparator('\xff', toString(cluster), toString(stage), toString(audit_text), toString(impersonated_name), toString(impersonated_uid), toString(impersonated_groups_json), toString(impersonated_extra), toString(authentication_metadata), toString(additional_fields), toString(user_name), toString(user_uid), toString(user_groups_json), toString(user_extra), toString(source_ips_json), toString(user_agent), toString(annotations), toString(level), toString(verb), toString(flags), toString(code), toString(outcome), toString(status_json), toString(api_group), toString(api_version), toString(resource), toString(subresource), toString(namespace), toString(object_name), toString(object_uid), toString(object_version)), if(request_object = '' AND response_object = '', '', concat(request_object, '\xff', response_object)), cluster, stage, audit_text, toLowCardinality(impersonated_name), user_name, user_uid, user_groups_json, user_agent, level, verb, outcome, api_group, api_version, resource, subresource, namespace, toLowCardinality(object_name), minus_arrival, toUInt32(multiIf(NOT bitAnd(flags, 16) != 0 OR outcome = 'failure', 33554432 + intDiv(time_us, 86400000000), bitAnd(flags, 16) != 0 AND outcome = 'success' AND NOT bitAnd(flags, 4) != 0
    AND user_name != 'system:admin' AND (user_name != 'system:anonymous' OR resource = '')
    AND NOT match(resource, '^(secrets|certificatesigningrequests)$|token') AND subresource NOT IN ('token', 'exec', 'attach', 'portforward', 'proxy')
    AND (verb IN ('get', 'head', 'list', 'watch') OR verb IN ('create', 'update', 'patch') AND (subresource = 'status'
      OR resource IN ('leases', 'events', 'endpoints', 'endpointslices') AND api_group IN ('', 'coordination.k8s.io', 'events.k8s.io', 'discovery.k8s.io'))), 0 + intDiv(time_us, 3600000000), 16777216 + intDiv(time_us, 14400000000))), toUInt32(bitAnd(CRC32(resource), 511) * 8388608 + bitAnd(CRC32(namespace), 1023) * 8192 + if(endsWith(resource, 'tokens'), 0, bitAnd(CRC32(object_name), 8191) * 1)) FROM `{{.Database}}`.events FINAL WHERE time_us < (SELECT if(count() = 0, 4611686018427387904, min(toInt64OrZero(substring(layout, 7)))) FROM `{{.Database}}`.migrations WHERE startsWith(layout, 'moved '));
{{- if .Cluster}}

CREATE TABLE IF NOT EXISTS `{{.Database}}`.all_records AS `{{.Database}}`.records
ENGINE = Distributed('{{.Cluster}}', '{{.Database}}', 'records', toUInt64(id));

CREATE TABLE IF NOT EXISTS `{{.Database}}`.all_moving_rows AS `{{.Database}}`.moving_rows
ENGINE = Distributed('{{.Cluster}}', '{{.Database}}', 'moving_rows', toUInt64(id));

CREATE TABLE IF NOT EXISTS `{{.Database}}`.all_moving_records AS `{{.Database}}`.moving_records
ENGINE = Distributed('{{.Cluster}}', '{{.Database}}', 'moving_records', toUInt64(id));
{{- end}}

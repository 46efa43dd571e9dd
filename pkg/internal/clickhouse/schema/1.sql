{{/* Schema 1. A released migration never changes. Its table "events" is empty from schema 2 on, once its records have been moved. */ -}}
CREATE DATABASE IF NOT EXISTS `{{.Database}}`;

CREATE TABLE IF NOT EXISTS `{{.Database}}`.migrations (version UInt32, layout String, applied_at DateTime('UTC'))
ENGINE = MergeTree ORDER BY version SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1;

CREATE TABLE IF NOT EXISTS `{{.Database}}`.events (
  time_us Int64 CODEC(T64, LZ4) SETTINGS (min_compress_block_size = 32768),
  id UInt64 CODEC(NONE),
  minus_arrival Int64 MATERIALIZED -toUnixTimestamp64Nano(now64(9)) - toInt64(rowNumberInBlock()) CODEC(Delta, ZSTD(1)),
  notable UInt8,
  size_kib UInt16,
  flags UInt8,
  duration_us Int64 CODEC(T64, ZSTD(1)),
  cluster LowCardinality(String),
  audit_uuid UUID CODEC(NONE),
  audit_text String,
  level LowCardinality(String),
  stage LowCardinality(String),
  verb LowCardinality(String),
  uri_rest String CODEC(ZSTD(1)),
  user_name LowCardinality(String),
  user_uid LowCardinality(String),
  user_groups_json LowCardinality(String),
  user_extra LowCardinality(String) CODEC(ZSTD(1)),
  impersonated_name String,
  impersonated_uid String,
  impersonated_groups_json String,
  impersonated_extra String,
  source_ips_json LowCardinality(String),
  address_tokens LowCardinality(String),
  user_agent LowCardinality(String) CODEC(ZSTD(1)),
  api_group LowCardinality(String),
  api_version LowCardinality(String),
  resource LowCardinality(String),
  subresource LowCardinality(String),
  namespace LowCardinality(String),
  object_name String,
  object_uid LowCardinality(String) CODEC(ZSTD(1)),
  object_version String CODEC(ZSTD(1)),
  code Int32,
  outcome Enum8('' = 0, 'success' = 1, 'failure' = 2),
  status_json String CODEC(ZSTD(1)),
  annotations LowCardinality(String) CODEC(ZSTD(1)),
  authentication_metadata String,
  additional_fields String,
  request_object String CODEC(ZSTD(1)),
  response_object String CODEC(ZSTD(1)),
  INDEX by_arrival minus_arrival TYPE minmax GRANULARITY 64,
  INDEX by_audit_uuid audit_uuid TYPE bloom_filter(0.002) GRANULARITY 64,
  INDEX by_audit_text audit_text TYPE bloom_filter(0.002) GRANULARITY 64,
  INDEX by_object_name object_name TYPE bloom_filter(0.002) GRANULARITY 2,
  INDEX by_address address_tokens TYPE tokenbf_v1(4096, 2, 0) GRANULARITY 64
) ENGINE = {{if .Replicated}}ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/{{.Database}}/events', '{replica}', minus_arrival){{else}}ReplacingMergeTree(minus_arrival){{end}}
PARTITION BY (intDiv(time_us, 86400000000), notable)
ORDER BY (time_us, id)
SETTINGS index_granularity = 512, index_granularity_bytes = 200000, min_compress_block_size = 4096,
  ratio_of_defaults_for_sparse_serialization = 1, old_parts_lifetime = 30, merge_selector_base = 10,
  min_age_to_force_merge_seconds = 3600, min_age_to_force_merge_on_partition_only = 1,
  enable_max_bytes_limit_for_min_age_to_force_merge = 1,
  fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1;
{{- if .Cluster}}

CREATE TABLE IF NOT EXISTS `{{.Database}}`.all_events AS `{{.Database}}`.events
ENGINE = Distributed('{{.Cluster}}', '{{.Database}}', 'events', toUInt64(id));
{{- end}}

package store

import (
	"fmt"
	"strings"
)

// recordsTable is explained in docs/architecture.md. A record is read from the columns of its first group
// alone. The second repeats what can be searched, and ClickHouse works out the third.
var recordsTable = `CREATE TABLE IF NOT EXISTS %s (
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
  routine UInt8 MATERIALIZED ` + routineSQL + `,
  slot UInt32 MATERIALIZED ` + slotSQL("routine") + `,
  place UInt32 MATERIALIZED ` + placeSQL + `,
  moved UInt8,
  INDEX by_arrival minus_arrival TYPE minmax GRANULARITY 64,
  INDEX by_audit_uuid audit_uuid TYPE bloom_filter(0.005) GRANULARITY 32,
  INDEX by_audit_text audit_text TYPE bloom_filter(0.002) GRANULARITY 64,
  INDEX by_address address_tokens TYPE tokenbf_v1(2048, 2, 0) GRANULARITY 128
) ENGINE = %s
PARTITION BY (intDiv(time_us, 86400000000), routine)
PRIMARY KEY (slot, place)
ORDER BY (slot, place, time_us, id)
SETTINGS index_granularity = 512, index_granularity_bytes = 200000, min_compress_block_size = 16384,
  ratio_of_defaults_for_sparse_serialization = 1, old_parts_lifetime = 30, merge_selector_base = 10,
  min_age_to_force_merge_seconds = 3600, min_age_to_force_merge_on_partition_only = 1,
  enable_max_bytes_limit_for_min_age_to_force_merge = 1,
  fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1`

// routineSQL marks the records that --routine-retention drops, as docs/operations.md lists them. The
// admin certificates of OpenShift and k3s, and anonymous callers, are people with a system's name.
var routineSQL = flagSQL(flagSystem) + ` AND outcome = 'success' AND NOT ` + flagSQL(flagImpersonated) + `
    AND user_name != 'system:admin' AND (user_name != 'system:anonymous' OR resource = '')
    AND NOT match(resource, '^(secrets|certificatesigningrequests)$|token') AND subresource NOT IN ('token', 'exec', 'attach', 'portforward', 'proxy')
    AND (verb IN ('get', 'head', 'list', 'watch') OR verb IN ('create', 'update', 'patch') AND (subresource = 'status'
      OR resource IN ('leases', 'events', 'endpoints', 'endpointslices') AND api_group IN ('', 'coordination.k8s.io', 'events.k8s.io', 'discovery.k8s.io')))`

// The views that are read while records are moved from the table of schema 1.
const (
	// movingRows has the rows of both tables, copies included.
	movingRows = "moving_rows"
	// movingRecords has each record once.
	movingRecords = "moving_records"
)

// createRecords leaves the old table's records where they are. The store moves them afterwards.
func createRecords(l layout) []string {
	engine := "ReplacingMergeTree(minus_arrival)"
	if l.replicated {
		engine = fmt.Sprintf("ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/%s/records', '{replica}', minus_arrival)", l.database)
	}
	old, columns := l.table("events"), insertedColumns+", minus_arrival, slot, place"
	converted := convertedColumns() + ", minus_arrival, " + slotSQL(routineSQL) + ", " + placeSQL
	// From this day on, the new table has everything. Before it the old one counts, and of the new one only
	// what was neither moved nor sent to both. A shard may be given the boundary of the node that asks it,
	// which is as good: it is noted when all have copied, and acted on when all have noted it.
	boundary := fmt.Sprintf("(SELECT if(count() = 0, %d, min(toInt64OrZero(substring(layout, %d)))) FROM %s WHERE startsWith(layout, '%s '))",
		int64(1)<<62, len(noteMoved)+2, l.table("migrations"), noteMoved)
	statements := []string{
		fmt.Sprintf(recordsTable, l.local(), engine),
		// A server of an older release then spools its events.
		"ALTER TABLE " + old + " ADD CONSTRAINT IF NOT EXISTS replaced_by_records CHECK time_us < 0",
		fmt.Sprintf("CREATE VIEW IF NOT EXISTS %s AS\nSELECT %s FROM %s\nUNION ALL SELECT %s FROM %s", l.table(movingRows), columns, l.local(), converted, old),
		fmt.Sprintf(`CREATE VIEW IF NOT EXISTS %[1]s AS
SELECT %[2]s FROM %[3]s FINAL WHERE time_us >= %[6]s OR moved = 0 AND (time_us, id) NOT IN
  (SELECT time_us, id FROM %[5]s WHERE (time_us, id) IN
    (SELECT time_us, id FROM %[3]s WHERE time_us < %[6]s AND moved = 0
      AND intDiv(time_us, 86400000000) IN (SELECT intDiv(time_us, 86400000000) AS day FROM %[5]s GROUP BY day)))
UNION ALL SELECT %[4]s FROM %[5]s FINAL WHERE time_us < %[6]s`, l.table(movingRecords), columns, l.local(), converted, old, boundary),
	}
	if l.cluster != "" {
		for _, name := range []string{"records", movingRows, movingRecords} {
			// Copies of a record have one id, so they meet on one shard and are merged there.
			statements = append(statements, fmt.Sprintf("CREATE TABLE IF NOT EXISTS %s AS %s\nENGINE = Distributed('%s', '%s', '%s', toUInt64(id))",
				l.whole(name), l.table(name), l.cluster, l.database, name))
		}
	}
	return statements
}

// convertedColumns selects the insertedColumns from the table of schema 1, which has a column for each detail.
func convertedColumns() string {
	details := mapSQL(detailFields, func(f textField) string { return "toString(" + f.name + ")" })
	conversions := map[string]string{
		"details":           "concatWithSeparator(" + separatorSQL + ", " + strings.Join(details, ", ") + ")",
		"bodies":            "if(request_object = '' AND response_object = '', '', concat(request_object, " + separatorSQL + ", response_object))",
		"impersonated_name": "toLowCardinality(impersonated_name)",
		"object_name":       "toLowCardinality(object_name)",
	}
	return strings.Join(mapSQL(writers, func(w writer) string {
		if sql, ok := conversions[w.name]; ok {
			return sql
		}
		return w.name
	}), ", ")
}

package conn

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/proto"
)

var (
	// oldestClickHouse is the first long-term release with every setting that our queries use.
	oldestClickHouse = proto.Version{Major: 25, Minor: 8}
	// testedClickHouse is the embedded one.
	testedClickHouse = proto.Version{Major: 26, Minor: 7}
)

// ReplicaLag is how far behind a replica may be and still answer.
const ReplicaLag = 2 * time.Second

// pins are the settings by which a profile or a DSN could cut or change an answer, or lose an insert.
// They go with every statement, and from there to the shards. The key is the first ClickHouse that has
// them, since an older one refuses a name that it does not know.
//
// A site's limits stay, but make a statement fail where they could make it stop early.
// testdata/harmless-settings.txt has all the others.
var pins = map[proto.Version]clickhouse.Settings{
	oldestClickHouse: {
		"distinct_overflow_mode": "throw", "group_by_overflow_mode": "throw", "join_overflow_mode": "throw",
		"read_overflow_mode": "throw", "read_overflow_mode_leaf": "throw", "result_overflow_mode": "throw",
		"set_overflow_mode": "throw", "sort_overflow_mode": "throw", "transfer_overflow_mode": "throw",
		"timeout_overflow_mode": "throw", "timeout_overflow_mode_leaf": "throw", "partial_result_on_first_cancel": 0,

		// Rows that are left out, added or counted roughly.
		"limit": 0, "offset": 0, "final": 0, "extremes": 0, "additional_table_filters": "{}", "additional_result_filter": "",
		"use_query_cache": 0, "use_query_condition_cache": 0, "optimize_trivial_approximate_count_query": 0,
		"empty_result_for_aggregation_by_empty_set": 0, "empty_result_for_aggregation_by_constant_keys_on_empty_set": 1,
		"count_distinct_implementation": "uniqExact", "regexp_max_matches_per_row": 1 << 30, "checksum_on_read": 1,

		// What our SQL means.
		"dialect": "clickhouse", "compatibility": "", "allow_experimental_analyzer": 1, "prefer_column_name_to_alias": 0,
		"aggregate_functions_null_for_empty": 0, "group_by_use_nulls": 0, "transform_null_in": 0, "data_type_default_nullable": 0,
		"short_circuit_function_evaluation": "enable", "allow_simdjson": 1, "allow_hyperscan": 1, "splitby_max_substrings_includes_remaining_string": 0,
		"low_cardinality_allow_in_native_format": 1, "implicit_table_at_top_level": "", "max_query_size": 16 << 20,

		// Copies of a record are equal in all that has an index, and are in one partition.
		"use_skip_indexes_if_final": 1, "use_skip_indexes_if_final_exact_mode": 0, "do_not_merge_across_partitions_select_final": 1,

		// The first can crash servers before 26.2 (ClickHouse pull requests 92118 and 96995). The second has crashed them
		// or given wrong rows in releases up to 26.5 (issues 87875, 97771 and 106294).
		"enable_shared_storage_snapshot_in_query": 0, "query_plan_optimize_lazy_materialization": 0,

		// Every shard answers, once, from one replica that is up to date.
		"skip_unavailable_shards": 0, "distributed_group_by_no_merge": 0, "optimize_skip_unused_shards": 0,
		"optimize_distributed_group_by_sharding_key": 0, "allow_experimental_parallel_reading_from_replicas": 0,
		"max_parallel_replicas": 1, "parallel_replicas_count": 0, "parallel_replica_offset": 0, "parallel_replicas_custom_key": "",
		"make_distributed_plan": 0, "ignore_cold_parts_seconds": 0, "prefer_warmed_unmerged_parts_seconds": 0,
		"fallback_to_stale_replicas_for_distributed_queries": 0, "max_replica_delay_for_distributed_queries": int(ReplicaLag.Seconds()),

		// With this, NOT (a AND b) reaches a shard as NOT a if b has a lambda (ClickHouse issue 113445).
		"allow_push_predicate_ast_for_distributed_subqueries": 0,

		// An insert is on the disk of its own shard, and stamped there, when it returns.
		"async_insert": 0, "insert_deduplicate": 0, "insert_deduplication_token": "", "distributed_foreground_insert": 1,
		"insert_shard_id": 0, "insert_distributed_one_random_shard": 0, "insert_allow_materialized_columns": 0,
		"implicit_transaction": 0, "fsync_metadata": 1, "ignore_drop_queries_probability": 0, "replace_running_query": 0,

		// Nodes give up on a silent peer, and on us, about when we would. An insert whose sender has vanished
		// holds back Version until then.
		"receive_timeout": int(SilenceLimit.Seconds()), "send_timeout": int(SilenceLimit.Seconds()), "interactive_delay": 100_000,
		"use_hedged_requests": 1, "handshake_timeout_ms": DialTimeout.Milliseconds(),
	},
	{Major: 25, Minor: 12}: {
		"automatic_parallel_replicas_mode": 0, "apply_prewhere_after_final": 0, "aggregate_function_input_format": "state",
		// These gain our pages nothing, and have made such statements fail (ClickHouse issues 93186 and 106294).
		"use_top_k_dynamic_filtering": 0, "use_skip_indexes_for_top_k": 0,
		// See write.IndexFinishedDays.
		"exclude_materialize_skip_indexes_on_insert": "by_text",
	},
	{Major: 26, Minor: 2}: {"deduplicate_insert": "disable", "ast_fuzzer_runs": 0, "enable_shared_storage_snapshot_in_query": 1},
	// 26.5 joins the sorted streams of a UNION end to end when there are many, which spoils their order.
	{Major: 26, Minor: 5}: {"max_streams_for_union_step": 0, "max_streams_for_union_step_to_max_threads_ratio": 0},
	// 26.7 rewrites a comparison with a fraction, and then does not find the column that a shard returns for it.
	testedClickHouse: {"query_plan_optimize_lazy_materialization": 1, "discard_query_data": 0, "optimize_redundant_comparisons": 0},
}

func pinnedSettings(version proto.Version) clickhouse.Settings {
	pinned := clickhouse.Settings{}
	// A later version overrides an earlier one.
	for _, since := range slices.SortedFunc(maps.Keys(pins), func(a, b proto.Version) int {
		return cmp.Or(cmp.Compare(a.Major, b.Major), cmp.Compare(a.Minor, b.Minor))
	}) {
		if proto.CheckMinVersion(since, version) {
			maps.Copy(pinned, pins[since])
		}
	}
	return pinned
}

func checkVersion(version proto.Version) error {
	if !proto.CheckMinVersion(oldestClickHouse, version) {
		return Incompatible("ClickHouse %d.%d is too old: kube-audits needs %d.%d or later",
			version.Major, version.Minor, oldestClickHouse.Major, oldestClickHouse.Minor)
	}
	return nil
}

package engine

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// User is the account, with every right, that the generated password belongs to.
const User = "kube_audits"

// ClickHouse's defaults assume a machine of its own. Here the caches are small, and so are the pools.
const serverConfig = `<clickhouse>
  <users_config>users.xml</users_config>
  <mark_cache_size>268435456</mark_cache_size>
  <index_mark_cache_size>67108864</index_mark_cache_size>
  <uncompressed_cache_size>0</uncompressed_cache_size>
  <memory_worker_period_ms>1000</memory_worker_period_ms>
  <background_schedule_pool_size>16</background_schedule_pool_size>
  <background_pool_size>%d</background_pool_size>
  <background_merges_mutations_concurrency_ratio>32</background_merges_mutations_concurrency_ratio>
  <merge_tree>
    <auto_statistics_types></auto_statistics_types>
    <string_serialization_version>single_stream</string_serialization_version>
  </merge_tree>
  %s
</clickhouse>
`

// The engine runs its start-up statements as "default", which it needs to be without a password.
// That user has no right to any table or file, and only the one session that those statements hold.
// The default profile suits short queries on a local disk.
const usersConfig = `<clickhouse>
  <profiles>
    <default>
      <local_filesystem_read_method>pread</local_filesystem_read_method>
      <use_skip_indexes_on_data_read>0</use_skip_indexes_on_data_read>
      <use_statistics>0</use_statistics>
      <compile_expressions>0</compile_expressions>
      <query_profiler_real_time_period_ns>0</query_profiler_real_time_period_ns>
      <query_profiler_cpu_time_period_ns>0</query_profiler_cpu_time_period_ns>
      <memory_profiler_step>0</memory_profiler_step>
      <merge_tree_use_prefixes_deserialization_thread_pool>0</merge_tree_use_prefixes_deserialization_thread_pool>
      <max_read_buffer_size_local_fs>32768</max_read_buffer_size_local_fs>
      <log_queries>0</log_queries>
      <send_profile_events>0</send_profile_events>
    </default>
    <startup><max_sessions_for_user>1</max_sessions_for_user></startup>
  </profiles>
  <quotas><default/></quotas>
  <users>
    <default>
      <password></password>
      <networks><ip>127.0.0.1</ip></networks>
      <profile>startup</profile>
      <grants>
        <query>GRANT SYSTEM LISTEN ON *.*</query>
        <query>GRANT CREATE TEMPORARY TABLE ON *.*</query>
      </grants>
    </default>
    <%[1]s>
      <password_sha256_hex>%[2]x</password_sha256_hex>
      <networks><ip>127.0.0.1</ip></networks>
      <profile>default</profile>
      <access_management>1</access_management>
    </%[1]s>
    %[3]s
  </users>
</clickhouse>
`

// What the engine writes to standard error once its port is open, and before the error of a start-up statement.
const (
	listeningLine = "listening"
	failureLine   = "Received exception:"
)

// keepAlive opens the native port, says so, and then never ends, because clickhouse-local exits after its last statement.
const keepAlive = "SYSTEM START LISTEN TCP; " +
	"SELECT '" + listeningLine + "' INTO OUTFILE '/dev/stderr' APPEND FORMAT TSV; " +
	"SELECT sleepEachRow(1) FROM generate_series(0, 4000000000) SETTINGS max_block_size = 1 FORMAT Null"

func writeConfig(o *Options) error {
	users := fmt.Appendf(nil, usersConfig, User, sha256.Sum256([]byte(o.Password)), o.ExtraUsers)
	return errors.Join(
		os.WriteFile(filepath.Join(o.Dir, "config.xml"), fmt.Appendf(nil, serverConfig, mergeThreads(), o.ExtraConfig), 0o600),
		os.WriteFile(filepath.Join(o.Dir, "users.xml"), users, 0o600),
	)
}

func arguments(dir string, port int) []string {
	return []string{
		"--config-file=" + filepath.Join(dir, "config.xml"),
		"--path=" + dir,
		"--interactive", // See takeStandardInput.
		"--listen_host=127.0.0.1",
		fmt.Sprint("--tcp_port=", port),
		"--query=" + keepAlive,
	}
}
